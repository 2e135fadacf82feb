"""Fits a proposed plan onto the cell as it is now, and adopts it only if it is valid and better."""

import heapq
from collections import Counter, defaultdict, deque
from dataclasses import replace

from cell_model.cell.model import OUTSIDE
from cell_model.plans.situation import Situation
from cell_model.plans.timing import Movement
from controller.core import facts
from controller.core.context import Context
from controller.core.forecast import forecast, situation_now
from controller.core.inputs import Proposal
from controller.core.ledger import PlannedMove


def consider(context: Context, proposal: Proposal) -> None:
    ledger = context.ledger
    remaining = _still_to_make(context, proposal)
    if not remaining or (moves := _in_a_possible_order(context, remaining)) is None:
        return
    if remaining.keys() <= ledger.plan.keys():
        situation = with_urgency(situation_now(context, [p for p in remaining if p not in ledger.inside]))
        present = [move.movement for move in sorted(move for part in remaining for move in ledger.plan[part])]
        if _cost(context, situation, present) <= _cost(context, situation, moves):
            context.record(facts.Confirmed())
            return
    context.record(facts.Planned(moves))


def with_urgency(situation: Situation) -> Situation:
    """A part without a due date that outranks others is due now, or its priority would count for nothing."""
    lowest = min((part.priority for part in situation.parts), default=1)
    parts = (
        replace(part, due=0) if part.due is None and part.priority > lowest else part
        for part in situation.parts
    )
    return replace(situation, parts=tuple(parts))


def minds_lateness(context: Context, situation: Situation) -> bool:
    return context.cell.spec.objective == "tardiness" or len({part.priority for part in situation.parts}) > 1


def _cost(context: Context, situation: Situation, moves: list[Movement]) -> tuple[float, float]:
    finishes = forecast(context, situation, moves).finishes
    late: dict[str, float] = defaultdict(float)
    for part in situation.parts if minds_lateness(context, situation) else ():
        if part.due is not None:
            late[part.order] = max(late[part.order], part.priority * (finishes[part.id] - part.due))
    return round(sum(late.values()), 6), round(max(finishes.values()), 6)


def _still_to_make(context: Context, proposal: Proposal) -> dict[str, list[PlannedMove]] | None:
    """Each part's moves from where it is now, or None if they do not take every part out."""
    cell, ledger = context.cell, context.ledger
    at = {part: (visit.slot, visit.step) for part, visit in ledger.inside.items() if not visit.is_leaving}
    remaining: dict[str, list[PlannedMove]] = {}
    for rank, move in enumerate(proposal.moves):
        part, target, step, vehicle, *_ = move
        if is_release := part not in at:
            if not ledger.is_waiting(part) or part in ledger.held or ledger.mode == "draining":
                continue
            at[part] = (move.source, OUTSIDE)
        source, done = at[part]
        if part not in remaining and OUTSIDE < step <= done:  # Step ids rise along a route.
            continue
        product = ledger.orders[part.rpartition("-")[0]].order.product
        if (done == OUTSIDE) != is_release or cell.step_into(product, done, target, part, source) != step:
            return None
        pallet = move.pallet if is_release else None
        is_on_its_pallet = not is_release or pallet in (cell.pallets_at(step) or [None])
        if not is_on_its_pallet or vehicle not in cell.places.carriers(source, target):
            return None
        remaining.setdefault(part, []).append(PlannedMove(rank, part, source, target, step, vehicle, pallet))
        at[part] = (target, step)
    return remaining if all(step == OUTSIDE for _, step in at.values()) else None


def _in_a_possible_order(context: Context, remaining: dict[str, list[PlannedMove]]) -> list[Movement] | None:
    """The proposal's order, but a move waits for a part that has entered its slot ahead of its turn.

    Playing it through to the end shows that it cannot deadlock. The paper's policies are asked too.
    """
    ledger, policy = context.ledger, context.gate.policy
    steps = {part: visit.step for part, visit in ledger.inside.items() if not visit.is_leaving}
    occupied = {ledger.inside[part].slot for part in steps}
    on_pallet = {part: ledger.inside[part].pallet for part in steps} | {
        p: v.pallet for p, v in ledger.aside.items()
    }
    spare = Counter({name: pallet.count for name, pallet in context.cell.spec.pallets.items()})
    spare.subtract(filter(None, on_pallet.values()))
    left = {part: deque(moves) for part, moves in remaining.items()}
    turns: dict[tuple[str, str], deque[PlannedMove]] = defaultdict(deque)
    for move in sorted(move for moves in remaining.values() for move in moves):
        for resource in _entered(move):
            turns[resource].append(move)
    heap = sorted(moves[0] for moves in left.values())
    blocked: list[PlannedMove] = []
    ordered: list[Movement] = []
    while heap:
        move = heapq.heappop(heap)
        is_free = move.target not in occupied and (move.pallet is None or spare[move.pallet] > 0)
        if (not is_free or any(turns[resource][0] != move for resource in _entered(move))) or (
            policy.name != "exact"
            and policy.refusal(list(steps.values()), steps.get(move.part, OUTSIDE), move.step)
        ):
            blocked.append(move)
            continue
        ordered.append(move.movement)
        occupied.discard(move.source)
        left[move.part].popleft()
        for resource in _entered(move):
            turns[resource].popleft()
        if move.pallet:
            on_pallet[move.part] = move.pallet
            spare[move.pallet] -= 1
        if move.step == OUTSIDE:
            del steps[move.part]
            spare.update(filter(None, [on_pallet.get(move.part)]))
        else:
            steps[move.part] = move.step
            occupied.add(move.target)
            heapq.heappush(heap, left[move.part][0])
        while blocked:
            heapq.heappush(heap, blocked.pop())
    return None if blocked else ordered


def _entered(move: PlannedMove) -> list[tuple[str, str]]:
    """What the move takes, on which the plan's order counts."""
    return [("slot", move.target)] * (move.step != OUTSIDE) + [("pallet", str(move.pallet))] * bool(
        move.pallet
    )
