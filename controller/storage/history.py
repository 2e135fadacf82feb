"""Reads the past from a journal: what happened to each part, and the same inputs decided again."""

from collections import deque
from collections.abc import Iterator
from datetime import datetime
from typing import Any

from cell_model.cell.build import build_cell
from cell_model.policies import make_policy
from controller.core.core import Core
from controller.core.facts import Fact
from controller.storage.event_text import EventText, describe
from controller.storage.journal import Entry, Journal

COLUMNS = ("run", "when", "seconds", "event", "part", "device", "from", "to", "command", "detail")


def row(entry: Entry, line: EventText) -> dict[str, Any]:
    when = datetime.fromtimestamp(entry.wall).astimezone().isoformat(timespec="milliseconds")
    return dict(zip(COLUMNS, (entry.run, when, round(entry.time, 3), *line), strict=True))


def history(journal: Journal, name: str | None = None) -> Iterator[dict[str, Any]]:
    """Every event that is kept, or those of the part or order with this name."""
    for entry in journal.entries():
        for line in filter(None, map(describe, entry.facts)):
            if name is None or (line.part and name in (line.part, line.part.rpartition("-")[0])):
                yield row(entry, line)


def replay(journal: Journal) -> Iterator[tuple[Entry, list[Fact]]]:
    """Each entry, with the facts that a fresh core gives for its input."""
    for run, tables, snapshot in journal.runs():
        cells, core = deque([(0, tables), *journal.revisions(run)]), None
        ledger, seq, _, _ = journal.snapshot(snapshot)
        for entry in journal.entries(seq):
            if entry.run != run:
                break
            while cells and cells[0][0] < entry.seq:
                cell = build_cell(cells.popleft()[1])
                core = Core(cell, make_policy(cell), ledger)
            assert core
            yield entry, core.handle(entry.event, entry.time)
