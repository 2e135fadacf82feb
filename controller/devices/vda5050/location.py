"""Which states to believe, and where on the track they put a vehicle."""

import math
from itertools import pairwise

from cell_model.errors import quote
from cell_model.track.geometry import distance_to_lane
from cell_model.track.layout import Layout
from controller.devices.vda5050.memory import Memory, Stamp, Trip
from controller.devices.vda5050.states import State

IN_POSE_M = IN_POSE_RAD = 0.05
"""A vehicle that is further from a node's pose is sent there before it acts."""


class Freshness:
    """A restart sets the headerId back and a clock may step back, so neither alone makes a state old."""

    def __init__(self, newest: Stamp | None, patience_s: float) -> None:
        self.newest = newest
        self.restarted = False
        """The last state began a new count."""
        self.missed = False
        """A state before the last may have been lost."""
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
        self._old_since, self.missed = math.inf, state.header_id not in (header, header + 1)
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
    on_map = {node for node in layout.nodes if state.position.map_id in (None, layout.map_of(node))}
    gap, _, _, node = min(
        ((math.dist(point, layout.nodes[node]), node != last, node not in expected, node) for node in on_map),
        default=(math.inf, False, False, ""),
    )

    def is_on(start: str, end: str) -> bool:
        pieces = [(layout.nodes[start], layout.nodes[end]), *layout.track.geometry.pieces(start, end)]
        return start in on_map and any(distance_to_lane(point, *piece) <= tolerance for piece in pieces)

    # Its own lane may pass over a node that it does not end on.
    if gap <= tolerance and (node in expected or not any(is_on(*ends) for ends in route)):
        return [node]
    for start, end in (*route, *sorted(layout.edges, key=lambda ends: ends[0] != last)):
        if is_on(start, end):
            return [start, end]
    return onward[0] if onward and last in on_map else []  # An edge need not be straight.


def find(layout: Layout, memory: Memory, state: State) -> str | None:
    """Note where a vehicle with no order of ours stands. If that is off the track, say where it is."""
    point = state.point
    if point and memory.parked_at and math.dist(point, memory.parked_at) <= layout.spec.tolerance:
        return None
    if found := locate(layout, state, memory.standing):
        memory.standing, memory.parked_at = found, None
        return None
    on_map = f" on map {quote(state.position.map_id)}" if point and state.position else ""
    at = f"x = {point[0]:g}, y = {point[1]:g}{on_map}" if point else f"node {quote(state.last_node_id)}"
    return f"it is at {at}, which is not on the layout's track"


def released_nodes(layout: Layout, state: State) -> list[str]:
    return [node.node_id for node in state.node_states if node.released and node.node_id in layout.nodes]


def fit_start(layout: Layout, trip: Trip, state: State, parked_at: tuple[float, float] | None) -> None:
    """Make a new order's first node one that the vehicle is on, but never a loose pose for an action."""
    start, point = trip.base[0], state.point
    off = math.dist(point, layout.nodes[start]) if point else layout.length(start, trip.base[-1])
    # Where it stopped when it was sent to the node is as near as it gets.
    is_there = off <= IN_POSE_M or bool(point and parked_at and math.dist(point, parked_at) <= IN_POSE_M)
    trip.deviation = round(max(layout.spec.tolerance, off + 0.1), 3)
    trip.origin = None if is_there else point
    if any(stop.action and stop.index == 0 for stop in trip.stops):
        wanted, theta = layout.spec.nodes[start].theta, state.position.theta if state.position else None
        turn = 0 if wanted is None or theta is None else abs(math.remainder(wanted - theta, math.tau))
        trip.exact = not point or (is_there and turn <= IN_POSE_RAD)
        trip.approach = int(not trip.exact)
        if trip.exact and point:
            trip.deviation = round(off + IN_POSE_M, 3)


def has_moved(layout: Layout, trip: Trip, state: State) -> bool:
    """Since its order was made."""
    if not state.point:
        return state.last_node_id != trip.last_node
    has_left = math.dist(state.point, layout.nodes[trip.base[0]]) > max(trip.deviation, layout.spec.tolerance)
    return has_left or state.last_node_id not in (trip.last_node, "")
