"""Finds a sequence of single drives, one vehicle at a time, that takes each vehicle to its goal.

Each drive keeps clear of all other vehicles, so the sequence can be carried out as it stands. A vehicle
makes way for another's drives only where it may stop. Short ways are tried first, and then the sure way.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice, pairwise, permutations

import networkx as nx

from cell_model.track.graph import Demand, Stand
from cell_model.track.layout import Layout
from cell_model.track.room import Room, find_room
from controller.devices.vda5050.traffic.positions import Drive, Positions
from controller.devices.vda5050.traffic.sure_way import take_sure_way

Walls = frozenset[tuple[str, ...]]
"""What each vehicle holds that cannot move."""
_ALL_ORDERS_UP_TO = 3
_RETREATS = 8


class Router:
    def __init__(self, layout: Layout, walls: Walls = frozenset()) -> None:
        self.walls = walls
        self._layout, self._geometry = layout, layout.track.geometry
        self._track = layout.track
        if walls:
            self._track = layout.track.with_edges(
                lambda *ends: not any(self._geometry.meet(ends, w) for w in walls)
            )
        self._stands = layout.room.stands if layout.room else layout.track.stands()
        graph, stations = layout.graph, {*layout.stations.values(), *layout.drops.values()}
        self._hop_s = graph.size("weight") / max(graph.size(), 1) or 1
        # A vehicle that gives way had best stand where it is not soon in the way again.
        self._nuisance = {
            node: self._hop_s * (2 * (len({*graph.pred[node], *graph.succ[node]}) > 1) + (node in stations))
            for node in graph
        }
        self._to: dict[Stand, Mapping[str, float]] = {}
        self._rooms: dict[tuple[Stand, int], Room | None] = {}

    def seconds_to(self, goal: str, *, loaded: bool = False) -> Mapping[str, float]:
        if (key := Stand(goal, loaded)) not in self._to:
            reverse = self._track.graphs[loaded].reverse(copy=False)
            free = not any(goal in self._geometry.covered(wall) for wall in self.walls)
            self._to[key] = dict(nx.single_source_dijkstra_path_length(reverse, goal)) if free else {}
        return self._to[key]

    def plan(
        self,
        at: Mapping[str, Stand],
        goals: Mapping[str, Stand],
        busy_s: Mapping[str, float],
        first: Sequence[str],
    ) -> tuple[list[Drive], set[str]]:
        """The drives, and the vehicles that are kept from their goals. Those in `first` go first.

        A goal has the load that the vehicle will leave it with.
        """
        rest = [vehicle for vehicle in goals if vehicle not in first]
        orders: Iterable[Sequence[str]] = permutations(rest)
        if len(rest) > _ALL_ORDERS_UP_TO:
            away_s = {v: self._onward(at[v], goals[v]).get(at[v].node, math.inf) for v in rest}
            orders = [rest, sorted(rest, key=away_s.__getitem__)]
        best = None
        for order in orders:
            state, arrivals = Positions(self._track, at), {}
            for vehicle in (*first, *order):
                if after := self._leg(state, vehicle, goals):
                    state, arrivals[vehicle] = after, len(after.drives)
                    state.at[vehicle] = goals[vehicle]
            cost = (-len(arrivals), self._cost(at, state.drives, arrivals, busy_s))
            if best is None or cost < best[0]:
                best = cost, state.drives, goals.keys() - arrivals.keys()
        assert best
        return best[1], best[2]

    def _onward(self, stand: Stand, goal: Stand | None) -> Mapping[str, float]:
        return self.seconds_to(goal.node, loaded=stand.loaded) if goal else {}

    def _cost(
        self,
        stands: Mapping[str, Stand],
        drives: list[Drive],
        arrivals: Mapping[str, int],
        busy_s: Mapping[str, float],
    ) -> float:
        """The sum of the times of arrival, if each node is used in turn, and a little for all driving."""
        at = {vehicle: stand.node for vehicle, stand in stands.items()}
        clock, free_at, cost = dict(busy_s), dict[str, float](), 0.0
        for count, (vehicle, node) in enumerate(drives, 1):
            drive_s = self._layout.graph[at[vehicle]][node]["weight"]
            clock[vehicle] = free_at[at[vehicle]] = max(clock[vehicle], free_at.get(node, 0)) + drive_s
            at[vehicle] = node
            cost += drive_s / 4 + clock[vehicle] * (arrivals.get(vehicle) == count)
        return cost

    def _leg(self, state: Positions, vehicle: str, goals: Mapping[str, Stand]) -> Positions | None:
        stand = state.at[vehicle]
        if stand.node not in (onward := self._onward(stand, goals[vehicle])):
            return None
        if self._push_through(trial := state.copy(), vehicle, goals):
            return trial
        # It may itself stand in the only way out of those that block it.
        _, ways = self._ways(stand, state.on.keys() - {stand.node})
        ends = [end for end in ways if end != stand.node and Stand(end, stand.loaded) in self._stands]
        retreats = []
        for way in islice(sorted((ways[end] for end in ends), key=len), _RETREATS):
            trial = state.copy()
            if way[-1] in onward and trial.drive(vehicle, way) and self._push_through(trial, vehicle, goals):
                retreats.append(trial)
        if retreats:
            return min(retreats, key=lambda trial: len(trial.drives))
        return trial if self._sure_way(trial := state.copy(), vehicle, goals[vehicle].node) else None

    def _ways(self, start: Stand, taken: set[str]) -> tuple[dict[str, float], dict[str, list[str]]]:
        def weight(a: str, b: str, edge: Mapping[str, float]) -> float | None:
            return edge["weight"] if taken.isdisjoint(self._geometry.swept(a, b)) else None

        seconds, ways = nx.single_source_dijkstra(self._track.graphs[start.loaded], start.node, weight=weight)
        assert isinstance(seconds, dict) and isinstance(ways, dict)
        return seconds, ways

    def _push_through(self, state: Positions, vehicle: str, goals: Mapping[str, Stand]) -> bool:
        (start, loaded), swept = state.at[vehicle], self._geometry.swept
        others = state.on.keys() - {start}
        route = nx.dijkstra_path(
            self._track.graphs[loaded],
            start,
            goals[vehicle].node,
            weight=lambda a, b, edge: edge["weight"] + 2 * self._hop_s * len(others & swept(a, b) - {a}),
        )
        halts = [n for n in range(1, len(route) - 1) if Stand(route[n], loaded) in self._stands]
        for here, there in pairwise([0, *halts, len(route) - 1]):
            hop = route[here : there + 1]
            if here and state.drive(vehicle, hop):
                continue
            ahead = self._geometry.covered(route[here:])
            for node in [*route[1:], *sorted(ahead.difference(route))] if not here else ():
                if state.on.get(node, vehicle) != vehicle:
                    self._push(state, state.on[node], vehicle, ahead, goals)
            for keep_clear in (ahead, *[self._geometry.covered(hop)] * len(state.at)):
                if blockers := state.in_the_way(vehicle, hop):
                    self._push(state, blockers[0], vehicle, keep_clear, goals)
            if not state.drive(vehicle, hop):
                return False
        return True

    def _push(
        self,
        state: Positions,
        vehicle: str,
        mover: str,
        keep_clear: Collection[str],
        goals: Mapping[str, Stand],
    ) -> None:
        stand, own_goal = state.at[vehicle], goals.get(vehicle)
        seconds, ways = self._ways(stand, {state.at[mover].node})
        onward = self._onward(stand, own_goal)
        wanted = {goal.node for goal in goals.values() if goal != own_goal}

        def cost(end: str) -> float:
            return seconds[end] + onward.get(end, 0) + self._nuisance[end] + 4 * self._hop_s * (end in wanted)

        free = [end for end in seconds if end not in state.on and end not in keep_clear]
        for end in sorted(free, key=cost)[: 2 * _RETREATS]:
            if state.shift(ways[end], self._stands):
                return

    def _sure_way(self, state: Positions, vehicle: str, goal: str) -> bool:
        if not self.walls:
            room = self._layout.room
            return room is not None and take_sure_way(state, room, list(state.at), vehicle, goal)
        # Walls may have left room enough in the part of the track that the vehicle is in.
        here, loaded = state.at[vehicle]
        parts = nx.strongly_connected_components(nx.compose(*self._track.graphs.values()))
        around = next(part for part in parts if here in part)
        fleet = [each for each, stand in state.at.items() if stand.node in around]
        if goal not in around or len(fleet) < 2:
            return False
        if (key := (Stand(goal, loaded), len(fleet))) not in self._rooms:
            track = self._track.with_edges(lambda *ends: around.issuperset(ends))
            stands = self._stands & track.stands(around)
            self._rooms[key] = find_room(track, stands, Demand(len(fleet), [key[0]], ()))
        return (room := self._rooms[key]) is not None and take_sure_way(state, room, fleet, vehicle, goal)
