"""`unjam.dry_run` of the Python API."""

import math
import os
from collections.abc import Mapping
from datetime import datetime
from typing import Any

from cell_model.cell.model import Cell
from cell_model.errors import InputError, errors_in, quote
from cell_model.plans.plan import Plan
from sim_cell.outcome import Outcome
from sim_cell.scenario import build_scenario, load_scenario
from unjam.admission import admit
from unjam.own_packages import require


def dry_run(
    cell: Cell,
    plan: Plan | None = None,
    *,
    virtual: bool = True,
    speed: float | None = None,
    jitter: float = 0,
    seed: int = 0,
    faults: str | os.PathLike[str] | Mapping[str, Any] | None = None,
    replan: bool = True,
    start: str | datetime | None = None,
) -> Outcome:
    """The real controller against a simulated cell. `faults` is a scenario's file, or its tables.

    `start` is the date, for a cell with calendars. Default: the plan's `starts_at`, or else now.
    Raises InputError, also for a plan that the cell's policy would not admit.
    """
    require("controller")
    if plan is None or (virtual and replan):  # In real time, replanning has a process of its own.
        require("planner")
    from unjam.dry_runs.setup import first_plan, run_dry, start_date

    if not 0 <= jitter <= 1:
        raise InputError(f"jitter: found {quote(jitter)}. Give a number from 0 to 1.")
    if speed is not None and not 0 < speed < math.inf:
        raise InputError(f"speed: found {quote(speed)}. Give a number above 0.")
    scenario = None
    if faults is not None:
        scenario = (
            build_scenario(faults, cell) if isinstance(faults, Mapping) else load_scenario(faults, cell)
        )
    with errors_in("start"):
        starts_at = start_date(cell, start, plan)
    plan = plan or first_plan(cell, seed, starts_at=starts_at)
    return run_dry(
        admit(cell, plan),
        plan,
        virtual=virtual,
        speed=speed,
        jitter=jitter,
        seed=seed,
        scenario=scenario,
        starts_at=starts_at,
        replan=replan,
    )
