"""Whole runs on tracks with shared spots, load restrictions and limits."""

import json
from itertools import pairwise

import pytest

from cell_model.cell.build import build_cell
from controller.devices.vda5050.location import locate
from controller.devices.vda5050.memory import Stop
from controller.devices.vda5050.states import read_state
from controller.devices.vda5050.track_fields import TrackFields
from tests.controller.devices.vda5050.fleet import Fleet, fleet_tables

RING = {"in": [0, 0], "A": [8, 0], "B": [8, 8], "out": [0, 8]}
ROUND = [["in", "A", "B", "out", "in"]]
DENSE = {f"a{n}": [0.4 * n, 0] for n in range(1, 20)}
ONLY = {kind: {"actions": {kind: {}}} for kind in ("pick", "drop")}


def tables(layout, vehicles=2, version="2.1"):
    cell = fleet_tables(version, vehicles, 2, {"P": "A:5 B:5"})
    for vehicle in cell["vehicles"].values():
        del vehicle["vda5050"]["node"]
    return cell | {"layout": {"speed": 2, "nodes": RING, "one_way": ROUND} | layout}


def edge(start, end, **more):
    return {"start": start, "end": end, **more}


TRACKS = {
    "lanes that cross": {"nodes": RING | {"A": [8, 8], "B": [8, 0]}},
    "two levels of a rack": {
        "nodes": RING | {"low": [12, 0], "high": [12, 0]},
        "two_way": [["low", "A", "high"]],
        "stations": {"A": "low", "B": "high"},
    },
    "a station under a lane": {
        "nodes": RING | {"s": [4, 0.1]},
        "two_way": [["B", "s"]],
        "stations": {"A": "s"},
    },
    "short edges": {"nodes": RING | DENSE, "one_way": [["in", *DENSE, "A", "B", "out", "in"]]},
    "two stations in a row on one spot": {
        "nodes": RING | {"B": [8, 0.3], "c": [8, 8]},
        "one_way": [["in", "A", "B", "c", "out", "in"]],
    },
    "a tight merge": {
        "nodes": RING | {"u": [6, 0], "v": [5, 1.2]},
        "one_way": [["in", "u", "A", "B", "out", "in"], ["out", "v", "A"]],
        "clearance": 1.2,
    },
    "spurs that are entered and left by the load": {
        "nodes": RING
        | {"feed": {"x": 12, "y": -2} | ONLY["drop"], "chute": {"x": 12, "y": 2} | ONLY["pick"]},
        "edges": [
            *(edge(*ends, empty=False) for ends in (("A", "feed"), ("chute", "A"))),
            *(edge(*ends, loaded=False) for ends in (("feed", "A"), ("A", "chute"))),
        ],
        "stations": {"A": ["chute", "feed"]},
    },
}


@pytest.mark.parametrize("track", TRACKS)
def test_two_vehicles_finish_with_no_foul(track):
    fleet = Fleet(tables(TRACKS[track]))
    fleet.finish()
    assert {order["serialNumber"] for order in fleet.sent["order"]} == {"agv1", "agv2"}


def test_vehicles_take_turns_at_a_crossing():
    cell = tables({"nodes": RING | {"A": [8, 8], "B": [8, 0]}})
    cell["vehicles"]["agv1"]["vda5050"]["node"], cell["vehicles"]["agv2"]["vda5050"]["node"] = "in", "B"
    cell["layout"]["chargers"], cell["transport"] = ["out"], {}
    fleet = Fleet(cell)
    fleet.vehicles["agv2"].charge = 10  # So both want to cross at once.
    fleet.finish()


def test_lanes_on_different_maps_do_not_meet():
    nodes = {"c": {"x": 4, "y": -4}, "d": {"x": 4, "y": 4}}
    for floor, meet in (("map", True), ("first floor", False)):
        more = {
            "nodes": RING | {name: at | {"map": floor} for name, at in nodes.items()},
            "two_way": [["out", "d", "c"]],
        }
        assert build_cell(tables(more)).layout.track.geometry.meet(["in", "A"], ["c", "d"]) == meet


def test_one_vehicle_needs_only_the_loaded_ways_that_its_parts_take():
    Fleet(tables({"edges": [edge("out", "in", loaded=False)]}, vehicles=1)).finish()


def test_of_two_parallel_edges_the_one_for_the_load_is_sent():
    lanes = pairwise(ROUND[0])
    edges = [
        edge(a, b, id=f"{a}-no-{shut}", **{shut: False}) for a, b in lanes for shut in ("empty", "loaded")
    ]
    fleet = Fleet(tables({"edges": edges}, vehicles=1))
    sent = set()

    def note(kind, order):
        for each in order["edges"] if kind == "order" else ():
            sent.add((each["edgeId"].partition("-")[2], bool(fleet.vehicles["agv1"].holds)))

    fleet.drops = note
    fleet.finish()
    assert sent == {("no-empty", True), ("no-loaded", False)}


@pytest.mark.parametrize(
    ("version", "keys"),
    [
        ("2.0", ("maxHeight", "minHeight", "maxRotationSpeed")),
        ("2.1", ("maxHeight", "minHeight", "maxRotationSpeed")),
        ("3.0", ("maximumMobileRobotHeight", "minimumLoadHandlingDeviceHeight", "maximumRotationSpeed")),
    ],
)
def test_limits_and_fixed_parameters_are_sent_in_the_words_of_each_version(version, keys):
    line = {"knots": [0, 0, 1, 1], "points": [{"x": 0, "y": 0}, {"x": 8, "y": 0}]}
    limits = {"max_height": 2, "min_height": 0.1, "rotation_speed": 0.3, "orientation_type": "GLOBAL"}
    node = {
        "x": 8,
        "y": 0,
        "actions": {"pick": {"loadType": "crate"}, "drop": {}, "startCharging": {"volts": 48}},
    }
    layout = {"nodes": RING | {"A": node}, "edges": [edge("in", "A", trajectory=line, **limits)]}
    fields = TrackFields(build_cell(tables(layout, version=version)), "agv1")
    sent = fields.edge("in", "A", loaded=True)
    assert [sent[key] for key in (*keys, "orientationType")] == [2, 0.1, 0.3, "GLOBAL"]
    assert sent["trajectory"]["controlPoints"][1] == {"x": 8, "y": 0, "weight": 1}
    assert [fields.parameters(Stop("A", kind, "A", "P-1"))["loadType"] for kind in ("pick", "drop")] == [
        "crate",
        "EPAL",
    ]
    assert fields.parameters(Stop("A", "startCharging")) == {"volts": 48}


def test_a_vehicle_that_stops_over_a_node_of_another_lane_is_still_on_its_own():
    layout = build_cell(tables(TRACKS["a station under a lane"])).layout
    pose = {"x": 4, "y": 0, "mapId": "map"}
    state = read_state(
        json.dumps({"operatingMode": "AUTOMATIC", "lastNodeId": "in", "agvPosition": pose}).encode()
    )
    assert locate(layout, state, ["in", "A"]) == ["in", "A"]
    assert locate(layout, state, ["B", "s"]) == ["s"]
