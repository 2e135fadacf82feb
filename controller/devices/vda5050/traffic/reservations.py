"""Hands out the track's nodes.

A plan is a sequence of drives that could be driven one at a time. A vehicle gets the next stretch of its
own drives when it comes near nothing that another holds, and ends where the vehicle may stop, clear of all
earlier drives. What is left of the plan can then still be driven one at a time, so its first drive never
waits for a later one, and no circle of waits can form. The plan is made anew only when a goal or an
obstacle changes.
"""

from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import pairwise
from math import inf

import networkx as nx

from cell_model.track.graph import Stand
from cell_model.track.layout import Layout
from controller.devices.vda5050.driver import Driver
from controller.devices.vda5050.traffic.positions import Drive
from controller.devices.vda5050.traffic.routing import Router, Walls

_LONGEST_STRETCH = 4
"""A vehicle that goes out of turn holds up the one whose turn it is."""


class Traffic:
    def __init__(self, layout: Layout, drivers: Mapping[str, Driver]) -> None:
        self._layout = layout
        self._drivers = drivers
        self._geometry = layout.track.geometry
        graph = layout.graph
        self._dead_ends = [node for node in graph if len({*graph.pred[node], *graph.succ[node]}) == 1]
        self._open_track = self._router = Router(layout)
        self._drives: list[Drive] = []
        self._at: dict[str, Stand] = {}
        self._goals: dict[str, Stand] = {}
        self._cut_off: set[str] = set()
        self._overtaken: Counter[str] = Counter()
        """How many others have reached their goals while each vehicle waited for its own."""

    def direct(self, now: float) -> None:
        drivers = self._drivers
        for driver in drivers.values():
            driver.apply_requests()
        if lost := next((driver for driver in drivers.values() if driver.may_be_anywhere), None):
            cause = f"{lost.name} could be anywhere on the track"
            for driver in drivers.values():
                driver.set_blocked(cause if driver.device.command else None, now)
            return
        for driver in drivers.values():
            if driver.may_begin:
                self._begin_work(driver)
        self._review()
        while self._grant():
            self._review()
        for name, driver in drivers.items():
            driver.set_blocked(self._obstacle(driver) if self._is_walled_in(name) else None, now)

    def _is_walled_in(self, name: str) -> bool:
        """An idle vehicle counts too, or it would be given work that another could do."""
        driver = self._drivers[name]
        if name not in self._at:
            return driver.device.command is not None and driver.can_move
        if driver.goal or not self._router.walls:
            return name in self._cut_off
        stations = self._layout.stations.values()
        return not any(self._at[name].node in self._router.seconds_to(station) for station in stations)

    # Goals

    def _begin_work(self, driver: Driver) -> None:
        command, stations = driver.new_command, self._layout.stations
        if driver.state and driver.state.charging:
            return  # It is told to stop first.
        if command and command.action == "move":
            driver.begin_move(command)
        elif command:
            driver.begin_drive(command, self._waiting_place(driver, stations[command.target]))
        elif driver.memory.leaving:
            driver.begin_leaving(self._parking_place(driver))
        elif driver.memory.low and (charger := self._free_charger(driver)):
            driver.begin_charge(charger)
        elif len(driver.holds) > 1:  # It has stopped between two nodes, and takes up both.
            driver.begin_evasion()

    def _waiting_place(self, driver: Driver, target: str) -> str:
        """Sending a vehicle ahead is only for speed, so it pushes nobody off the target."""
        free = self._unclaimed(driver, [target, *self._dead_ends])
        seconds = self._open_track.seconds_to(target)
        return min([driver.holds[-1], *free], key=lambda node: seconds.get(node, inf))

    def _parking_place(self, driver: Driver) -> str | None:
        layout = self._layout
        in_use = {*layout.stations.values(), *layout.drops.values(), *layout.spec.chargers}
        return self._nearest(driver, self._unclaimed(driver, [n for n in self._dead_ends if n not in in_use]))

    def _unclaimed(self, driver: Driver, nodes: list[str]) -> list[str]:
        """Those that it can get to and away from with no load, and that no other is bound for."""
        taken = self._spots(other for other in self._drivers.values() if other is not driver)
        away = self._open_track.seconds_to(self._layout.hub)
        reached = {driver.holds[-1], *nx.descendants(self._layout.track.graphs[False], driver.holds[-1])}
        return [
            n for n in nodes if n not in taken and n in away and n in reached and self._layout.may_stop(n)
        ]

    def _spots(self, drivers: Iterable[Driver]) -> set[str]:
        return {
            near for driver in drivers for node in driver.destinations for near in self._geometry.near(node)
        }

    def _nearest(self, driver: Driver, nodes: list[str]) -> str | None:
        here = driver.holds[-1]
        return min(nodes, key=lambda node: self._open_track.seconds_to(node).get(here, inf), default=None)

    def _free_charger(self, driver: Driver) -> str | None:
        taken = self._spots(other for other in self._drivers.values() if other.is_settled)
        return self._nearest(driver, [node for node in self._layout.spec.chargers if node not in taken])

    # The plan

    def _review(self) -> None:
        at, walls = self._survey()
        goals = {name: goal for name in at if (goal := _goal(self._drivers[name]))}
        if (at, goals, walls) == (self._at, self._goals, self._router.walls):
            return
        if walls != self._router.walls:
            self._router = Router(self._layout, walls) if walls else self._open_track
        arrived = sum(goals.get(name) != goal for name, goal in self._goals.items())
        waiting = [name for name, goal in goals.items() if self._goals.get(name) == goal]
        self._overtaken = Counter({name: self._overtaken[name] + arrived for name in waiting})
        first = [name for name, count in self._overtaken.most_common() if count > 2 * len(self._drivers)]
        busy_s = {name: self._driving_s(self._drivers[name]) for name in at}
        self._drives, self._cut_off = self._router.plan(at, goals, busy_s, first)
        self._at, self._goals = at, goals

    def _survey(self) -> tuple[dict[str, Stand], Walls]:
        """Where each vehicle that can move will stop, and what those hold that cannot."""
        drivers = self._drivers
        at = {name: _stand(driver) for name, driver in drivers.items() if driver.can_move}
        spots = Counter(near for stand in at.values() for near in self._geometry.near(stand.node))
        while True:
            walls = frozenset(tuple(p.holds) for name, p in drivers.items() if name not in at and p.holds)
            covered = {node for wall in walls for node in self._geometry.covered(wall)}
            clear = {name: s for name, s in at.items() if s.node not in covered and spots[s.node] == 1}
            if clear == at:
                return at, walls
            at = clear

    def _driving_s(self, driver: Driver) -> float:
        graph = self._layout.graph
        return float(sum(graph[a][b]["weight"] for a, b in pairwise(driver.holds) if graph.has_edge(a, b)))

    # Reservations

    def _grant(self) -> bool:
        """Let one vehicle go on, if any can."""
        for name in sorted(self._cut_off):
            if self._drivers[name].give_up_drive():
                return True
        for name in dict.fromkeys(drive.vehicle for drive in self._drives):
            driver = self._drivers[name]
            driver.wanted = True
            if not driver.may_go_on or len(driver.holds) > self._layout.spec.lookahead:
                continue
            if stretch := self._next_stretch(driver):
                driver.release([self._drives[index].node for index in stretch])
                self._at[name] = _stand(driver)
                for index in reversed(stretch):
                    del self._drives[index]
                return True
        return False

    def _next_stretch(self, driver: Driver) -> list[int] | None:
        held = [other.holds for other in self._drivers.values() if other is not driver]
        at = {name: stand.node for name, stand in self._at.items()}
        needed_earlier, stretch = set[str](), []
        for index, (vehicle, node) in enumerate(self._drives):
            lane, at[vehicle] = (at[vehicle], node), node
            if vehicle != driver.name:
                needed_earlier |= self._geometry.swept(*lane)
                continue
            if any(self._geometry.meet(lane, holds) for holds in held):
                return None
            stretch.append(index)
            if node != driver.goal and not self._layout.may_stop(node, loaded=self._at[vehicle].loaded):
                continue
            if node not in needed_earlier:
                return stretch
            if node == driver.goal or len(stretch) >= _LONGEST_STRETCH:
                return None
        return None

    def _obstacle(self, driver: Driver) -> str | None:
        """None if it will go by itself."""
        (here, loaded), goal = _stand(driver), driver.goal or self._layout.hub
        if here not in self._open_track.seconds_to(goal, loaded=loaded):
            return f"load restrictions leave it no way from {here} to {goal}"
        fixed = [
            other for name, other in self._drivers.items() if name not in self._at and other is not driver
        ]
        if not any(other.holds for other in fixed):
            for name, stand in self._at.items():
                if not self._layout.may_stop(stand.node, loaded=stand.loaded):
                    return f"{name} has stopped at {stand.node}, too tight a spot to pass"
            return None
        route = self._layout.route(here, goal, loaded=loaded)
        nearest = [other for other in fixed if self._geometry.meet(route, other.holds)] or fixed
        lasting = [other for other in nearest if other.holds and not other.pause]
        return f"{lasting[0].name} stands in its way at {lasting[0].holds[-1]}" if lasting else None


def _is_loaded_after(driver: Driver, node: str | None = None) -> bool:
    """At the end of what is released to it, or of its next stops if they are on this node."""
    loaded = False
    for stop in driver.memory.trip.stops if driver.memory.trip else ():
        if stop.index is None and stop.node != node:
            break
        loaded = stop.action == "pick"
    return loaded


def _stand(driver: Driver) -> Stand:
    return Stand(driver.holds[-1], _is_loaded_after(driver))


def _goal(driver: Driver) -> Stand | None:
    return Stand(driver.goal, _is_loaded_after(driver, driver.goal)) if driver.goal else None
