"""A person confirms a task, or says what a slot is set up for."""

from cell_link.requests import Request
from cell_model.errors import InputError, quote, suggest, unknown
from controller.core import facts
from controller.core.command_progress import end_work
from controller.core.context import Context


def confirm(context: Context, request: Request) -> str:
    ledger, result = context.ledger, request.result
    task = next((task for task in ledger.tasks() if task.id == request.task), None)
    if task is None:
        has_ended = 0 < (request.task or 0) <= ledger.last_task
        cause = f"task {request.task} has ended already" if has_ended else f"there is no task {request.task}"
        raise InputError(f"{cause}. `unjam ctl tasks` lists the open ones.")
    slot = ledger.machine(task.target)
    if task.action == "setup" and result == "fail":
        context.record(facts.SetupEnded(slot.key, None, f"a person says that task {task.id} has failed"))
        return f"The set-up of {slot.name} has failed, so its family is unknown."
    text = f"{slot.name} is set up for {task.family}."
    if task.action == "start":
        step = context.cell.steps[task.step]
        if step.rejected is not None and result is None:
            raise InputError(
                f"step {step.number} of {task.part} has a reject. Give its result: pass or fail."
            )
        if step.rejected is None and result == "fail":
            raise InputError(
                f"step {step.number} has no reject, so {task.part} cannot fail it. Scrap the part."
            )
        outcome = "had" if step.rejected is None else "passed" if result == "pass" else "failed"
        text = f"{task.part} has {outcome} step {step.number}."
    end_work(context, slot, task, result)
    return text


def state_family(context: Context, request: Request) -> str:
    cell, place, family = context.cell, str(request.place), str(request.family)
    if cell.machine_of.get(place) not in cell.setups:
        known = [slot for machine in cell.setups for slot in cell.slots[machine]]
        raise InputError(unknown("slot with set-ups", place, known))
    slot = context.ledger.machine(place)
    if slot.command and slot.command.family and not slot.down:
        raise InputError(
            f"{place} is being set up for {slot.command.family}, and is in good order. "
            "Wait until it ends, or take it out of service first."
        )
    context.record(facts.SetupEnded(slot.key, family, is_given_up=True))
    used = cell.families_on(cell.machine_of[place])
    remark = f" No step there has the family {quote(family)}. {suggest(family, used)}" * (family not in used)
    return f"{place} is set up for {family}.{remark}"
