"""Carries out requests: orders, modes, devices and holds. Rulings on parts have their own module."""

from collections.abc import Callable

from cell_link.requests import Request
from cell_model import limits
from cell_model.errors import InputError, LimitError, number, quote, unknown
from controller.core import facts
from controller.core.alarms import BY_OPERATOR, TOWED, alarms
from controller.core.context import Context
from controller.core.ledger import Device, Ledger, OrderProgress
from controller.core.operating import manual_work, rulings


def carry_out(context: Context, request: Request) -> None:
    if request.id in context.ledger.answers:
        return
    try:
        if request.alarm is not None and request.alarm not in alarms(context.cell, context.ledger):
            raise InputError("the alarm that this answers has ended. Look at the cell again.")
        context.record(
            facts.Answered(request.id, True, _ACTIONS[request.action](context, request), request.digest)
        )
    except InputError as error:
        context.record(facts.Answered(request.id, False, str(error), request.digest))


def _add(context: Context, request: Request) -> str:
    ledger, orders = context.ledger, request.orders or []
    context.cell.check_orders(orders)
    for index, order in enumerate(orders, 1):
        if order.name in ledger.orders or order.name in ledger.closed:
            raise InputError(
                f"orders, entry {index}: this run already has an order named {quote(order.name)}. "
                "Give it its own id. No order was added."
            )
    parts = sum(order.quantity for order in orders)
    if ledger.waiting + parts > limits.PARTS:
        raise LimitError(f"past the limit of {limits.PARTS:,} waiting parts. Add these orders later.")
    context.record(facts.Ordered(orders))
    return f"Added {_count(len(orders), 'order')} with {_count(parts, 'part')}."


def _cancel(context: Context, request: Request) -> str:
    progress = _progress(context.ledger, str(request.order))
    dropped = len(progress.waiting)
    context.record(facts.Cancelled(progress.order.name))
    rest = f" {_count(progress.open, 'part')} in the cell will be finished." if progress.open else ""
    return f"Cancelled {_count(dropped, 'waiting part')} of {progress.order.name}.{rest}"


def _priority(context: Context, request: Request) -> str:
    progress = _progress(context.ledger, str(request.order))
    assert request.priority is not None
    context.record(facts.Reprioritised(progress.order.name, request.priority))
    return f"{progress.order.name} has priority {number(request.priority)}."


def _pause(context: Context, _: Request) -> str:
    context.record(facts.Switched("paused"))
    return "Paused. Moves and steps under way will end, and no new one begins."


def _resume(context: Context, _: Request) -> str:
    context.record(facts.Switched("running"))
    return "Running."


def _drain(context: Context, _: Request) -> str:
    if context.ledger.suspicions:
        raise InputError("the controller has paused the cell itself. Check what its alarm says, then resume.")
    context.record(facts.Switched("draining"))
    context.record(
        facts.Unplanned([part for part in context.ledger.plan if part not in context.ledger.inside])
    )
    return (
        f"Draining. {_count(len(context.ledger.inside), 'part')} in the cell will be finished, and "
        "none released."
    )


def _hold(context: Context, request: Request) -> str:
    part = str(request.part)
    if rulings.find_part(context.ledger, part) is None:
        context.record(facts.Unplanned([part]))
    context.record(facts.Held(part, True))
    return f"{part} is held. It gets no new move or step."


def _unhold(context: Context, request: Request) -> str:
    rulings.find_part(context.ledger, str(request.part))
    context.record(facts.Held(str(request.part), False))
    return f"{request.part} may go on."


def _disable(context: Context, request: Request) -> str:
    for device in _devices(context, str(request.device)):
        context.record(facts.Serviced(device.key, BY_OPERATOR))
    return f"{request.device} is out of service. It ends what it is doing, and gets nothing new."


def _tow(context: Context, request: Request) -> str:
    name = str(request.device).removeprefix("vehicle/")
    if name not in context.cell.vehicles:
        raise InputError(unknown("vehicle", name, context.cell.vehicles))
    vehicle = context.ledger.vehicle(name)
    if vehicle.command and not vehicle.trouble:
        raise InputError(f"{name} is at work and in good order, so it is on the track. Use `disable`.")
    context.record(facts.Serviced(vehicle.key, TOWED))
    return f"{name} is out of service, and others may drive where it stood."


def _enable(context: Context, request: Request) -> str:
    for device in _devices(context, str(request.device)):
        context.record(facts.Serviced(device.key, None))
    return f"{request.device} is in service."


def _restock(context: Context, request: Request) -> str:
    places, place = context.cell.places, str(request.place)
    kind, known, state = (
        ("input", places.inputs, "full")
        if request.action == "refill"
        else ("output", places.outputs, "empty")
    )
    if place not in known:
        raise InputError(unknown(kind, place, known))
    if place not in context.ledger.stock:
        return f"{place} has no capacity, so nothing is counted there."
    context.record(facts.Restocked(place))
    return f"{place} is {state}. The next move uses nest 1."


def _progress(ledger: Ledger, name: str) -> OrderProgress:
    if name in ledger.closed:
        raise InputError(f"the order {quote(name)} has ended.")
    if name not in ledger.orders:
        raise InputError(unknown("order", name, list(ledger.orders)[:500]))
    return ledger.orders[name]


def _devices(context: Context, name: str) -> list[Device]:
    devices = context.ledger.devices | context.ledger.passive
    slots = [slot for slot in context.cell.machine_of if context.cell.places.place_of.get(slot) == name]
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


_ACTIONS: dict[str, Callable[[Context, Request], str]] = {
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
    "refill": _restock,
    "empty": _restock,
    "confirm": manual_work.confirm,
    "family": manual_work.state_family,
    "here": rulings.here,
    "done": rulings.done,
    "retry": rulings.retry,
    "scrap": rulings.scrap,
    "lift": rulings.lift,
}
