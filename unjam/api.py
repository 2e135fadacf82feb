"""Planning, charts and the gate in the Python API."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from cell_model.cell.model import IN, OUT, OUTSIDE, Cell, Step
from cell_model.cell.spec import Objective, PolicyName
from cell_model.errors import InputError, quote, unknown
from cell_model.plans.plan import Plan
from cell_model.plans.verify import Violation
from cell_model.plans.verify import verify as first_violation
from cell_model.policies import make_policy
from unjam.own_packages import require


def plan(
    cell: Cell,
    *,
    policy: PolicyName | None = None,
    loem: bool | None = None,
    method: Literal["paper", "insertion"] | None = None,
    objective: Objective | None = None,
    time_limit_s: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Plan:
    """The best plan found, as by `unjam plan`. Raises InputError."""
    require("planner")
    from planner.search import make_plan

    return make_plan(
        cell,
        policy=policy,
        loem=loem,
        method=method,
        objective=objective,
        time_limit_s=time_limit_s,
        iterations=iterations,
        seed=seed,
        workers=workers,
    )


def verify(cell: Cell, plan: Plan) -> Violation | None:
    """The first rule that the plan breaks, or None. Raises InputError for a plan of another cell."""
    return first_violation(cell, plan)


def gantt(cell: Cell, plan: Plan, path: str | os.PathLike[str]) -> None:
    """Write a chart as .svg, .png or .html, or the moves as .csv. Raises InputError."""
    require("planner")
    from planner.gantt import write_gantt

    write_gantt(cell, plan, path)


@dataclass(frozen=True)
class Decision:
    """True if the move is allowed."""

    allowed: bool
    reason: str | None = None
    cycle: tuple[str, ...] = ()
    """The machines of the cycle that the move would close, if that is the reason."""

    def __bool__(self) -> bool:
        return self.allowed


class Gate:
    """Judges single moves as the controller does. The policy defaults to the cell's."""

    def __init__(self, cell: Cell, policy: PolicyName | None = None, loem: bool | None = None) -> None:
        if policy is not None and policy not in get_args(PolicyName):
            raise InputError(unknown("policy", policy, get_args(PolicyName)))
        self._cell = cell
        self._policies = [make_policy(cell, policy, loem)]
        if self._policies[0].name != "exact":  # The paper's policies are sound only in states of their own.
            self._policies.append(make_policy(cell, "exact"))

    def ask(
        self, parts: Mapping[str, tuple[str, int]], source: str, target: str, *, product: str | None = None
    ) -> Decision:
        """Whether a part may move. `parts` gives the product and the step number in each occupied slot.

        A release, from "in", needs `product`. Raises InputError for a state or a move that cannot be.
        """
        cell = self._cell
        steps = {slot: self._step(slot, *held) for slot, held in parts.items()}
        if source != IN and source not in steps:
            raise InputError(f"source: {unknown('occupied slot', source, [IN, *steps])}")
        product = steps[source].product if source != IN else product
        if product is None or product not in cell.products:
            raise InputError(f"product: {unknown('product', str(product), cell.products)}")
        if target != OUT and target not in cell.machine_of:
            raise InputError(f"target: {unknown('slot', target, [*cell.machine_of, OUT])}")
        leaves = OUTSIDE if source == IN else steps[source].id
        if (enters := cell.step_into(product, leaves, target)) is None:
            raise InputError(f"target: the route of {quote(product)} does not go from {source} to {target}.")
        if target in steps:
            return Decision(False, f"{target} is not empty")
        for policy in self._policies:
            if refusal := policy.refusal([step.id for step in steps.values()], leaves, enters):
                reason = f"moving it to {target} {refusal.reason} ({policy.label})"
                return Decision(False, reason, refusal.machines if refusal.is_cycle else ())
        return Decision(True)

    def _step(self, slot: str, product: str, number: int) -> Step:
        cell = self._cell
        if slot not in cell.machine_of:
            raise InputError(f"parts: {unknown('slot', slot, cell.machine_of)}")
        if product not in cell.products:
            raise InputError(f"parts, {slot}: {unknown('product', product, cell.products)}")
        for step in cell.products[product].steps:
            if (step.number, step.machine) == (number, cell.machine_of[slot]):
                return step
        raise InputError(f"parts, {slot}: step {quote(number)} of {quote(product)} is not on this machine.")
