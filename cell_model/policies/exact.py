"""The exact policy: admit a move exactly when the cell can still be emptied afterwards.

The proof of that is a *witness*: moves after which the remaining parts can run to `out` one at a
time. The question is NP-complete, so the cheap answers go first: no moves at all, then witnesses that
the caller already has, then a depth-first search that gives up, and refuses, past a budget.
"""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

from cell_model.cell import OUTSIDE, Cell
from cell_model.policies.base import Policy, Refusal, after

Hop = tuple[int, int]
Witness = tuple[Hop, ...]
_State = tuple[int, ...]

BUDGET = 60_000
"""The most parts that one search looks at, summed over its nodes, so that its time is bounded."""
_WAYS_KEPT = 8


@dataclass(frozen=True)
class Verdict:
    witness: Witness | None
    gave_up: bool = False
    """No witness was found within the budget, though there may be one."""


class ExactPolicy(Policy):
    def __init__(self, cell: Cell, budget: int = BUDGET, capacity: Mapping[str, int] | None = None) -> None:
        """`capacity` replaces the machines' numbers of slots, to ask about a cell with some out of use."""
        super().__init__(cell, "exact", loem=False)
        self.budget = budget
        self._names = list(cell.slots)
        index = {machine: n for n, machine in enumerate(self._names)}
        self._capacity = [len(cell.slots[m]) if capacity is None else capacity[m] for m in self._names]
        self._machine = [index[step.machine] for step in cell.steps]
        self._onward = [step.onward for step in cell.steps]
        self._wants = [sum(1 << self._machine[o] for o in onward) for onward in self._onward]
        self._ways = self._find_ways()

    def _find_ways(self) -> list[tuple[int, ...]]:
        """Per step, the sets of other machines, as bits, that some way to `out` passes.

        Keeping only the smallest few loses no answers: the search finds the other ways move by move.
        """
        ways: list[tuple[int, ...]] = [(0,)] * len(self._onward)
        for step, onward in reversed(list(enumerate(self._onward))):
            if onward:
                own = 1 << self._machine[step]
                found = {(way | 1 << self._machine[o]) & ~own for o in onward for way in ways[o]}
                ways[step] = tuple(sorted(found, key=lambda way: (way.bit_count(), way))[:_WAYS_KEPT])
        return ways

    def refusal(self, inside: Sequence[int], source: int, target: int) -> Refusal | None:
        if target == OUTSIDE:
            return None
        state = after(inside, source, target)
        verdict = self.judge(state)
        return self.explain(state, verdict, target) if verdict.witness is None else None

    def judge(self, state: Sequence[int], hints: Iterable[Sequence[Hop]] = ()) -> Verdict:
        """Whether the cell can be emptied. Hints are checked by replay, never trusted."""
        gone, stuck, free, full = self._run_out(state, *self._room(state))
        if not stuck:
            return Verdict(())
        if self._deadlocked(stuck, full):
            return Verdict(None)
        for hint in hints:
            if (witness := self._replay(state, hint)) is not None:
                return Verdict(witness)
        return self._search(gone, stuck, free, full)

    def explain(self, state: Sequence[int], verdict: Verdict, target: int = OUTSIDE) -> Refusal:
        """Why a state without a witness is refused, if possible as a cycle through `target`."""
        _, stuck, _, full = self._run_out(state, *self._room(state))
        if dead := self._deadlocked(stuck, full):
            waits_for = {self._machine[step]: self._machine[self._onward[step][0]] for step in dead}
            chain = [self._machine[target if target in dead else dead[0]]]
            while chain[-1] in waits_for and waits_for[chain[-1]] not in chain:
                chain.append(waits_for[chain[-1]])
            if chain[-1] in waits_for:
                return Refusal.closes([self._names[m] for m in chain[chain.index(waits_for[chain[-1]]) :]])
        machines = tuple(self._names[m] for m in sorted({self._machine[step] for step in stuck}))
        if verdict.gave_up:
            return Refusal("could not be shown safe within the search budget", machines, unproven=True)
        return Refusal(f"would make a deadlock certain among the parts on {', '.join(machines)}", machines)

    def _room(self, state: Sequence[int]) -> tuple[list[int], int]:
        """The free slots of each machine, and the full machines as bits."""
        free, full = self._capacity.copy(), 0
        for step in state:
            free[self._machine[step]] -= 1
        for machine, slots in enumerate(free):
            if slots <= 0:
                full |= 1 << machine
        return free, full

    def _run_out(
        self, state: Sequence[int], free: list[int], full: int
    ) -> tuple[list[tuple[int, int]], list[int], list[int], int]:
        """Remove every part that can run to `out` through free slots; that never harms the others.

        Returns them in order, each with the machines that were full then, and what is left.
        """
        machine, ways = self._machine, self._ways
        gone: list[tuple[int, int]] = []
        stuck = list(state)
        while True:
            left = []
            for step in stuck:
                for way in ways[step]:
                    if not way & full:
                        free[machine[step]] += 1
                        full &= ~(1 << machine[step])
                        gone.append((step, full))
                        break
                else:
                    left.append(step)
            if len(left) == len(stuck) or not left:
                return gone, left, free, full
            stuck = left

    def _deadlocked(self, stuck: list[int], full: int) -> list[int]:
        """The parts that wait only for full machines whose parts all do the same."""
        machine, wants = self._machine, self._wants
        while True:
            left = []
            for step in stuck:
                if wants[step] & full == wants[step]:
                    left.append(step)
                else:
                    full &= ~(1 << machine[step])
            if len(left) == len(stuck):
                return left
            stuck = left

    def _replay(self, state: Sequence[int], hint: Sequence[Hop]) -> Witness | None:
        """The moves of `hint` whose parts are there, if they are possible and leave an easy state."""
        machine, at = self._machine, Counter(state)
        free, _ = self._room(state)
        made = []
        for hop in hint:
            source, target = hop
            if not at.get(source):
                continue
            if target not in (self._onward[source] or (OUTSIDE,)):
                return None
            if target != OUTSIDE:
                if free[machine[target]] <= 0:
                    return None
                free[machine[target]] -= 1
                at[target] = at.get(target, 0) + 1
            free[machine[source]] += 1
            at[source] -= 1
            made.append(hop)
        rest = list(at.elements())
        return None if rest and self._run_out(rest, *self._room(rest))[1] else tuple(made)

    def _search(self, gone: list[tuple[int, int]], stuck: list[int], free: list[int], full: int) -> Verdict:
        seen: set[_State] = set()
        budget = self.budget
        stack = [(self._successors(stuck, free, full), (OUTSIDE, OUTSIDE), gone)]
        while stack:
            for hop, moved, free, full in stack[-1][0]:
                budget -= len(moved)
                if budget < 0:
                    return Verdict(None, gave_up=True)
                gone, stuck, free, full = self._run_out(moved, free, full)
                if not stuck:
                    trail = [(made, left) for _, made, left in stack]
                    return Verdict((*self._spell_out(trail), hop))
                key = tuple(sorted(stuck))
                if key not in seen:
                    seen.add(key)
                    if not self._deadlocked(stuck, full):
                        stack.append((self._successors(stuck, free, full), hop, gone))
                        break
            else:
                stack.pop()
        return Verdict(None)

    def _successors(
        self, stuck: list[int], free: list[int], full: int
    ) -> Iterator[tuple[Hop, list[int], list[int], int]]:
        """The states one move on, first those that free a machine that another part waits for."""
        machine = self._machine
        wanted = 0
        for step in stuck:
            wanted |= self._wants[step]
        hops = [(s, t) for s in dict.fromkeys(stuck) for t in self._onward[s] if free[machine[t]] > 0]
        hops.sort(
            key=lambda hop: (not wanted >> machine[hop[0]] & 1, (self._ways[hop[1]][0] & full).bit_count())
        )
        for source, target in hops:
            room = free.copy()
            room[machine[source]] += 1
            room[machine[target]] -= 1
            filled = full & ~(1 << machine[source]) | (room[machine[target]] == 0) << machine[target]
            yield (source, target), after(stuck, source, target), room, filled

    def _spell_out(self, trail: list[tuple[Hop, list[tuple[int, int]]]]) -> Iterator[Hop]:
        """The search's moves, with the whole way out of each part that it removed between them."""
        for hop, gone in trail:
            if hop[0] != OUTSIDE:
                yield hop
            for step, full in gone:
                while self._onward[step]:
                    target = next(
                        o
                        for o in self._onward[step]
                        if not full >> self._machine[o] & 1 and any(not way & full for way in self._ways[o])
                    )
                    yield step, target
                    step = target
                yield step, OUTSIDE
