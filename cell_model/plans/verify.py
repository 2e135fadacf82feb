"""Checks a plan against the timing rules and a policy. It shares no code with any search."""

from bisect import bisect_left
from collections import Counter
from dataclasses import dataclass

from cell_model.cell.model import OUTSIDE, Cell
from cell_model.errors import number, quote, unknown
from cell_model.plans.plan import Move, Plan
from cell_model.plans.timetable import Timetable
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
    if cell.calendars and plan.starts_at is None:
        return Violation(None, 'the cell has calendars, so the plan needs the key "starts_at".')
    if not isinstance(policy, ExactPolicy):
        return _Replay(cell, policy, plan.origin).run(plan)
    # A plan that runs to its end shows that each of its states can be emptied, which is all that the
    # exact policy asks. Only a plan that breaks needs the policy, to find the move that doomed it.
    replay = _Replay(cell, None, plan.origin)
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
    def __init__(self, cell: Cell, policy: Policy | None, starts_at: float) -> None:
        self.timetable = Timetable(cell, starts_at)
        self.cell = cell
        self.places = cell.places
        self.policy = policy
        self.hops: list[tuple[int, int]] = []
        self.product = {part.id: part.product for part in cell.parts}
        self.ready = {part.id: part.release for part in cell.parts}
        self.place: dict[str, str] = {}
        """Of each part that has been released."""
        self.step: dict[str, int] = {}
        """Of each part in the cell."""
        self.holder: dict[str, str] = {}
        self.emptied = dict.fromkeys(cell.machine_of, 0.0)
        self.family: dict[str, str] = {}
        self.vehicle = {name: (start, 0.0) for name, start in cell.vehicles.items()}
        self.pallet: dict[str, str] = {}
        self.pallets_free = {name: [0.0] * pallet.count for name, pallet in cell.spec.pallets.items()}
        self.makespan = 0.0

    def run(self, plan: Plan) -> Violation | None:
        checks = (
            self.names,
            self.location,
            self.reach,
            self.route,
            self.on_pallet,
            self.timing,
            self.set_up,
            self.refusal,
        )
        for index, move in enumerate(plan.moves, 1):
            for check in checks:
                if cause := check(move):
                    return _violation(index, move, cause)
            self.apply(move)
        for part in self.product:
            if part in self.step or part not in self.place:
                where = self.place.get(part) or " or ".join(self.sources(part))
                goal = "make its exit" if self.cell.beyond_the_paper else "reach out"
                return Violation(None, f"the plan ends with {part} still at {where}. Every part must {goal}.")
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
        ports = (*self.places.inputs, *self.places.outputs)
        for place in (move.source, move.target):
            if place not in self.emptied and place not in ports:
                return unknown("slot", place, [*self.emptied, *ports])
        return None

    def sources(self, part: str) -> list[str]:
        first = self.cell.choices(self.product[part], OUTSIDE, part)
        return list(dict.fromkeys(source for step in first for source in self.cell.steps[step].entries))

    def location(self, move: Move) -> str | None:
        if move.part in self.place and move.part not in self.step:
            return "the part is already out."
        sources = [self.place[move.part]] if move.part in self.place else self.sources(move.part)
        return None if move.source in sources else f"the part is at {' or '.join(sources)}."

    def reach(self, move: Move) -> str | None:
        places, vehicle = self.places, move.vehicle
        if vehicle in places.carriers(move.source, move.target):
            return None
        for end in (move.source, move.target):
            if places.gripper_of.get(end) != vehicle and not places.reaches(vehicle, end):
                return f"{vehicle} does not reach {end}."
        return f"{vehicle} has grippers, so each of its moves goes between one of them and a place."

    def route(self, move: Move) -> str | None:
        if self.next_step(move) is not None:
            return None
        cell, step = self.cell, self.step.get(move.part, OUTSIDE)
        choices = [cell.steps[choice] for choice in cell.choices(self.product[move.part], step, move.part)]
        if step == OUTSIDE:
            targets = [choice.machine for choice in choices if move.source in choice.entries]
        else:
            targets = [*cell.steps[step].exits, *(choice.machine for choice in choices)]
        homes = {home: name for name, home in self.places.homes.items()}
        whose = f" {move.target} is the home of {homes[move.target]}." if move.target in homes else ""
        return f"its route goes to {' or '.join(targets)} next.{whose}"

    def on_pallet(self, move: Move) -> str | None:
        if move.part in self.place:
            own = self.pallet.get(move.part)
            return None if move.pallet in (None, own) else f"the part is on {own or 'no pallet'}."
        step = self.next_step(move)
        assert step is not None
        if not (allowed := self.cell.pallets_at(step)) and move.pallet is None:
            return None
        if move.pallet is None or move.pallet not in allowed:
            return f'its key "pallet" must be {" or ".join(map(quote, allowed)) or "left out"}.'
        if not (free := self.pallets_free[move.pallet]):
            users = [part for part, pallet in self.pallet.items() if pallet == move.pallet]
            return f"no pallet {move.pallet} is free: in use for {', '.join(users)}."
        if _before(move.start, min(free)):
            return f"a pallet {move.pallet} is free only at {number(min(free))}."
        return None

    def timing(self, move: Move) -> str | None:
        if _before(move.start, self.ready[move.part]):
            what = "its step ends" if move.part in self.place else "its order is released"
            return f"{what} only at {self.when(self.ready[move.part])} (rule 1)."
        if move.target in self.holder:
            return f"{move.target} is not empty: it holds {self.holder[move.target]} (rule 2)."
        if _before(move.start, emptied := self.emptied.get(move.target, 0)):
            return f"{move.target} is empty only at {number(emptied)} (rule 2)."
        place, free = self.vehicle[move.vehicle]
        begins = self.places.handling(move.source, move.target).begins
        if _before(move.start, there := free + self.places.travel(place, begins)):
            return f"{move.vehicle} can be at {begins} only at {number(there)} (rule 3)."
        return None

    def set_up(self, move: Move) -> str | None:
        if (step := self.next_step(move)) is None or step == OUTSIDE:
            return None
        own, slot = self.cell.steps[step], move.target
        setup = self.timetable.setup(own.machine, self.family.get(slot), own.family, self.emptied[slot])
        if setup and _before(move.start, setup[1]):
            return f"{slot} is set up for {quote(own.family)} only at {self.when(setup[1])} (rule 2)."
        return None

    def when(self, time: float) -> str:
        return number(time) + (f", {self.timetable.in_words(time)}" if self.cell.calendars else "")

    def refusal(self, move: Move) -> str | None:
        if self.policy is None:
            return None
        target = self.next_step(move)
        assert target is not None
        refusal = self.policy.refusal(list(self.step.values()), self.step.get(move.part, OUTSIDE), target)
        return None if refusal is None else f"it {refusal.reason} ({self.policy.label})."

    def next_step(self, move: Move) -> int | None:
        step = self.step.get(move.part, OUTSIDE)
        return self.cell.step_into(self.product[move.part], step, move.target, move.part, move.source)

    def apply(self, move: Move) -> None:
        step, handling = self.next_step(move), self.places.handling(move.source, move.target)
        assert step is not None
        self.hops.append((self.step.get(move.part, OUTSIDE), step))
        end = move.start + handling.lasts
        self.vehicle[move.vehicle] = (handling.ends, end)
        if move.part in self.place:
            del self.holder[move.source]
            self.emptied[move.source] = move.start + handling.leaves
        elif move.pallet:
            self.pallet[move.part], free = move.pallet, self.pallets_free[move.pallet]
            # The last that is back in time, since a release further down the list may start sooner.
            free.remove(max(time for time in free if not _before(move.start, time)))
        self.place[move.part] = move.target
        if step == OUTSIDE:
            del self.step[move.part]
            self.makespan = max(self.makespan, end)
            if pallet := self.pallet.pop(move.part, None):
                self.pallets_free[pallet].append(end)
        else:
            self.step[move.part] = step
            self.holder[move.target] = move.part
            self.ready[move.part] = self.timetable.stay_ends(step, end)
            if family := self.cell.steps[step].family:
                self.family[move.target] = family
