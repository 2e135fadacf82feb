"""Runs one seed, and judges it."""

import traceback
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

from cell_link.logs import Log
from controller.storage.history import replay
from sim_cell.outcome import Outcome
from unjam.dry_runs.virtual_time import VirtualRun
from unjam.soak.runs import Cells, draw

_LONGEST_S = 20_000
_LONGEST_WITH_SHIFTS_S = 200_000
"""Their calendars are open for a twentieth of the time."""


def has_real_journal(seed: int) -> bool:
    """In a state directory, with its lock, its mark and every sync. It is also restored and replayed."""
    return seed % 11 == 0


def check(seed: int, log: Log | None = None, cells: Cells = "basic") -> tuple[str | None, Outcome | None]:
    """What went wrong with this seed, if anything."""
    try:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(TemporaryDirectory())) if has_real_journal(seed) else None
            run = stack.enter_context(closing(draw(seed, log, folder, cells)))
            outcome = run.run(until=_LONGEST_WITH_SHIFTS_S if run.session.work.cell.calendars else _LONGEST_S)
            mishaps = sum((plc.mishaps for plc in run.session.simulation.plcs.values()), Counter[str]())
            outcome = replace(outcome, alarms=outcome.alarms | mishaps)  # So that the totals show them too.
            if outcome.violations:
                return outcome.violations[0], outcome
            if outcome.unfinished:
                return "work goes on and on, and parts are unfinished", outcome
            return _journal_fault(run) if folder else None, outcome
    except Exception:
        return traceback.format_exc(), None


def _journal_fault(run: VirtualRun) -> str | None:
    run.journal.commit()
    if run.journal.restore()[0] != run.session.controller.ledger:
        return "the journal does not give back the ledger"
    if any(entry.facts != again for entry, again in replay(run.journal)):
        return "a replay of the journal gives other decisions"
    return None
