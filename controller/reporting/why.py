"""What a part waits for, followed down to the root cause."""

from dataclasses import dataclass, replace

from cell_model.cell.model import OUTSIDE
from cell_model.errors import number
from cell_model.policies import Refusal
from controller.core.alarms import BY_OPERATOR, UNUSABLE, detail_of
from controller.core.core import Core
from controller.core.dispatching.dispatcher import option_of
from controller.core.dispatching.move_rules import Option
from controller.core.dispatching.outage import Outage, is_frozen, obstacles
from controller.core.ledger import Device, Visit
from controller.core.operating.rulings import find_part

_CAUSES_SHOWN = 12
_TROUBLES = {
    "unheard": "has not been heard from yet",
    "offline": "is offline",
    "fault": "reports a fault",
    "foreign_command": "follows someone else's command",
    "unexpected_part": "senses a part that should not be there",
    "missing_part": "does not sense its part",
    "unresponsive": "does not take its command",
    "charging": "must charge its battery",
    "stopping": "is breaking off its last command",
    "withheld": "is held up",
    "blocked": "cannot get through on the track",
}


@dataclass(frozen=True)
class Wait:
    text: str
    on: str | None = None
    """The part that must move first."""
    cycle: tuple[str, ...] = ()
    """The machines of the cycle that its move would close."""
    refused: str | None = None
    """The slot that the gate keeps it from."""
    is_planned: bool = False
    """It ends by itself, at a time that the user has set."""


def why(core: Core, part: str) -> list[tuple[str, Wait]]:
    """The part's wait, then that of the part that it waits for, and so on. Raises InputError."""
    find_part(core.ledger, part)
    chain: dict[str, Wait] = {}
    following: str | None = part
    while following is not None and following not in chain and len(chain) < 50:
        chain[following] = wait = wait_of(core, following)
        following = wait.on
    return list(chain.items())


def refusal_text(core: Core, part: str, target: str, refusal: Refusal) -> str:
    others = _parts_on(core, refusal, part)
    beside = (
        f" with {', '.join(others)}"
        if others and refusal.is_cycle
        else f": {', '.join(others)}" * bool(others)
    )
    return f"moving it to {target} {refusal.reason}{beside} ({core.context.gate.policy.label})"


def _parts_on(core: Core, refusal: Refusal, but: str) -> list[str]:
    machine_of = core.cell.machine_of
    return [
        p for p, v in core.ledger.inside.items() if p != but and machine_of.get(v.slot) in refusal.machines
    ]


def _hindrance(core: Core, device: Device) -> str | None:
    """Why the device cannot be counted on, in its own words where it has any."""
    if trouble := device.trouble or core.ledger.mismatch(device):
        text = f"{device.name} {_TROUBLES[trouble]}{detail_of(device)}"
    elif device.disabled:
        text = f"{device.name} is out of service" + f" ({device.disabled})" * (device.disabled != BY_OPERATOR)
    elif device.failed_setup:
        text = f"the family of {device.name} is unknown: {device.failed_setup}"
    elif device.task and device.task.overrun:
        text = f"task {device.task.id} at {device.name} is overdue"
    elif device.command and device.command.overrun:
        text = f"{device.name} is overdue with command {device.last_id}"
    elif device.down:
        text = f"{device.name} is still at work on command {device.echo}, which is no longer wanted"
    else:
        return None
    return _with_remark(core, device, text)


def _with_remark(core: Core, device: Device, text: str) -> str:
    remark = core.remarks(device.key) if device.key in core.ledger.devices else None
    is_news = remark and not (device.detail and device.detail.removeprefix(UNUSABLE) in remark)
    return f"{text}: {remark}" if is_news else text


def wait_of(core: Core, part: str) -> Wait:
    ledger = core.ledger
    if part in ledger.aside:
        return Wait(f"{part} has been lifted out, and waits for an operator")
    visit = ledger.inside.get(part)
    if visit and visit.doubt:
        return Wait(f"{part} is in doubt, and waits for an operator: {visit.doubt}")
    if visit and visit.stage in ("moving", "working"):
        return _under_way(core, visit)
    wait = _held_up(core, part, visit) or _next_move(core, part, visit)
    where = f"on {visit.slot}" if visit else f"at {source_of(core, part)}"
    return replace(wait, text=f"{part} waits {where}: {wait.text}")


def source_of(core: Core, part: str) -> str:
    """Where a waiting part is to be released from, or else may be."""
    if moves := core.ledger.plan.get(part):
        return moves[0].source
    return next(core.dispatcher.rules.options(part)).source


def _under_way(core: Core, visit: Visit) -> Wait:
    if visit.stage == "moving":
        device = core.ledger.vehicle(str(visit.vehicle))
        text = f"{visit.part} is being moved from {visit.source} to {visit.slot} by {visit.vehicle}"
    else:
        device = core.ledger.machine(visit.slot)
        text = f"{visit.part} is having step {core.cell.steps[visit.step].number} on {visit.slot}"
    if device.down:
        return Wait(f"{text}, but {_hindrance(core, device)}")
    return _until_done(core, device, text)


def _until_done(core: Core, device: Device, text: str) -> Wait:
    """`text` says what work the device is at."""
    work, hours, now = device.work, core.context.hours, core.context.now
    assert work
    begins = work.sent
    if device.task:
        text += f" as task {work.id}"
        if (begins := hours.task_begins(work, now)) > now:
            when = (
                "there is time for it in the shift from"
                if hours.is_open(hours.calendar_of(work.target, work.action), now)
                else "people are next due"
            )
            return Wait(f"{text}, which waits for a person: {when} {hours.in_words(begins)}", is_planned=True)
    elif remark := core.remarks(device.key):
        return Wait(f"{text}, but {device.name} is delayed: {remark}")
    left = (begins + work.expected_s - now) / core.ledger.scale
    return Wait(f"{text}, for about {number(round(max(left, 0), 1))} {core.cell.spec.time_unit} more")


def _held_up(core: Core, part: str, visit: Visit | None) -> Wait | None:
    """What stops it wherever it is bound."""
    ledger = core.ledger
    if part in ledger.held:
        reason = ledger.held_for.get(part)
        return Wait(f"it is held, since {reason}" if reason else "an operator holds it")
    if vehicle := core.context.contested.get(part):
        return Wait(f"{vehicle.name} still reports that it is moving it")
    if device := core.context.sighted.get(part):
        return Wait(f"{device.name} reports that it holds it")
    if signs := next(iter(ledger.suspicions.values()), None):
        return Wait(f"the cell is paused until a person has checked it, since {signs[0]}")
    if ledger.standby or ledger.mode == "paused":
        return Wait(ledger.standby or "the cell is paused")
    if unheard := [device for device in ledger.devices.values() if device.trouble == "unheard"]:
        return Wait("; ".join(str(_hindrance(core, device)) for device in unheard[:5]))
    if visit:
        machine = ledger.machine(visit.slot)
        if visit.ready > core.context.now:
            rest = number(round((visit.ready - core.context.now) / ledger.scale, 1))
            return Wait(f"its time there is over in {rest} {core.cell.spec.time_unit}", is_planned=True)
        if visit.lacks_setup:
            return Wait(f"{visit.slot} is not known to be set up for {core.cell.steps[visit.step].family}")
        begins = core.dispatcher.slot_work.step_begins(visit)
        if visit.stage == "delivered" and machine.free and begins > core.context.now:
            return Wait(
                f"its step fits the calendar from {core.context.hours.in_words(begins)}", is_planned=True
            )
        if visit.stage == "delivered" or not core.dispatcher.rules.can_leave(part):
            return Wait(_hindrance(core, machine) or "its step is about to start")
    elif ledger.mode == "draining":
        return Wait("the cell is draining")
    elif (progress := ledger.progress_of(part)) and (slot := ledger.stopped_by(progress.order.product)):
        return Wait(
            f"no {progress.order.product} is released, since {_hindrance(core, ledger.machine(slot))}"
        )
    elif progress and not core.dispatcher.rules.is_released(part):
        left = progress.order.release - core.context.now / ledger.scale
        return Wait(
            f"its order is released in {number(round(left, 1))} {core.cell.spec.time_unit}", is_planned=True
        )
    return None


def _next_move(core: Core, part: str, visit: Visit | None) -> Wait:
    ledger, progress = core.ledger, core.ledger.progress_of(part)
    assert progress
    if moves := ledger.plan.get(part):
        option = option_of(moves[0])
        return (
            _kept_from(core, option)
            or _by_plan(core, part)
            or _not_set_up(core, option)
            or _vehicle(core, [option])
        )
    if ledger.plan:
        return Wait("planned parts go first, and it is not planned yet")
    if not visit:
        front = core.context.backlog.front(core.context.now)
        if (ahead := next(p for p, other in front if other.order.product == progress.order.product)) != part:
            return Wait(f"{ahead} is ahead of it", ahead)
    waits = {
        option: _kept_from(core, option) or _not_set_up(core, option)
        for option in core.dispatcher.rules.options(part)
    }
    if possible := [option for option, wait in waits.items() if wait is None]:
        return _vehicle(core, possible)
    known = [wait for wait in waits.values() if wait]
    drawn = next((wait for wait in known if wait.refused), known[0])
    texts = list(dict.fromkeys(wait.text for wait in known))
    more = [f"and {len(texts) - _CAUSES_SHOWN} more"] * (len(texts) > _CAUSES_SHOWN)
    return replace(
        drawn,
        text="; ".join(texts[:_CAUSES_SHOWN] + more),
        on=known[0].on,
        is_planned=any(wait.is_planned for wait in known),
    )


def _kept_from(core: Core, option: Option) -> Wait | None:
    ledger, (part, source, target, step, pallet) = core.ledger, option
    if not ledger.has_stock_for(part, source):
        return Wait(f"{source} is empty")
    if not ledger.has_stock_for(part, target):
        return Wait(f"{target} is full")
    if pallet and not core.dispatcher.rules.is_free(pallet):
        users = ledger.on_pallet(pallet)
        return Wait(f"the pallet {pallet} is in use for {', '.join(users)}", users[0])
    for slot in (target,) if part in ledger.inside else (source, target):
        if slot in core.cell.machine_of and (wait := _taken(core, slot)):
            return wait
    if step == OUTSIDE:
        return None
    refusal = core.context.gate.ask(part, step)
    if isinstance(refusal, Refusal):
        cause = next(iter(_parts_on(core, refusal, part)), None)
        text = refusal_text(core, part, target, refusal)
        return Wait(text, cause, refusal.machines * refusal.is_cycle, target)
    if obstacles(ledger) and Outage(core.context).blocks_others(part, step):
        return _kept_out(core, target)
    return None


def _kept_out(core: Core, target: str) -> Wait:
    """Any of the things that hold up work may be the cause, so it names them all."""
    ledger, text = core.ledger, f"on {target} it would only block other parts"
    causes = [f"{place} is full" for place, s in ledger.stock.items() if not s.left and not s.is_input]
    causes += [str(_hindrance(core, device)) for device in ledger.all_devices() if device.down]
    frozen = next((part for part, visit in ledger.inside.items() if is_frozen(ledger, visit)), None)
    return Wait(f"{text}, while {' and '.join(causes[:_CAUSES_SHOWN])}" if causes else text, frozen)


def _taken(core: Core, slot: str) -> Wait | None:
    ledger = core.ledger
    if other := ledger.holder.get(slot):
        verb = "is reserved for" if ledger.inside[other].stage == "moving" else "holds"
        return Wait(f"{slot} {verb} {other}", other)
    if vehicle := core.context.contested.get(ledger.machine(slot).key):
        return Wait(f"{vehicle.name} still reports a move from or to {slot}")
    machine = ledger.machine(slot)
    if hindrance := _hindrance(core, machine):
        return Wait(hindrance)
    return (
        _until_done(core, machine, f"{slot} is being set up for {machine.work.family}")
        if machine.work
        else None
    )


def _not_set_up(core: Core, option: Option) -> Wait | None:
    if core.dispatcher.rules.is_set_up(option.target, option.step):
        return None
    family = core.cell.steps[option.step].family
    text = f"{option.target} is not set up for {family}"
    if (begins := core.dispatcher.slot_work.setup_time(option.target, family)[0]) > core.context.now:
        return Wait(
            f"{text}, which fits the calendar from {core.context.hours.in_words(begins)}", is_planned=True
        )
    return Wait(f"{text}, and is kept for another part or waits for a vehicle")


def _by_plan(core: Core, part: str) -> Wait | None:
    schedule, move = core.context.schedule, core.ledger.plan[part][0]
    turns = [(f"on {move.target}", schedule.next_into(move.target) if move.step != OUTSIDE else None)]
    if move.pallet:
        turns.append((f"on the pallet {move.pallet}", schedule.next_onto(move.pallet)))
    if part not in core.ledger.inside and core.context.gate.policy.name != "exact":
        turns.append(("at in", schedule.next_release()))
    if core.cell.has_transport_times and not obstacles(core.ledger):
        turns.append((f"on {move.vehicle}", schedule.next_by(move.vehicle)))
    for where, first in turns:
        if first and first.part != part:
            return Wait(f"the plan has {first.part} first {where}", first.part)
    return None


def _vehicle(core: Core, options: list[Option]) -> Wait:
    ledger, moves = core.ledger, core.ledger.plan.get(options[0].part)
    able = {name for option in options for name in core.cell.places.carriers(option.source, option.target)}
    if moves and core.cell.has_transport_times and not obstacles(ledger):
        able = {moves[0].vehicle}
    causes, on = [], None
    for vehicle in (vehicle for vehicle in core.context.vehicles if vehicle.name in able):
        load = vehicle.command.part if vehicle.command else ledger.in_doubt_on(vehicle)
        doing = f"is occupied with {load}" if load else "is on its way"
        causes.append(_hindrance(core, vehicle) or _with_remark(core, vehicle, f"{vehicle.name} {doing}"))
        on = on or load
    return Wait("; ".join(causes), on)
