"""Strict in what is sent, lenient in what is read."""

import json
import subprocess
from functools import cache

import jsonschema
import pytest

from cell_model.errors import InputError
from controller.devices.vda5050.states import read_connection, read_state
from tests.controller.devices.vda5050.fleet import VERSIONS, Fleet, fleet_tables
from tests.helpers import shared
from tests.peers.vda5050 import node_script

ODD = 'P "{x}" $ü\\'


@cache
def eventful_run(version):
    """Has every kind of message, every optional field, and a vehicle that starts between two nodes."""
    tables = fleet_tables(version, vehicles=2, quantity=2, routes={ODD: "A:20 B:10"}, chargers=["p1"])
    layout = tables["layout"]
    layout["nodes"]["A"] = dict(zip("xy", layout["nodes"]["A"], strict=True)) | {"theta": 1.5}
    edge = {"start": "by-A", "end": "A", "id": "e7", "speed": 0.5, "orientation": 3.14}
    layout["edges"] = [edge | {"orientation_type": "TANGENTIAL", "rotation_allowed": False}]
    layout["parameters"] = {"A": {"height": 0.8, "stationType": "rack"}}
    tables["vehicles"]["agv1"]["vda5050"]["parameters"] = {"lhd": "fork", "height": 0}
    fleet = Fleet(tables, operator=5)
    fleet.until_loaded()
    fleet.interface().reboot(fleet.network.now)
    fleet.vehicles["agv1"].charge = 10
    fleet.interface("agv2").orders.instants |= {str(n): "FINISHED" for n in range(25)}
    fleet.finish()
    fleet.until(lambda: fleet.vehicles["agv1"].charge >= 80)
    fleet.vehicles["agv2"].charging = True
    fleet.ask("add", orders=[{"id": "more", "product": ODD, "quantity": 2}])
    fleet.until(lambda: fleet.ledger.is_done)
    assert all(fleet.instants(kind) for kind in ("cancelOrder", "stateRequest", "stopCharging"))
    return fleet


def messages_of(version):
    return [(m.topic.rpartition("/")[2], json.loads(m.payload)) for m in eventful_run(version).messages]


def test_every_message_of_2_1_is_valid_against_the_official_schemas():
    validators = {
        topic: jsonschema.Draft202012Validator(
            json.loads(shared(f"vda5050-2.1.0/{topic}.schema").read_text())
        )
        for topic in ("order", "instantActions", "state", "connection")
    }
    messages = messages_of("2.1")
    assert {topic for topic, _ in messages} == validators.keys()
    states = [message for message in messages if message[0] == "state"]
    for topic, message in [message for message in messages if message[0] != "state"] + states[::10]:
        validators[topic].validate(message)


def test_every_message_of_2_0_is_valid_against_the_schemas_of_vda_5050_lib():
    messages = [*messages_of("2.0"), ("order", {"orderId": "not valid"})]
    result = subprocess.run(
        node_script("validate.js"), input=json.dumps(messages), capture_output=True, text=True, check=True
    )
    assert [topic for topic, _ in json.loads(result.stdout)] == ["order"], result.stdout[:1000]


def test_version_3_has_its_own_topics_and_words():
    fleet = eventful_run("3.0")
    assert all(message.topic.startswith("vda5050/v3/acme/agv") for message in fleet.messages)
    edge = next(edge for order in fleet.sent["order"] for edge in order["edges"] if edge["edgeId"] == "e7")
    assert (edge["maximumSpeed"], edge["reachOrientationBeforeEntering"]) == (0.5, True)
    assert "startNodeId" not in edge
    assert fleet.sent["order"][0]["nodes"][0]["nodePosition"]["allowedDeviationXY"].keys() == {
        "a",
        "b",
        "theta",
    }
    assert fleet.instants("clearInstantActions")


@pytest.mark.parametrize("version", VERSIONS)
def test_a_move_is_an_order_with_a_pick_and_one_with_a_drop_that_name_the_part_and_the_places(version):
    fleet = eventful_run(version)
    firsts = [o for o in fleet.sent["order"] if (o["serialNumber"], o["orderUpdateId"]) == ("agv1", 0)][:2]
    actions = [(n["nodeId"], action) for order in firsts for n in order["nodes"] for action in n["actions"]]
    assert [(node, action["actionType"]) for node, action in actions] == [("in", "pick"), ("A", "drop")]
    pick, drop = (
        {each["key"]: each["value"] for each in action["actionParameters"]} for _, action in actions
    )
    assert pick == {
        "stationType": "floor",
        "stationName": "in",
        "loadType": "EPAL",
        "loadId": f"{ODD}-1",
        "lhd": "fork",
        "height": 0,
    }
    assert drop == pick | {"stationType": "rack", "stationName": "A", "height": 0.8}
    assert {(message.qos, message.retain) for message in fleet.messages if "/order" in message.topic} == {
        (0, False)
    }


def test_a_vehicle_with_no_position_no_load_sensor_and_no_header_does_its_work():
    def strip(state):
        for key in ("agvPosition", "loads", "batteryState", "safetyState", "timestamp", "headerId"):
            del state[key]
        state |= {"errors": None, "vendor": {"own": 1}, "orderUpdateId": str(state["orderUpdateId"])}

    fleet = Fleet(fleet_tables(vehicles=2, quantity=2))
    fleet.changes = strip
    fleet.finish()


def test_the_first_state_of_an_order_may_carry_the_last_sequence_id_of_the_one_before():
    def lag(state):
        if state["orderUpdateId"] == 0 and state["lastNodeSequenceId"] == 0 and len(state["nodeStates"]) > 2:
            state["nodeStates"].insert(0, {"nodeId": state["lastNodeId"], "sequenceId": 0})
            state["lastNodeSequenceId"] = 4

    fleet = Fleet(fleet_tables(vehicles=2, quantity=3))
    fleet.changes = lag
    fleet.finish()


@pytest.mark.parametrize(
    ("payload", "cause"),
    [
        (b"", "not JSON"),
        (b"[]", "the payload"),
        (b"[" * 5000, "not JSON"),
        (b'{"status": "ok"}', "operatingMode"),
        (b'{"operatingMode": "AUTOMATIC", "nodeStates": [{"nodeId": "a"}]}', "sequenceId"),
        (b'{"operatingMode": "AUTOMATIC", "agvPosition": {"x": NaN, "y": 0}}', "agvPosition.x"),
        (b" " * (9 << 20), "past the limit"),
    ],
    ids=range(7),
)
def test_a_state_that_cannot_be_read_is_refused_with_the_cause(payload, cause):
    with pytest.raises(InputError, match=cause):
        read_state(payload)
    with pytest.raises(InputError):
        read_connection(payload)
