"""The cell as the exact policy sees it: machines as numbers, and sets of machines as bits."""

from collections.abc import Iterator, Mapping, Sequence

from cell_model.cell.model import OUTSIDE, Cell

Hop = tuple[int, int]
Gone = list[tuple[int, int]]
"""Parts that ran out, in order: each one's step, and the machines that were full as it ran."""

_WAYS_KEPT = 8


class Layout:
    def __init__(self, cell: Cell, capacity: Mapping[str, int] | None) -> None:
        self.names = list(cell.slots)
        index = {machine: n for n, machine in enumerate(self.names)}
        self.capacity = [len(cell.slots[m]) if capacity is None else capacity[m] for m in self.names]
        self._closed = sum(1 << machine for machine, slots in enumerate(self.capacity) if slots <= 0)
        self.machine = [index[step.machine] for step in cell.steps]
        self.targets = [step.onward for step in cell.steps]
        self.onward = [() if step.exits else step.onward for step in cell.steps]
        """A part that can leave at once never needs another slot."""
        self.ways: list[tuple[int, ...]] = [(0,)] * len(cell.steps)
        """Per step, the sets of other machines that some way to `out` passes.

        Keeping only the smallest few loses no answers: the search finds the other ways move by move.
        """
        self._ahead = [0] * len(cell.steps)
        for step, onward in reversed(list(enumerate(self.onward))):
            own = 1 << self.machine[step]
            if found := {(way | 1 << self.machine[o]) & ~own for o in onward for way in self.ways[o]}:
                self.ways[step] = tuple(sorted(found, key=lambda way: (way.bit_count(), way))[:_WAYS_KEPT])
            for target in onward:
                self._ahead[step] |= self._ahead[target] | 1 << self.machine[target]

    def room(self, state: Sequence[int]) -> tuple[list[int], int]:
        """The free slots of each machine, and the full machines."""
        free, full, machines = self.capacity.copy(), self._closed, self.machine
        for step in state:
            machine = machines[step]
            free[machine] -= 1
            if not free[machine]:
                full |= 1 << machine
        return free, full

    def run_out(self, state: Sequence[int], free: list[int], full: int) -> tuple[Gone, list[int], int]:
        """Remove every part that can run to `out` through free slots; that never harms the others.

        Returns them, the parts that are stuck, and the machines still full. Updates `free`.
        """
        machines, ways = self.machine, self.ways
        gone: Gone = []
        while True:
            left = []
            for step in state:
                for way in ways[step]:
                    if not way & full:
                        break
                else:
                    left.append(step)
                    continue
                machine = machines[step]
                if free[machine] < 0 and self._ahead[step] >> machine & 1:
                    left.append(step)  # Its slot is out of use, so it could not come back.
                    continue
                free[machine] += 1
                if free[machine] == 1:
                    full ^= 1 << machine
                gone.append((step, full))
            if len(left) == len(state) or not left:
                return gone, left, full
            state = left

    def hops_of(self, gone: Gone) -> Iterator[Hop]:
        """The whole way out of each part that ran out."""
        for step, full in gone:
            while onward := self.onward[step]:
                target = onward[0] if len(onward) == 1 else next(o for o in onward if self._is_open(o, full))
                yield step, target
                step = target
            yield step, OUTSIDE

    def _is_open(self, step: int, full: int) -> bool:
        return not full >> self.machine[step] & 1 and any(not way & full for way in self.ways[step])
