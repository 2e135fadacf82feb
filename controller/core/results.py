"""What follows from a gauge's result. Whatever it is, the cell can still be emptied.

A failed part leaves by the move that was to take it on: straight to the reject output, or through the
same gripper. It needs no slot that it would not have needed anyway.
"""

from cell_model.cell.model import OUTSIDE, Cell, Step
from cell_model.policies.exact import Hop, Witness
from controller.core import facts
from controller.core.alarms import REJECTING
from controller.core.context import Context
from controller.core.ledger import FAILURES_IN_A_ROW, PlannedMove


def record_result(context: Context, part: str, step: Step, *, passed: bool) -> None:
    """Call once the part has had the step, and if it has failed, before it goes on to another."""
    cell, ledger = context.cell, context.ledger
    if passed:
        context.record(facts.Gauged(part))
        return
    assert step.rejected is not None
    failed, slot = cell.steps[step.rejected], ledger.inside[part].slot
    context.record(facts.Gauged(part, failed.id, _replanned(cell, failed, ledger.plan.get(part, []))))
    if len(ledger.failures[slot]) >= FAILURES_IN_A_ROW:
        context.record(facts.Serviced(ledger.machine(slot).key, REJECTING))
    context.record(context.gate.survey(_rerouted(cell, ledger.witness, step.id, failed)))


def _gripped(cell: Cell, failed: Step, planned: int) -> Step | None:
    """The failed part in the gripper that it was to go to, if any."""
    group = None if planned == OUTSIDE else cell.steps[planned].machine
    return next((cell.steps[each] for each in failed.onward if cell.steps[each].machine == group), None)


def _replanned(cell: Cell, failed: Step, moves: list[PlannedMove]) -> list[PlannedMove]:
    if not moves:
        return []
    if gripped := _gripped(cell, failed, moves[0].step):
        return [moves[0]._replace(step=gripped.id), moves[1]._replace(target=gripped.exits[0], step=OUTSIDE)]
    return [moves[0]._replace(target=failed.exits[0], step=OUTSIDE)]


def _rerouted(cell: Cell, witness: Witness, was: int, failed: Step) -> list[Hop]:
    hops: list[Hop] = []
    at = was
    for source, target in witness:
        if source != at:
            hops.append((source, target))
            continue
        if at == was and (gripped := _gripped(cell, failed, target)):
            hops += [(failed.id, gripped.id), (gripped.id, OUTSIDE)]
        elif at == was:
            hops.append((failed.id, OUTSIDE))
        at = target
    return hops
