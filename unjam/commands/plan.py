"""`unjam plan`, and the options and the progress bar that other commands share."""

import gc
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cell_model.errors import InputError, errors_in, number
from unjam.commands.shared import options
from unjam.commands.shared.options import finite_option, open_cell, print_json

if TYPE_CHECKING:
    from cell_model.cell.model import Cell
    from cell_model.plans.plan import Plan
    from planner.search import Progress

_MOST_ORDERS_SHOWN = 30


class MethodChoice(StrEnum):
    paper = "paper"
    insertion = "insertion"


class ObjectiveChoice(StrEnum):
    makespan = "makespan"
    tardiness = "tardiness"


IterationsOption = Annotated[
    int | None, typer.Option(min=0, max=10**15, help="Per worker. With the same seed, gives the same result.")
]
DaskOption = Annotated[
    str | None,
    typer.Option("--dask", metavar="ADDRESS", help="Search on the Dask cluster with this scheduler."),
]


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def say_compiling() -> None:
    say("Compiling the planner. This happens once, and takes under a minute.")


def check_output(path: Path, *inputs: Path | None) -> None:
    from cell_model.files import check_writable

    check_writable(path)
    if not path.is_char_device() and any(other and path.resolve() == other.resolve() for other in inputs):
        raise InputError(f"{path}: this command reads or writes that file already. Choose another name.")


@contextmanager
def progress_bar() -> Iterator[Callable[[float, str], None]]:
    """Yields a function of the fraction done and a remark. A terminal shows the bar from its first call."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

    console = Console(stderr=True)
    columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
    bar = Progress(*columns, console=console, transient=True, redirect_stdout=False, refresh_per_second=5)
    task = bar.add_task("", total=1)

    def show(fraction: float, remark: str) -> None:
        if console.is_terminal:
            bar.update(task, completed=fraction, description=remark)
            bar.start()

    try:
        yield show
    finally:
        if console.is_terminal:
            bar.stop()


class _ProgressView:
    """Shows a search's progress. Once there is a plan to keep, Ctrl-C asks the search to stop."""

    def __init__(self, show: Callable[[float, str], None]) -> None:
        self.show = show
        self.last: Progress | None = None
        self.is_stopped = False
        # Inside the compiler, Python's own handler would end in a traceback.
        signal.signal(signal.SIGINT, signal.SIG_DFL)

    def on_progress(self, progress: "Progress") -> None:
        if self.last is None:
            for kind in (signal.SIGINT, signal.SIGTERM):
                signal.signal(kind, self._stop)
            say(f"First makespan {number(progress.makespan)}. Searching; Ctrl-C keeps the best plan.")
        self.last = progress
        late = f", tardiness {number(progress.tardiness)}" if progress.tardiness else ""
        figures = f"makespan {number(progress.makespan)}, bound {number(progress.lower_bound)}{late}"
        self.show(progress.fraction, figures)

    def _stop(self, *_: object) -> None:
        self.is_stopped = True


def plan(
    cell_path: options.CellOrShopPath,
    output: Annotated[
        Path,
        typer.Option("--output", "-o", metavar="PLAN", help="The plan file to write.", show_default=False),
    ],
    orders: options.OrdersOption = None,
    means: options.MeansOption = None,
    policy: options.PolicyOption = None,
    loem: options.LoemOption = None,
    method: Annotated[
        MethodChoice | None, typer.Option(help="Default: insertion under exact, else paper.")
    ] = None,
    objective: Annotated[ObjectiveChoice | None, typer.Option(help="Default: the cell file's.")] = None,
    start: options.StartOption = None,
    time_limit: Annotated[
        float | None,
        finite_option(min=0, metavar="SECONDS", help="Of the search. Default: 2 to 20, by size."),
    ] = None,
    iterations: IterationsOption = None,
    seed: options.SeedOption = 0,
    workers: Annotated[
        int | None, typer.Option(min=1, max=256, help="Default: every core, or 1 with --iterations.")
    ] = None,
    dask: DaskOption = None,
    csv: Annotated[
        Path | None, typer.Option("--csv", metavar="FILE", help="Also write the moves as a table.")
    ] = None,
    as_json: options.JsonOption = False,
) -> None:
    """Search for a short, deadlock-free plan for the cell's orders."""
    gc.set_threshold(50_000)  # Loading numba makes many objects and no garbage.
    cell = open_cell(cell_path, policy=policy, loem=loem)
    starts_at = options.start_of(cell, start)
    cell = options.with_order_file(cell, orders, means, starts_at)
    check_output(output, cell_path, orders)
    if csv:
        check_output(csv, cell_path, orders, output)

    from planner.search import Hooks, make_plan

    search = partial(
        make_plan,
        method=method.value if method else None,
        objective=objective.value if objective else None,
        starts_at=starts_at,
        seed=seed,
    )
    with ExitStack() as stack:
        view = _ProgressView(stack.enter_context(progress_bar()))
        cluster = None
        if dask is not None:
            from planner.cluster import dask_cluster

            cluster = stack.enter_context(dask_cluster(dask))
            workers = workers or cluster.threads
            say(f"Preparing {cluster.threads} threads of the cluster. A worker compiles the planner once.")
        with errors_in(cell_path):
            if cluster:
                one_part = [order.model_copy(update={"quantity": 1}) for order in cell.orders[:1]]
                cluster.on_every_worker(partial(search, cell.with_orders(one_part), iterations=1))
            hooks = Hooks(say_compiling, view.on_progress, lambda: view.is_stopped)
            found = search(
                cell,
                time_limit_s=time_limit,
                iterations=iterations,
                workers=workers,
                hooks=hooks,
                cluster=cluster,
            )
    found.save(output)
    if csv:
        from cell_model.files import write_file
        from planner.gantt import plan_csv

        write_file(csv, plan_csv(cell, found))
    if view.is_stopped:
        say("Stopped early.")
    if as_json:
        figures = found.model_dump(exclude={"moves", "orders", "format"})
        figures |= {"parts": len(cell.parts), "moves": len(found.moves)}
        print_json(figures | {"iterations": view.last.iterations if view.last else 0})
    else:
        _report(output, cell, found)


def _report(output: Path, cell: "Cell", found: "Plan") -> None:
    from cell_model.plans.timetable import Timetable

    unit, policy = cell.spec.time_unit, found.policy + "+loem" * bool(found.loem)
    print(f"{output}: {len(found.moves):,} moves for {len(cell.parts):,} parts ({policy}, {found.method}).")
    if not cell.parts:
        print("The cell has no orders. Add [[orders]] to its file, or give --orders FILE.")
        return
    gap = "no plan is shorter" if found.makespan == found.lower_bound else f"gap {found.gap:.1%}"
    bound = number(found.lower_bound or 0)
    print(f"Makespan {number(found.makespan)} {unit}, lower bound {bound} {unit}, {gap}.")
    timetable = Timetable(cell, found.origin)
    if cell.calendars:
        print(f"From {timetable.in_words(0)} to {timetable.in_words(found.makespan)} ({cell.spec.timezone}).")

    def when(time: float) -> str:
        return number(time) + (f" ({timetable.in_words(time)})" if cell.calendars else "")

    if found.tardiness is not None:
        print(f"Weighted tardiness {number(found.tardiness)}.")
    finishes = found.finishes or {}
    shown = sorted(cell.orders, key=lambda order: finishes[order.name])[:_MOST_ORDERS_SHOWN]
    width = max(len(order.name) for order in shown)
    for order in shown:
        line = f"  {order.name:<{width}}  out at {when(finishes[order.name])}"
        if order.due is not None:
            late = finishes[order.name] - order.due
            line += f", due {when(order.due)}" + (f", late by {number(late)}" if late > 1e-7 else "")
        print(line)
    if len(shown) < len(cell.orders):
        print(f'  The plan\'s "finishes" has the other {len(cell.orders) - len(shown):,} orders.')
