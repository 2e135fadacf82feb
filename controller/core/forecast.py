"""The ledger as a planner sees it, and the times at which a list of moves would happen from there."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from cell_model.cell.model import IN, OUT, Part
from cell_model.plans.situation import Placed, Situation
from controller.core.context import Context
from controller.core.ledger import Device, Visit


class Timed(NamedTuple):
    part: str
    source: str
    target: str
    step: int
    vehicle: str
    start: float
    end: float


@dataclass(frozen=True)
class Forecast:
    moves: list[Timed]
    finishes: dict[str, float]
    """When each part is out, in the cell's unit from now."""


def situation_now(context: Context, waiting: Iterable[str]) -> Situation:
    """The parts in the cell and the given waiting ones, without moves to start from."""
    ledger, now = context.ledger, context.now / context.ledger.scale
    inside = [visit for visit in ledger.inside.values() if visit.slot != OUT]
    parts = []
    for name in (*(visit.part for visit in inside), *waiting):
        progress = ledger.progress_of(name)
        assert progress
        order = progress.order
        due = None if order.due is None else order.due - now
        parts.append(Part(name, order.name, order.product, max(order.release - now, 0), due, order.priority))
    slots_free = {}
    for slot in context.cell.machine_of:
        machine, holder = ledger.machine(slot), ledger.inside.get(ledger.holder.get(slot, ""))
        free = _repair(context, machine)
        if holder and holder.slot != slot:  # Not picked yet, or reserved for a part in doubt.
            free = max(
                free, _arrival(context, holder) - context.cell.travel(slot, holder.slot) - context.cell.drop
            )
        if free > 0:
            slots_free[slot] = free
    return Situation(
        tuple(parts),
        {v.name: (v.place or context.cell.vehicles[v.name], _free(context, v)) for v in context.vehicles},
        {visit.part: Placed(visit.slot, visit.step, _ready(context, visit)) for visit in inside},
        slots_free,
    )


def _wait(context: Context, since: float) -> float:
    """A guess at how much longer a stoppage lasts: a typical step, or a third of its age."""
    return max(context.cell.mean_step_time, (context.now - since) / context.ledger.scale / 3)


def _repair(context: Context, device: Device) -> float:
    return _wait(context, device.since) if device.down and device.trouble != "unheard" else 0


def _left(context: Context, device: Device) -> float:
    if (command := device.command) is None:
        return 0
    left_s = command.sent + command.expected_s - context.now
    # Work that is overdue is taken to be nearly done.
    return max(left_s, 0.03 * command.expected_s) / context.ledger.scale


def _free(context: Context, device: Device) -> float:
    return _repair(context, device) + _left(context, device)


def _arrival(context: Context, visit: Visit) -> float:
    if visit.doubt:
        return _wait(context, visit.since)
    return _free(context, context.ledger.vehicle(str(visit.vehicle)))


def _ready(context: Context, visit: Visit) -> float:
    step, machine = context.cell.steps[visit.step], context.ledger.machine(visit.slot)
    if visit.stage == "finished":
        ready = _repair(context, machine) if machine.trouble else 0
    elif visit.stage == "working" and not visit.doubt:
        ready = _free(context, machine) + step.stay - step.time
    else:
        arrival = _arrival(context, visit) if visit.stage == "moving" or visit.doubt else 0
        ready = max(arrival, _repair(context, machine)) + step.stay
    held = context.ledger.held.get(visit.part)
    return ready if held is None else max(ready, _wait(context, held))


def forecast(
    context: Context, situation: Situation, moves: Iterable[tuple[str, str, str, int, str]]
) -> Forecast:
    """Each move as early as the timing rules allow, in the order given."""
    cell = context.cell
    ready = {part.id: part.release for part in situation.parts}
    ready |= {part: placed.ready for part, placed in situation.placed.items()}
    vehicles, slots_free = dict(situation.vehicles), dict(situation.slots_free)
    timed, finishes = [], {}
    takes_time, pick = cell.has_transport_times, cell.pick
    for part, source, target, step, vehicle in moves:
        start = end = max(ready[part], slots_free.get(target, 0))
        if takes_time:
            place, free = vehicles[vehicle]
            start = max(start, free + cell.travel(place, source))
            end = start + cell.carry(source, target)
            vehicles[vehicle] = (target, end)
        if source != IN:
            slots_free[source] = max(start + pick, slots_free.get(source, 0))
        if target == OUT:
            finishes[part] = end
        else:
            ready[part] = end + cell.steps[step].stay
        timed.append(Timed(part, source, target, step, vehicle, start, end))
    return Forecast(timed, finishes)
