"""Planning, charts and the gate in the Python API."""

import os
import warnings
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple, get_args

from cell_model.calendars.moments import parse_moment
from cell_model.cell.model import OUTSIDE, Cell, Step
from cell_model.cell.spec import Objective, PolicyName, as_list
from cell_model.errors import InputError, InputWarning, errors_in, quote, unknown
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
    start: str | datetime | None = None,
) -> Plan:
    """The best plan found, as by `unjam plan`. Raises InputError.

    `start` is when the work begins, for a cell with calendars. Default: now.
    """
    with errors_in("start"):
        if not isinstance(start, str | datetime | None):
            raise InputError(f"found {quote(start)}. Give a datetime, or a time in ISO 8601.")
        starts_at = None if start is None else parse_moment(start, cell.zone)
    if start is not None and not cell.calendars:
        warnings.warn("start has no effect: the cell has no calendars.", InputWarning, stacklevel=2)
    require("planner")
    from planner.search import make_plan

    return make_plan(
        cell,
        starts_at=starts_at,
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


class PartState(NamedTuple):
    """A part in a slot. The fields after `step` are needed only where they change what it may do next."""

    product: str
    step: int
    """Parked or in a gripper: the last one done, or 0."""
    number: int | None = None
    """Within its order, from 1. It tells which steps with `every` the part takes."""
    pallet: str | None = None
    has_parked: bool | None = None
    """For a part in a gripper: whether it has been parked since its last step."""
    failed: bool = False
    """It failed `step`, and is bound for that step's `reject`."""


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
        self,
        parts: Mapping[str, tuple[str, int] | PartState],
        source: str,
        target: str,
        *,
        product: str | None = None,
        number: int | None = None,
        pallet: str | None = None,
    ) -> Decision:
        """Whether a part may move. `parts` gives the product and the step number in each occupied slot.

        A release, from an input or a pallet's home, needs `product`, and may need `number` and `pallet` as
        in `PartState`. Raises InputError for a state or a move that cannot be.
        """
        cell, places = self._cell, self._cell.places
        steps, in_use = self._state(parts)
        if source not in steps and source not in (*places.inputs, *places.homes.values()):
            raise InputError(f"source: {unknown('occupied slot', source, [*places.inputs, *steps])}")
        product = steps[source].product if source in steps else product
        if product is None or product not in cell.products:
            raise InputError(f"product: {unknown('product', str(product), cell.products)}")
        if target not in places.outputs and target not in cell.machine_of:
            raise InputError(f"target: {unknown('slot', target, [*cell.machine_of, *places.outputs])}")
        if source in steps:
            leaves, pallet = steps[source].id, None
            enters = cell.step_into(product, leaves, target)
        else:
            leaves, (enters, pallet) = (
                OUTSIDE,
                self._release(PartState(product, 0, number, pallet), source, target),
            )
        if enters is None:
            raise InputError(f"target: the route of {quote(product)} does not go from {source} to {target}.")
        if target in steps:
            return Decision(False, f"{target} is not empty")
        if pallet and in_use[pallet] >= cell.spec.pallets[pallet].count:
            return Decision(False, f"no pallet {pallet} is free")
        for policy in self._policies:
            if refusal := policy.refusal([step.id for step in steps.values()], leaves, enters):
                reason = f"moving it to {target} {refusal.reason} ({policy.label})"
                return Decision(False, reason, refusal.machines if refusal.is_cycle else ())
        return Decision(True)

    def _state(
        self, parts: Mapping[str, tuple[str, int] | PartState]
    ) -> tuple[dict[str, Step], Counter[str]]:
        """The step in each slot, and how many of each pallet are in use."""
        cell, steps, in_use = self._cell, {}, Counter[str]()
        for slot, held in parts.items():
            if slot not in cell.machine_of:
                raise InputError(f"parts: {unknown('slot', slot, cell.machine_of)}")
            with errors_in(f"parts, {slot}"):
                steps[slot], pallet = self._placed(slot, PartState(*held))
                if pallet:
                    in_use[pallet] += 1
                    if in_use[pallet] > cell.spec.pallets[pallet].count:
                        raise InputError(f"more parts are on {quote(pallet)} than the cell has of it.")
        return steps, in_use

    def _placed(self, slot: str, part: PartState) -> tuple[Step, str | None]:
        cell = self._cell
        if part.product not in cell.products:
            raise InputError(unknown("product", part.product, cell.products))
        wanted = part.step, cell.machine_of[slot], "rejected" if part.failed else "finished"
        steps = [s for s in cell.products[part.product].steps if (s.number, s.machine, s.fate) == wanted]
        steps, pallet = self._on_route(steps, part)
        if not steps:
            what = "is not on this machine"
            if cell.beyond_the_paper:
                what = f"does not bring such a part here{' once it has failed' * part.failed}"
            raise InputError(f"step {quote(part.step)} of {quote(part.product)} {what}.")
        if len(steps) > 1 and part.has_parked is None:
            raise InputError("a part may park only once between two steps. Give has_parked, in a PartState.")
        return steps[-1 if part.has_parked else 0], pallet

    def _release(self, part: PartState, source: str, target: str) -> tuple[int | None, str | None]:
        cell = self._cell
        first = (cell.steps[step] for step in cell.products[part.product].first)
        steps = [
            step for step in first if source in step.entries and step.machine == cell.machine_of.get(target)
        ]
        with errors_in("the release"):
            steps, pallet = self._on_route(steps, part)
        return steps[0].id if steps else None, pallet

    def _on_route(self, steps: list[Step], part: PartState) -> tuple[list[Step], str | None]:
        """Those of the steps that fit the part's number and pallet, and that pallet."""
        cell, product = self._cell, self._cell.products[part.product]
        if part.number is not None:
            if not isinstance(part.number, int) or part.number < 1:
                raise InputError(f"number: found {quote(part.number)}. Write a whole number from 1.")
            routes = product.routes_of(f"{product.name}-{part.number}")
            steps = [step for step in steps if product.routes[step.route] in routes]
        if part.pallet is not None:
            if part.pallet not in (known := as_list(cell.spec.products[product.name].pallet)):
                raise InputError(
                    f"for {quote(product.name)} there is {unknown('pallet', part.pallet, known)}"
                )
            steps = [step for step in steps if part.pallet in cell.pallets_at(step.id)]
        pallets = {part.pallet} if part.pallet else {name for s in steps for name in cell.pallets_at(s.id)}
        if len(pallets) > 1:
            raise InputError(f"it could be on {' or '.join(map(quote, sorted(pallets)))}. Give its pallet.")
        if len({step.route for step in steps}) > 1:
            raise InputError(f"not every part of {quote(product.name)} takes every step. Give its number.")
        return steps, min(pallets, default=None)
