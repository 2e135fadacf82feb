"""Layouts in the cell file and in LIF files."""

import json
import math
import re
from itertools import pairwise

import pytest

from cell_model import limits
from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from cell_model.errors import InputError
from tests.helpers import small_tables, unjam

pytestmark = pytest.mark.filterwarnings("ignore::cell_model.errors.InputWarning")

LINE = {"nodes": {"in": [0, 0], "A": [6, 0], "out": [6, 8]}, "two_way": [["in", "A", "out"]]}


def tables(layout=LINE, vehicles=1, **more):
    fleet = {f"agv{n}": {"vda5050": {"manufacturer": "acme"}} for n in range(vehicles)}
    return small_tables({"P": "A"}, **{"layout": layout, "vehicles": fleet} | more)


def with_nodes(**nodes):
    return LINE | {"nodes": LINE["nodes"] | nodes}


def test_travel_times_follow_from_the_layout_in_the_cells_unit():
    layout = LINE | {"speed": 2, "edges": [{"start": "out", "end": "A", "speed": 0.5}]}
    cell = build_cell(tables(layout, time_unit="min"))
    assert cell.travel("in", "out") == pytest.approx(7 / 60, abs=1e-6)
    assert cell.travel("out", "in") == pytest.approx(19 / 60, abs=1e-6)


def test_stated_travel_times_go_before_the_layout():
    transport = {"places": ["in", "A", "out"], "travel": [[0, 1, 2], [1, 0, 1], [2, 1, 0]]}
    assert build_cell(tables(transport=transport)).travel("in", "out") == 2


def test_each_slot_may_have_its_own_node():
    layout = LINE | {"stations": {"A.2": "out"}}
    stations = build_cell(tables(layout, machines={"A": {"capacity": 2}})).layout.stations
    assert (stations["A.1"], stations["A.2"]) == ("A", "out")


def test_nodes_that_cannot_be_left_are_not_used():
    layout = build_cell(tables(with_nodes(trap=[9, 0]) | {"one_way": [["A", "trap"]]})).layout
    assert "trap" not in layout.nodes
    assert ("A", "trap") not in layout.edges


def test_the_fingerprint_changes_with_the_track():
    transport = {"places": ["in", "A", "out"], "travel": [[0] * 3] * 3}
    cells = [build_cell(tables(layout, transport=transport)) for layout in (LINE, with_nodes(A=[5, 0]))]
    assert cells[0].fingerprint != cells[1].fingerprint


def test_a_vehicle_may_be_as_silent_as_the_standard_allows():
    assert build_cell(tables()).heartbeats["vehicle/agv0"] == 30


RING = {"nodes": LINE["nodes"], "one_way": [["in", "A", "out", "in"]]}
FORK = with_nodes(side=[12, 0]) | {"two_way": [["in", "A", "out"], ["A", "side"]]}


@pytest.mark.parametrize(("layout", "most"), [(LINE, 1), (RING, 2), (FORK, 2)])
def test_a_track_is_refused_for_more_vehicles_than_it_has_room_for(layout, most):
    build_cell(tables(layout, most))
    with pytest.raises(InputError, match=f"{most + 1} vehicles could block each other.* loop .* sidings"):
        build_cell(tables(layout, most + 1))


def vehicle(**vda5050):
    return {"vda5050": {"manufacturer": "acme"} | vda5050}


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (tables() | {"layout": None}, r"agv0.vda5050: the vehicle needs a track"),
        (
            tables(LINE | {"two_way": [["in", "a", "out"]]}),
            r'two_way, entry 1: no node named "a". Did you mean "A"',
        ),
        (tables(LINE | {"two_way": [], "one_way": [["in", "A", "out"]]}), 'no way leads from "A" to "in"'),
        (tables(LINE | {"two_way": [["in", "A"]]}), 'no way leads from "in" to "out"'),
        (tables(LINE | {"one_way": [["A", "A"]]}), "to itself"),
        (tables(LINE | {"stations": {"B": "A"}}), 'layout.stations: no place named "B"'),
        (tables(LINE | {"stations": {"A": "far"}}), 'layout.stations.A: no node named "far"'),
        (tables(LINE | {"parameters": {"B": {}}}), 'layout.parameters: no place named "B"'),
        (
            tables(LINE | {"parameters": {"A": {"height": [1]}}}),
            r"parameters.A.height: found a list. Write text",
        ),
        (tables(LINE | {"parameters": {"A": {"height": math.inf}}}), "parameters.A.height: found"),
        (tables(LINE | {"chargers": ["dock"]}), 'layout.chargers: no node named "dock"'),
        (tables(LINE, machines={"B": {}}), 'layout.stations: "B" has no node'),
        (tables({}), '"in" has no node'),
        (tables(with_nodes(A=[1])), r"layout.nodes.A: a position has two numbers"),
        (tables(with_nodes(A=[1, math.nan])), r"layout.nodes.A.y"),
        (tables(LINE | {"speed": 0}), "layout.speed"),
        (tables(LINE | {"lif": "a\0b"}), "layout.lif"),
        (tables(with_nodes(**{f"n{n}": [n, 1] for n in range(limits.TRACK_NODES)})), "limit of 2,000"),
        (tables(LINE | {"one_way": [["in", "A"] * limits.TRACK_EDGES]}), "limit of 10,000"),
        (tables() | {"vehicles": {"a": vehicle(serial="x/#")}}, "goes into MQTT topics"),
        (tables() | {"vehicles": {"a": vehicle(version="2.2")}}, "version: found"),
        (tables() | {"vehicles": {"a": vehicle(charge_to=10)}}, "not above charge_below"),
        (tables() | {"vehicles": {"a": vehicle(node="far")}}, 'node: no node named "far"'),
        (tables(RING) | {"vehicles": {"a": vehicle(), "b": vehicle(serial="a")}}, "has the topics of a"),
        (tables(RING) | {"vehicles": dict.fromkeys("ab", vehicle(node="A"))}, 'a stands on "A"'),
        (
            tables(with_nodes(B=[6, 0.2]) | {"one_way": [["A", "B", "A"]]})
            | {"vehicles": {"a": vehicle(node="A"), "b": vehicle(node="B")}},
            'a stands on "A", on one spot with "B"',
        ),
        (
            tables(
                with_nodes(low=[12, 0], high=[12, 0])
                | {"two_way": [["in", "out", "A", "low"], ["A", "high"]]},
                3,
            ),
            'could block each other.* hold one vehicle: "high" and "low"',
        ),
        (
            tables(LINE | {"edges": [{"start": "A", "end": "out", "loaded": False}]}),
            'leave a loaded vehicle no way from "A" to "out"',
        ),
        (
            tables(LINE | {"edges": [{"start": "out", "end": "A", "empty": False}]}),
            'leave an empty vehicle no way from "out"',
        ),
        (
            tables(LINE | {"edges": [{"start": "A", "end": "out", "load_sets": ["tall"]}]}),
            '(?s)loaded vehicle no way.*layout.load_set.*"tall"',
        ),
        (
            tables(with_nodes(A={"x": 6, "y": 0, "actions": {"drop": {}}})),
            '"A" needs a pick, which none of its nodes allows',
        ),
        (
            tables(
                LINE
                | {
                    "edges": [
                        {
                            "start": "in",
                            "end": "A",
                            "trajectory": {"knots": [0], "points": [{"x": 0, "y": 0}] * 2},
                        }
                    ]
                }
            ),
            "trajectory: 1 knots for 2 points of degree 1. Give 4",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_layout_is_refused_with_the_place_and_the_cause(cell, message):
    with pytest.raises(InputError, match=message):
        build_cell(cell)


def lif():
    def own(**properties):
        return [{"vehicleTypeId": "fork", **properties}]

    charge = {"actions": [{"actionType": "startCharging", "blockingType": "HARD"}]}
    nodes = [
        {
            "nodeId": f"N{n}",
            "mapId": "hall",
            "nodePosition": {"x": x, "y": y},
            "vehicleTypeNodeProperties": own(theta=1.5 * math.pi, **(charge if n == 3 else {})),
        }
        for n, (x, y) in enumerate([(0, 0), (10, 0), (10, 10), (0, 10)])
    ]
    edges = [
        {
            "edgeId": f"E{a}",
            "startNodeId": f"N{a}",
            "endNodeId": f"N{b}",
            "vehicleTypeEdgeProperties": own(maxSpeed=0.5),
        }
        for a, b in pairwise([0, 1, 2, 3, 0])
    ]
    empty_only = own(loadRestriction={"loaded": False, "unloaded": True})
    edges.append(
        {"edgeId": "back", "startNodeId": "N1", "endNodeId": "N0", "vehicleTypeEdgeProperties": empty_only}
    )
    stations = [
        {"stationId": "in", "interactionNodeIds": ["N0"]},
        {"stationId": "S1", "stationName": "A", "stationHeight": 0.7, "interactionNodeIds": ["N1"]},
        {"stationId": "S2", "interactionNodeIds": ["N2"]},
    ]
    return {"layouts": [{"layoutId": "L", "nodes": nodes, "edges": edges, "stations": stations}]}


@pytest.fixture
def load_with_lif(tmp_path, write_toml):
    def load(content, **layout):
        (tmp_path / "plant.json").write_text(content if isinstance(content, str) else json.dumps(content))
        return load_cell(write_toml(tables({"lif": "plant.json", "stations": {"out": "S2"}} | layout, 2)))

    return load


def test_a_lif_file_beside_the_cell_file_gives_the_track(load_with_lif):
    cell = load_with_lif(lif())
    layout = cell.layout
    assert layout.stations == {"in": "N0", "A": "N1", "out": "N2"}
    assert [edge.id for edge in layout.edges.values()] == ["E0", "E1", "E2", "E3", "back"]
    assert (layout.route("N1", "N0"), layout.route("N1", "N0", loaded=True)) == (
        ["N1", "N0"],
        ["N1", "N2", "N3", "N0"],
    )
    assert (cell.travel("in", "A"), cell.travel("A", "in")) == (20, 60)
    assert (layout.spec.chargers, layout.spec.parameters) == (["N3"], {"A": {"height": 0.7}})
    assert (layout.map_of("N0"), layout.spec.nodes["N0"].theta) == ("hall", pytest.approx(-math.pi / 2))


def test_the_cell_can_be_rebuilt_from_its_spec_without_the_lif_file(load_with_lif, tmp_path):
    cell = load_with_lif(lif())
    (tmp_path / "plant.json").unlink()
    again = build_cell(json.loads(cell.spec.model_dump_json(exclude_defaults=True)))
    assert (again.fingerprint, again.spec) == (cell.fingerprint, cell.spec)


def changed(path, value):
    content = place = lif()
    *steps, last = ["layouts", 0, *path]
    for step in steps:
        place = place[step]
    place[last] = value
    return content


OWN = ("nodes", 0, "vehicleTypeNodeProperties")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("{", "line 1: not valid JSON"),
        ("[" * 100_000, "not a LIF file"),
        ("[]", "found a list"),
        ("{}", 'the key "layouts" is missing'),
        (changed(["nodes", 1, "nodePosition"], {"x": 1}), 'entry 2, nodePosition: the key "y" is missing'),
        (changed(["nodes", 1, "nodeId"], "N0"), 'a second node named "N0"'),
        (
            changed([*OWN, 0, "vehicleTypeId"], "tug"),
            '2 vehicle types. Set layout.vehicle_type.*"fork", "tug"',
        ),
        (changed([*OWN, 0, "actions"], [{"actionType": "beep", "requirementType": "REQUIRED"}]), '"beep"'),
        (changed(["stations", 0, "interactionNodeIds"], []), 'station "in": has no node'),
    ],
    ids=range(9),
)
def test_a_bad_lif_file_is_refused_with_its_name_and_the_cause(load_with_lif, content, message):
    with pytest.raises(InputError, match=f"plant.json: .*{message}"):
        load_with_lif(content)


EDGE = ("edges", 0, "vehicleTypeEdgeProperties", 0)


def action(kind, **more):
    fixed = [{"key": key, "value": value} for key, value in more.pop("fixed", {}).items()]
    return {"actionType": kind, "blockingType": "HARD", "actionParameters": fixed} | more


@pytest.mark.parametrize(
    ("path", "value", "named"),
    [
        ([*EDGE, "rotationAtStartNodeAllowed"], "CW", 'rotationAtStartNodeAllowed .*"E0"'),
        ([*EDGE, "rotationAtEndNodeAllowed"], "NONE", 'rotationAtEndNodeAllowed .*"E0"'),
        ([*EDGE, "reentryAllowed"], False, 'reentryAllowed .*"E0"'),
        ([*EDGE, "maxHeight"], 0, 'maxHeight of 0 .*"E0"'),
        ([*EDGE, "vehicleOrientation"], 180, 'degrees.*"E0"'),
        ([*EDGE, "corridor"], {"leftWidth": 1}, 'does not have.*"corridor"'),
        ([*EDGE, "actions"], [action("beep")], '"beep" is not sent on these edges: "E0"'),
        ([*EDGE, "trajectory"], {"knotVector": [0], "controlPoints": []}, 'trajectory .*"E0"'),
        ([*OWN, 0, "actions"], [action("pick", blockingType="SOFT")], 'not "SOFT", on: "N0"'),
        ([*OWN, 0, "actions"], [action("pick", fixed={"size": [1, 2]})], 'parameter "size"'),
        ([*OWN, 0, "actions"], [action("pick", requirementType="REQUIRED")], "only passes"),
        (["nodes", 0, "nodePosition", "z"], 2, 'does not have.*"z"'),
        (["nodes", 0, "nodeDescription"], "door", 'only describe.*"nodeDescription"'),
        (["edges", 4, "endNodeId"], "N9", 'missing or closed: "back"'),
        (["edges", 4], lif()["layouts"][0]["edges"][0] | {"edgeId": "twin"}, 'joins the same nodes: "E0"'),
        (["edges", 4, "vehicleTypeEdgeProperties"], [], 'list no vehicle type.*"back"'),
        (["edges", 4, "vehicleTypeEdgeProperties", 0, "vehicleTypeId"], "tug", 'other vehicle types.*"tug"'),
        (["edges", 4, "vehicleTypeEdgeProperties", 0, "loadRestriction", "unloaded"], False, 'alike: "back"'),
        (["stations", 0, "interactionNodeIds"], ["N0", "N3"], 'another of its nodes serves: "N3"'),
    ],
)
def test_what_is_not_used_of_a_lif_file_is_named(load_with_lif, path, value, named):
    assert not re.search(named, "\n".join(load_with_lif(lif()).warnings))
    assert re.search(named, "\n".join(load_with_lif(changed(path, value)).warnings))


@pytest.mark.slow
def test_a_command_shows_the_warnings_on_standard_error(write_toml):
    result = unjam("analyze", "--json", write_toml(tables(with_nodes(trap=[9, 0]))))
    assert "cycles" in json.loads(result.stdout)
    assert re.search(r'cell.toml: .*cannot be both reached and left: "trap"', result.stderr)


def test_what_an_editor_leaves_blank_counts_as_not_given(load_with_lif):
    content = lif()
    for node in content["layouts"][0]["nodes"]:
        node |= {"mapId": "", "vehicleTypeNodeProperties": []}
    blank = {"vehicleTypeId": "", "orientationType": "", "trajectory": {"degree": 0, "knotVector": []}}
    for edge in content["layouts"][0]["edges"]:
        edge["vehicleTypeEdgeProperties"] = [blank]
    layout = load_with_lif(content, map="yard").layout
    assert (len(layout.edges), layout.map_of("N0")) == (5, "yard")


def test_limits_curves_and_load_sets_of_a_lif_file_go_into_the_layout(load_with_lif):
    points = [{"x": 0, "y": 0}, {"x": 5, "y": -5, "weight": math.sqrt(0.5)}, {"x": 10, "y": 0}]
    stated = {"maxHeight": 2, "minHeight": 0.1, "maxRotationSpeed": 0.3, "vehicleTypeId": "fork"}
    stated |= {"trajectory": {"knotVector": [0, 0, 0, 2, 2, 2], "controlPoints": points}}
    stated |= {"loadRestriction": {"loaded": True, "unloaded": True, "loadSetNames": ["low"]}}
    cell = load_with_lif(changed(EDGE, stated), load_set="low")
    edge = cell.layout.edge("N0", "N1", loaded=True)
    assert (edge.max_height, edge.min_height, edge.rotation_speed) == (2, 0.1, 0.3)
    assert cell.travel("in", "A") == pytest.approx(math.sqrt(50) * math.pi / 2, rel=1e-3)  # A quarter circle.
    assert build_cell(json.loads(cell.spec.model_dump_json(exclude_defaults=True))).spec == cell.spec
    with pytest.raises(InputError, match="loaded vehicle no way"):
        load_with_lif(changed(EDGE, stated), load_set="tall")


def test_a_stations_nodes_are_chosen_by_their_actions_and_keep_their_fixed_parameters(load_with_lif):
    content = changed(["stations", 1, "interactionNodeIds"], ["N1", "N3"])
    picks = [action("pick", fixed={"loadType": kind, "height": 1}) for kind in ("crate", "EPAL")]
    for index, actions in ((1, [action("drop")]), (3, picks)):
        content["layouts"][0]["nodes"][index]["vehicleTypeNodeProperties"][0]["actions"] = actions
    layout = load_with_lif(content).layout
    assert (layout.node_for("drop", "A"), layout.node_for("pick", "A")) == ("N1", "N3")
    assert layout.spec.nodes["N3"].actions == {"pick": {"loadType": "EPAL", "height": 1}}
    assert layout.spec.nodes["N1"].actions == {"drop": {"height": 0.7}}


@pytest.mark.slow
def test_the_command_refuses_a_missing_lif_file_and_a_track_without_room(write_toml):
    for cell, cause in (
        (tables({"lif": "none.json"}), "cannot read it"),
        (tables(vehicles=2), "Add a siding"),
    ):
        result = unjam("analyze", write_toml(cell))
        assert result.returncode == 2
        assert cause in " ".join(result.stderr.split())
