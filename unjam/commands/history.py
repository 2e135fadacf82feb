"""`unjam history` and `unjam replay`."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

import typer

from cell_model.errors import quote
from unjam.commands.shared import live_options as live
from unjam.commands.shared.options import JsonOption, print_json


def history(
    state_dir: live.StateDir,
    part: Annotated[
        str | None, typer.Argument(metavar="[PART]", help="A part or an order. Default: all.")
    ] = None,
    csv_path: Annotated[Path | None, typer.Option("--csv", metavar="FILE", help="Write a table.")] = None,
    cell_file: Annotated[bool, typer.Option("--cell-file", help="Print the latest run's cell file.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Show where parts have been. Safe while the controller runs."""
    import tomli_w

    from controller.storage.history import history as events
    from controller.storage.state_dir import read_journal

    with read_journal(state_dir) as journal:
        if cell_file:
            print(*(tomli_w.dumps(cell) for _, cell, _ in journal.runs()[-1:]), end="")
            return
        rows = events(journal, part)
        if csv_path:
            count = _write_csv(csv_path, rows)
        elif as_json:
            print_json(found := list(rows))
            count = len(found)
        else:
            count, run = 0, None
            for row in rows:
                if run not in (None, row["run"]):  # Each run may use the same part ids.
                    print(f"--- run {row['run']} ---")
                run = row["run"]
                print(_line(row))
                count += 1
    if part and not count:
        typer.echo(f"{state_dir}: the journal has no move or step of {quote(part)}.", err=True)
        raise typer.Exit(1)


def replay(
    state_dir: live.StateDir,
    quiet: Annotated[bool, typer.Option("--quiet", help="Print only the verdict.")] = False,
) -> None:
    """Feed a journal's inputs to a fresh core, and check that it decides the same."""
    from controller.core.facts import Sent
    from controller.storage.event_text import describe
    from controller.storage.history import replay as decided_again
    from controller.storage.history import row
    from controller.storage.state_dir import read_journal

    inputs = commands = 0
    with read_journal(state_dir) as journal:
        for entry, again in decided_again(journal):
            if again != entry.facts:
                print(f"Entry {entry.seq} differs.\n  input:   {entry.event!r}")
                print(f"  journal: {entry.facts!r}\n  now:     {again!r}")
                raise typer.Exit(1)
            inputs += 1
            commands += sum(isinstance(fact, Sent) for fact in again)
            for line in () if quiet else filter(None, map(describe, again)):
                print(_line(row(entry, line)))
    print(f"{inputs:,} inputs gave the same decisions again, with {commands:,} commands.")


def _line(row: dict[str, Any]) -> str:
    from cell_link.logs import printable

    way = " ".join(f"{word} {row[word]}" for word in ("from", "to") if row[word])
    rest = "  ".join(filter(None, (way, row["device"] and f"({row['device']})", row["detail"])))
    when = row["when"][:23].replace("T", " ")
    return printable(f"{when}  {row['part'] or '':12}  {row['event']:10} {rest}")


def _write_csv(path: Path, rows: Iterable[dict[str, Any]]) -> int:
    import csv
    import io

    from cell_model.files import as_text_in_spreadsheet, check_writable, write_file
    from controller.storage.history import COLUMNS

    check_writable(path)
    text, count = io.StringIO(), 0
    writer = csv.writer(text)
    writer.writerow(COLUMNS)
    for row in rows:
        writer.writerow(as_text_in_spreadsheet(v) if isinstance(v, str) else v for v in row.values())
        count += 1
    write_file(path, text.getvalue())
    return count
