"""Every wait of a VDA 5050 vehicle names its cause, and its first state is checked against the journal."""

import pytest

from tests.controller.devices.vda5050.fleet import Fleet, fleet_tables

BEACON = {"actionId": "beacon", "actionStatus": "RUNNING"}


@pytest.fixture
def fleet():
    return Fleet(fleet_tables(routes={"P": "A:5"}))


def pause_pick(state):
    for action in state["actionStates"]:
        if action["actionId"].endswith("pick") and action["actionStatus"] != "WAITING":
            action["actionStatus"] = "PAUSED"


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: s["safetyState"].update(fieldViolation=True), "fieldViolation: true"),
        (lambda s: s.update(batteryState={"batteryCharge": 50, "charging": True}), "charging: true at 50 %"),
        (lambda s: s.update(driving=True), "driving: true"),
        (lambda s: s["actionStates"].append(BEACON | {"actionType": "drop"}), '"beacon" (drop) is RUNNING'),
        (pause_pick, '"unjam-1-pick" is PAUSED'),
    ],
)
def test_a_lasting_wait_raises_an_alarm_that_quotes_the_vehicle_and_ends_with_it(fleet, change, cause):
    fleet.changes = change
    fleet.wait(100)
    assert cause in fleet.alarms["command_withheld"]
    assert cause in fleet.why()
    assert len(fleet.instants("stopCharging")) < 12
    fleet.changes = lambda state: None
    fleet.finish()


def test_an_action_of_its_own_that_never_ends_does_not_keep_a_vehicle_from_work(fleet):
    fleet.set_fault("endless_action")
    fleet.finish()
    assert not fleet.raised


def test_a_vehicle_that_rejects_orders_during_an_action_of_its_own_gets_the_order_after_it(fleet):
    def busy(state):
        state["actionStates"].append(BEACON)
        named = [{"referenceKey": "orderId", "referenceValue": "unjam-1"}]
        state["errors"].append({"errorType": "orderError", "errorLevel": "WARNING", "errorReferences": named})

    fleet.changes, fleet.drops = busy, lambda kind, _: kind == "order"
    fleet.wait(100)
    assert 'orderError) while its action "beacon" is RUNNING' in fleet.alarms["command_withheld"]
    assert len(fleet.sent["order"]) == 3
    fleet.changes, fleet.drops = lambda state: None, lambda *_: False
    fleet.finish()
    assert "move_in_doubt" not in fleet.raised


@pytest.mark.parametrize("version", ["2.0", "2.1"])
@pytest.mark.parametrize("own_work", [None, "endless_action"])
def test_an_order_that_was_cleared_unseen_is_given_up_whatever_else_the_vehicle_does(version, own_work):
    fleet = Fleet(fleet_tables(version, routes={"P": "A:5 B:5"}, lookahead=1), operator=1)
    if own_work:
        fleet.set_fault(own_work)
    fleet.drops = lambda kind, order: kind == "order" and order["orderUpdateId"] >= 1
    fleet.until(lambda: any(order["orderUpdateId"] for order in fleet.sent["order"]))
    fleet.wait(1.5)
    fleet.set_fault("manual")
    fleet.set_fault("manual", begins=False)
    fleet.drops = lambda *_: False
    fleet.finish()
    assert "command_withheld" not in fleet.raised


@pytest.mark.parametrize("update", [0, 1])
def test_a_vehicle_that_reports_but_never_takes_its_order_raises_command_ignored(fleet, update):
    fleet.drops = lambda kind, order: kind == "order" and order["orderUpdateId"] >= update
    fleet.wait(30)
    assert f"sent order unjam-1, update {update}, and still reports" in fleet.alarms["command_ignored"]
    fleet.drops = lambda *_: False
    fleet.finish()
    assert not fleet.alarms


@pytest.mark.parametrize("running", [("pick",), ("pick", "cancel")])
def test_a_cancel_that_does_not_end_becomes_a_fault(fleet, running):
    def never_ends(state):
        for action in state["actionStates"]:
            if action["actionId"].split("-")[2] in running and action["actionStatus"] != "WAITING":
                action["actionStatus"] = "RUNNING"

    fleet.changes = never_ends
    fleet.until(lambda: fleet.vehicles["agv1"].holds)
    fleet.ask("disable", device="agv1")
    fleet.rule("P-1", "in")
    fleet.ask("enable", device="agv1")
    fleet.until(lambda: '"unjam-1-pick" is RUNNING' in fleet.alarms.get("device_fault", ""))
    fleet.changes = lambda state: None
    fleet.finish()


def test_a_wait_in_traffic_names_the_other_vehicle_and_raises_no_alarm():
    fleet = Fleet(fleet_tables(vehicles=2, routes={"P": "A:5", "Q": "B:5"}))
    fleet.until(lambda: "waits at" in str([fleet.adapter.delay(f"vehicle/agv{n}") for n in (1, 2)]))
    assert "which holds" in fleet.why("P-1") + fleet.why("Q-1")
    fleet.finish()
    assert not fleet.raised


@pytest.mark.parametrize(
    ("change", "cause"), [({"vendor": "x" * (8 << 20)}, "past the limit"), ({"nodeStates": 3}, "nodeStates")]
)
def test_states_that_cannot_be_read_are_not_reported_as_silence(fleet, change, cause):
    fleet.until_loaded()
    fleet.changes = lambda state: state.update(change)
    fleet.drops = lambda kind, _: kind == "instantActions"
    fleet.until(lambda: "messages_ignored" in fleet.alarms)
    assert cause in fleet.alarms["messages_ignored"]
    assert "device_offline" not in fleet.alarms


AHEAD = [{"nodeId": "by-p1", "sequenceId": 2}]
CHARGE = [{"actionId": "unjam-7-startCharging", "actionStatus": "WAITING"}]


@pytest.mark.parametrize(
    ("change", "kind", "text"),
    [
        ({"loads": [{"loadId": "X-1"}]}, "part", 'a load "X-1"'),
        ({"orderId": "unjam-7", "nodeStates": AHEAD}, "part", 'at work on order "unjam-7"'),
        ({"orderId": "unjam-7", "nodeStates": AHEAD, "actionStates": CHARGE}, "ahead", '"unjam-7"'),
        ({"orderId": "unjam-7"}, "ahead", '"unjam-7"'),
    ],
)
def test_a_first_state_that_the_journal_does_not_explain_is_a_sign(fleet, change, kind, text):
    fleet.changes = lambda state: state.update(change)
    fleet.wait(1)
    sign = fleet.adapter.sign("vehicle/agv1")
    assert sign.kind == kind
    assert text in sign.text


def test_an_update_that_the_journal_lacks_is_a_sign_and_its_nodes_are_kept_clear(fleet):
    fleet.until_loaded()
    fleet.set_fault("fault")
    fleet.crash()
    fleet.changes = lambda state: state.update(
        orderUpdateId=9, nodeStates=[{"nodeId": "out", "sequenceId": 40}]
    )
    fleet.wait(10)
    assert fleet.adapter.sign("vehicle/agv1").kind == "ahead"
    assert "out" in fleet.adapter.drivers["agv1"].holds


@pytest.mark.parametrize("change", [{}, {"loads": [{}]}, {"nodeStates": AHEAD}])
@pytest.mark.parametrize("starts_up", [False, True])
def test_a_later_order_than_an_old_journal_knows_pauses_the_cell(fleet, change, starts_up):
    fleet.until(lambda: fleet.referee.at.get("A"))
    fleet.crash()
    fleet.until(lambda: fleet.run._process is None)
    if starts_up:
        fleet.changes = lambda state: state.update(operatingMode="STARTUP")
        fleet.wait(5)
    fleet.changes = lambda state: state.update(change, orderId="unjam-9")
    fleet.wait(10)
    assert "journal" in fleet.ledger.suspicions
    assert 'order "unjam-9", which the journal lacks' in str(fleet.alarms)


def test_an_intact_journal_explains_every_state(fleet):
    for _ in range(12):
        fleet.crash()
        fleet.wait(3.1)
        assert fleet.adapter.sign("vehicle/agv1") is None
    fleet.finish()
