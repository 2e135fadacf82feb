"""The active alarms, derived from the ledger, so that none outlives its cause."""

import shlex
from collections.abc import Callable, Iterator

from cell_link.messages import Alarm
from cell_model.cell.model import Cell
from cell_model.errors import quote
from controller.core.ledger import FAILURES_IN_A_ROW, Command, Device, Ledger, Visit
from controller.core.stock import stock_alarm

BY_OPERATOR = "an operator took it out of service"
TOWED = "an operator took it off the track"
REJECTING = "too many parts in a row have failed on it"
NOTICES = ("plan_dead", "input_low", "output_nearly_full")
"""They hold nothing up."""
NO_BROKER = "no connection to the broker"
RIVAL = "a second controller is running for this cell"
UNUSABLE = "it sends nothing that can be used: "

Remarks = Callable[[str], str | None]
"""What more is known of a device than the ledger holds: a delay, or a message that was ignored."""

_TROUBLES = {
    "offline": ("device_offline", "is offline", "Check its power and its network."),
    "fault": ("device_fault", "reports a fault", "Clear the fault at the device."),
    "unresponsive": (
        "command_ignored",
        "reports, but does not take its command",
        "Check that it subscribes to its command topic, and that the broker's ACL allows that. "
        "On a connection, check its addresses with `unjam doctor`, and the PLC's program.",
    ),
    "withheld": ("command_withheld", "is held up", ""),
    "blocked": (
        "vehicle_blocked",
        "cannot get through",
        "Put the other vehicle back to work, or take it off the track and run `unjam ctl tow VEHICLE`.",
    ),
    "foreign_command": (
        "foreign_command",
        "reports a command that this controller never sent",
        "Find what else commands it and check its parts. Then run `unjam ctl enable {name}`.",
    ),
    "unexpected_part": (
        "unexpected_part",
        "senses a part that should not be there",
        "Remove the part, or say which it is with `unjam ctl here PART SLOT`.",
    ),
    "missing_part": (
        "missing_part",
        "does not sense the part that should be there",
        "Put it back, say where it is with `unjam ctl here PART SLOT`, or scrap it.",
    ),
}
_SUSPICIONS = {
    "journal": (
        "journal_in_doubt",
        "Parts may be in the cell that the journal does not know of",
        "If the right state directory still exists, stop and start with it. Otherwise look into every slot "
        "and on every vehicle. Take out each part that `unjam ctl status` does not show there, or declare it "
        "with `unjam ctl here PART SLOT`, and cancel orders that are already made. "
        "Then run `unjam ctl resume`.",
    ),
    "clock": (
        "clock_in_doubt",
        "The wall clock may be wrong",
        "Check this computer's date. If it is wrong, correct it and restart the controller. "
        "Then run `unjam ctl resume`.",
    ),
}
_SIGNS_SHOWN = 8


def alarms(cell: Cell, ledger: Ledger, remarks: Remarks = lambda _: None) -> dict[str, Alarm]:
    found = list(_of_controller(ledger))
    for visit in ledger.inside.values():
        if visit.doubt:
            found.append(_of_doubt(cell, visit))
        elif visit.lacks_setup:
            found.append(_of_wrong_family(cell, ledger, visit))
    for device in ledger.all_devices():
        if device.down or device.rebooted is not None:
            found += _of_device(ledger, device, remarks)
    found += (alarm for place in ledger.stock if (alarm := stock_alarm(cell, ledger, place)))
    return {alarm.key: alarm for alarm in found}


def messages_ignored(source: str, device: str | None, cause: str) -> Alarm:
    """`source` is the device, or else a topic."""
    origin = f"from {device.partition('/')[2]}" if device else f"on {source}"
    text = f"Messages {origin} are ignored: {cause}"
    remedy = "Correct the sender or the cell file. `unjam doctor` shows what each device sends."
    return _alarm(
        "messages_ignored", f"{text.rstrip('.')}.", remedy, device, serial=None if device else source
    )


def _alarm(
    name: str,
    text: str,
    remedy: str,
    device: str | None = None,
    part: str | None = None,
    serial: object = None,
) -> Alarm:
    key = " ".join(str(word) for word in (name, device, part, serial) if word is not None)
    return Alarm(name=name, key=key, text=text, remedy=remedy, device=device, part=part)


def detail_of(device: Device) -> str:
    """The device's own words for its trouble, to go behind a clause."""
    if device.trouble == "unexpected_part" and isinstance(device.sensor, str):
        return f" (it reports {quote(device.sensor)})"
    return f" ({device.detail})" if device.detail and device.trouble else ""


def _of_controller(ledger: Ledger) -> Iterator[Alarm]:
    if ledger.standby == NO_BROKER:
        yield _alarm(
            "broker_lost", f"There is {NO_BROKER}.", "Check the broker. The controller keeps trying."
        )
    if ledger.standby == RIVAL:
        yield _alarm("second_controller", f"{RIVAL.capitalize()}, so nothing moves.", "Stop one of the two.")
    for suspect, signs in ledger.suspicions.items():
        name, text, remedy = _SUSPICIONS[suspect]
        more = f"; and {len(signs) - _SIGNS_SHOWN} more" * (len(signs) > _SIGNS_SHOWN)
        yield _alarm(name, f"{text}, so the cell is paused: {'; '.join(signs[:_SIGNS_SHOWN])}{more}.", remedy)
    for part in ledger.jam:
        yield _alarm(
            "jam",
            f"The cell cannot be emptied as it stands. Lift out {part}.",
            f"Take it out, then run `unjam ctl lift {shlex.quote(part)}` to put it back later, or `scrap`.",
            part=part,
        )
    for part in ledger.aside:
        remedy = f"Put it on a free slot and run `unjam ctl here {shlex.quote(part)} SLOT`, or scrap it."
        yield _alarm("part_aside", f"{part} has been lifted out.", remedy, part=part)
    for part, reason in ledger.held_for.items():
        remedy = f"Correct its place with `unjam ctl here`, then run `unjam ctl unhold {shlex.quote(part)}`."
        yield _alarm("part_held", f"{part} is held: {reason}.", remedy, part=part)
    if ledger.plan_dead:
        text = f"The plan {ledger.plan_dead}, so parts go by priority, through the gate."
        yield _alarm("plan_dead", text, "Nothing: it ends with the next plan. It costs only throughput.")


def _of_doubt(cell: Cell, visit: Visit) -> Alarm:
    part, serial = shlex.quote(visit.part), f"{visit.since:.3f}"
    if visit.stage == "moving":
        return _alarm(
            "move_in_doubt",
            f"{visit.part} may be at {visit.source}, on {visit.vehicle} or at {visit.slot}: {visit.doubt}.",
            f"Make sure that {visit.vehicle} has stopped, and take the part off it. Then run "
            f"`unjam ctl here {part} PLACE`, or scrap it.",
            f"vehicle/{visit.vehicle}",
            visit.part,
            serial,
        ).model_copy(update={"target": visit.slot})
    result = " --result pass|fail" * (cell.steps[visit.step].rejected is not None)
    return _alarm(
        "step_in_doubt",
        f"{visit.part} may or may not have had step {cell.steps[visit.step].number}: {visit.doubt}.",
        f"Look at the part, then run `unjam ctl done {part}{result}`, `retry` or `scrap`.",
        f"machine/{visit.slot}",
        visit.part,
        serial,
    ).model_copy(update={"step": cell.steps[visit.step].number})


def _of_wrong_family(cell: Cell, ledger: Ledger, visit: Visit) -> Alarm:
    family, slot, present = cell.steps[visit.step].family, visit.slot, ledger.families.get(visit.slot)
    state = f"is set up for {present}" if present else "is not known to be set up"
    return _alarm(
        "wrong_family",
        f"{visit.part} needs {slot} set up for {family}, but it {state}.",
        f"Set it up, then run `unjam ctl family {shlex.join([slot, family])}`. Or lift or scrap the part.",
        f"machine/{slot}",
        visit.part,
    )


def work_in_words(work: Command) -> str:
    return {
        "move": f"moving {work.part}",
        "goto": "its drive",
        "start": f"its step on {work.part}",
        "setup": f"its set-up for {work.family}",
    }[work.action]


def _of_device(ledger: Ledger, device: Device, remarks: Remarks) -> Iterator[Alarm]:
    key, name, command = device.key, device.name, device.command
    if device.trouble == "offline" and device.detail.startswith(UNUSABLE):
        yield messages_ignored(key, key, device.detail.removeprefix(UNUSABLE))
    elif device.trouble in _TROUBLES:
        alarm, text, remedy = _TROUBLES[device.trouble]
        part = ledger.holder.get(name) if device.trouble == "missing_part" else None
        remedy = device.remedy or remedy.format(name=shlex.quote(name))
        yield _alarm(alarm, f"{name} {text}{detail_of(device)}.", remedy, key, part)
    if device.rebooted is not None:
        yield _alarm("device_rebooted", f"{name} has lost its memory.", "Find out why it restarted.", key)
    if device.disabled not in (None, BY_OPERATOR, TOWED, REJECTING):
        remedy = (
            "Check the part and both slots, and correct them with `unjam ctl here`. "
            f"Then run `unjam ctl enable {shlex.quote(name)}`."
        )
        yield _alarm("ruling_overtaken", f"{name} is out of service: {device.disabled}.", remedy, key)
    if device.kind == "machine" and len(failed := ledger.failures.get(name, ())) >= FAILURES_IN_A_ROW:
        text = (
            f"{len(failed)} parts in a row have failed on {name}. It is out of service, and no "
            f"{' or '.join(dict.fromkeys(failed))} is released."
        )
        remedy = (
            f"Check the tools, the program and the gauge. Then run `unjam ctl enable {shlex.quote(name)}`."
        )
        yield _alarm("repeated_rejects", text, remedy, key)
    if device.failed_setup:
        remedy = (
            f"Look at it. Say what it is set up for with `unjam ctl family {shlex.quote(name)} FAMILY`, "
            f"or try again with `unjam ctl enable {shlex.quote(name)}`."
        )
        yield _alarm("setup_failed", f"The family of {name} is unknown: {device.failed_setup}.", remedy, key)
    if (task := device.task) and task.overrun:
        text = f"Task {task.id} is overdue: {name} waits for a person to do {work_in_words(task)}."
        remedy = f"Do it, then confirm it at the station or with `unjam ctl confirm {task.id}`."
        yield _alarm("task_overdue", text, remedy, key, task.part, task.id)
    if device.trouble:
        return
    if command and command.overrun:
        what = work_in_words(command)
        late = "has not accepted" if device.echo < command.id else "takes far too long over"
        text = f"{name} {late} {what}."
        if remark := remarks(key):
            text = f"{name} is overdue with {what}: {remark.rstrip('.')}."
        rulings = "`unjam ctl family`" if command.family else "`unjam ctl here`, `done` or `retry`"
        remedy = f"Look at it. If it will not end, stop it and rule with {rulings}."
        yield _alarm("overrun", text, remedy, key, command.part, command.id)
    elif device.busy and not device.work:
        text = f"{name} is still at work on command {device.echo}, which is no longer wanted."
        yield _alarm(
            "device_busy", text, "Let it end, or stop it there. It gets nothing new until then.", key
        )
