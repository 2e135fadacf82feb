"""The ledger as a planner sees it, and the times at which a list of moves would happen from there."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from cell_model.cell.model import IN, OUT, Part
from cell_model.plans.situation import Placed, Situation
from controller.core.context import Books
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


def situation_now(books: Books, waiting: Iterable[str]) -> Situation:
    """The parts in the cell and the given waiting ones, without moves to start from."""
    ledger, now = books.ledger, books.now / books.ledger.scale
    inside = [visit for visit in ledger.inside.values() if visit.slot != OUT]
    parts = []
    for name in (*(visit.part for visit in inside), *waiting):
        job = ledger.job_of(name)
        assert job
        order = job.order
        due = None if order.due is None else order.due - now
        parts.append(Part(name, order.name, order.product, max(order.release - now, 0), due, order.priority))
    slots_free = {}
    for slot in books.cell.machine_of:
        machine, holder = ledger.machine(slot), ledger.inside.get(ledger.holder.get(slot, ""))
        free = _repair(books, machine)
        if holder and holder.slot != slot:  # Not picked yet, or reserved for a part in doubt.
            free = max(free, _arrival(books, holder) - books.cell.travel(slot, holder.slot) - books.cell.drop)
        if free > 0:
            slots_free[slot] = free
    return Situation(
        tuple(parts),
        {v.name: (v.place or books.cell.vehicles[v.name], _free(books, v)) for v in books.vehicles},
        {visit.part: Placed(visit.slot, visit.step, _ready(books, visit)) for visit in inside},
        slots_free,
    )


def _wait(books: Books, since: float) -> float:
    """A guess at how much longer a stoppage lasts: a typical step, or a third of its age."""
    return max(books.cell.mean_step_time, (books.now - since) / books.ledger.scale / 3)


def _repair(books: Books, device: Device) -> float:
    return _wait(books, device.since) if device.down and device.trouble != "unheard" else 0


def _left(books: Books, device: Device) -> float:
    if (command := device.command) is None:
        return 0
    left_s = command.sent + command.expected_s - books.now
    # Work that is overdue is taken to be nearly done.
    return max(left_s, 0.03 * command.expected_s) / books.ledger.scale


def _free(books: Books, device: Device) -> float:
    return _repair(books, device) + _left(books, device)


def _arrival(books: Books, visit: Visit) -> float:
    if visit.doubt:
        return _wait(books, visit.since)
    return _free(books, books.ledger.vehicle(str(visit.vehicle)))


def _ready(books: Books, visit: Visit) -> float:
    step, machine = books.cell.steps[visit.step], books.ledger.machine(visit.slot)
    if visit.stage == "finished":
        ready = _repair(books, machine) if machine.trouble else 0
    elif visit.stage == "working" and not visit.doubt:
        ready = _free(books, machine) + step.stay - step.time
    else:
        arrival = _arrival(books, visit) if visit.stage == "moving" or visit.doubt else 0
        ready = max(arrival, _repair(books, machine)) + step.stay
    held = books.ledger.held.get(visit.part)
    return ready if held is None else max(ready, _wait(books, held))


def forecast(books: Books, situation: Situation, moves: Iterable[tuple[str, str, str, int, str]]) -> Forecast:
    """Each move as early as the timing rules allow, in the order given."""
    cell = books.cell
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
