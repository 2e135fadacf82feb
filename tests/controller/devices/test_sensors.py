"""What the controller makes of part sensors."""

import pytest

from tests.controller.desk import BEAT, Desk

LINE = {"P": "A:100 B:100"}


@pytest.mark.parametrize("sensed", [True, "X-9"])
def test_nothing_moves_into_a_slot_that_senses_a_part_and_only_a_lasting_one_is_an_alarm(sensed):
    desk = Desk(LINE)
    desk.say("B", command=0, part=sensed)
    desk.finish("handler", "A")
    assert (desk.moves(), desk.alarms) == (["P-1:A"], [])
    desk.wait(3 * BEAT)
    assert (desk.moves(), desk.alarms) == (["P-1:A"], ["unexpected_part"])
    desk.say("B", command=0, part=None)
    assert (desk.moves()[-1], desk.alarms) == ("P-1:B", [])


@pytest.mark.parametrize("plan", [None, "P-1:A P-1:out P-2:A P-2:out"])
@pytest.mark.parametrize(("device", "status"), [("B", "ok"), ("B", "fault"), ("spare", "ok")])
def test_a_waiting_part_that_is_sensed_in_the_cell_is_not_released_and_the_others_are(plan, device, status):
    equipment = {"machines": {"A": {}, "B": {}}, "vehicles": {"handler": {}, "spare": {}}}
    desk = Desk({"P": "A"}, 2, plan=plan, awake=False, **equipment)
    desk.say(device, command=0, status=status, part="P-1")
    for name in sorted({"A", "B", "handler", "spare"} - {device}):
        desk.say(name, command=0)
    desk.wait(5 * BEAT)
    desk.run_out()
    assert desk.moves() == ["P-2:A", "P-2:out"]
    assert {"unexpected_part", "device_fault"} & {*desk.alarms}
    assert desk.do("why", part="P-1") == f"P-1 waits at in: {device} reports that it holds it"
    desk.say(device, command=0, part=None)
    desk.run_out()
    assert desk.ledger.finished == 2


def test_the_last_word_of_a_dead_sensor_keeps_no_part_waiting():
    desk = Desk({"P": "A"}, awake=False, machines={"A": {}, "B": {}})
    desk.once("B", command=0, part="P-1")
    desk.once("B", status="offline")
    for name in ("A", "handler"):
        desk.say(name, command=0)
    assert desk.moves() == ["P-1:A"]


def test_a_sensor_that_lags_behind_the_vehicle_delays_no_start():
    desk = Desk(LINE)
    desk.say("A", command=0, part=None)
    desk.finish("handler")
    desk.reach("A", "working", part="P-1")
    desk.wait(5 * BEAT)
    assert desk.on("alarm") == []


def test_a_part_that_has_vanished_is_not_picked():
    desk = Desk(LINE)
    desk.finish("handler")
    desk.reach("A", "done", part=None)
    desk.wait(3 * BEAT)
    assert (desk.moves(), desk.alarms) == (["P-1:A"], ["missing_part"])
