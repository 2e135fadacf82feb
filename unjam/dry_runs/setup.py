"""Sets up a dry run, for the command and for the Python API."""

import asyncio
import time
from collections.abc import Callable, Sequence
from datetime import datetime
from functools import partial

from cell_link.logs import Log, silent
from cell_model.calendars.moments import parse_moment
from cell_model.cell.model import Cell
from cell_model.plans.plan import Plan
from controller.storage.runs import RunInput
from sim_cell.outcome import Outcome
from sim_cell.scenario import Scenario
from unjam.dry_runs.page import DryRunPage
from unjam.dry_runs.real_time import Observer, run_in_real_time
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun, virtual_speed
from unjam.planner_process import LONGEST_SEARCH_S, solve

WATCHABLE_S = 20
"""How long a dry run in real time takes if no speed is given."""
# Counts rather than times, so that a seed gives the same run again.
_VIRTUAL_ITERATIONS = 300
_FIRST_PLAN_EFFORT = 4_000_000
"""Iterations times moves."""


def run_dry(
    cell: Cell,
    plan: Plan,
    *,
    virtual: bool,
    speed: float | None = None,
    jitter: float = 0,
    seed: int = 0,
    scenario: Scenario | None = None,
    starts_at: float | None = None,
    person: bool = True,
    replan: bool = True,
    log: Log | None = None,
    observers: Sequence[Observer] = (),
    page: DryRunPage | None = None,
    on_compile: Callable[[], None] | None = None,
) -> Outcome:
    """`plan` must have been admitted for `cell`. In virtual time `speed` means nothing."""
    watchable = max(plan.makespan * cell.unit_s / WATCHABLE_S, 1)
    work = RunInput(cell, plan, virtual_speed(cell, scenario) if virtual else speed or watchable)
    setup = DryRunSetup(work, jitter, seed, scenario, starts_at, person)
    if virtual:
        if not replan:
            return VirtualRun(setup, None, log).run()
        search = partial(solve, cell, iterations=_VIRTUAL_ITERATIONS, on_compile=on_compile)
        return VirtualRun(setup, lambda task: (search(task), LONGEST_SEARCH_S), log).run()
    return asyncio.run(
        run_in_real_time(setup, log or silent(), replan=replan, observers=observers, page=page)
    )


def start_date(cell: Cell, start: str | datetime | None, plan: Plan | None) -> float:
    """In seconds since the epoch, or 0 for a cell with no calendars. Raises InputError."""
    stated = None if start is None else parse_moment(start, cell.zone)
    return (stated or (plan and plan.origin) or round(time.time())) if cell.calendars else 0


def first_plan(
    cell: Cell, seed: int, on_compile: Callable[[], None] | None = None, starts_at: float | None = None
) -> Plan:
    from planner.search import Hooks, make_plan

    moves = sum(order.quantity * (len(cell.products[order.product].listed) + 1) for order in cell.orders)
    return make_plan(
        cell,
        starts_at=starts_at,
        seed=seed,
        iterations=_FIRST_PLAN_EFFORT // max(moves, 50),
        hooks=Hooks(on_compile),
    )
