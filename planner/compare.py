"""The paper's table for any cell, and what one more vehicle, slot, gripper or pallet would gain."""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

from cell_model.cell.model import Cell
from cell_model.cell.spec import PolicyName
from cell_model.errors import InputError
from cell_model.plans.plan import Plan
from cell_model.plans.situation import Leg, Situation
from cell_model.policies import make_policy
from planner.search import Hooks, buffered_makespan, make_plan
from planner.what_if import Change, Kind, carried_over, changes

RP_POLICIES: tuple[PolicyName, ...] = ("rp1", "rp2", "rp3", "rp4", "rp5")


@dataclass(frozen=True)
class PolicyRow:
    policy: PolicyName
    loem: bool
    makespan: float | None
    refused: str | None = None
    """Why the policy does not apply to the cell."""


@dataclass(frozen=True)
class WhatIf:
    machine: str | None
    """The one with one more slot; None for any other change."""
    makespan: float | None
    refused: str | None
    kind: Kind
    name: str | None
    label: str


@dataclass(frozen=True)
class Comparison:
    infinite_buffers: float | None
    """The paper's baseline; None for a cell that is beyond the paper."""
    policies: tuple[PolicyRow, ...]
    """Ends with exact."""
    lower_bound: float
    what_if: tuple[WhatIf, ...]
    """One more vehicle or machine slot, under exact."""
    what_if_storage: tuple[WhatIf, ...]
    """The same for what holds a part: a buffer slot, a gripper or a pallet."""


class Limits(NamedTuple):
    """Of each search. One worker makes each, and the executor runs them side by side."""

    time_limit_s: float | None
    iterations: int | None
    seed: int
    hooks: Hooks | None = None


def _plan(
    cell: Cell, policy: PolicyName, loem: bool, limits: Limits, starts_at: float, warm: tuple[Leg, ...] = ()
) -> Plan:
    situation = replace(Situation.at_start(cell, starts_at), warm=warm)
    options = limits._asdict()
    return make_plan(
        cell, situation=situation, policy=policy, loem=loem, objective="makespan", workers=1, **options
    )


def compare(
    cell: Cell,
    limits: Limits,
    executor: Executor,
    *,
    what_if: bool = True,
    starts_at: float = 0,
    on_progress: Callable[[int, int], None] = lambda done, total: None,
) -> Comparison:
    """Calendars go by `starts_at`. `on_progress` is told how many searches are done, of how many."""
    refusals: dict[object, str] = {}
    keys: list[tuple[PolicyName, bool]] = [(name, loem) for name in RP_POLICIES for loem in (False, True)]
    for name in RP_POLICIES:
        try:
            make_policy(cell, name)
        except InputError as error:
            refusals[name, False] = refusals[name, True] = str(error)
    keys.append(("exact", False))
    tried = list(changes(cell)) if what_if else []
    variants: dict[Change, Cell] = {}
    for change in tried:
        try:
            variants[change] = change.applied_to(cell)
        except InputError as error:
            refusals[change] = str(error)

    baseline = partial(buffered_makespan, cell, workers=1, **limits._asdict())
    buffered = None if cell.beyond_the_paper else executor.submit(baseline)
    jobs = {key: executor.submit(_plan, cell, *key, limits, starts_at) for key in keys if key not in refusals}
    total = len(jobs) + len(variants) + 1
    plans: dict[tuple[PolicyName, bool], Plan] = {}
    for key, job in jobs.items():
        on_progress(len(plans), total)
        plans[key] = job.result()

    # Every variant starts from the best plan, and so does the cell as it is, for the same effort.
    # A gain then comes from the change, as far as a search can tell, and not from searching longer.
    best = min(plans.values(), key=lambda plan: plan.makespan)
    again = [
        executor.submit(_plan, c, "exact", False, limits, starts_at, carried_over(best, cell, c))
        for c in (cell, *variants.values())
    ]
    results: list[Plan] = []
    for job in again:
        on_progress(len(plans) + len(results), total)
        results.append(job.result())
    exact = plans["exact", False] = results[0]
    spans = {
        change: min(plan.makespan, exact.makespan) for change, plan in zip(variants, results[1:], strict=True)
    }
    rows = [
        WhatIf(
            c.name if c.kind == "machine_slot" else None,
            spans.get(c),
            refusals.get(c),
            c.kind,
            c.name,
            c.label,
        )
        for c in tried
    ]
    return Comparison(
        min(buffered.result(), exact.makespan) if buffered else None,
        tuple(
            PolicyRow(*key, plans[key].makespan if key in plans else None, refusals.get(key)) for key in keys
        ),
        exact.lower_bound or 0.0,
        tuple(row for row in rows if row.kind in ("vehicle", "machine_slot")),
        tuple(row for row in rows if row.kind not in ("vehicle", "machine_slot")),
    )
