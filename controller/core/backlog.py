"""The waiting parts by urgency: an index of `Ledger.orders`, rebuilt when orders change."""

import heapq
from bisect import bisect_right
from collections.abc import Iterator, Set
from functools import cached_property

from cell_link.node import NEVER
from controller.core.ledger import Ledger, OrderProgress

Urgency = tuple[float, float, int]
_Entry = tuple[Urgency, float, int, OrderProgress]


def urgency(progress: OrderProgress) -> Urgency:
    """Higher priority first, then the earlier due date, then first come."""
    return (
        -progress.order.priority,
        NEVER if progress.order.due is None else progress.order.due,
        progress.batch,
    )


class Backlog:
    def __init__(self, ledger: Ledger, sighted: Set[str]) -> None:
        self._ledger = ledger
        self.sighted = sighted
        """Parts that it passes over, as it does those that are held."""
        orders = [
            (urgency(progress), progress.order.release, n, progress)
            for n, progress in enumerate(ledger.orders.values())
        ]
        self._entries: list[_Entry] = [entry for entry in orders if entry[3].waiting]
        self._entries.sort(key=lambda entry: entry[1])
        self._times = [entry[1] * ledger.scale for entry in self._entries]
        self._released = 0
        self._heaps: dict[str, list[_Entry]] = {}

    def next_release_time(self, now: float) -> float:
        index = bisect_right(self._times, now)
        return self._times[index] if index < len(self._times) else NEVER

    def front(self, now: float) -> list[tuple[str, OrderProgress]]:
        """The most urgent part of each product that may be released now, most urgent first."""
        while self._released < len(self._times) and self._times[self._released] <= now:
            entry = self._entries[self._released]
            heapq.heappush(self._heaps.setdefault(entry[3].order.product, []), entry)
            self._released += 1
        found = []
        for product, heap in list(self._heaps.items()):
            while heap and (part := next(self.parts(heap[0][3]), None)) is None:
                heapq.heappop(heap)
            if heap:
                found.append((heap[0], str(part)))
            else:
                del self._heaps[product]
        return [(part, entry[3]) for entry, part in sorted(found)]

    def parts(self, progress: OrderProgress) -> Iterator[str]:
        return (
            part for part in progress.waiting if part not in self._ledger.held and part not in self.sighted
        )

    @cached_property
    def by_urgency(self) -> list[OrderProgress]:
        return [entry[3] for entry in sorted(self._entries)]
