"""An operator states the truth about a part. Each ruling is checked whole before anything is recorded."""

import re

from cell_link.requests import Request
from cell_model.cell.model import OUTSIDE
from cell_model.errors import InputError, unknown
from controller.core import facts
from controller.core.context import Context
from controller.core.ledger import Ledger, Visit
from controller.core.operating.placing import Placing
from controller.core.results import record_result


def find_part(ledger: Ledger, part: str) -> Visit | None:
    """Its visit, or None while it waits to be released. Raises InputError for any other part."""
    if (visit := ledger.inside.get(part) or ledger.aside.get(part)) or ledger.is_waiting(part):
        return visit
    count, progress = part.rpartition("-")[2], ledger.any_progress_of(part)
    if part in ledger.discarded:
        raise InputError(f"{part} has been scrapped. If that was a mistake, say where it is with `here`.")
    if (
        progress
        and re.fullmatch("[1-9][0-9]{0,8}", count)
        and int(count) <= progress.order.quantity + progress.replacements
    ):
        raise InputError(
            f"{part} has left the cell, or was cancelled. See `unjam history`. "
            "If it is still in the cell, take it out by hand."
        )
    raise InputError(
        unknown("part", part, [*ledger.inside, *ledger.aside, *(progress.waiting if progress else ())][:500])
    )


def here(context: Context, request: Request) -> str:
    ledger, part = context.ledger, str(request.part)
    visit = ledger.discarded[part] if part in ledger.discarded else find_part(ledger, part)
    return _rule(context, visit, *Placing(context, request, visit).ruling())


def done(context: Context, request: Request) -> str:
    visit = _in_cell(context.ledger, str(request.part))
    if visit.stage == "moving":
        return here(context, request.model_copy(update={"place": visit.slot, "step": None}))
    step = context.cell.steps[visit.step]
    if visit.stage != "working":
        has = "has already had" if visit.stage == "finished" else "has not been started on"
        raise InputError(f"{visit.part} {has} step {step.number}. No move or step is open.")
    if (step.rejected is None) != (request.result is None):
        if request.result:
            raise InputError(
                f"step {step.number} has no reject, so it has no result. Leave that out, or scrap the part."
            )
        raise InputError(f"step {step.number} has a reject. Give its result: pass or fail.")
    ruling = facts.Placed(visit.part, visit.slot, step.id, "finished", visit.pallet)
    if step.then is not None and request.result != "fail":
        ruling.step, ruling.stage = step.then, "delivered"
    outcome = {None: "has had", "pass": "has passed", "fail": "has failed"}[request.result]
    text = _rule(context, visit, ruling, f"{visit.part} {outcome} step {step.number}.")
    if request.result:
        record_result(context, visit.part, step, passed=request.result == "pass")
    return text


def retry(context: Context, request: Request) -> str:
    visit = _in_cell(context.ledger, str(request.part))
    if visit.stage == "moving":
        return here(context, request.model_copy(update={"place": visit.source, "step": None}))
    if visit.stage != "working":
        raise InputError(f"{visit.part} has no move or step open. There is nothing to retry.")
    text = f"{visit.part} gets step {context.cell.steps[visit.step].number} again."
    return _rule(
        context, visit, facts.Placed(visit.part, visit.slot, visit.step, "delivered", visit.pallet), text
    )


def scrap(context: Context, request: Request) -> str:
    part = str(request.part)
    visit = find_part(context.ledger, part)
    home = context.cell.places.homes.get(visit.pallet or "") if visit else None
    if visit and home and (visit.stage == "moving" or part in context.ledger.aside):
        raise InputError(
            f"{part} is on {visit.pallet}, which must go home. Say first where that is, with `here`."
        )
    if not visit or not home or visit.slot == home:
        text = f"{part} is scrapped, and its place is empty."
        return _rule(context, visit, facts.Removed(part, "scrapped"), text)
    if (empty := context.cell.steps[visit.step].scrapped) is None:
        raise InputError(f"{part} is already scrapped. If that was a mistake, use `here` with --step.")
    text = f"{part} is scrapped. {visit.pallet} stays on {visit.slot} until it is carried home to {home}."
    text = _rule(context, visit, facts.Placed(part, visit.slot, empty, "finished", visit.pallet), text)
    # An operator's hold ends with the part. The controller's own says that the pallet's place is unsure.
    if part in context.ledger.held and part not in context.ledger.held_for:
        context.record(facts.Held(part, False))
    return text


def lift(context: Context, request: Request) -> str:
    visit = _in_cell(context.ledger, str(request.part))
    text = f"{visit.part} is set aside. Put it back with `here`, or scrap it."
    return _rule(context, visit, facts.Removed(visit.part, "lifted"), text)


def _in_cell(ledger: Ledger, part: str) -> Visit:
    if find_part(ledger, part) is None or part in ledger.aside:
        raise InputError(f"{part} is not in the cell. If it is, say where with `here`.")
    return ledger.inside[part]


def _end_command(context: Context, visit: Visit, ruling: facts.Placed | facts.Removed) -> None:
    device = context.ledger.working_on(visit)
    if not visit.doubt:
        if device.command and not device.down:
            raise InputError(
                f"{device.name} is at work on {ruling.part} and in good order. "
                "Wait until it ends, or take it out of service first."
            )
        context.record(facts.Doubted(device.key, ruling.part, "an operator has ruled"))
    if device.withdrawn is None or device.withdrawn.part != ruling.part:
        return  # The vehicle has had other work since, so it cannot go on with this.
    if isinstance(ruling, facts.Removed):
        context.record(facts.Ruled(device.key, "done" if ruling.place else "gone"))
    else:
        again = visit.stage == "working" and (ruling.step, ruling.stage) == (visit.step, "delivered")
        context.record(
            facts.Ruled(device.key, "done" if ruling.place == visit.slot and not again else "undone")
        )


def _rule(context: Context, visit: Visit | None, ruling: facts.Placed | facts.Removed, text: str) -> str:
    ledger = context.ledger
    if isinstance(ruling, facts.Placed) and ruling.step != OUTSIDE:
        ruling.is_scrapped = context.cell.steps[ruling.step].fate == "scrapped"
        if (command := ledger.machine(ruling.place).command) and command.family:
            raise InputError(
                f"{ruling.place} is being set up for {command.family}. Wait until that ends, or end it "
                "with `family`."
            )
    if visit and visit.part in ledger.inside and visit.stage in ("moving", "working"):
        _end_command(context, visit, ruling)
    hint = None
    if (
        visit
        and visit.stage == "moving"
        and isinstance(ruling, facts.Placed)
        and ruling.place == visit.source
    ):
        hint = [(visit.source_step, visit.step), *ledger.witness]
    was_inside = ruling.part in ledger.inside
    if ruling.part in ledger.discarded:
        context.record(facts.Unscrapped(ruling.part))
        hint, text = None, f"{text} It no longer counts as scrapped."
    if isinstance(ruling, facts.Placed) and ruling.step != OUTSIDE:
        slot = ledger.machine(ruling.place)
        if slot.task:  # A set-up needs the slot empty.
            text += f" Task {slot.task.id}, its set-up, has ended, and its family is unknown."
            context.record(facts.SetupEnded(slot.key, None))
    context.record(ruling)
    if isinstance(ruling, facts.Placed) and not _plan_still_fits(context, ruling, was_inside):
        context.record(facts.Abandoned(f"has {ruling.part} elsewhere"))
    context.record(context.gate.survey(hint))
    if ledger.jam:
        text += f" The cell is jammed: lift out {', '.join(ledger.jam)}."
    return text


def _plan_still_fits(context: Context, ruling: facts.Placed, was_inside: bool) -> bool:
    ledger = context.ledger
    if not (moves := ledger.plan.get(ruling.part)):
        return not ledger.plan or ruling.step == OUTSIDE
    if moves[0].source != ruling.place:
        return False
    if ruling.step == OUTSIDE:
        return moves[0].pallet is not None or ruling.place in context.cell.places.inputs
    product = context.cell.steps[ruling.step].product
    return was_inside and context.cell.step_into(product, ruling.step, moves[0].target) == moves[0].step
