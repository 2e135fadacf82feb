"""The ledger as a planner sees it, and the times at which a list of moves would happen from there."""

from collections.abc import Iterable
from dataclasses import dataclass

from cell_model.cell.model import OUTSIDE, Part
from cell_model.plans.situation import Placed, Situation
from cell_model.plans.timetable import Timetable
from cell_model.plans.timing import Movement, Timed, time_movements
from controller.core.context import Context
from controller.core.ledger import Device, Visit


@dataclass(frozen=True)
class Forecast:
    moves: list[Timed]
    finishes: dict[str, float]
    """When each part is out, in the cell's unit from now."""


def situation_now(context: Context, waiting: Iterable[str]) -> Situation:
    """The parts in the cell and the given waiting ones, without moves to start from."""
    ledger, now = context.ledger, context.now / context.ledger.scale
    inside = [visit for visit in ledger.inside.values() if not visit.is_leaving]
    parts, timetable = [], Timetable(context.cell, context.timetable.epoch(now))
    set_up = (slot for machine in context.cell.setups for slot in context.cell.slots[machine])
    for name in (*(visit.part for visit in inside), *waiting):
        progress = ledger.progress_of(name)
        assert progress
        order = progress.order
        due = None if order.due is None else order.due - now
        release = max(order.release - now, 0)
        if slot := ledger.stopped_by(order.product):
            release = max(release, _repair(context, ledger.machine(slot)))
        parts.append(Part(name, order.name, order.product, release, due, order.priority))
    return Situation(
        tuple(parts),
        {v.name: (v.place or context.cell.vehicles[v.name], _free(context, v)) for v in context.vehicles},
        {
            visit.part: Placed(visit.slot, visit.step, _ready(context, visit, timetable), visit.pallet)
            for visit in inside
        },
        _slots_free(context),
        _pallets_free(context),
        starts_at=timetable.starts_at,
        families={slot: family for slot in set_up if (family := ledger.coming_family(slot))},
    )


def _slots_free(context: Context) -> dict[str, float]:
    ledger, found = context.ledger, {}
    for slot in context.cell.machine_of:
        machine, holder = ledger.machine(slot), ledger.inside.get(ledger.holder.get(slot, ""))
        free = _free(context, machine) if machine.work and machine.work.family else _repair(context, machine)
        if holder and holder.slot != slot:  # Not picked yet, or reserved for a part in doubt.
            handling = context.cell.places.handling(slot, holder.slot)
            free = max(free, _arrival(context, holder) - handling.lasts + handling.leaves)
        if free > 0:
            found[slot] = free
    return found | {p: _wait(context, s.used_at or 0) for p, s in ledger.stock.items() if not s.left}


def _pallets_free(context: Context) -> dict[str, tuple[float, ...]]:
    ledger, found = context.ledger, dict[str, tuple[float, ...]]()
    for visit in (*ledger.inside.values(), *ledger.aside.values()):
        if visit.pallet and (visit.is_leaving or visit.part in ledger.aside):
            back = _wait(context, visit.since) if visit.part in ledger.aside else _arrival(context, visit)
            found[visit.pallet] = (*found.get(visit.pallet, ()), back)
    return found


def _wait(context: Context, since: float) -> float:
    """A guess at how much longer a stoppage lasts: a typical step, or a third of its age."""
    return max(context.cell.mean_step_time, (context.now - since) / context.ledger.scale / 3)


def _repair(context: Context, device: Device) -> float:
    return _wait(context, device.since) if device.down and device.trouble != "unheard" else 0


def _left(context: Context, device: Device) -> float:
    if (command := device.work) is None:
        return 0
    begins = context.hours.task_begins(command, context.now) if device.task else command.sent
    left_s = begins + command.expected_s - context.now
    # Work that is overdue is taken to be nearly done.
    return max(left_s, 0.03 * command.expected_s) / context.ledger.scale


def _free(context: Context, device: Device) -> float:
    return _repair(context, device) + _left(context, device)


def _arrival(context: Context, visit: Visit) -> float:
    if visit.doubt:
        return _wait(context, visit.since)
    return _free(context, context.ledger.vehicle(str(visit.vehicle)))


def work_ends(context: Context, visit: Visit) -> float:
    """When its move or its step under way is expected to."""
    return _free(context, context.ledger.working_on(visit))


def _ready(context: Context, visit: Visit, timetable: Timetable) -> float:
    step, machine = context.cell.steps[visit.step], context.ledger.machine(visit.slot)
    if visit.stage == "finished":
        ready = _repair(context, machine) if machine.trouble else 0
        ready = max(ready, (visit.ready - context.now) / context.ledger.scale)
    elif visit.stage == "working" and not visit.doubt:
        ready = _free(context, machine)
        ready = ready if step.then is None else timetable.stay_ends(step.then, ready)
    else:
        arrival = _arrival(context, visit) if visit.stage == "moving" or visit.doubt else 0
        arrival = _wait(context, visit.since) if visit.lacks_setup else arrival
        ready = timetable.stay_ends(step.id, max(arrival, _repair(context, machine)))
    held = context.ledger.held.get(visit.part)
    return ready if held is None else max(ready, _wait(context, held))


def forecast(context: Context, situation: Situation, moves: Iterable[Movement]) -> Forecast:
    """Each move as early as the timing rules allow, in the order given."""
    timed = time_movements(context.cell, situation, moves)
    return Forecast(timed, {move.part: move.end for move in timed if move.step == OUTSIDE})
