"""An operator states the truth about a part. Each ruling is checked whole before anything is recorded."""

import re

from cell_link.requests import Request
from cell_model.cell.model import IN, OUT, OUTSIDE, Step
from cell_model.errors import InputError, quote, unknown
from controller.core import facts
from controller.core.context import Context
from controller.core.ledger import Ledger, Stage, Visit


def find_part(ledger: Ledger, part: str) -> Visit | None:
    """Its visit, or None while it waits at `in`. Raises InputError for any other part."""
    if (visit := ledger.inside.get(part) or ledger.aside.get(part)) or ledger.is_waiting(part):
        return visit
    count, progress = part.rpartition("-")[2], ledger.any_progress_of(part)
    if part in ledger.discarded:
        raise InputError(f"{part} has been scrapped. If that was a mistake, say where it is with `here`.")
    if progress and re.fullmatch("[1-9][0-9]{0,8}", count) and int(count) <= progress.order.quantity:
        raise InputError(
            f"{part} has left the cell, or was cancelled. See `unjam history`. "
            "If it is still in the cell, take it out by hand."
        )
    raise InputError(
        unknown("part", part, [*ledger.inside, *ledger.aside, *(progress.waiting if progress else ())][:500])
    )


def here(context: Context, request: Request) -> str:
    cell, ledger, part, place = context.cell, context.ledger, str(request.part), str(request.place)
    visit = ledger.discarded[part] if part in ledger.discarded else find_part(ledger, part)
    if place == OUT:
        if visit is None or not _is_worked_through(context, visit):
            raise InputError(
                f"{part} has steps left, so it cannot count as finished. Scrap it, or put it back."
            )
        return _rule(context, visit, facts.Removed(part, "finished"), f"{part} is out.")
    if place == IN:
        return _rule(context, visit, facts.Placed(part, IN, OUTSIDE, "finished"), f"{part} waits at in.")
    if place not in cell.machine_of:
        raise InputError(unknown("slot", place, [*cell.machine_of, IN, OUT]))
    other = ledger.holder.get(place, part)
    if other != part:
        raise InputError(f"{place} holds {other}, or is reserved for it. Say first where {other} is.")
    step, stage = _step_at(context, request, visit, cell.machine_of[place])
    what = "needs" if stage == "delivered" else "has had"
    text = f"{part} is on {place}, and {what} step {step.number}."
    return _rule(context, visit, facts.Placed(part, place, step.id, stage), text)


def done(context: Context, request: Request) -> str:
    visit = _in_cell(context.ledger, str(request.part))
    if visit.stage == "moving":
        return here(context, request.model_copy(update={"place": visit.slot, "step": None}))
    step = context.cell.steps[visit.step]
    if visit.stage != "working":
        has = "has already had" if visit.stage == "finished" else "has not been started on"
        raise InputError(f"{visit.part} {has} step {step.number}. No move or step is open.")
    ruling = facts.Placed(visit.part, visit.slot, step.id, "finished")
    if step.then is not None:
        ruling = facts.Placed(visit.part, visit.slot, step.then, "delivered")
    return _rule(context, visit, ruling, f"{visit.part} has had step {step.number}.")


def retry(context: Context, request: Request) -> str:
    visit = _in_cell(context.ledger, str(request.part))
    if visit.stage == "moving":
        return here(context, request.model_copy(update={"place": visit.source, "step": None}))
    if visit.stage != "working":
        raise InputError(f"{visit.part} has no move or step open. There is nothing to retry.")
    text = f"{visit.part} gets step {context.cell.steps[visit.step].number} again."
    return _rule(context, visit, facts.Placed(visit.part, visit.slot, visit.step, "delivered"), text)


def scrap(context: Context, request: Request) -> str:
    part = str(request.part)
    visit = find_part(context.ledger, part)
    return _rule(
        context, visit, facts.Removed(part, "scrapped"), f"{part} is scrapped, and its place is empty."
    )


def lift(context: Context, request: Request) -> str:
    visit = _in_cell(context.ledger, str(request.part))
    text = f"{visit.part} is set aside. Put it back with `here`, or scrap it."
    return _rule(context, visit, facts.Removed(visit.part, "lifted"), text)


def _in_cell(ledger: Ledger, part: str) -> Visit:
    if find_part(ledger, part) is None or part in ledger.aside:
        raise InputError(f"{part} is not in the cell. If it is, say where with `here`.")
    return ledger.inside[part]


def _is_worked_through(context: Context, visit: Visit) -> bool:
    if visit.slot == OUT:
        return True
    step = context.cell.steps[visit.step]
    return visit.stage == "finished" and not step.onward


def _step_at(context: Context, request: Request, visit: Visit | None, machine: str) -> tuple[Step, Stage]:
    """The step that a part on `machine` is at, if that follows from how far it had come."""
    cell, part = context.cell, str(request.part)
    progress = context.ledger.any_progress_of(part)
    assert progress
    product = cell.products[progress.order.product]
    there = [step for step in product.steps if step.machine == machine]
    numbers = " or ".join(str(step.number) for step in there)
    if not there:
        raise InputError(f"the route of {quote(product.name)} never passes {machine}. Put {part} elsewhere.")
    if request.step is not None:
        if (step := next((step for step in there if step.number == request.step), None)) is None:
            raise InputError(f"step {quote(request.step)} is not on {machine}. Write {numbers}.")
        return step, "delivered"
    had = OUTSIDE
    if visit and visit.stage in ("moving", "finished"):
        had = visit.source_step if visit.stage == "moving" else visit.step
    elif visit and cell.steps[visit.step].machine == machine:
        if visit.stage == "working":
            how = (
                "Use `done` or `retry`"
                if part in context.ledger.inside
                else f"Give --step {numbers} to do it again"
            )
            raise InputError(f"that leaves open whether {part} has had its step. {how}.")
        return cell.steps[visit.step], "delivered"
    if had != OUTSIDE and cell.steps[had].machine == machine:
        return cell.steps[had], "finished"
    if visit is None or visit.stage in ("moving", "finished"):
        for choice in cell.choices(product.name, had):
            if cell.steps[choice].machine == machine:
                return cell.steps[choice], "delivered"
    raise InputError(f"{machine} is not next for {part}. Say which step it needs there: --step {numbers}.")


def _end_command(context: Context, visit: Visit, ruling: facts.Placed | facts.Removed) -> None:
    device = context.ledger.working_on(visit)
    if not visit.doubt:
        if not device.down:
            raise InputError(
                f"{device.name} is at work on {ruling.part} and in good order. "
                "Wait until it ends, or take it out of service first."
            )
        context.record(facts.Doubted(device.key, ruling.part, "an operator has ruled"))
    if device.withdrawn is None or device.withdrawn.part != ruling.part:
        return  # The vehicle has had other work since, so it cannot go on with this.
    if isinstance(ruling, facts.Removed):
        context.record(facts.Ruled(device.key, "done" if ruling.how == "finished" else "gone"))
    else:
        again = visit.stage == "working" and (ruling.step, ruling.stage) == (visit.step, "delivered")
        context.record(
            facts.Ruled(device.key, "done" if ruling.place == visit.slot and not again else "undone")
        )


def _rule(context: Context, visit: Visit | None, ruling: facts.Placed | facts.Removed, text: str) -> str:
    ledger = context.ledger
    if visit and visit.part in ledger.inside and visit.stage in ("moving", "working"):
        _end_command(context, visit, ruling)
    undone = None
    if (
        visit
        and visit.stage == "moving"
        and isinstance(ruling, facts.Placed)
        and ruling.place == visit.source
    ):
        undone = (visit.source_step, visit.step)
    was_inside = ruling.part in ledger.inside
    if ruling.part in ledger.discarded:
        context.record(facts.Unscrapped(ruling.part))
        undone, text = None, f"{text} It no longer counts as scrapped."
    context.record(ruling)
    if isinstance(ruling, facts.Placed) and not _plan_still_fits(context, ruling, was_inside):
        context.record(facts.Abandoned(f"has {ruling.part} elsewhere"))
    context.record(context.gate.survey(undone))
    if ledger.jam:
        text += f" The cell is jammed: lift out {', '.join(ledger.jam)}."
    return text


def _plan_still_fits(context: Context, ruling: facts.Placed, was_inside: bool) -> bool:
    ledger = context.ledger
    if not (moves := ledger.plan.get(ruling.part)):
        return not ledger.plan or ruling.place == IN
    if moves[0].source != ruling.place:
        return False
    return ruling.place == IN or (
        was_inside and moves[0].step in (context.cell.steps[ruling.step].onward or [OUTSIDE])
    )
