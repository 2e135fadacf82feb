"""The failures that users of other master controls have reported, and more of the same kinds."""

import pytest

from controller.devices.vda5050.sender import CANCELS
from tests.controller.devices.vda5050.fleet import VERSIONS, Fleet, fleet_tables, is_cancel

pytestmark = pytest.mark.rotate("fleet")


@pytest.fixture(params=VERSIONS)
def fleet(request):
    return Fleet(fleet_tables(request.param))


def withdraw(fleet, part, place):
    assert fleet.ask("disable", device="agv1").ok
    fleet.rule(part, place)
    assert fleet.ask("enable", device="agv1").ok


def test_a_vehicle_that_reboots_and_answers_no_cancel_raises_an_alarm_and_can_be_recovered(fleet):
    fleet.until_loaded()
    fleet.drops = is_cancel
    fleet.interface().reboot(fleet.network.now)
    fleet.wait(300)
    assert len(fleet.instants("cancelOrder")) == CANCELS
    assert "does not answer cancelOrder" in fleet.alarms["device_fault"]
    assert "lost its order" in fleet.alarms["move_in_doubt"]
    fleet.rule("P-1", "in")
    fleet.ask("disable", device="agv1")
    fleet.wait(30)
    assert len(fleet.order_ids()) == 2
    fleet.ask("enable", device="agv1")
    fleet.finish()


def test_a_repeated_online_leaves_the_vehicle_usable(fleet):
    fleet.until_loaded()
    online = next(message for message in fleet.messages if b"ONLINE" in message.payload)
    for retained in (True, False, True):
        fleet.run.session.controller.receive(online._replace(retain=retained), fleet.network.now)
        fleet.wait(1)
    fleet.finish()
    assert not fleet.run.session.outcome(fleet.network.now).alarms


def test_an_old_last_will_does_not_count_against_a_vehicle_that_never_says_online_again(fleet):
    fleet.drops = lambda kind, payload: payload.get("connectionState") == "ONLINE"
    fleet.until_loaded()
    fleet.run.session.controller.receive(fleet.interface().will, fleet.network.now)
    fleet.wait(0)
    assert not fleet.alarms
    fleet.network.publish(fleet.interface().will)
    fleet.until(lambda: "BROKEN" in fleet.alarms.get("device_offline", ""))
    fleet.finish()


def test_a_fault_in_mid_move_keeps_the_slot_and_the_nodes_reserved():
    fleet = Fleet(fleet_tables(vehicles=2, quantity=2))
    fleet.until_loaded()
    fleet.vehicles["agv1"].break_down(fleet.network.now)
    fleet.wait(200)
    assert fleet.ledger.holder["A"] == "P-1"
    assert fleet.ledger.is_waiting("P-2")
    assert "breakdown" in fleet.alarms["device_fault"]
    fleet.vehicles["agv1"].repair(fleet.network.now)
    fleet.finish()


def test_no_order_goes_out_until_a_slow_cancel_has_ended(fleet):
    fleet.vehicles["agv1"].slowness = 50
    fleet.until(lambda: fleet.vehicles["agv1"].bound_for)
    withdraw(fleet, "P-1", "in")
    fleet.until(lambda: not fleet.vehicles["agv1"].busy or len(fleet.order_ids()) > 1)
    (cancel,) = fleet.instants("cancelOrder")
    assert fleet.network.now - cancel["at"] > 40
    assert not [order for order in fleet.sent["order"] if cancel["at"] < order["at"] < fleet.network.now]
    fleet.finish()


@pytest.mark.parametrize("finished", [False, True])
def test_a_blank_order_id_never_counts_as_a_delivery(fleet, finished):
    def blank(state):
        state |= {"orderId": "", "nodeStates": [], "edgeStates": [], "driving": False, "loads": []}
        for action in state["actionStates"] if finished else ():
            action["actionStatus"] = "FINISHED"

    fleet.until_loaded()
    fleet.changes = blank
    fleet.wait(100)
    assert fleet.ledger.inside["P-1"].stage == "moving"
    assert "move_in_doubt" in fleet.alarms


def test_a_switch_to_manual_as_the_order_is_sent_moves_no_part_and_the_move_is_made_later(fleet):
    def switch(kind, _):
        if kind == "order" and len(fleet.sent["order"]) == 1:
            fleet.interface().set_fault("manual", True, fleet.network.now)

    fleet.drops = switch
    fleet.wait(100)
    assert "MANUAL" in fleet.alarms["device_fault"]
    assert fleet.ledger.vehicle("agv1").command.picked is None
    assert (len(fleet.sent["order"]), fleet.instants("cancelOrder")) == (1, [])
    fleet.interface().set_fault("manual", False, fleet.network.now)
    fleet.finish()


@pytest.mark.parametrize("update", [0, 1])
def test_an_order_that_arrives_after_a_moment_in_manual_still_has_its_nodes(fleet, update):
    fleet.drops = lambda kind, order: kind == "order" and order["orderUpdateId"] >= update
    fleet.until(lambda: any(order["orderUpdateId"] == update for order in fleet.sent["order"]))
    driver = fleet.adapter.drivers["agv1"]
    released = driver.holds[-1]
    fleet.interface().set_fault("manual", True, fleet.network.now)
    fleet.wait(2)
    assert released in driver.holds and driver.memory.trip
    fleet.wait(10)
    assert not driver.memory.trip


def test_a_switch_to_manual_with_a_part_on_board_puts_the_part_in_doubt(fleet):
    fleet.until_loaded()
    fleet.interface().set_fault("manual", True, fleet.network.now)
    fleet.until(lambda: "MANUAL" in fleet.alarms.get("move_in_doubt", ""))
    fleet.rule("P-1", "in")
    fleet.interface().set_fault("manual", False, fleet.network.now)
    fleet.finish()


def test_a_lost_order_is_repeated_unchanged(fleet):
    fleet.drops = lambda kind, _: kind == "order" and len(fleet.sent["order"]) <= 3
    fleet.finish()
    header = dict.fromkeys(["at", "headerId", "timestamp"])
    assert [order | header for order in fleet.sent["order"][:4]] == [fleet.sent["order"][0] | header] * 4


def test_a_lost_order_can_be_cancelled(fleet):
    fleet.drops = lambda kind, order: kind == "order" and order["orderId"] == fleet.order_ids()[0]
    fleet.wait(10)
    withdraw(fleet, "P-1", "in")
    fleet.finish()
    (cancel,) = fleet.instants("cancelOrder")
    assert all(o["at"] <= cancel["at"] for o in fleet.sent["order"] if o["orderId"] == fleet.order_ids()[0])


def test_an_order_is_not_repeated_to_a_vehicle_that_has_picked_unheard_and_rebooted():
    tables = fleet_tables()
    tables["vehicles"]["agv1"]["vda5050"]["node"] = "in"
    fleet = Fleet(tables)
    fleet.drops = lambda kind, _: kind == "state" and fleet.sent["order"]
    fleet.until(lambda: fleet.vehicles["agv1"].holds)
    fleet.interface().reboot(fleet.network.now)
    fleet.drops, fleet.changes = lambda *_: False, lambda state: state.update(headerId=state["headerId"] + 99)
    fleet.until(lambda: "move_in_doubt" in fleet.alarms)
    assert len(fleet.sent["order"]) == 1


def test_a_vehicle_that_drove_off_unheard_and_rebooted_gets_a_new_order_from_where_it_is(fleet):
    fleet.drops = lambda kind, _: kind == "state" and fleet.sent["order"]
    fleet.until(lambda: fleet.vehicles["agv1"].node != "p1")
    fleet.interface().reboot(fleet.network.now)
    fleet.drops, fleet.changes = lambda *_: False, lambda state: state.update(headerId=state["headerId"] + 99)
    fleet.until(lambda: "lost its order" in fleet.alarms.get("move_in_doubt", ""))
    fleet.rule("P-1", "in")
    fleet.finish()
    assert not any("OUT_OF_RANGE" in str(state) or "noRoute" in str(state) for state in fleet.sent["state"])


@pytest.mark.parametrize("status", ["FAILED", "RETRIABLE"])
def test_a_part_is_not_believed_moved_when_the_pick_fails_and_the_vehicle_drives_on(fleet, status):
    def drive_on(state):
        if any(action["actionStatus"] == "FAILED" for action in state["actionStates"]):
            state |= {"lastNodeId": "A", "lastNodeSequenceId": 20, "nodeStates": [], "edgeStates": []}
            for action in state["actionStates"]:
                action["actionStatus"] = status if action["actionId"].endswith("pick") else "FINISHED"

    fleet.vehicles["agv1"].fails_next, fleet.changes = "fail", drive_on
    fleet.wait(100)
    assert "pick failed" in fleet.alarms["move_in_doubt"]
    assert fleet.ledger.inside["P-1"].stage == "moving"
    released = {
        node["nodeId"] for order in fleet.sent["order"] for node in order["nodes"] if node["released"]
    }
    assert "in" in released
    assert "A" not in released


@pytest.mark.parametrize(("action", "loads"), [("pick", []), ("drop", [{"loadId": "x"}])])
def test_an_action_does_not_count_while_the_load_says_otherwise(fleet, action, loads):
    if action == "drop":
        fleet.until_loaded()
    fleet.changes = lambda state: state.update(loads=loads)
    fleet.until(lambda: f"its {action} is FINISHED, but" in fleet.alarms.get("command_withheld", ""))
    fleet.wait(100)
    assert fleet.ledger.inside["P-1"].stage == "moving"


@pytest.mark.parametrize("sequence", [("active", "queued"), ("queued", "active")])
def test_the_rest_finishes_when_an_active_and_a_queued_order_are_cancelled(sequence):
    fleet = Fleet(fleet_tables(routes={"P": "A:20", "Q": "A:20", "R": "A:20"}, quantity=2))
    fleet.until(lambda: fleet.vehicles["agv1"].bound_for)
    assert fleet.ledger.vehicle("agv1").command.part == "P-1"
    fleet.ask("disable", device="agv1")
    for which in sequence:
        if which == "active":
            fleet.rule("P-1", "in")
        assert fleet.ask("cancel", order="P" if which == "active" else "Q").ok
        fleet.wait(0.3)
    fleet.ask("enable", device="agv1")
    fleet.until(lambda: fleet.ledger.is_done)
    assert fleet.instants("cancelOrder")
    assert fleet.referee.finished == {"R-1", "R-2"}


def test_restarts_of_the_controller_lose_and_repeat_no_move(fleet):
    for _ in range(25):
        fleet.wait(3.3)
        fleet.crash()
    fleet.finish()
    assert len(fleet.order_ids()) == 6
    assert not fleet.instants("cancelOrder")
    for kind in ("order", "instantActions"):
        headers = [sent["headerId"] for sent in fleet.sent[kind]]
        assert headers == sorted(set(headers))


def test_a_broker_that_stops_answering_is_noticed_and_outlasted():
    fleet = Fleet(faults=[{"at": 5, "kind": "broker_hang", "lasts": 60}])
    fleet.until(lambda: "agv1 is offline" in str(fleet.run.session.controller.publisher.alarms))
    fleet.finish()
    assert len(fleet.order_ids()) == 6


@pytest.mark.parametrize("named", [True, False])
def test_a_rejected_order_is_repeated_a_few_times_and_then_the_alarm_gives_the_reason(fleet, named):
    def reject(state):
        references = [{"referenceKey": "orderId", "referenceValue": "unjam-1"}] * named
        error = {"errorType": "noRouteError", "errorLevel": "WARNING", "errorReferences": references}
        state["errors"] += [error | {"errorDescription": "no map"}] * bool(fleet.sent["order"])

    fleet.drops, fleet.changes = lambda kind, _: kind == "order", reject
    fleet.wait(200)
    assert 1 < len(fleet.sent["order"]) < 20
    assert "noRouteError: no map" in fleet.alarms["move_in_doubt"]
    assert "noRouteError: no map" in fleet.alarms["device_fault"]
    fleet.drops = lambda *_: False  # The old rejection stays in its errors.
    withdraw(fleet, "P-1", "in")
    fleet.finish()


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"operatingMode": "SERVICE"}, "operating mode SERVICE"),
        ({"operatingMode": "INTERVENED"}, "operating mode INTERVENED"),
        ({"paused": True}, "paused"),
        ({"safetyState": {"eStop": "MANUAL"}}, "emergency stop"),
        ({"safetyState": {"activeEmergencyStop": "REMOTE"}}, "emergency stop"),
        ({"errors": [{"errorType": "lift\x1b", "errorLevel": "CRITICAL"}]}, "(lift )"),
        ({"agvPosition": {"x": 0, "y": 0, "positionInitialized": False}}, "does not know its position"),
        ({"agvPosition": {"x": 50, "y": 7, "mapId": "map"}}, "x = 50, y = 7"),
        ({"agvPosition": {"x": 0, "y": 0, "mapId": "cellar"}}, 'map "cellar"'),
        ({"agvPosition": None, "lastNodeId": "elsewhere"}, '"elsewhere"'),
        (
            {"orderId": "theirs", "nodeStates": [{"nodeId": "in", "sequenceId": 2}]},
            "not from this controller",
        ),
        ({"batteryState": {"batteryCharge": 3}}, "no charger"),
    ],
)
def test_a_vehicle_that_is_not_fit_gets_no_order_and_the_alarm_says_why(change, cause):
    fleet = Fleet()
    fleet.changes = lambda state: state.update(change)
    fleet.wait(30)
    assert cause in fleet.alarms["device_fault"]
    assert not fleet.sent["order"]
    fleet.changes = lambda state: None
    fleet.finish()


def test_an_order_left_by_an_earlier_controller_is_cancelled_and_its_id_not_used_again():
    earlier = Fleet()
    earlier.drops = lambda kind, order: kind == "order" and order["orderUpdateId"] > 0
    earlier.wait(5)
    fleet = Fleet()
    orders = fleet.interface().orders
    for key in ("order_id", "nodes", "edges", "actions"):
        setattr(orders, key, getattr(earlier.interface().orders, key))
    fleet.wait(30)
    assert 'at work on order "unjam-1"' in str(fleet.alarms)
    assert not fleet.sent["order"]
    assert fleet.ask("resume").ok
    fleet.finish()
    assert fleet.instants("cancelOrder")
    assert orders.order_id == "unjam-7"


def test_a_vehicle_whose_clock_steps_back_is_believed_again():
    fleet = Fleet()
    fleet.until_loaded()
    fleet.interface()._epoch -= 3600
    fleet.finish()


@pytest.mark.parametrize("change", [{"lastNodeId": "B"}, {"operatingMode": "INTERVENED"}])
def test_a_vehicle_that_turns_up_off_its_route_holds_the_node_where_it_is(change):
    fleet = Fleet()
    fleet.until_loaded()
    fleet.vehicles["agv1"].break_down(fleet.network.now)
    x, y = fleet.cell.layout.nodes["B"]
    fleet.changes = lambda state: state.update(change, errors=[], agvPosition={"x": x, "y": y})
    fleet.wait(5)
    assert {"B", "in", "by-in"} <= set(fleet.run.session.controller.adapters[0].drivers["agv1"].holds)


def test_a_vehicle_that_charges_of_its_own_accord_is_told_to_stop_before_it_gets_an_order(fleet):
    fleet.vehicles["agv1"].charging = True
    fleet.finish()
    (stop,) = fleet.instants("stopCharging")
    assert stop["at"] <= fleet.sent["order"][0]["at"]
    assert not any(state["errors"] for state in fleet.sent["state"])


@pytest.mark.parametrize("version", VERSIONS)
def test_a_vehicle_whose_order_was_cleared_unseen_stays_usable(version):
    def clear_once(kind, order):
        if kind == "order" and order["serialNumber"] == "agv2" and order["orderUpdateId"] and not cleared:
            cleared.append(order)
            for begins in (True, False):
                fleet.interface("agv2").set_fault("manual", begins, fleet.network.now)

    tables = fleet_tables(version, vehicles=2)
    tables["vehicles"]["agv2"]["vda5050"]["node"] = "in"
    fleet, cleared = Fleet(tables), []
    fleet.drops = clear_once
    fleet.finish()
    assert sum(order["nodes"] == cleared[0]["nodes"] for order in fleet.sent["order"]) == 3
    assert not fleet.run.session.outcome(fleet.network.now).alarms.keys() & {"device_fault", "move_in_doubt"}
