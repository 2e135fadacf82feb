"""Which states to believe, and where on the track they put a vehicle."""

import math
from itertools import pairwise

from cell_model.layout import Layout
from cell_model.layout_room import distance_to_lane
from controller.adapters.vda5050.memory import Stamp
from controller.adapters.vda5050.states import State


class Freshness:
    """A restart sets the headerId back and a clock may step back, so neither alone makes a state old."""

    def __init__(self, newest: Stamp | None, patience_s: float) -> None:
        self.newest = newest
        self.restarted = False
        """The last state began a new count."""
        self._patience_s = patience_s
        self._old_since = math.inf
        self._old_count = self._old_header = 0

    def admits(self, state: State, now: float) -> bool:
        time, header = self.newest or (None, 0)
        behind = state.header_id < header
        if time is not None and state.timestamp is not None and state.timestamp != time:
            old = state.timestamp < time
        else:
            old = behind
        if old and not self._keeps_counting(state.header_id, now):
            return False
        self.newest, self.restarted = (state.timestamp, state.header_id), behind
        self._old_since = math.inf
        return True

    def _keeps_counting(self, header: int, now: float) -> bool:
        """Nothing but old states, each the next of the one before, come from a live vehicle."""
        follows = self._old_since <= now and header == self._old_header + 1
        self._old_count = self._old_count + 1 if follows else 1
        self._old_since, self._old_header = min(self._old_since, now), header
        return self._old_count >= 3 and now - self._old_since >= self._patience_s


def locate(layout: Layout, state: State, expected: list[str]) -> list[str]:
    """Its node, or the two of the edge that it has stopped on, or none. `expected` is its last route."""
    last, tolerance = state.last_node_id, layout.spec.tolerance
    route = [ends for ends in pairwise(expected) if ends in layout.edges]
    onward = [list(ends) for ends in route if ends[0] == last]
    if state.position and not state.position.known:
        return []
    if (point := state.point) is None:
        return onward[0] if onward else [last] * (last in layout.nodes)
    assert state.position
    floor = {node for node in layout.nodes if state.position.map_id in (None, layout.map_of(node))}
    gap, _, node = min(
        ((math.dist(point, layout.nodes[node]), node != last, node) for node in floor),
        default=(math.inf, False, ""),
    )
    if gap <= tolerance:
        return [node]
    for start, end in (*route, *sorted(layout.edges, key=lambda ends: ends[0] != last)):
        if start in floor and distance_to_lane(point, layout.nodes[start], layout.nodes[end]) <= tolerance:
            return [start, end]
    return onward[0] if onward and last in floor else []  # An edge need not be straight.
