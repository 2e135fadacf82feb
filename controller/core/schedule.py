"""The plan's order on each slot, vehicle and pallet, and among releases: an index of `Ledger.plan`.

A move that has been made or replaced is dropped when it reaches the front, so that no event costs
time in proportion to the length of the plan.
"""

from collections import defaultdict, deque
from collections.abc import Collection, Iterable, Iterator

from cell_model.cell.model import OUTSIDE
from controller.core.ledger import Ledger, PlannedMove

Queue = deque[PlannedMove]


class Schedule:
    def __init__(self, ledger: Ledger, inputs: Collection[str]) -> None:
        self._ledger, self._inputs = ledger, inputs
        self._onto: dict[str, Queue] = defaultdict(deque)
        self._into: dict[str, Queue] = defaultdict(deque)
        self._by: dict[str, Queue] = defaultdict(deque)
        self._releases: Queue = deque()
        self.put_first(ledger.plan)

    def put_first(self, parts: Iterable[str]) -> None:
        """Index the moves of `parts`, which rank before all others."""
        for queue in (*self._into.values(), *self._by.values(), *self._onto.values(), self._releases):
            self._head(queue)
        for move in sorted((move for part in parts for move in self._ledger.plan[part]), reverse=True):
            if move.step != OUTSIDE:
                self._into[move.target].appendleft(move)
            self._by[move.vehicle].appendleft(move)
            if move.pallet:
                self._onto[move.pallet].appendleft(move)
            if move.pallet or move.source in self._inputs:  # A release from a home has a pallet.
                self._releases.appendleft(move)

    def next_into(self, slot: str) -> PlannedMove | None:
        return self._head(self._into[slot])

    def next_onto(self, pallet: str) -> PlannedMove | None:
        return self._head(self._onto[pallet])

    def next_by(self, vehicle: str) -> PlannedMove | None:
        return self._head(self._by[vehicle])

    def next_release(self) -> PlannedMove | None:
        return self._head(self._releases)

    def releases(self) -> Iterator[PlannedMove]:
        self.next_release()
        return (move for move in self._releases if self._is_open(move))

    def _head(self, queue: Queue) -> PlannedMove | None:
        while queue:
            if self._is_open(queue[0]):
                return queue[0]
            queue.popleft()
        return None

    def _is_open(self, move: PlannedMove) -> bool:
        return move in self._ledger.plan.get(move.part, ())
