"""When to ask the planner, and what to ask. The planner runs elsewhere, and the core judges its answer."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from operator import itemgetter

from cell_link.node import NEVER
from cell_model.cell.model import OUTSIDE
from cell_model.cell.spec import Objective
from cell_model.plans.situation import Leg, Situation
from cell_model.plans.timing import movements
from cell_model.policies.exact import Witness
from controller.core import facts
from controller.core.backlog import urgency
from controller.core.context import Context
from controller.core.dispatching.outage import Outage, obstacles
from controller.core.forecast import situation_now
from controller.core.gate import can_get_out, has_way_out
from controller.core.inputs import Proposal, ProposedMove
from controller.core.ledger import OrderProgress, PlannedMove
from controller.core.plan_adoption import minds_lateness, with_urgency
from controller.reporting.timings import pace

HORIZON_MOVES = 600
REST_S = 1.0
DRIFT_STEPS = 1.0
"""Replan once the differences from the expected durations add up to this many mean step times."""

_CAUSES: dict[type[facts.Fact], str] = {
    facts.Ordered: "new orders",
    facts.Cancelled: "a cancelled order",
    facts.Reprioritised: "a changed priority",
    facts.Held: "a hold",
    facts.Placed: "a ruling",
    facts.Removed: "a ruling",
    facts.Abandoned: "a dead plan",
    facts.Restocked: "fresh stock",
    facts.Switched: "a change of mode",
}


@dataclass(frozen=True)
class Task:
    situation: Situation
    objective: Objective
    seed: int
    cause: str


@dataclass(frozen=True)
class Planner:
    """How the controller reaches a planner."""

    start: Callable[[Task], None]
    """Returns at once. The answer, or None after a failure, must reach `Controller.planned` later."""
    rest_s: float
    """The least time from one answer to the next question."""
    once: bool = False
    """Make a first plan of all the orders if there is none, and no other."""


class Replanning:
    def __init__(self, context: Context, planner: Planner) -> None:
        self._context = context
        self._planner = planner
        self._cause: str | None = None
        self._task: Task | None = None
        self._not_before = 0.0
        self._setbacks = 0
        self._drift_s = context.ledger.drift_s
        self._down: set[str] = set()
        self._shift_ends = context.hours.next_change(context.now)
        self.asked = 0
        self.awaits_first = (
            bool(context.ledger.waiting) and not context.ledger.plan and not context.ledger.inside
        )
        """An empty cell waits for its first plan, which is quicker than starting badly."""
        self.wake_at = NEVER

    def review(self, news: Sequence[facts.Fact], now: float) -> Task | None:
        """Start the planner if there is cause to."""
        self.wake_at = NEVER
        if self._planner.once and not self.awaits_first:
            return None
        self._cause = self._cause or next(filter(None, map(_cause_in, news)), None)
        if self._task or not (cause := self._cause or self._standing_cause(now)):
            self.awaits_first = self.awaits_first and self._task is not None
            return None
        if now < self._not_before:
            self.wake_at = self._not_before
            return None
        ledger = self._context.ledger
        self._context.now, self._cause, self._drift_s, self._down = (
            now,
            None,
            ledger.drift_s,
            self._what_is_down(),
        )
        self._not_before = now + self._planner.rest_s
        self._shift_ends = self._context.hours.next_change(now)
        situation = self._situation()
        if situation is None:
            self.awaits_first = False
            return None
        self.asked += 1
        objective: Objective = "tardiness" if minds_lateness(self._context, situation) else "makespan"
        self._task = Task(situation, objective, self.asked, cause)
        self._planner.start(self._task)
        return self._task

    def proposal(self, legs: Sequence[Leg]) -> Proposal:
        """The answer, with the step that each move begins. The core trusts none of it."""
        assert self._task
        try:
            moves = list(movements(self._context.cell, self._task.situation, legs))
        except LookupError:
            return Proposal([])
        return Proposal(
            [ProposedMove(m.part, m.target, m.step, m.vehicle, m.source, m.pallet) for m in moves]
        )

    def answered(self, now: float, *, usable: bool) -> None:
        assert self._task
        self._setbacks = 0 if usable else min(self._setbacks + 1, 6)
        self._cause = self._cause or (None if usable else self._task.cause)
        self._not_before = now + self._planner.rest_s * 2 ** max(self._setbacks - 1, 0)
        self._task, self.awaits_first = None, False

    def _what_is_down(self) -> set[str]:
        ledger = self._context.ledger
        down = {
            key
            for key, device in (ledger.devices | ledger.passive).items()
            if device.down and device.trouble != "unheard"
        }
        return down | {part for part, visit in ledger.inside.items() if visit.doubt or visit.lacks_setup}

    def _standing_cause(self, now: float) -> str | None:
        cell, ledger = self._context.cell, self._context.ledger
        if ledger.is_done or ledger.jam:
            return None
        if self._what_is_down() != self._down:
            return "a fault or a repair"
        if now >= self._shift_ends:
            return "a shift's beginning or end"
        step_s = cell.mean_step_time * ledger.scale
        if ledger.mode != "draining" and self._runs_short():
            return "parts without a plan"
        # Far from the cell file's pace, a forecast cannot tell a better plan from a worse one.
        if ledger.drift_s - self._drift_s > DRIFT_STEPS * step_s and 0.5 < pace(ledger) < 2:
            return "drift"
        if ledger.plan and (self._down or ledger.held) and obstacles(ledger):
            if now >= (stale_at := ledger.planned_at + max(step_s / 2, cell.spec.heartbeat)):
                return "a lasting outage"
            self.wake_at = stale_at
        return None

    def _runs_short(self) -> bool:
        ledger = self._context.ledger
        planned = len(ledger.plan) - sum(part in ledger.plan for part in ledger.inside)
        kept = {*ledger.held, *(part for part in self._context.sighted if part not in ledger.plan)}
        unplanned = ledger.waiting - planned - sum(map(ledger.is_waiting, kept))
        return unplanned > 0 and planned <= self._horizon_parts() // 2

    def _horizon_parts(self) -> int:
        cell = self._context.cell
        if self._planner.once:
            return self._context.ledger.waiting
        steps = sum(len({step.number for step in product.listed}) for product in cell.products.values())
        moves_per_part = (steps / max(len(cell.products), 1) + 1) * (2 if cell.places.gripper_of else 1)
        return max(round(HORIZON_MOVES / moves_per_part), 4)

    def _situation(self) -> Situation | None:
        context, ledger = self._context, self._context.ledger
        if ledger.jam:
            return None
        situation = with_urgency(situation_now(context, self._horizon() if ledger.mode != "draining" else []))
        if not situation.parts:
            return None
        if situation.placed.keys() <= ledger.plan.keys():
            moves = sorted(move for part in situation.parts for move in ledger.plan.get(part.id, ()))
            warm = tuple(
                _leg(move, is_release=move.part not in situation.placed and move == ledger.plan[move.part][0])
                for move in moves
            )
        elif (proof := context.gate.survey()).jam:
            return None
        else:
            warm = tuple(_emptying(context, situation, proof.witness))
        return replace(self._keeping_out(situation), warm=warm)

    def _keeping_out(self, situation: Situation) -> Situation:
        """Parts that the dispatcher would not release in an outage wait for the repair in the plan too."""
        context = self._context
        if not obstacles(context.ledger) or context.ledger.standby or not situation.slots_free:
            return situation
        outage, repair = Outage(context), min(situation.slots_free.values())
        kept_out = {
            progress.order.product
            for part, progress in context.backlog.front(context.now)
            if all(
                outage.blocks_others(part, step)
                for step in context.cell.choices(progress.order.product, OUTSIDE, part)
            )
        }
        parts = (
            replace(part, release=max(part.release, repair))
            if part.product in kept_out and part.id not in situation.placed
            else part
            for part in situation.parts
        )
        return replace(situation, parts=tuple(parts))

    def _horizon(self) -> list[str]:
        """The waiting parts to plan: the most urgent; among equals the planned, then a mix."""
        context, ledger, size = self._context, self._context.ledger, self._horizon_parts()
        now = context.now / ledger.scale
        planned: dict[str, tuple[float, ...]] = {}
        for move in islice(context.schedule.releases(), size):
            progress = ledger.orders[move.part.rpartition("-")[0]]
            planned[move.part] = (max(progress.order.release, now), *urgency(progress)[:2], 0, move.rank)

        def others(progress: OrderProgress) -> Iterator[tuple[str, tuple[float, ...]]]:
            key = (max(progress.order.release, now), *urgency(progress)[:2], 1, progress.batch)
            for n, part in enumerate(islice(context.backlog.parts(progress), size)):
                if part not in planned:
                    yield part, (*key, n / len(progress.waiting))

        waiting = (progress for progress in context.backlog.by_urgency if progress.waiting)
        orders = heapq.nsmallest(size, waiting, key=lambda progress: max(progress.order.release, now))
        # Merged lazily, since this runs between two reactions.
        ranked = heapq.merge(
            sorted(planned.items(), key=itemgetter(1)), *map(others, orders), key=itemgetter(1)
        )
        return [part for part, _ in islice(ranked, size)]


def _cause_in(fact: facts.Fact) -> str | None:
    if isinstance(fact, facts.TaskListed) and fact.wait_s:
        return "a task that waits for its people"
    if isinstance(fact, facts.SetupEnded) and fact.is_given_up:
        return "a changed family"
    return _CAUSES.get(type(fact))


def _leg(move: PlannedMove, *, is_release: bool) -> Leg:
    return Leg(move.part, move.target, move.vehicle, move.source if is_release else None, move.pallet)


def _emptying(context: Context, situation: Situation, witness: Witness) -> Iterator[Leg]:
    """Moves that empty the cell: the gate's witness, then one part after another."""
    cell = context.cell
    at = {part: (placed.slot, placed.step) for part, placed in situation.placed.items()}

    def free_slots(machine: str) -> list[str]:
        taken = {slot for slot, _ in at.values()}
        return [slot for slot in cell.slots[machine] if slot not in taken]

    def move(part: str, step: int) -> Leg:
        source = at[part][0]
        if step == OUTSIDE:
            target = cell.steps[at.pop(part)[1]].exits[0]
        else:
            at[part] = (target := free_slots(cell.steps[step].machine)[0], step)
        return Leg(part, target, cell.places.carriers(source, target)[0])

    for source, target in witness:
        yield move(next(part for part, (_, step) in at.items() if step == source), target)
    while at:
        full = {machine for machine in cell.slots if not free_slots(machine)}
        others = {part: full - {cell.machine_of[slot]} for part, (slot, _) in at.items()}
        part = next(part for part in at if can_get_out(cell, at[part][1], others[part]))
        while part in at and (step := cell.steps[at[part][1]]):
            onward = (each for each in step.onward if has_way_out(cell, [each], others[part]))
            yield move(part, OUTSIDE if step.exits else next(onward))
