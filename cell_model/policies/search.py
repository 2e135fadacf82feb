"""The depth-first search behind the exact policy, for moves that empty the cell.

Fewer parts are never harder to get out. So a failure is explained by a *core*: some of the parts, which
could not get out even if they were alone in the cell. Cores keep the search small in three ways.

- Every later state that holds a known core fails at once.
- A move whose part is not in the core is not to blame, and the search backs up past it.
- After a failure, only the parts of the core and those that block them are moved. Once all their moves
  have failed they are a core themselves, whatever the other parts could do.

A set of parts is a set of *tokens*: the first part at a step is the step's id, the second that plus the
number of steps, and so on.
"""

from bisect import insort_left
from collections import defaultdict
from collections.abc import Generator, Mapping, Sequence

from cell_model.policies.route_tables import Gone, Hop, Layout

Core = frozenset[int]
_Node = Generator[Hop, Core, Core]
"""Yields moves to try, is sent the core that each fails with, and returns its own."""

_NODE_COST = 14
"""What a move costs of the budget. Looking at a part or a core costs about 1."""


class OutOfBudget(Exception):
    pass


class Search:
    def __init__(self, layout: Layout, stuck: Sequence[int], budget: int, rank: Mapping[int, int]) -> None:
        """`rank` orders steps, from 1, as hints that nearly worked move parts on from them.

        Parts are tried in that order. One that the hints do not know is the likely trouble, and goes first.
        """
        self.layout = layout
        self.budget = budget
        self.rank = defaultdict(int, rank)
        self.stuck = sorted(stuck, key=self.rank.__getitem__)
        self.free, self.full = layout.room(stuck)
        self.span = len(layout.machine)
        self.tokens: set[int] = set()
        self.holders: dict[int, list[int]] = defaultdict(list)
        self.cores: dict[int, list[Core]] = defaultdict(list)
        for step in stuck:
            self._put(step)

    def run(self) -> tuple[Hop, ...] | Core:
        """The moves after which all parts can run out, or a core. Raises OutOfBudget."""
        for step in self.stuck:
            if core := self._circular_wait(step):
                return core
        trail: list[tuple[Hop, Gone, list[int], list[int], int]] = []
        nodes = [self._node()]
        failure: Core | None = None
        while nodes:
            try:
                hop = next(nodes[-1]) if failure is None else nodes[-1].send(failure)
            except StopIteration as stop:
                failure = stop.value
                nodes.pop()
                if trail:
                    (source, target), gone, self.stuck, self.free, self.full = trail.pop()
                    for step in (source, *(step for step, _ in gone)):
                        self._put(step)
                    self._lift(target)
                continue
            before = self.stuck, self.free, self.full
            failure = self._make(*hop)
            if failure is not None:
                continue
            # Looking at every part after every move would cost more than the rest of the search.
            gone = []
            if any(not way & self.full for way in self.layout.ways[hop[1]]):
                self.budget -= len(self.stuck) // 2
                gone, self.stuck, self.full = self.layout.run_out(self.stuck, self.free, self.full)
            if not self.stuck:
                earlier = (each for made, left, *_ in trail for each in (made, *self.layout.hops_of(left)))
                return (*earlier, hop)
            for step, _ in gone:
                self._lift(step)
            trail.append((hop, gone, *before))
            nodes.append(self._node())
        assert failure is not None
        return failure

    def _make(self, source: int, target: int) -> Core | None:
        """Make a move, unless it completes a circular wait or a known core."""
        self.budget -= _NODE_COST
        if self.budget < 0:
            raise OutOfBudget
        left, entered = self.layout.machine[source], self.layout.machine[target]
        free = self.free
        self.free = free.copy()
        self.free[left] += 1
        self.free[entered] -= 1
        self._lift(source)
        known = self.cores[self._put(target)]
        self.budget -= len(known)
        if core := self._circular_wait(target) or next(filter(self.tokens.issuperset, known), None):
            self._lift(target)
            self._put(source)
            self.free = free
            return core
        self.stuck = self.stuck.copy()
        self.stuck.remove(source)
        insort_left(self.stuck, target, key=self.rank.__getitem__)
        self.full ^= (self.free[left] == 1) << left | (self.free[entered] == 0) << entered
        return None

    def _node(self) -> _Node:
        machine, onward, span = self.layout.machine, self.layout.onward, self.span
        core: set[int] = set()
        tried: set[int] = set()
        waiting = [self._first_mover()]
        blocked: list[int] = []
        while waiting or blocked:
            if not waiting:
                holders = self.holders[blocked.pop()]
                core.update(holders)
                waiting = [token % span for token in holders]
                continue
            if (source := waiting.pop()) in tried:
                continue
            tried.add(source)
            core.add(source)
            self.budget -= 1
            for target in onward[source]:
                if self.free[machine[target]] <= 0:
                    blocked.append(machine[target])
                    continue
                failure = yield source, target
                arrived = self._next_token(target, self.tokens)
                if arrived not in failure:
                    return failure
                self.budget -= len(failure) // 2
                before = failure - {arrived} | {self._next_token(source, failure)}
                waiting.extend(token % span for token in before - core)
                core |= before
        learnt = frozenset(core)
        self.budget -= len(learnt)
        for token in learnt:
            self.cores[token].append(learnt)
        return learnt

    def _first_mover(self) -> int:
        machine, onward, free = self.layout.machine, self.layout.onward, self.free
        for looked, step in enumerate(self.stuck):
            for target in onward[step]:
                if free[machine[target]] > 0:
                    self.budget -= looked // 2
                    return step
        return self.stuck[0]

    def _circular_wait(self, step: int) -> Core | None:
        """The part at `step` and all that it waits for, if none of them can move."""
        machine, onward, free = self.layout.machine, self.layout.onward, self.free
        waiting, seen = [step], set()
        for token in waiting:
            targets = onward[token % self.span]
            if not targets:
                return None
            for target in targets:
                wanted = machine[target]
                if free[wanted] > 0:
                    return None
                if wanted not in seen:
                    seen.add(wanted)
                    waiting += self.holders[wanted]
        return frozenset(waiting)

    def _next_token(self, step: int, tokens: set[int] | Core) -> int:
        while step in tokens:
            step += self.span
        return step

    def _put(self, step: int) -> int:
        token = self._next_token(step, self.tokens)
        self.tokens.add(token)
        self.holders[self.layout.machine[step]].append(token)
        return token

    def _lift(self, step: int) -> None:
        token = self._next_token(step, self.tokens) - self.span
        self.tokens.remove(token)
        self.holders[self.layout.machine[step]].remove(token)
