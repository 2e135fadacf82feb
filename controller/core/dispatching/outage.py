"""Keeps parts that cannot finish during an outage out of the way of those that can.

A part *flows* when it has a way out past nothing that is down, used up, or filled by parts that do not
flow. A product flows when a new part of it would. No move may stop anything from flowing.
"""

from collections import Counter
from functools import cached_property

from cell_model.cell.model import OUTSIDE
from cell_model.policies import ExactPolicy
from controller.core.context import Context
from controller.core.gate import can_get_out, has_way_out
from controller.core.ledger import Ledger, Visit

_Flow = tuple[dict[str, int], set[str], dict[str, int]]
"""The flowing parts with their steps, the flowing products, and the slots left to them."""


def obstacles(ledger: Ledger) -> list[float]:
    """When each thing that holds up work began to."""
    found = [device.since for device in ledger.all_devices() if device.down]
    found += [visit.since for visit in ledger.inside.values() if visit.doubt or visit.lacks_setup]
    if ledger.held:
        found += [ledger.held[part] for part in ledger.inside if part in ledger.held]
    for stock in ledger.stock.values():
        if not stock.left and (ledger.waiting if stock.is_input else ledger.inside):
            found.append(stock.used_at or 0)
    if ledger.jam:
        found.append(ledger.stirred)
    return found


def is_frozen(ledger: Ledger, visit: Visit) -> bool:
    """Whether the part must stay where it is until something is mended or decided."""
    if visit.doubt or visit.lacks_setup or visit.part in ledger.held or visit.part in ledger.jam:
        return True
    if visit.stage == "moving" and ledger.vehicle(str(visit.vehicle)).down:
        return True
    if visit.is_leaving:
        return False
    if vehicle := ledger.holding_vehicle(visit.slot):
        return vehicle.down
    machine = ledger.machine(visit.slot)
    return bool(machine.trouble) or (machine.down and visit.stage != "finished")


class Outage:
    """Valid until the next fact."""

    def __init__(self, context: Context) -> None:
        self._context = context
        cell, ledger = context.cell, context.ledger
        frozen = {part for part, visit in ledger.inside.items() if is_frozen(ledger, visit)}
        self._steps = {p: v.step for p, v in ledger.inside.items() if p not in frozen and not v.is_leaving}
        self._leaving = {p for p in self._steps if ledger.machine(ledger.inside[p].slot).down}
        self._used_up = {place for place, stock in ledger.stock.items() if not stock.left}
        self._usable = {
            machine: sum(not ledger.machine(s).down and ledger.holder.get(s) not in frozen for s in slots)
            for machine, slots in cell.slots.items()
        }
        self._usable |= {vehicle.name: 0 for vehicle in context.vehicles if vehicle.grippers and vehicle.down}
        front = context.backlog.front(context.now) if ledger.mode == "running" else []
        self._first = {
            product: [
                step
                for step in cell.choices(product, OUTSIDE, part)
                if any(ledger.has_stock_for(part, source) for source in cell.steps[step].entries)
            ]
            for part, progress in front
            if not ledger.stopped_by(product := progress.order.product)
        }
        """The steps that a release of each waiting product could begin."""

    @cached_property
    def _before(self) -> _Flow:
        return self._flow(self._steps, self._leaving)

    def flows(self, part: str) -> bool:
        parts, products, _ = self._before
        progress = self._context.ledger.progress_of(part)
        return part in parts or bool(
            progress and part in progress.waiting and progress.order.product in products
        )

    def blocks_others(self, part: str, target: int) -> bool:
        if target == OUTSIDE:
            return False
        parts, products, _ = self._before
        steps, leaving = self._steps | {part: target}, self._leaving - {part}
        after = self._flow(steps, leaving)
        if part not in self._context.ledger.inside and part not in after[0]:
            # Under a quota, a part that cannot finish blocks the others wherever it stands.
            has_quota = self._context.gate.policy.name != "exact"
            if self._context.cell.steps[target].product in products or (has_quota and products):
                return True
        if not (parts.keys() <= after[0].keys() and products <= after[1]):
            return True
        return not self._can_empty(after, leaving) and self._can_empty(self._before, self._leaving)

    def _flow(self, steps: dict[str, int], leaving: set[str]) -> _Flow:
        cell, flowing, room = self._context.cell, dict(steps), dict(self._usable)
        while True:
            closed = {machine for machine, slots in room.items() if slots <= 0} | self._used_up
            stranded = [part for part, step in flowing.items() if not can_get_out(cell, step, closed)]
            if not stranded:
                products = {p for p, first in self._first.items() if has_way_out(cell, first, closed)}
                return flowing, products, room
            for part in stranded:
                room[cell.steps[flowing.pop(part)].machine] -= part not in leaving

    def _can_empty(self, flow: _Flow, leaving: set[str]) -> bool:
        """The gate counts on every slot and branch, so it may admit a jam that lasts until the repair."""
        cell, (flowing, _, room) = self._context.cell, flow
        if len(cell.machine_of) == len(cell.slots) and not cell.has_branches:
            return True
        extra = Counter(cell.steps[step].machine for part, step in flowing.items() if part in leaving)
        reduced = ExactPolicy(
            cell, capacity={machine: slots + extra[machine] for machine, slots in room.items()}
        )
        return reduced.judge(list(flowing.values())).witness is not None
