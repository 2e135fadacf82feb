"""Lists the states of a cell: the multisets of steps in it, with no limit on the parts waiting at `in`."""

from collections.abc import Iterator, Set

from cell_model import limits
from cell_model.cell import OUTSIDE, Cell
from cell_model.errors import LimitError
from cell_model.policies import Policy

State = tuple[int, ...]
"""Step ids, sorted."""

_PARTS_PER_STATE = 20
"""States with more parts than this use up the limit faster, so that it bounds memory too."""


class StateSpace:
    def __init__(self, cell: Cell, limit: int = limits.STATES, *, stays_whole: bool = False) -> None:
        """With `stays_whole`, a part keeps the step that it arrived at until it is moved."""
        self.limit = limit
        index = {machine: n for n, machine in enumerate(cell.slots)}
        self._capacity = [len(slots) for slots in cell.slots.values()]
        self._machine = [index[step.machine] for step in cell.steps]
        self._onward = [step.onward for step in cell.steps]
        self._then = [None if stays_whole else step.then for step in cell.steps]
        self._first = [first for product in cell.products.values() for first in product.first]

    def successors(self, state: State, *, releases: bool = True) -> Iterator[tuple[int, int, State]]:
        """Each move that has a free slot, and each next step of a stay: source, target and new state."""
        machine, free = self._machine, self._capacity.copy()
        for source in state:
            free[machine[source]] -= 1
        for index, source in enumerate(state):
            if index and state[index - 1] == source:
                continue
            rest = state[:index] + state[index + 1 :]
            if (then := self._then[source]) is not None:
                yield source, then, tuple(sorted((*rest, then)))
            elif not self._onward[source]:
                yield source, OUTSIDE, rest
            else:
                for target in self._onward[source]:
                    if free[machine[target]]:
                        yield source, target, tuple(sorted((*rest, target)))
        for target in self._first if releases else ():
            if free[machine[target]]:
                yield OUTSIDE, target, tuple(sorted((*state, target)))

    def explore(self, policy: Policy | None = None) -> Iterator[tuple[State, int, int, State]]:
        """The move that first reaches each state but the empty one, breadth first. Raises LimitError."""
        queue: list[State] = [()]
        seen = set(queue)
        size = 1
        for state in queue:
            for source, target, reached in self.successors(state):
                if reached in seen:
                    continue
                is_move = source == OUTSIDE or self._then[source] is None
                if policy and is_move and policy.refusal(state, source, target):
                    continue
                size += 1 + len(reached) // _PARTS_PER_STATE
                if size > self.limit:
                    raise LimitError(
                        f"the cell has too many states to count (the limit is {self.limit:,}). "
                        "Leave out --states: no policy needs them."
                    )
                seen.add(reached)
                queue.append(reached)
                yield state, source, target, reached

    def reachable(self, policy: Policy | None = None) -> set[State]:
        """The states that the empty cell can get into, under `policy` or with no gate."""
        return {(), *(reached for _, _, _, reached in self.explore(policy))}

    def safe(self, reachable: Set[State]) -> set[State]:
        """Those from which the cell can be emptied. `reachable` is that of the cell with no gate."""
        safe: set[State] = {()}
        # A move lowers the number of parts or raises a step id, so this order has successors first.
        for state in sorted(reachable, key=lambda state: (len(state), -sum(state))):
            if any(reached in safe for _, _, reached in self.successors(state, releases=False)):
                safe.add(state)
        return safe
