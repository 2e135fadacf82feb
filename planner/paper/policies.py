"""The policies, compiled. Tests hold them to `cell_model.policies`, which defines them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.compiled import inlined, inner, signed, unsigned
from planner.problem import Ints, Records, Shop
from planner.quotas import Rules

EMPTY = -1


class CellState(NamedTuple):
    """The cell while a sequence is decoded."""

    parts: Records
    holder: Ints
    """Per place, the part in it, or EMPTY."""
    counted: Ints
    """Per quota, the parts that count toward it."""
    trial: Ints
    """Scratch: per slot, the step of the part in it."""
    is_open: NDArray[np.bool_]
    """Scratch: per step, whether a free way leads through it to `out`."""


@inlined
def within_quotas(rules: Rules, floor: CellState, step: int) -> bool:
    """Whether a part may be released to `step`."""
    product = rules.product[step]
    for quota in range(len(rules.limits)):
        if rules.related[product, quota] and floor.counted[quota] >= rules.limits[quota]:
            return False
    return True


@inlined
def closes_cycle(shop: Shop, floor: CellState, source: int, step: int) -> bool:
    """D_check: follow who waits for whom from `step`, and see whether it leads back."""
    target = shop.steps[step].slot
    at = unsigned(step)
    for _ in range(shop.slots):
        wanted = shop.steps[shop.edges[shop.steps[at].edge].step].slot
        if wanted == target:
            return True
        if wanted == source or floor.holder[wanted] == EMPTY:
            return False
        at = floor.parts[floor.holder[wanted]].step
    return False


@inlined
def _leads_on(shop: Shop, floor: CellState, step: int) -> bool:
    for edge in range(shop.steps[step].edge, shop.steps[step].edge_end):
        if floor.is_open[shop.edges[edge].step]:
            return True
    return False


@inner
def runs_out(shop: Shop, rules: Rules, floor: CellState, source: int, step: int, target: int) -> bool:
    """Whether the parts could then leave one at a time. Stricter than the exact policy, and quick."""
    trial, left = floor.trial, 0
    for slot in range(shop.slots):
        part = floor.holder[slot]
        trial[slot] = EMPTY if part == EMPTY or slot == source else signed(floor.parts[part].step)
        left += trial[slot] != EMPTY
    trial[target], left, before = step, left + 1, -1
    floor.is_open[len(shop.steps) - 1] = True
    while left and left != before:
        before = left
        for slot in range(shop.slots):
            at, trial[slot] = trial[slot], EMPTY
            if at == EMPTY:
                continue
            for later in range(rules.last[rules.product[at]], at, -1):
                has_room = False
                for other in range(shop.steps[later].slot, shop.steps[later].slot_end):
                    has_room |= trial[other] == EMPTY
                floor.is_open[later] = has_room and _leads_on(shop, floor, later)
            if _leads_on(shop, floor, at):
                left -= 1
            else:
                trial[slot] = at
    return left == 0


@inlined
def admits(shop: Shop, rules: Rules, floor: CellState, source: int, step: int, target: int) -> bool:
    """Whether the part at `source` may move to the empty place `target`, and begin `step` there."""
    if target > shop.slots:
        return True
    if source == shop.slots and not within_quotas(rules, floor, step):
        return False
    if rules.checks_run_out:
        return runs_out(shop, rules, floor, signed(source), signed(step), signed(target))
    return not (rules.checks_cycles and closes_cycle(shop, floor, source, step))
