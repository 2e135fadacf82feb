"""Knows where on the track every vehicle really is. It knows no reservation and no traffic rule."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable


class TrackReferee:
    def __init__(self, edges: Collection[tuple[str, str]], foul: Callable[[str], object]) -> None:
        self.on: dict[str, tuple[str, ...]] = {}
        """Each vehicle's node, or the two of its edge."""
        self._allowed: dict[str, set[str]] = defaultdict(set)
        self._edges = edges
        self._foul = foul

    def stand(self, vehicle: str, node: str) -> None:
        self._take(vehicle, (node,))

    def set_off(self, vehicle: str, start: str, end: str) -> None:
        if (start, end) not in self._edges:
            self._foul(f"{vehicle} drove from {start} to {end}, where there is no edge")
        if self.on[vehicle] not in ((start,), (start, end)):
            self._foul(
                f"{vehicle} set off from {start} for {end}, but was at {' to '.join(self.on[vehicle])}"
            )
        self._take(vehicle, (start, end))

    def allow(self, vehicle: str, nodes: Iterable[str]) -> None:
        """A vehicle may drive to these at any moment, so to give one to two is wrong even with no crash."""
        self._allowed[vehicle] = own = set(nodes)
        for other, there in self.on.items():
            if other != vehicle and (both := own & {*there, *self._allowed[other]}):
                self._foul(f"{min(both)} was released to {vehicle} while {other} held it")

    def _take(self, vehicle: str, nodes: tuple[str, ...]) -> None:
        for other, there in self.on.items():
            if other != vehicle and nodes[-1] in there:
                head_on = len(nodes) == 2 and there == nodes[::-1]
                self._foul(f"{vehicle} and {other} met {'head-on before' if head_on else 'on'} {nodes[-1]}")
        self.on[vehicle] = nodes
