"""VDA 5050 as written, and the known ways in which vehicles deviate from it."""

import json
import math
from itertools import pairwise

import pytest

from controller.devices.vda5050.states import read_state
from sim_cell.devices.vda5050.messages import Order
from tests.controller.devices.vda5050.fleet import VERSIONS, Fleet, fleet_tables, with_settings

SHORT = {"P": "A:5"}


def short(version="2.1", layout=None, **settings):
    return with_settings(fleet_tables(version, routes=SHORT, **layout or {}), **settings)


def playing(tables, *kinds):
    return Fleet(
        tables, faults=[{"at": 0, "kind": k, "device": name} for k in kinds for name in tables["vehicles"]]
    )


def nodes_of(fleet):
    return [node for order in fleet.sent["order"] for node in order["nodes"]]


# Order updates


@pytest.mark.parametrize("version", VERSIONS)
def test_an_update_repeats_the_end_of_the_base_unchanged_and_that_node_never_has_an_action(version):
    fleet = playing(fleet_tables(version, vehicles=2, quantity=2, routes=SHORT), "repeats_stitched_action")
    fleet.finish()
    updates = 0
    for order_id in fleet.order_ids():
        for name in fleet.vehicles:
            own = [o for o in fleet.sent["order"] if (o["orderId"], o["serialNumber"]) == (order_id, name)]
            for before, update in pairwise(own):
                assert update["nodes"][0] == [node for node in before["nodes"] if node["released"]][-1]
                assert not update["nodes"][0]["actions"]
                updates += 1
    assert updates > 10
    assert not fleet.raised


@pytest.mark.parametrize(
    "change",
    [
        lambda node: node["nodePosition"].update(x=99.0),
        lambda node: node["nodePosition"].update(allowedDeviationXY=9.0),
        lambda node: node["actions"].append({"actionId": "more", "actionType": "pick"}),
    ],
)
def test_the_simulated_vehicle_rejects_an_update_that_changes_its_first_node(change):
    fleet = Fleet(short())
    fleet.changes_order = lambda order: order["orderUpdateId"] and change(order["nodes"][0])
    fleet.until(lambda: "validationError" in fleet.alarms.get("move_in_doubt", ""))


@pytest.mark.parametrize("repeats", [False, True])
def test_the_simulated_vehicle_can_repeat_the_action_of_an_updates_first_node(repeats):
    fleet = playing(short(), *["repeats_stitched_action"] * repeats)
    fleet.drops = lambda _, payload: payload.get("orderId") == "unjam-2"
    fleet.until(lambda: "unjam-2" in fleet.order_ids())
    order, picks = fleet.sent["order"][-2], []
    first = order["nodes"][-1]
    onward = {"sequenceId": first["sequenceId"] + 1, "released": True, "actions": []}
    nodes = [first, first | onward | {"nodeId": "by-in", "sequenceId": first["sequenceId"] + 2}]
    update = order | {"orderUpdateId": 99, "nodes": nodes, "edges": [onward | {"edgeId": "e"}]}
    fleet.vehicles["agv1"].pick = lambda *what: picks.append(what) or ()
    fleet.interface().orders.take_order(Order.model_validate(update), fleet.network.now, automatic=True)
    assert fleet.vehicles["agv1"].bound_for == "by-in"
    assert [(load.part, place) for load, place in picks] == [("P-1", "in")] * repeats


def test_a_drop_on_the_node_of_its_pick_is_released_only_after_the_pick():
    fleet = Fleet(short(layout={"stations": {"A": "in"}}))
    fleet.vehicles["agv1"].fails_next = "fail"
    fleet.until(lambda: "move_in_doubt" in fleet.alarms)
    assert {action["actionType"] for node in nodes_of(fleet) for action in node["actions"]} == {"pick"}
    fleet.rule("P-1", "in")
    fleet.finish()


@pytest.mark.parametrize("moment", ["driving", "picking"])
def test_a_trip_of_the_first_release_with_its_drop_in_the_horizon_is_resumed(moment):
    def as_before(order):
        last = order["nodes"][-1]
        drop = {"actionId": f"{order['orderId']}-drop", "actionType": "drop"}
        beyond = {"nodeId": "A", "sequenceId": last["sequenceId"] + 2, "released": False, "actions": [drop]}
        order["nodes"].append(last | beyond)
        order["edges"].append(
            {"edgeId": "e", "sequenceId": last["sequenceId"] + 1, "released": False, "actions": []}
        )

    fleet = Fleet(short())
    fleet.changes_order = as_before
    fleet.until(lambda: fleet.vehicles["agv1"].node == ("in" if moment == "picking" else "by-out"))
    notes = fleet.run.journal.notes
    memory, stamp = json.loads(notes["vda5050/agv1"])
    for table, keys in ((memory, "hands_off breaks"), (memory["trip"], "approach exact origin continued")):
        for key in keys.split():
            del table[key]
    notes["vda5050/agv1"] = json.dumps([memory, stamp])
    fleet.run.journal.commit()
    fleet.changes_order = lambda order: None
    fleet.crash()
    fleet.finish()
    assert len(fleet.instants("cancelOrder")) == (moment == "picking")
    assert "move_in_doubt" not in fleet.raised


# Settings and deviations


@pytest.mark.parametrize("version", ["2.0", "3.0"])
@pytest.mark.parametrize(
    ("setting", "symptom"),
    [
        ("horizon", "rejects its order"),
        ("optional_fields", "rejects its order"),
        ("load_sensor", "loads: []"),
    ],
)
def test_a_deviation_raises_an_alarm_without_its_setting_and_none_with_it(version, setting, symptom):
    fleet = playing(short(version), f"no_{setting}")
    fleet.until(lambda: symptom in str(fleet.alarms))
    fleet = Fleet(short(version, **{setting: False}))
    fleet.finish()
    assert fleet.interface().troubles[f"no_{setting}"]
    assert not fleet.raised


def test_limits_that_a_vehicle_is_not_sent_are_named():
    edges = [{"start": "by-A", "end": "A", "speed": 0.5}]
    fleet = Fleet(short(layout={"edges": edges}, optional_fields=False))
    fleet.finish()
    assert "maxSpeed" not in str(fleet.sent["order"])
    assert "is not sent the layout's maxSpeed" in fleet.adapter.describe("vehicle/agv1")


def test_a_vehicle_that_takes_no_deviation_gets_a_first_node_where_it_has_stopped():
    fleet = Fleet(short(optional_fields=False), operator=1)
    fleet.until_loaded()
    fleet.interface().reboot(fleet.network.now)
    fleet.finish()
    assert "noRouteError" not in str(fleet.sent["state"])


@pytest.mark.parametrize("version", ["2.1", "3.0"])
@pytest.mark.parametrize("settings", [{}, {"horizon": False}, {"load_sensor": False}])
def test_a_vehicle_that_blanks_its_order_id_whenever_it_is_through_has_lost_nothing(version, settings):
    tables = with_settings(
        fleet_tables(version, vehicles=2, quantity=2, routes=SHORT, lookahead=1), **settings
    )
    fleet = playing(tables, "blanks_order_id")
    fleet.finish()
    assert sum(not state["orderId"] for state in fleet.sent["state"]) > 8
    assert not fleet.raised


def test_an_order_with_nothing_to_do_needs_no_echo_from_a_vehicle_that_blanks_its_id():
    def is_echo_of_void(kind, payload):
        key = (payload["serialNumber"], payload.get("orderId"))
        if kind == "order" and len(payload["nodes"]) == 1 and not payload["nodes"][0]["actions"]:
            void.add(key)
        return kind == "state" and key in void

    tables = with_settings(fleet_tables(vehicles=2, routes=SHORT), horizon=False)
    for name, node in (("agv1", "in"), ("agv2", "by-in")):
        tables["vehicles"][name]["vda5050"]["node"] = node
    fleet, void = playing(tables, "blanks_order_id"), set()
    fleet.drops, fleet.vehicles["agv2"].slowness = is_echo_of_void, 20  # agv1 must wait after its pick.
    fleet.finish()
    assert void
    assert fleet.raised <= {"overrun"}


@pytest.mark.parametrize("trace", ["lost states", "action"])
def test_an_order_is_not_repeated_to_a_vehicle_with_no_sensor_that_may_have_done_it_and_blanked_its_id(trace):
    def blank(state):
        state |= {"orderId": ""} | ({"headerId": 0} if trace == "action" else {"actionStates": []})

    fleet = playing(short(node="in", load_sensor=False), "blanks_order_id")
    fleet.drops = lambda kind, _: kind == "state" and fleet.sent["order"] and not fleet.referee.parts
    fleet.changes = blank
    fleet.until(lambda: "move_in_doubt" in fleet.alarms, 30)
    assert len(fleet.sent["order"]) == 1


# Errors and operating modes


def test_a_critical_error_holds_up_an_order_but_not_the_next():
    fleet = Fleet(short("3.0"))
    fleet.until_loaded()
    fleet.set_fault("critical_error")
    fleet.wait(30)
    assert "pathLost" in fleet.alarms["device_fault"]
    assert "move_in_doubt" not in fleet.alarms
    fleet.rule("P-1", "in")
    fleet.finish()


def test_a_critical_error_in_every_empty_drive_becomes_a_fault():
    fleet = Fleet(short("3.0", {"chargers": ["out"]}))
    fleet.vehicles["agv1"].charge = 5
    fleet.changes = lambda state: state["errors"].append({"errorType": "wheel", "errorLevel": "CRITICAL"})
    fleet.until(lambda: "wheel; once mended" in fleet.alarms.get("device_fault", ""))
    assert len(fleet.order_ids()) == 3


@pytest.mark.parametrize("level", ["WARNING", "URGENT"])
def test_lesser_errors_stop_nothing(level):
    fleet = Fleet(short("3.0"))
    fleet.changes = lambda state: state["errors"].append({"errorType": "dust", "errorLevel": level})
    fleet.finish()
    assert not fleet.raised


@pytest.mark.parametrize("mode", ["intervened", "manual", "startup"])
def test_no_instant_action_goes_to_a_vehicle_that_is_not_ours_to_command_even_after_a_restart(mode):
    fleet = Fleet(short("3.0"), operator=1)
    fleet.until_loaded()
    fleet.wait(0.1)
    fleet.set_fault(mode)
    fleet.wait(0.5)
    fleet.sent["instantActions"].clear()
    fleet.drops = lambda kind, _: kind == "state"
    fleet.crash()
    fleet.wait(60)
    assert not fleet.sent["instantActions"]
    fleet.drops = lambda *_: False
    fleet.set_fault(mode, False)
    fleet.finish()
    assert ("move_in_doubt" in fleet.raised) == (mode != "intervened")


def test_nothing_in_a_state_counts_during_startup():
    fleet = Fleet(short("3.0", {"chargers": ["out"]}))
    garbled = {"lastNodeId": "A", "loads": [{}], "nodeStates": 7, "mobileRobotPosition": None}
    fleet.changes = lambda state: state.update(
        garbled, operatingMode="STARTUP", powerSupply={"stateOfCharge": 0}
    )
    fleet.wait(20)
    assert "STARTUP" in fleet.alarms["device_fault"]
    assert fleet.adapter.position("vehicle/agv1") is None
    assert fleet.adapter.sign("vehicle/agv1") is None
    fleet.changes = lambda state: None
    fleet.finish()
    assert fleet.vehicles["agv1"].charge > 90
    assert "startCharging" not in str(fleet.sent["order"])


# Lists that grow


@pytest.mark.parametrize("stop", ["fault", "safety_field", "silence", "deafness"])
def test_a_long_stop_adds_few_instant_actions(stop):
    tables = short()
    tables["vehicles"]["agv1"]["heartbeat"] = 30
    tables["heartbeat"] = 30
    fleet = Fleet(tables)
    fleet.until_loaded()
    if stop in ("fault", "safety_field"):
        fleet.set_fault(stop)
    else:
        fleet.drops = lambda kind, _: kind == ("state" if stop == "silence" else "order")
    fleet.sent["instantActions"].clear()
    fleet.wait(3600)
    assert len(fleet.sent["instantActions"]) < 25


def test_a_state_with_tens_of_thousands_of_ended_actions_is_read():
    ended = [{"actionId": f"theirs-{n}", "actionStatus": "FINISHED"} for n in range(60_000)]
    own = {"actionId": "unjam-3-pick", "actionStatus": "FINISHED"}
    state = read_state(json.dumps({"operatingMode": "AUTOMATIC", "actionStates": [*ended, own]}).encode())
    assert [action.action_id for action in state.action_states] == ["unjam-3-pick"]


# Poses


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize(("aside", "turned"), [(0, 0), (0.3, 0), (0, 1.0), (0, math.tau)])
def test_an_action_on_the_first_node_is_ordered_in_the_exact_pose(version, aside, turned):
    def displace(state):
        if not state["orderId"]:
            position = state.get("agvPosition") or state["mobileRobotPosition"]
            position |= {"x": position["x"] + aside, "theta": position["theta"] - turned}

    tables = short(version, node="in")
    tables["layout"]["nodes"]["in"] = {"x": 0, "y": 3, "theta": 1.5}
    fleet = Fleet(tables)
    fleet.changes = displace
    fleet.finish()
    *approach, node = fleet.sent["order"][0]["nodes"]
    assert len(approach) == (aside > 0 or turned == 1)
    assert (node["actions"][0]["actionType"], node["nodePosition"]["theta"]) == ("pick", 1.5)
    allowed = node["nodePosition"].get("allowedDeviationXY", 0)
    assert (allowed["a"] if isinstance(allowed, dict) else allowed) <= 0.05


# Charging


def test_a_battery_that_is_only_good_or_bad_is_charged():
    fleet = playing(short(layout={"chargers": ["p1"]}), "good_or_bad_battery")
    fleet.vehicles["agv1"].charge = 22
    fleet.finish()
    assert fleet.vehicles["agv1"].charge > 25
    assert not fleet.raised


def test_a_full_vehicle_that_reports_charging_for_as_long_as_it_is_docked_goes_back_to_work():
    fleet = playing(short(layout={"chargers": ["p1"]}, charge_to=25), "charges_while_docked")
    fleet.vehicles["agv1"].charge = 15
    fleet.finish()
    assert len(fleet.instants("stopCharging")) == 3
    assert not fleet.raised


def test_a_charge_that_does_not_rise_becomes_a_fault():
    fleet = Fleet(
        short() | {"heartbeat": 30, "vehicles": {"agv1": short()["vehicles"]["agv1"] | {"heartbeat": 30}}}
    )
    fleet.changes = lambda state: state.update(batteryState={"batteryCharge": 9, "charging": True})
    fleet.wait(3000)
    assert "device_fault" not in fleet.alarms
    fleet.until(lambda: "stayed at 9 %" in fleet.alarms.get("device_fault", ""))
