"""The plan's order on each slot, on each vehicle and among releases: an index of `Ledger.plan`.

A move that has been made or replaced is dropped when it reaches the front, so that no event costs
time in proportion to the length of the plan.
"""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator

from cell_model.cell.model import IN
from controller.core.ledger import Ledger, PlannedMove

Queue = deque[PlannedMove]


class Schedule:
    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._into: dict[str, Queue] = defaultdict(deque)
        self._by: dict[str, Queue] = defaultdict(deque)
        self._releases: Queue = deque()
        self.put_first(ledger.plan)

    def put_first(self, parts: Iterable[str]) -> None:
        """Index the moves of `parts`, which rank before all others."""
        for queue in (*self._into.values(), *self._by.values(), self._releases):
            self._head(queue)
        for move in sorted((move for part in parts for move in self._ledger.plan[part]), reverse=True):
            self._into[move.target].appendleft(move)
            self._by[move.vehicle].appendleft(move)
            if move.source == IN:
                self._releases.appendleft(move)

    def next_into(self, slot: str) -> PlannedMove | None:
        return self._head(self._into[slot])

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
