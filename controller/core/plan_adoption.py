"""Fits a proposed plan onto the cell as it is now, and adopts it only if it is valid and better."""

import heapq
from collections import defaultdict, deque
from dataclasses import replace

from cell_model.cell.model import IN, OUT, OUTSIDE
from cell_model.plans.situation import Situation
from controller.core import facts
from controller.core.context import Context
from controller.core.forecast import forecast, situation_now
from controller.core.inputs import Proposal
from controller.core.ledger import PlannedMove

_Move = tuple[str, str, str, int, str]


def consider(context: Context, proposal: Proposal) -> None:
    ledger = context.ledger
    remaining = _still_to_make(context, proposal)
    if not remaining or (moves := _in_a_possible_order(context, remaining)) is None:
        return
    if remaining.keys() <= ledger.plan.keys():
        situation = with_urgency(situation_now(context, [p for p in remaining if p not in ledger.inside]))
        present = [move[1:] for move in sorted(move for part in remaining for move in ledger.plan[part])]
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


def _cost(context: Context, situation: Situation, moves: list[_Move]) -> tuple[float, float]:
    finishes = forecast(context, situation, moves).finishes
    late: dict[str, float] = defaultdict(float)
    for part in situation.parts if minds_lateness(context, situation) else ():
        if part.due is not None:
            late[part.order] = max(late[part.order], part.priority * (finishes[part.id] - part.due))
    return round(sum(late.values()), 6), round(max(finishes.values()), 6)


def _still_to_make(context: Context, proposal: Proposal) -> dict[str, list[PlannedMove]] | None:
    """Each part's moves from where it is now, or None if they do not take every part to `out`."""
    cell, ledger = context.cell, context.ledger
    at = {part: (visit.slot, visit.step) for part, visit in ledger.inside.items() if visit.slot != OUT}
    remaining: dict[str, list[PlannedMove]] = {}
    for rank, (part, target, step, vehicle) in enumerate(proposal.moves):
        if part not in at:
            if not ledger.is_waiting(part) or part in ledger.held or ledger.mode == "draining":
                continue
            at[part] = (IN, OUTSIDE)
        source, done = at[part]
        if part not in remaining and OUTSIDE < step <= done:  # Step ids rise along a route.
            continue
        product = ledger.orders[part.rpartition("-")[0]].order.product
        if source == OUT or vehicle not in cell.vehicles or cell.step_into(product, done, target) != step:
            return None
        remaining.setdefault(part, []).append(PlannedMove(rank, part, source, target, step, vehicle))
        at[part] = (target, step)
    return remaining if all(place == OUT for place, _ in at.values()) else None


def _in_a_possible_order(context: Context, remaining: dict[str, list[PlannedMove]]) -> list[_Move] | None:
    """The proposal's order, but a move waits for a part that has entered its slot ahead of its turn.

    Playing it through to the end shows that it cannot deadlock. The paper's policies are asked too.
    """
    ledger, policy = context.ledger, context.gate.policy
    steps = {part: visit.step for part, visit in ledger.inside.items() if visit.slot != OUT}
    occupied = {ledger.inside[part].slot for part in steps}
    left = {part: deque(moves) for part, moves in remaining.items()}
    entering: dict[str, deque[PlannedMove]] = defaultdict(deque)
    for move in sorted(move for moves in remaining.values() for move in moves):
        entering[move.target].append(move)
    heap = sorted(moves[0] for moves in left.values())
    blocked: list[PlannedMove] = []
    ordered: list[_Move] = []
    while heap:
        move = heapq.heappop(heap)
        if (move.target != OUT and (move.target in occupied or entering[move.target][0] != move)) or (
            policy.name != "exact"
            and policy.refusal(list(steps.values()), steps.get(move.part, OUTSIDE), move.step)
        ):
            blocked.append(move)
            continue
        ordered.append(move[1:])
        occupied.discard(move.source)
        left[move.part].popleft()
        if move.target == OUT:
            del steps[move.part]
        else:
            steps[move.part] = move.step
            occupied.add(move.target)
            entering[move.target].popleft()
            heapq.heappush(heap, left[move.part][0])
        while blocked:
            heapq.heappush(heap, blocked.pop())
    return None if blocked else ordered
