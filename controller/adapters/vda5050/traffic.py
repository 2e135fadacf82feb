"""Hands out the track's nodes.

A plan is a sequence of steps that could be driven one at a time. A vehicle gets the next stretch of its
own steps when nobody holds those nodes and the stretch ends on a node that no earlier step needs. What
is left of the plan can then still be driven one at a time, so its first step never waits for a later
one, and no circle of waits can form. The plan is made anew only when a goal or an obstacle changes.
"""

from collections import Counter
from collections.abc import Mapping
from itertools import pairwise

from cell_model.cell import IN
from cell_model.layout import Layout
from controller.adapters.vda5050.pilot import Pilot
from controller.adapters.vda5050.routing import Router, Step

_LONGEST_STRETCH = 4
"""A vehicle that goes out of turn holds up the one whose turn it is."""


class Traffic:
    def __init__(self, layout: Layout, pilots: Mapping[str, Pilot]) -> None:
        self._layout = layout
        self._pilots = pilots
        graph = layout.graph
        self._dead_ends = [node for node in graph if len({*graph.pred[node], *graph.succ[node]}) == 1]
        self._open_track = self._router = self._new_router(frozenset())
        self._steps: list[Step] = []
        self._at: dict[str, str] = {}
        self._goals: dict[str, str] = {}
        self._cut_off: set[str] = set()
        self._overtaken: Counter[str] = Counter()
        """How many others have reached their goals while each vehicle waited for its own."""

    def direct(self, now: float) -> None:
        pilots = self._pilots
        for pilot in pilots.values():
            pilot.heed_operator()
        if lost := next((pilot for pilot in pilots.values() if pilot.may_be_anywhere), None):
            cause = f"{lost.name} could be anywhere on the track"
            for pilot in pilots.values():
                pilot.set_blocked(cause if pilot.device.command else None, now)
            return
        for pilot in pilots.values():
            if pilot.may_begin:
                self._begin_work(pilot)
        self._review()
        while self._grant():
            self._review()
        for name, pilot in pilots.items():
            pilot.set_blocked(self._obstacle(pilot) if self._is_walled_in(name) else None, now)

    def _is_walled_in(self, name: str) -> bool:
        """An idle vehicle counts too, or it would be given work that another could do."""
        pilot = self._pilots[name]
        if name not in self._at:
            return pilot.device.command is not None and pilot.can_move
        if pilot.goal or not self._router.walls:
            return name in self._cut_off
        stations = self._layout.stations.values()
        return not any(self._at[name] in self._router.seconds_to(station) for station in stations)

    # Goals

    def _begin_work(self, pilot: Pilot) -> None:
        command, stations = pilot.new_command, self._layout.stations
        if pilot.state and pilot.state.charging:
            return  # It is told to stop first.
        if command and command.action == "move":
            pilot.begin_move(command)
        elif command:
            pilot.begin_drive(command, self._waiting_place(pilot, stations[command.target]))
        elif pilot.memory.leaving:
            pilot.begin_leaving(self._parking_place(pilot))
        elif pilot.memory.low and (charger := self._free_charger(pilot)):
            pilot.begin_charge(charger)
        elif len(pilot.holds) > 1:  # It has stopped between two nodes, and takes up both.
            pilot.begin_evasion()

    def _waiting_place(self, pilot: Pilot, target: str) -> str:
        """Sending a vehicle ahead is only for speed, so it pushes nobody off the target."""
        free = self._unclaimed(pilot, [target, *self._dead_ends])
        return min([pilot.holds[-1], *free], key=self._open_track.seconds_to(target).__getitem__)

    def _parking_place(self, pilot: Pilot) -> str | None:
        in_use = {*self._layout.stations.values(), *self._layout.spec.chargers}
        return self._nearest(pilot, self._unclaimed(pilot, [n for n in self._dead_ends if n not in in_use]))

    def _unclaimed(self, pilot: Pilot, nodes: list[str]) -> list[str]:
        taken = {node for other in self._pilots.values() if other is not pilot for node in other.destinations}
        return [node for node in nodes if node not in taken]

    def _nearest(self, pilot: Pilot, nodes: list[str]) -> str | None:
        return min(nodes, key=lambda node: self._open_track.seconds_to(node)[pilot.holds[-1]], default=None)

    def _free_charger(self, pilot: Pilot) -> str | None:
        taken = {node for other in self._pilots.values() if other.is_settled for node in other.destinations}
        return self._nearest(pilot, [node for node in self._layout.spec.chargers if node not in taken])

    # The plan

    def _new_router(self, walls: frozenset[str]) -> Router:
        return Router(self._layout.graph, walls, set(self._layout.stations.values()))

    def _review(self) -> None:
        at, walls = self._survey()
        goals = {name: goal for name in at if (goal := self._pilots[name].goal)}
        if (at, goals, walls) == (self._at, self._goals, self._router.walls):
            return
        if walls != self._router.walls:
            self._router = self._new_router(walls) if walls else self._open_track
        arrived = sum(goals.get(name) != goal for name, goal in self._goals.items())
        waiting = [name for name, goal in goals.items() if self._goals.get(name) == goal]
        self._overtaken = Counter({name: self._overtaken[name] + arrived for name in waiting})
        first = [name for name, count in self._overtaken.most_common() if count > 2 * len(self._pilots)]
        busy_s = {name: self._driving_s(self._pilots[name]) for name in at}
        self._steps, self._cut_off = self._router.plan(at, goals, busy_s, first)
        self._at, self._goals = at, goals

    def _survey(self) -> tuple[dict[str, str], frozenset[str]]:
        """Where each vehicle that can move will stop, and the nodes of those that cannot."""
        pilots = self._pilots
        at = {name: pilot.holds[-1] for name, pilot in pilots.items() if pilot.can_move}
        shared = {node for node, count in Counter(at.values()).items() if count > 1}
        while True:
            walls = frozenset(node for name in pilots if name not in at for node in pilots[name].holds)
            clear = {name: node for name, node in at.items() if node not in walls and node not in shared}
            if clear == at:
                return at, walls
            at = clear

    def _driving_s(self, pilot: Pilot) -> float:
        return float(sum(self._layout.graph[a][b]["weight"] for a, b in pairwise(pilot.holds)))

    # Reservations

    def _grant(self) -> bool:
        """Let one vehicle go on, if any can."""
        for name in sorted(self._cut_off):
            if self._pilots[name].give_up_drive():
                return True
        for name in dict.fromkeys(step.vehicle for step in self._steps):
            pilot = self._pilots[name]
            pilot.wanted = True
            if not pilot.may_go_on or len(pilot.holds) > self._layout.spec.lookahead:
                continue
            if stretch := self._next_stretch(pilot):
                pilot.release([self._steps[index].node for index in stretch])
                self._at[name] = pilot.holds[-1]
                for index in reversed(stretch):
                    del self._steps[index]
                return True
        return False

    def _next_stretch(self, pilot: Pilot) -> list[int] | None:
        held = {node for other in self._pilots.values() if other is not pilot for node in other.holds}
        needed_earlier, stretch = set(), []
        for index, (vehicle, node) in enumerate(self._steps):
            if vehicle != pilot.name:
                needed_earlier.add(node)
                continue
            if node in held:
                return None
            stretch.append(index)
            if node not in needed_earlier:
                return stretch
            if node == pilot.goal or len(stretch) == _LONGEST_STRETCH:
                return None
        return None

    def _obstacle(self, pilot: Pilot) -> str | None:
        """None if it will go by itself."""
        fixed = [other for name, other in self._pilots.items() if name not in self._at and other is not pilot]
        route = {*self._layout.route(pilot.holds[-1], pilot.goal or self._layout.stations[IN])}
        nearest = [other for other in fixed if route.intersection(other.holds)] or fixed
        lasting = [other for other in nearest if other.holds and not other.pause]
        return f"{lasting[0].name} stands in its way at {lasting[0].holds[-1]}" if lasting else None
