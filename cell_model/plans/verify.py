"""Checks a plan against the timing rules and a policy. It shares no code with any search."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass

from cell_model.cell.model import IN, OUT, OUTSIDE, Cell
from cell_model.errors import number, quote, unknown
from cell_model.plans.plan import Move, Plan
from cell_model.policies import ExactPolicy, Policy, Refusal, make_policy


@dataclass(frozen=True)
class Violation:
    """The first rule that a plan breaks."""

    move: int | None
    """Counted from 1; None for a fault of the plan as a whole."""
    message: str

    def __str__(self) -> str:
        return self.message


def verify(cell: Cell, plan: Plan, policy: Policy | None = None) -> Violation | None:
    """The first violation, or None for a valid plan. `policy` replaces the plan's own.

    Raises InputError for a plan that was made for another cell, or whose policy is not sound for it.
    """
    cell = plan.applied_to(cell)
    policy = policy or make_policy(cell, plan.policy, plan.loem)
    if not isinstance(policy, ExactPolicy):
        return _Replay(cell, policy).run(plan)
    # A plan that runs to its end shows that each of its states can be emptied, which is all that the
    # exact policy asks. Only a plan that breaks needs the policy, to find the move that doomed it.
    replay = _Replay(cell, None)
    violation = replay.run(plan)
    return violation and (_fatal_move(policy, plan, replay.hops) or violation)


def _fatal_move(policy: ExactPolicy, plan: Plan, hops: list[tuple[int, int]]) -> Violation | None:
    """A cell that cannot be emptied stays so, which lets us bisect."""

    def refusal(count: int) -> Refusal | None:
        inside = Counter(target for _, target in hops[:count]) - Counter(source for source, _ in hops[:count])
        state = [step for step in inside.elements() if step != OUTSIDE]
        verdict = policy.judge(state)
        if verdict.witness is not None or verdict.gave_up:
            return None
        return policy.explain(state, verdict, hops[count - 1][1])

    if refusal(len(hops)) is None:
        return None
    index = bisect_left(range(len(hops)), True, key=lambda count: refusal(count) is not None)
    found = refusal(index)
    assert found is not None
    return _violation(index, plan.moves[index - 1], f"it {found.reason} ({policy.label}).")


def _violation(index: int, move: Move, cause: str) -> Violation:
    what = f"{quote(move.part)} from {quote(move.source)} to {quote(move.target)}"
    return Violation(index, f"move {index} ({what} at {number(move.start)}): {cause}")


def _before(a: float, b: float) -> bool:
    """Allows for the rounding of decimals in binary."""
    return a < b - 1e-7 - 1e-12 * abs(b)


class _Replay:
    def __init__(self, cell: Cell, policy: Policy | None) -> None:
        self.cell = cell
        self.policy = policy
        self.hops: list[tuple[int, int]] = []
        self.product = {part.id: part.product for part in cell.parts}
        self.place = dict.fromkeys(self.product, IN)
        self.ready = {part.id: part.release for part in cell.parts}
        self.step: dict[str, int] = {}
        self.holder: dict[str, str] = {}
        self.emptied = dict.fromkeys(cell.machine_of, 0.0)
        self.vehicle = {name: (start, 0.0) for name, start in cell.vehicles.items()}
        self.makespan = 0.0

    def run(self, plan: Plan) -> Violation | None:
        for index, move in enumerate(plan.moves, 1):
            if cause := self.names(move) or self.route(move) or self.timing(move) or self.refusal(move):
                return _violation(index, move, cause)
            self.apply(move)
        for part, place in self.place.items():
            if place != OUT:
                return Violation(
                    None, f"the plan ends with {part} still at {place}. Every part must reach out."
                )
        if _before(plan.makespan, self.makespan) or _before(self.makespan, plan.makespan):
            return Violation(
                None,
                f"makespan is {number(plan.makespan)}, but the last part is out at {number(self.makespan)}.",
            )
        return None

    def names(self, move: Move) -> str | None:
        if move.part not in self.product:
            return unknown("part", move.part, self.product)
        if move.vehicle not in self.vehicle:
            return unknown("vehicle", move.vehicle, self.vehicle)
        for place in (move.source, move.target):
            if place not in self.emptied and place not in (IN, OUT):
                return unknown("slot", place, [*self.emptied, IN, OUT])
        return None

    def route(self, move: Move) -> str | None:
        if self.place[move.part] == OUT:
            return "the part is already out."
        if self.place[move.part] != move.source:
            return f"the part is at {self.place[move.part]}."
        if self.next_step(move) is None:
            choices = self.cell.choices(self.product[move.part], self.step.get(move.part, OUTSIDE))
            return (
                f"its route goes to {' or '.join(self.cell.steps[c].machine for c in choices) or OUT} next."
            )
        return None

    def timing(self, move: Move) -> str | None:
        if _before(move.start, self.ready[move.part]):
            what = "its order is released" if move.source == IN else "its step ends"
            return f"{what} only at {number(self.ready[move.part])} (rule 1)."
        if move.target in self.holder:
            return f"{move.target} is not empty: it holds {self.holder[move.target]} (rule 2)."
        if move.target != OUT and _before(move.start, self.emptied[move.target]):
            return f"{move.target} is empty only at {number(self.emptied[move.target])} (rule 2)."
        place, free = self.vehicle[move.vehicle]
        if _before(move.start, there := free + self.cell.travel(place, move.source)):
            return f"{move.vehicle} can be at {move.source} only at {number(there)} (rule 3)."
        return None

    def refusal(self, move: Move) -> str | None:
        if self.policy is None:
            return None
        target = self.next_step(move)
        assert target is not None
        refusal = self.policy.refusal(list(self.step.values()), self.step.get(move.part, OUTSIDE), target)
        return None if refusal is None else f"it {refusal.reason} ({self.policy.label})."

    def next_step(self, move: Move) -> int | None:
        return self.cell.step_into(self.product[move.part], self.step.get(move.part, OUTSIDE), move.target)

    def apply(self, move: Move) -> None:
        step = self.next_step(move)
        assert step is not None
        self.hops.append((self.step.get(move.part, OUTSIDE), step))
        end = move.start + self.cell.carry(move.source, move.target)
        self.vehicle[move.vehicle] = (move.target, end)
        self.place[move.part] = move.target
        if move.source != IN:
            del self.holder[move.source]
            self.emptied[move.source] = move.start + self.cell.pick
        if move.target == OUT:
            del self.step[move.part]
            self.makespan = max(self.makespan, end)
        else:
            self.step[move.part] = step
            self.holder[move.target] = move.part
            self.ready[move.part] = end + self.cell.steps[step].stay
