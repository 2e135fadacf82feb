"""Lists the states of a cell: the multisets of steps in it, with no limit on the parts waiting outside.

Every part passes its steps, and a state has no more parts than there are pallets for.
"""

from collections.abc import Iterator, Set

from cell_model import limits
from cell_model.analysis.pallets import assign_pallets
from cell_model.cell.model import OUTSIDE, Cell
from cell_model.errors import LimitError
from cell_model.policies import ExactPolicy, Policy
from cell_model.policies.base import after

State = tuple[int, ...]
"""Step ids, sorted."""

_PARTS_PER_STATE = 20
_BITS_PER_STATE = 2000
"""States with more parts, or longer keys, use up the limit faster, so that it bounds memory too."""


def _after(state: State, source: int, target: int) -> State:
    return tuple(sorted(after(state, source, target)))


class _KeyIncrements(dict[int, int]):
    """What a part at each step adds to a key. Only the steps that are reached get a counter."""

    def __init__(self, bits: list[int]) -> None:
        super().__init__({OUTSIDE: 0})
        self._bits = bits
        self._next = 1

    def __missing__(self, step: int) -> int:
        self[step] = self._next
        self._next <<= self._bits[step]
        return self[step]


class StateSpace:
    def __init__(self, cell: Cell, limit: int = limits.STATES, *, stays_whole: bool = False) -> None:
        """With `stays_whole`, a part keeps the step that it arrived at until it is moved."""
        self.limit, self._cell = limit, cell
        index = {machine: n for n, machine in enumerate(cell.slots)}
        self._capacity = [len(slots) for slots in cell.slots.values()]
        self._machine = [index[step.machine] for step in cell.steps]
        self._onward = [step.onward for step in cell.steps]
        self._can_exit = [bool(step.exits) for step in cell.steps]
        self._then = [None if stays_whole else step.then for step in cell.steps]
        self._first = [first for product in cell.products.values() for first in product.first]
        self._key_bits = [len(cell.slots[step.machine]).bit_length() for step in cell.steps]

    def moves(self, state: State, *, releases: bool = True) -> list[tuple[int, int]]:
        """Each move that has a free slot, and each next step of a stay, as source and target."""
        machine, free = self._machine, self._capacity.copy()
        for source in state:
            free[machine[source]] -= 1
        found = []
        for source in dict.fromkeys(state):
            if (then := self._then[source]) is not None:
                found.append((source, then))
                continue
            if self._can_exit[source]:
                found.append((source, OUTSIDE))
            for target in self._onward[source]:
                if free[machine[target]]:
                    found.append((source, target))
        if releases:
            found += [(OUTSIDE, target) for target in self._releases(state) if free[machine[target]]]
        return found

    def _releases(self, state: State) -> list[int]:
        cell = self._cell
        if not cell.spec.pallets:
            return self._first
        routes = (route for product in cell.products.values() for route in product.routes)
        return [
            first
            for route in routes
            if not route.pallets or assign_pallets(cell, (*state, route.first[0]))
            for first in route.first
        ]

    def explore(self, policy: Policy | None = None) -> Iterator[tuple[State, int, int, State]]:
        """The move that first reaches each state but the empty one, breadth first. Raises LimitError."""
        # A key has a counter for each step. Most moves reach a known state, and the key shows it cheaply.
        unit = _KeyIncrements(self._key_bits)
        exact = policy if isinstance(policy, ExactPolicy) else None
        queue: list[tuple[State, int]] = [((), 0)]
        seen = {0}
        size = 1
        for state, old_key in queue:
            for source, target in self.moves(state):
                if (key := old_key - unit[source] + unit[target]) in seen:
                    continue
                is_judged = target != OUTSIDE and (source == OUTSIDE or self._then[source] is None)
                if policy and not exact and is_judged and policy.refusal(state, source, target):
                    continue
                seen.add(key)
                reached = _after(state, source, target)
                # The exact policy judges the state alone, so it would refuse any other way there too.
                if exact and is_judged and exact.judge(reached).witness is None:
                    continue
                size += 1 + len(reached) // _PARTS_PER_STATE + key.bit_length() // _BITS_PER_STATE
                if size > self.limit:
                    raise LimitError(
                        f"the cell has too many states to count (the limit is {self.limit:,}). "
                        "Leave out --states: no policy needs them."
                    )
                queue.append((reached, key))
                yield state, source, target, reached

    def reachable(self, policy: Policy | None = None) -> set[State]:
        """The states that the empty cell can get into, under `policy` or with no gate."""
        return {(), *(reached for _, _, _, reached in self.explore(policy))}

    def safe(self, reachable: Set[State]) -> set[State]:
        """Those from which the cell can be emptied. `reachable` is that of the cell with no gate."""
        safe: set[State] = {()}
        # A move lowers the number of parts or raises a step id, so this order has successors first.
        for state in sorted(reachable, key=lambda state: (len(state), -sum(state))):
            if any(_after(state, *move) in safe for move in self.moves(state, releases=False)):
                safe.add(state)
        return safe
