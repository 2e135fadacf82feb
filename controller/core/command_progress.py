"""What a device's state means for its open command."""

from cell_link.messages import Result
from cell_model.cell.model import OUTSIDE
from controller.core import facts
from controller.core.context import Context
from controller.core.inputs import Seen
from controller.core.ledger import Command, Device
from controller.core.results import record_result


def observe(context: Context, seen: Seen) -> None:
    device = context.ledger.devices[seen.device]
    advanced = (seen.echo, seen.phase) != (device.echo, device.phase)
    state = (seen.known, seen.echo, seen.phase, seen.boot, seen.sensor)
    context.record(facts.Observed(seen.device, seen.trouble, seen.detail, *state, seen.remedy))
    command = device.command
    if seen.forgot:
        context.record(facts.Rebooted(seen.device))
        if command:
            _give_up(context, device, command, seen.forgot)
    elif command and seen.echo == command.id:
        _advance(context, device, command, seen)
    elif command and seen.echo > command.id:
        _give_up(context, device, command, "has taken a later command from elsewhere")
    elif advanced and device.withdrawn and seen.echo == device.withdrawn.id:
        _check_withdrawn(context, device, device.withdrawn, seen)


def _advance(context: Context, device: Device, command: Command, seen: Seen) -> None:
    if seen.phase == "failed":
        _give_up(
            context, device, command, "reported a failure" + (f" ({seen.detail})" if seen.detail else "")
        )
    elif seen.phase == "picked" and command.action == "move" and command.picked is None:
        context.record(facts.Picked(device.key, str(command.part), str(command.source)))
    elif seen.phase != "done":
        return
    elif command.action == "goto":
        context.record(facts.Drove(device.key, arrived=True))
    elif command.action == "move":
        context.record(_delivered(context, device, command))
    else:
        end_work(context, device, command, seen.result)


def _delivered(context: Context, device: Device, command: Command) -> facts.Delivered:
    cell, scale, part, source = context.cell, context.ledger.scale, str(command.part), str(command.source)
    handling = cell.places.handling(source, command.target)
    fact = facts.Delivered(
        device.key, part, source, command.target, (handling.lasts - handling.leaves) * scale
    )
    if command.step == OUTSIDE:
        fact.fate = cell.steps[context.ledger.inside[part].source_step].fate
    elif cell.steps[command.step].kind != "work":
        fact.rest_s = cell.steps[command.step].stay * scale
    return fact


def end_work(context: Context, device: Device, command: Command, result: Result | None) -> None:
    """A step or a set-up is done, by a machine or by a person."""
    if command.action == "setup":
        context.record(facts.SetupEnded(device.key, command.family))
        return
    step, part = context.cell.steps[command.step], str(command.part)
    is_gauged = step.rejected is not None
    if is_gauged and result is None:
        _give_up(context, device, command, 'reported it as done, but with no result "pass" or "fail"')
        return
    then = None if is_gauged and result == "fail" else step.then
    context.record(facts.StepDone(device.key, part, step.product, step.number, then))
    if is_gauged:
        record_result(context, part, step, passed=result == "pass")


def _give_up(context: Context, device: Device, command: Command, cause: str) -> None:
    if command.action == "setup":
        context.record(facts.SetupEnded(device.key, None, f"it {cause}", is_given_up=True))
    elif command.part is None:
        context.record(facts.Drove(device.key, arrived=False))
    else:
        context.record(facts.Doubted(device.key, command.part, f"{device.name} {cause}"))


def _check_withdrawn(context: Context, device: Device, command: Command, seen: Seen) -> None:
    """A device that goes on with a command after an operator ruled on it makes the ruling doubtful."""
    ledger, part = context.ledger, str(command.part)
    visit = ledger.inside.get(part)
    stated = ledger.families.get(device.name)
    if command.action == "setup" and stated and (stated != command.family or seen.phase == "failed"):
        cause = f"it went on with the set-up for {command.family} after an operator had stated its family"
        context.record(facts.SetupEnded(device.key, None, cause))
    if command.ruled is None or seen.phase == "failed" or (seen.phase, command.ruled) == ("done", "done"):
        return
    if command.action == "start":
        awaits_it = visit and (visit.slot, visit.step, visit.stage) == (
            command.target,
            command.step,
            "delivered",
        )
        if seen.phase == "done" and awaits_it:
            context.record(facts.Questioned(device.key, part, f"{device.name} reports it as done after all"))
        return
    reason = f"{device.name} went on moving {part} from {command.source} to {command.target} after the ruling"
    slots = [
        ledger.machine(place)
        for place in (str(command.source), command.target)
        if place in context.cell.machine_of
    ]
    for affected in (device, *slots):
        context.record(facts.Serviced(affected.key, reason))
    if visit or ledger.is_waiting(part):
        context.record(facts.Held(part, True, reason))
        if not visit:
            context.record(facts.Unplanned([part]))
