"""Every accepted track has a way for each vehicle.

For many seeds: python -m tests.controller.devices.vda5050.test_routing FIRST COUNT
"""

import sys
from collections import Counter
from itertools import permutations
from random import Random

import pytest

from cell_model.cell.build import build_cell
from cell_model.errors import InputError
from cell_model.track.graph import Stand
from controller.devices.vda5050.traffic.positions import Positions
from controller.devices.vda5050.traffic.routing import Router
from controller.devices.vda5050.traffic.sure_way import take_sure_way
from sim_cell.track_referee import TrackReferee
from tests.helpers import small_tables
from unjam.soak.fleets import random_track


def layout_for(table, fleet):
    vehicles = {f"v{n}": {"vda5050": {"manufacturer": "acme"}} for n in range(fleet)}
    return build_cell(small_tables({"P": "A"}, layout=table, vehicles=vehicles)).layout


def replay(layout, at, steps):
    """Each vehicle's nodes, if the referee finds no violation and each waits only where it may stop."""
    referee = TrackReferee(layout.edges, pytest.fail, layout.spec)
    visited = {vehicle: [stand.node] for vehicle, stand in at.items()}
    for vehicle, stand in at.items():
        referee.stand(vehicle, stand.node)
    for vehicle, node in steps:
        for other in at.keys() - {vehicle}:
            assert any(layout.may_stop(visited[other][-1], loaded=load) for load in (False, True))
        loads = [
            load
            for load in (at[vehicle].loaded, not at[vehicle].loaded)
            if layout.track.graphs[load].has_edge(visited[vehicle][-1], node)
        ]
        referee.set_off(vehicle, visited[vehicle][-1], node, loaded=loads[0])
        referee.stand(vehicle, node)
        visited[vehicle].append(node)
    return visited


def fullest_track(rng):
    """With the largest fleet that it is accepted for."""
    table, found = random_track(rng), (None, 0)
    table["stations"] = dict(zip(["in", "A", "out"], rng.choices(list(table["nodes"]), k=3), strict=True))
    for fleet in range(2, len(table["nodes"])):
        try:
            found = layout_for(table, fleet), fleet
        except InputError:
            break
    return found


def random_position(rng, layout, fleet):
    at, taken = {}, set()
    for stand in rng.sample(sorted(layout.room.stands), len(layout.room.stands)):
        if stand.node not in taken and len(at) < fleet:
            at[f"v{len(at)}"] = stand
            taken |= layout.track.geometry.near(stand.node)
    return at


def check(seed):
    """Returns what the track had."""
    layout, fleet = fullest_track(rng := Random(seed))
    if not layout:
        return ["no room"]
    router = Router(layout)
    for _ in range(5):
        at = random_position(rng, layout, fleet)
        goals = {
            vehicle: Stand(
                layout.stations[rng.choice(["A", "out" if stand.loaded else "in"])], not stand.loaded
            )
            for vehicle, stand in list(at.items())[: rng.randint(1, 4)]
        }
        steps, cut_off = router.plan(at, goals, dict.fromkeys(at, 0), [])
        visited = replay(layout, at, steps)
        assert not cut_off, seed
        assert all(goal.node in visited[vehicle] for vehicle, goal in goals.items())
        assert take_sure_way(
            board := Positions(layout.track, at), layout.room, list(at), "v0", goals["v0"].node
        ), seed
        assert replay(layout, at, board.drives)["v0"][-1] == goals["v0"].node
    has = {
        type(layout.room).__name__: True,
        "shared spot": any(len(layout.track.geometry.swept(*ends)) > 2 for ends in layout.edges),
        "node not to stop on": layout.room.stands != layout.track.stands(),
        "station beside the loop": getattr(layout.room, "beside", None),
    }
    return [kind for kind in has if has[kind]]


@pytest.mark.slow
def test_on_an_accepted_track_every_vehicle_gets_to_every_station_from_any_position():
    kinds = Counter(kind for seed in range(50) for kind in check(seed))
    assert min(kinds[kind] for kind in ("Loop", "Sidings", "shared spot")) >= 5, kinds
    assert kinds["node not to stop on"]


def test_two_vehicles_pass_each_other_by_the_only_siding_from_every_position():
    nodes = {name: [2 * n, 0] for n, name in enumerate("abcde")} | {"s": [4, 2]}
    stations = {"in": "a", "A": "e", "out": "e"}
    layout = layout_for({"nodes": nodes, "two_way": [list("abcde"), list("cs")], "stations": stations}, 2)
    for x, y in permutations(nodes, 2):
        at, goals = (
            {"x": Stand(x, False), "y": Stand(y, False)},
            {"x": Stand("a", True), "y": Stand("e", True)},
        )
        visited = replay(layout, at, Router(layout).plan(at, goals, {"x": 0, "y": 0}, [])[0])
        assert "a" in visited["x"]
        assert "e" in visited["y"]


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    print(dict(Counter(kind for seed in range(first, first + count) for kind in check(seed))))
