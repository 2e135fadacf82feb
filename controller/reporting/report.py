"""The controller's picture of the cell, for the status topic, `unjam ctl` and the page."""

from collections.abc import Callable
from itertools import islice
from typing import Any

from cell_model.plans.situation import Situation
from controller.core.context import Context
from controller.core.core import Core
from controller.core.forecast import Forecast, forecast, situation_now
from controller.core.ledger import Device, Ledger, OrderProgress, PlannedMove
from controller.core.stock import lasts_s, will_run_out
from controller.presence import STARTING
from controller.reporting.timings import compare

LOOK_AHEAD_PARTS = 200
LISTED = 200
"""The most orders and timings in a report."""


def state_of(core: Core) -> str:
    ledger = core.ledger
    if ledger.standby == STARTING:
        return STARTING
    if ledger.mode == "paused":
        return "paused"
    if ledger.is_done:
        return "finished" if ledger.closed else "idle"
    if core.dispatcher.is_halted():
        return "waiting"
    if ledger.mode == "draining":
        return "draining" if ledger.inside else "drained"
    return "running"


def counts(ledger: Ledger) -> dict[str, int]:
    found = {"waiting": ledger.waiting, "in_cell": len(ledger.inside), "finished": ledger.finished}
    rare = {"rejected": ledger.rejected, "scrapped": ledger.scrapped, "aside": len(ledger.aside)}
    return found | {name: n for name, n in rare.items() if n}


def activity(ledger: Ledger, device: Device) -> tuple[str, str | None]:
    """What a device is doing, in a word, and with which part."""
    if device.kind == "vehicle":
        command = device.command
        part = command.part if command else ledger.in_doubt_on(device)
        doing = "idle" if not command else "carrying" if command.picked is not None else "driving"
        held = (
            ledger.holder.get(gripper) for gripper in device.grippers if command and gripper != command.target
        )
        if load := next(filter(None, held), None):
            doing, part = "carrying", part or load
    else:
        part = ledger.holder.get(device.name)
        visit = ledger.inside[part] if part else None
        doing = "setup" if device.work and device.work.family else "idle"
        if visit and visit.stage == "moving":
            doing = "reserved" if visit.slot == device.name else "blocked"
        elif visit:
            doing = "working" if visit.stage == "working" else "blocked"
    if device.down or (part and ledger.inside[part].doubt):
        doing = "down"
    return doing, part


def outlook(context: Context) -> Forecast:
    """The first stretch of the plan, timed from now."""
    return time_stretch(context, *first_stretch(context))


def first_stretch(context: Context) -> tuple[Situation, list[PlannedMove]]:
    """A copy of what `outlook` starts from."""
    ledger = context.ledger
    waiting = [move.part for move in islice(context.schedule.releases(), LOOK_AHEAD_PARTS)]
    situation = situation_now(context, waiting)
    return situation, [move for part in situation.parts for move in ledger.plan.get(part.id, ())]


def time_stretch(context: Context, situation: Situation, moves: list[PlannedMove]) -> Forecast:
    """Reads nothing that changes, so it may run in a thread."""
    return forecast(context, situation, (move.movement for move in sorted(moves)))


def expected_finishes(context: Context, ahead: Forecast) -> dict[str, float]:
    """When each open order should end, in the cell's unit from now. Past the plan, at the plan's pace."""
    return finish_estimate(context)(ahead)


def finish_estimate(context: Context) -> Callable[[Forecast], dict[str, float]]:
    """Copies what `expected_finishes` needs, so that the rest, called once, may run in a thread."""
    ledger, now, by_urgency = context.ledger, context.now / context.ledger.scale, context.backlog.by_urgency
    left = {name: progress.open for name, progress in ledger.orders.items()}
    leaving = {part: 0.0 for part, visit in ledger.inside.items() if visit.is_leaving}
    return lambda ahead: _finishes(ahead, left, leaving, by_urgency, now)


def _finishes(
    ahead: Forecast,
    left: dict[str, int],
    leaving: dict[str, float],
    by_urgency: list[OrderProgress],
    now: float,
) -> dict[str, float]:
    ends: dict[str, float] = {}
    for part, end in (leaving | ahead.finishes).items():
        order = part.rpartition("-")[0]
        ends[order] = max(end, ends.get(order, 0))
        left[order] -= 1
    if ahead.finishes:
        clock = max(ahead.finishes.values())
        each = clock / len(ahead.finishes)
        for progress in by_urgency:
            if left.get(progress.order.name):
                clock = max(clock, progress.order.release - now) + each * left[progress.order.name]
                ends[progress.order.name], left[progress.order.name] = clock, 0
    return {order: end for order, end in ends.items() if not left[order]}


def full_report(core: Core, ahead: Forecast | None = None) -> dict[str, Any]:
    """Times are in the cell's unit, from the start of the run."""
    context, ledger = core.context, core.ledger
    now = context.now / ledger.scale
    ends = expected_finishes(context, ahead or outlook(context))
    orders = [*islice(ledger.orders.values(), LISTED), *reversed(ledger.closed.values())][:LISTED]
    timings = sorted(
        (compare(ledger, what) for what in ledger.timings), key=lambda t: (not t.differs, t.what)
    )
    return {
        "cell": core.cell.name,
        "state": state_of(core),
        "waits_for": ledger.standby,
        "policy": context.gate.policy.label,
        "time_unit": core.cell.spec.time_unit,
        "unit_s": ledger.scale,
        "time": now,
        "date": context.hours.date(context.now),
        "parts": counts(ledger),
        "follows_plan": bool(ledger.plan),
        "held": list(islice(ledger.held, LISTED)),
        "devices": [device_row(ledger, device) for device in ledger.devices.values()],
        **holdings(context),
        "open_orders": len(ledger.orders),
        "orders": [
            order_row(
                progress, ledger, now + ends[progress.order.name] if progress.order.name in ends else None
            )
            for progress in orders
        ],
        "timings": [timing._asdict() for timing in timings[:LISTED]],
    }


def device_row(ledger: Ledger, device: Device) -> dict[str, Any]:
    doing, part = activity(ledger, device)
    return {
        "kind": device.kind,
        "name": device.name,
        "activity": doing,
        "part": part,
        "trouble": device.trouble,
        "in_service": device.disabled is None,
        "family": ledger.coming_family(device.name) if device.kind == "machine" else None,
    }


def holdings(context: Context) -> dict[str, Any]:
    """What buffers, grippers, inputs, outputs and pallets hold."""
    cell, ledger = context.cell, context.ledger
    slots = [device_row(ledger, slot) for slot in ledger.passive.values()]
    for row in slots:
        row["kind"] = "gripper" if row["name"] in cell.places.gripper_of else "buffer"
        if cell.machine_of[row["name"]] in cell.spec.machines:
            row["kind"] = "manual"
        elif row["activity"] == "blocked":
            is_resting = ledger.inside[row["part"]].ready > context.now
            row["activity"] = "working" if is_resting else "holding"
    return {
        "slots": slots,
        "stock": [_stock_row(context, place) for place in ledger.stock],
        "pallets": [
            {"name": name, "count": pallet.count, "home": pallet.home, "parts": ledger.on_pallet(name)}
            for name, pallet in cell.spec.pallets.items()
        ],
    }


def _stock_row(context: Context, place: str) -> dict[str, Any]:
    cell, ledger, stock = context.cell, context.ledger, context.ledger.stock[place]
    runs_out = (context.now + lasts_s(cell, ledger, place)) / ledger.scale
    return {
        "place": place,
        "kind": "input" if stock.is_input else "output",
        "capacity": stock.capacity,
        "left": stock.left,
        "runs_out": runs_out if will_run_out(cell, ledger, place) else None,
    }


def order_row(progress: OrderProgress, ledger: Ledger, expected: float | None) -> dict[str, Any]:
    return {
        **progress.order.model_dump(),
        "id": progress.order.name,
        "waiting": len(progress.waiting),
        "in_cell": progress.open - len(progress.waiting),
        "finished": progress.finished,
        "rejected": progress.rejected,
        "scrapped": progress.scrapped,
        "cancelled": progress.cancelled,
        "expected": expected,
        "ended": None if progress.ended is None else progress.ended / ledger.scale,
    }
