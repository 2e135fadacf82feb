"""Carries out requests: orders, modes, devices and holds. Rulings on parts have their own module."""

from collections.abc import Callable

from cell_link.requests import Request
from cell_model import limits
from cell_model.errors import InputError, LimitError, number, quote, unknown
from controller.core import facts, rulings
from controller.core.alarms import BY_OPERATOR, TOWED, alarms
from controller.core.context import Books
from controller.core.ledger import Device, Job, Ledger


def carry_out(books: Books, request: Request) -> None:
    if request.id in books.ledger.answers:
        return
    try:
        if request.alarm is not None and request.alarm not in alarms(books.cell, books.ledger):
            raise InputError("the alarm that this answers has ended. Look at the cell again.")
        books.record(
            facts.Answered(request.id, True, _ACTIONS[request.action](books, request), request.digest)
        )
    except InputError as error:
        books.record(facts.Answered(request.id, False, str(error), request.digest))


def _add(books: Books, request: Request) -> str:
    ledger, orders = books.ledger, request.orders or []
    books.cell.check_orders(orders)
    for index, order in enumerate(orders, 1):
        if order.name in ledger.jobs or order.name in ledger.closed:
            raise InputError(
                f"orders, entry {index}: this run already has an order named {quote(order.name)}. "
                "Give it its own id. No order was added."
            )
    parts = sum(order.quantity for order in orders)
    if ledger.waiting + parts > limits.PARTS:
        raise LimitError(f"past the limit of {limits.PARTS:,} waiting parts. Add these orders later.")
    books.record(facts.Ordered(orders))
    return f"Added {_count(len(orders), 'order')} with {_count(parts, 'part')}."


def _cancel(books: Books, request: Request) -> str:
    job = _job(books.ledger, str(request.order))
    dropped = len(job.waiting)
    books.record(facts.Cancelled(job.order.name))
    rest = f" {_count(job.open, 'part')} in the cell will be finished." if job.open else ""
    return f"Cancelled {_count(dropped, 'waiting part')} of {job.order.name}.{rest}"


def _priority(books: Books, request: Request) -> str:
    job = _job(books.ledger, str(request.order))
    assert request.priority is not None
    books.record(facts.Reprioritised(job.order.name, request.priority))
    return f"{job.order.name} has priority {number(request.priority)}."


def _pause(books: Books, _: Request) -> str:
    books.record(facts.Switched("paused"))
    return "Paused. Moves and steps under way will end, and no new one begins."


def _resume(books: Books, _: Request) -> str:
    books.record(facts.Switched("running"))
    return "Running."


def _drain(books: Books, _: Request) -> str:
    if books.ledger.suspicions:
        raise InputError("the controller has paused the cell itself. Check what its alarm says, then resume.")
    books.record(facts.Switched("draining"))
    books.record(facts.Unplanned([part for part in books.ledger.plan if part not in books.ledger.inside]))
    return (
        f"Draining. {_count(len(books.ledger.inside), 'part')} in the cell will be finished, and "
        "none released."
    )


def _hold(books: Books, request: Request) -> str:
    part = str(request.part)
    if rulings.find_part(books.ledger, part) is None:
        books.record(facts.Unplanned([part]))
    books.record(facts.Held(part, True))
    return f"{part} is held. It gets no new move or step."


def _unhold(books: Books, request: Request) -> str:
    rulings.find_part(books.ledger, str(request.part))
    books.record(facts.Held(str(request.part), False))
    return f"{request.part} may go on."


def _disable(books: Books, request: Request) -> str:
    for device in _devices(books, str(request.device)):
        books.record(facts.Serviced(device.key, BY_OPERATOR))
    return f"{request.device} is out of service. It ends what it is doing, and gets nothing new."


def _tow(books: Books, request: Request) -> str:
    name = str(request.device).removeprefix("vehicle/")
    if name not in books.cell.vehicles:
        raise InputError(unknown("vehicle", name, books.cell.vehicles))
    vehicle = books.ledger.vehicle(name)
    if vehicle.command and not vehicle.trouble:
        raise InputError(f"{name} is at work and in good order, so it is on the track. Use `disable`.")
    books.record(facts.Serviced(vehicle.key, TOWED))
    return f"{name} is out of service, and others may drive where it stood."


def _enable(books: Books, request: Request) -> str:
    for device in _devices(books, str(request.device)):
        books.record(facts.Serviced(device.key, None))
    return f"{request.device} is in service."


def _job(ledger: Ledger, name: str) -> Job:
    if name in ledger.closed:
        raise InputError(f"the order {quote(name)} has ended.")
    if name not in ledger.jobs:
        raise InputError(unknown("order", name, list(ledger.jobs)[:500]))
    return ledger.jobs[name]


def _devices(books: Books, name: str) -> list[Device]:
    devices = books.ledger.devices
    slots = books.cell.slots.get(name, ())
    found = [
        d for key, d in devices.items() if name in (key, d.name) or (d.kind == "machine" and d.name in slots)
    ]
    if not found:
        raise InputError(unknown("device", name, [device.name for device in devices.values()]))
    if len({device.kind for device in found}) > 1:
        raise InputError(
            f"a vehicle and a machine are named {quote(name)}. Write vehicle/{name} or machine/{name}."
        )
    return found


def _count(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


_ACTIONS: dict[str, Callable[[Books, Request], str]] = {
    "add": _add,
    "cancel": _cancel,
    "priority": _priority,
    "pause": _pause,
    "resume": _resume,
    "drain": _drain,
    "hold": _hold,
    "unhold": _unhold,
    "disable": _disable,
    "tow": _tow,
    "enable": _enable,
    "here": rulings.here,
    "done": rulings.done,
    "retry": rulings.retry,
    "scrap": rulings.scrap,
    "lift": rulings.lift,
}
