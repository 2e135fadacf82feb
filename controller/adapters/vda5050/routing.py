"""Finds a sequence of single steps, one vehicle at a time, that takes each vehicle to its goal.

Each step is onto a free node, so the sequence can be carried out as it stands. Short ways are tried
first. Where they fail, the sure way of `cell_model.layout_room` is taken.
"""

import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import islice, permutations
from typing import NamedTuple

import networkx as nx

from cell_model.layout import Graph
from cell_model.layout_room import find_loop, find_sidings

_ALL_ORDERS_UP_TO = 3
_RETREATS = 8


class Step(NamedTuple):
    vehicle: str
    node: str


class _Board:
    """Where the vehicles stand after the steps so far."""

    def __init__(self, at: Mapping[str, str], steps: Iterable[Step] = ()) -> None:
        self.at = dict(at)
        self.on = {node: vehicle for vehicle, node in at.items()}
        self.steps = list(steps)

    def copy(self) -> "_Board":
        return _Board(self.at, self.steps)

    def drive(self, vehicle: str, nodes: Iterable[str]) -> None:
        for node in nodes:
            assert node not in self.on
            del self.on[self.at[vehicle]]
            self.at[vehicle], self.on[node] = node, vehicle
            self.steps.append(Step(vehicle, node))

    def shift(self, way: Sequence[str]) -> None:
        """Empty the first node and fill the last. Each vehicle between takes the place of the one ahead."""
        hole = len(way) - 1
        for index in reversed(range(hole)):
            if vehicle := self.on.get(way[index]):
                self.drive(vehicle, way[index + 1 : hole + 1])
                hole = index


class Router:
    def __init__(self, track: Graph, walls: Collection[str], stations: Collection[str]) -> None:
        """`walls` are the nodes of vehicles that cannot move."""
        self.walls = walls
        self._graph = graph = track.copy()
        graph.remove_nodes_from(walls)
        self._hop_s = track.size("weight") / max(track.size(), 1) or 1
        # A vehicle that gives way had best stand where it is not soon in the way again.
        self._nuisance = {
            node: self._hop_s * (2 * (len({*track.pred[node], *track.succ[node]}) > 1) + (node in stations))
            for node in graph
        }
        self._to: dict[str, Mapping[str, float]] = {}

    def seconds_to(self, goal: str) -> Mapping[str, float]:
        if goal not in self._to:
            known = goal in self._graph
            reverse = self._graph.reverse(copy=False)
            self._to[goal] = dict(nx.single_source_dijkstra_path_length(reverse, goal)) if known else {}
        return self._to[goal]

    def plan(
        self,
        at: Mapping[str, str],
        goals: Mapping[str, str],
        busy_s: Mapping[str, float],
        first: Sequence[str],
    ) -> tuple[list[Step], set[str]]:
        """The steps, and the vehicles that walls keep from their goals. Those in `first` go first."""
        rest = [vehicle for vehicle in goals if vehicle not in first]
        orders: Iterable[Sequence[str]] = permutations(rest)
        if len(rest) > _ALL_ORDERS_UP_TO:
            orders = [rest, sorted(rest, key=lambda v: self.seconds_to(goals[v]).get(at[v], math.inf))]
        best = None
        for order in orders:
            board, arrivals = _Board(at), {}
            for vehicle in (*first, *order):
                if after := self._leg(board, vehicle, goals):
                    board, arrivals[vehicle] = after, len(after.steps)
            cost = (-len(arrivals), self._cost(at, board.steps, arrivals, busy_s))
            if best is None or cost < best[0]:
                best = cost, board.steps, goals.keys() - arrivals.keys()
        assert best
        return best[1], best[2]

    def _cost(
        self,
        at: Mapping[str, str],
        steps: list[Step],
        arrivals: Mapping[str, int],
        busy_s: Mapping[str, float],
    ) -> float:
        """The sum of the times of arrival, if each node is used in turn, and a little for all driving."""
        at, clock, free_at, cost = dict(at), dict(busy_s), dict[str, float](), 0.0
        for count, (vehicle, node) in enumerate(steps, 1):
            drive_s = self._graph[at[vehicle]][node]["weight"]
            clock[vehicle] = free_at[at[vehicle]] = max(clock[vehicle], free_at.get(node, 0)) + drive_s
            at[vehicle] = node
            cost += drive_s / 4 + clock[vehicle] * (arrivals.get(vehicle) == count)
        return cost

    def _leg(self, board: _Board, vehicle: str, goals: Mapping[str, str]) -> _Board | None:
        if board.at[vehicle] not in self.seconds_to(goals[vehicle]):
            return None
        if self._push_through(trial := board.copy(), vehicle, goals):
            return trial
        # It may itself stand in the only way out of those that block it.
        _, ways = self._ways(board.at[vehicle], board.on)
        retreats = []
        for way in islice(sorted(ways.values(), key=len), 1, _RETREATS + 1):
            (trial := board.copy()).drive(vehicle, way[1:])
            if way[-1] in self.seconds_to(goals[vehicle]) and self._push_through(trial, vehicle, goals):
                retreats.append(trial)
        if retreats:
            return min(retreats, key=lambda trial: len(trial.steps))
        return trial if self._sure_way(trial := board.copy(), vehicle, goals[vehicle]) else None

    def _ways(self, start: str, closed: Collection[str]) -> tuple[dict[str, float], dict[str, list[str]]]:
        found = nx.single_source_dijkstra(
            self._graph, start, weight=lambda _, end, edge: None if end in closed else edge["weight"]
        )
        seconds, ways = found
        assert isinstance(seconds, dict) and isinstance(ways, dict)
        return seconds, ways

    def _push_through(self, board: _Board, vehicle: str, goals: Mapping[str, str]) -> bool:
        route = nx.dijkstra_path(
            self._graph,
            board.at[vehicle],
            goals[vehicle],
            weight=lambda _, end, edge: edge["weight"] + 2 * self._hop_s * (end in board.on),
        )
        for index, node in enumerate(route[1:], 1):
            here, ahead = route[index - 1], route[index:]
            for blocked in ahead if index == 1 else ():
                if blocked in board.on:
                    self._push(board, blocked, here, ahead, goals)
            if node in board.on and not any(
                self._push(board, node, here, keep, goals) for keep in (ahead, ())
            ):
                return False
            board.drive(vehicle, [node])
        return True

    def _push(
        self, board: _Board, node: str, mover_at: str, keep_clear: Collection[str], goals: Mapping[str, str]
    ) -> bool:
        seconds, ways = self._ways(node, [mover_at])
        own_goal = goals.get(board.on[node])
        onward = self.seconds_to(own_goal) if own_goal else {}
        wanted = set(goals.values()) - {own_goal}

        def cost(end: str) -> float:
            return seconds[end] + onward.get(end, 0) + self._nuisance[end] + 4 * self._hop_s * (end in wanted)

        free = [end for end in seconds if end not in board.on and end not in keep_clear]
        if free:
            board.shift(ways[min(free, key=cost)])
        return bool(free)

    def _sure_way(self, board: _Board, vehicle: str, goal: str) -> bool:
        """Always succeeds where there are no walls."""
        graph, here = self._graph.copy(), board.at[vehicle]
        around = next(part for part in nx.strongly_connected_components(graph) if here in part)
        graph.remove_nodes_from([node for node in graph if node not in around])
        if goal not in graph:
            return False
        fleet = sum(node in graph for node in board.on)
        if loop := find_loop(graph, fleet):
            _gather(graph, board, loop)
            route = nx.dijkstra_path(graph, board.at[vehicle], goal)
            route = route[max(index for index, node in enumerate(route) if node in loop) :]
            while board.at[vehicle] != route[0]:
                cut = loop.index(board.at[vehicle]) + 1
                ahead = loop[cut:] + loop[:cut]
                board.shift(ahead[: next(n for n, node in enumerate(ahead) if node not in board.on) + 1])
                board.drive(vehicle, ahead[:1])
        else:
            sidings = [node for node in find_sidings(graph, fleet + 1) if node != goal][:fleet]
            if len(sidings) < fleet:
                return False
            _gather(graph, board, sidings)
            route = self._ways(board.at[vehicle], board.on)[1][goal]
        board.drive(vehicle, route[1:])
        return True


def _gather(graph: Graph, board: _Board, room: Sequence[str]) -> None:
    for node in [node for node in board.on if node in graph and node not in room]:
        ways = nx.single_source_dijkstra_path(graph, node)
        board.shift(min((ways[end] for end in room if end not in board.on), key=len))
