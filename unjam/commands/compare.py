"""`unjam compare`."""

import signal
from collections.abc import Sequence
from contextlib import ExitStack
from functools import cache
from typing import TYPE_CHECKING, Annotated

import typer

from cell_model.calendars.moments import in_words, iso
from cell_model.errors import number
from unjam.commands.plan import DaskOption, IterationsOption, progress_bar, say_compiling
from unjam.commands.shared import options
from unjam.commands.shared.options import finite_option, open_cell, print_json

if TYPE_CHECKING:
    from cell_model.cell.model import Cell
    from planner.compare import Comparison


def compare(
    cell_path: options.CellOrShopPath,
    orders: options.OrdersOption = None,
    means: options.MeansOption = None,
    what_if: Annotated[
        bool,
        typer.Option("--what-if/--no-what-if", help="Also try one more vehicle, slot, gripper and pallet."),
    ] = True,
    start: options.StartOption = None,
    time_limit: Annotated[
        float | None, finite_option(min=0, metavar="SECONDS", help="Of each search. Default: 1.")
    ] = None,
    iterations: IterationsOption = None,
    seed: options.SeedOption = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Searches at once. Default: every core.")
    ] = None,
    dask: DaskOption = None,
    as_json: options.JsonOption = False,
) -> None:
    """Compare the makespan with infinite buffers, under each policy, and with more equipment."""
    cell = open_cell(cell_path)
    starts_at = options.start_of(cell, start)
    cell = options.with_order_file(cell, orders, means, starts_at)

    from concurrent.futures import ThreadPoolExecutor
    from dataclasses import asdict

    from planner.compare import Limits
    from planner.compare import compare as run_searches
    from planner.search import Hooks, usable_cores

    # There is nothing to keep, and Python's own handler would wait for every search.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    limits = Limits(1.0 if time_limit is None and iterations is None else time_limit, iterations, seed)
    with ExitStack() as stack:
        if dask is None:
            executor = stack.enter_context(ThreadPoolExecutor(workers or usable_cores()))
            limits = limits._replace(hooks=Hooks(cache(say_compiling)))
        else:
            from planner.cluster import dask_cluster

            executor = stack.enter_context(dask_cluster(dask))
        show = stack.enter_context(progress_bar())
        found = run_searches(
            cell,
            limits,
            executor,
            what_if=what_if,
            starts_at=starts_at or 0,
            on_progress=lambda done, total: show(done / total, f"{done} of {total} searches"),
        )
    if as_json:
        dated = {"starts_at": iso(starts_at, cell.zone)} if starts_at else {}
        print_json({"cell": cell.name, "time_unit": cell.spec.time_unit, **dated, **asdict(found)})
    else:
        _report(cell, found, starts_at)


def _table(rows: Sequence[Sequence[str]]) -> None:
    from cell_model.analysis.text import aligned

    print("", *aligned(rows, ">", indent=""), sep="\n")


def _figure(makespan: float | None) -> str:
    return "-" if makespan is None else number(makespan)


def _report(cell: "Cell", found: "Comparison", starts_at: float | None) -> None:
    *restricted, exact = found.policies
    print(
        f"{cell.name}: the shortest makespans found for {len(cell.parts):,} parts, in {cell.spec.time_unit}"
    )
    if starts_at:
        print(f"All start on {in_words(starts_at, cell.zone)} ({cell.spec.timezone}).")
    pairs = zip(restricted[::2], restricted[1::2], strict=True)
    paper = [
        ("policy", "makespan", "with LOEM"),
        ("infinite buffers", _figure(found.infinite_buffers), ""),
        *((plain.policy, _figure(plain.makespan), _figure(loem.makespan)) for plain, loem in pairs),
    ]
    _table(
        [
            *([("policy", "makespan", "")] if cell.beyond_the_paper else paper),
            ("exact", _figure(exact.makespan), ""),
            ("lower bound", number(found.lower_bound), ""),
        ]
    )
    if changes := (*found.what_if, *found.what_if_storage):
        rows = [("under exact, with one more", "makespan", "gain")]
        for change in changes:
            gain = (
                f"{1 - change.makespan / exact.makespan:.1%}" if change.makespan and exact.makespan else "-"
            )
            rows.append((change.label, _figure(change.makespan), gain))
        _table(rows)
    if cell.beyond_the_paper:
        print(
            "\nInfinite buffers and rp1 to rp5 are left out: they are for the paper's kind of cell, "
            f"and this one has {cell.beyond_the_paper}."
        )
    else:
        # A cell's shape rules out all five policies for one reason.
        refused = [row for row in restricted[::2] if row.refused]
        for row in refused[-1:] if len(refused) == len(restricted) // 2 else refused:
            print(f"\n-: {row.refused}")
    for change in (change for change in changes if change.refused):
        print(f"\n-: one more {change.label}: {change.refused}")
