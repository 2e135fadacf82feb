"""What the controller believes of signals that arrive one by one."""

import json

import pytest

from cell_link.connections.exchange import Changes
from cell_link.node import Message
from tests.controller.desk import BEAT, Desk
from tests.controller.devices.mapped.plc_desk import (
    ECHO,
    LATHE,
    MOMENT_S,
    PlcDesk,
    at,
    delivered,
    signals,
    working,
)

WITH_ERROR = LATHE | {"signals": signals("busy", "ended", "alarm", "error"), "failed": [{"error": True}]}
GAUGE = LATHE | {
    "signals": signals("busy", "ended", "alarm", "bad"),
    "result": {"pass": [{"bad": False}], "fail": [{"bad": True}]},
}
GAUGED = {
    "products": {"P": {"route": [{"machine": "M", "time": 100, "reject": "bin"}]}},
    "outputs": {"out": {}, "bin": {}},
}


@pytest.mark.parametrize("order", [({"busy": False}, {"ended": True}), ({"ended": True}, {"busy": False})])
def test_a_mixture_of_half_a_second_raises_no_doubt_and_the_end_counts_at_once(order):
    desk = working(LATHE)
    desk.shows(**order[0])
    desk.wait(0.5)
    assert desk.stage == "working"
    desk.shows(**order[1])
    assert (desk.stage, desk.alarms) == ("finished", [])


@pytest.mark.parametrize(("settle", "stage"), [({}, "doubt"), ({"settle": 2}, "working")])
def test_a_mixture_that_lasts_is_a_state(settle, stage):
    desk = working(LATHE | settle)
    desk.shows(busy=False)
    desk.wait(MOMENT_S + 0.01)
    assert desk.stage == stage


def test_signals_that_never_come_to_rest_still_get_a_verdict():
    desk = working(WITH_ERROR)
    desk.shows(busy=False)
    for n in range(8):
        desk.shows(error=n % 2 == 0)
        desk.wait(0.3)
    assert desk.stage == "doubt"


@pytest.mark.parametrize(("error", "stage"), [(True, "doubt"), (False, "finished")])
def test_done_waits_for_an_error_bit_that_may_come_behind_it(error, stage):
    desk = working(WITH_ERROR)
    desk.shows(busy=False, ended=True)
    desk.wait(0.4)
    assert desk.stage == "working"
    desk.shows(error=error)
    desk.wait(2 * MOMENT_S)
    assert desk.stage == stage


@pytest.mark.parametrize(("bad", "output"), [(True, "bin"), (False, "out")])
def test_a_result_is_read_only_once_it_has_had_time_to_come(bad, output):
    desk = working(GAUGE, first={"bad": not bad}, **GAUGED)
    desk.shows(busy=False, ended=True)
    desk.wait(0.5)
    desk.shows(bad=bad)
    desk.wait(0.1)
    assert desk.moves()[:2] == ["P-1:M", f"P-1:{output}"]


def test_a_done_too_brief_for_its_result_gives_none():
    desk = working(GAUGE, **GAUGED)
    desk.shows(busy=False, ended=True)
    desk.shows(ended=False)
    assert "with no result" in desk.doubt


def test_the_first_state_that_holds_counts_and_one_bit_is_no_mixture():
    desk = working(LATHE)
    desk.shows(alarm=True)
    assert desk.alarms == ["device_fault"]
    desk.shows(alarm=False, busy=False, ended=True)
    desk.wait(1)
    assert desk.stage == "doubt"


def test_no_start_goes_out_while_a_state_is_unsettled():
    desk = PlcDesk(LATHE)
    desk.shows(busy=True)
    desk.finish("handler")
    assert desk.writes == []
    desk.shows(busy=False)
    assert (desk.writes[-1], desk.alarms) == (("Start", True), [])


def test_a_bad_quality_or_a_lost_connection_is_offline():
    desk = PlcDesk(LATHE)
    desk.tell(Changes({}, {at("alarm"): "BadSensorFailure"}))
    assert desk.ledger.machine("M").detail == "alarm at s=alarm: BadSensorFailure"
    desk.shows(alarm=False)
    assert desk.alarms == []
    desk.disconnect()
    assert desk.alarms == ["device_offline"]
    assert desk.ledger.machine("M").detail == "no connection to plc: it does not answer"


def test_a_connection_that_says_nothing_is_named_and_holds_up_nobody():
    machines = {"M": {"mapping": LATHE | {"programs": {"P": 1}}}}
    desk = Desk(
        {"P": "M", "Q": "N"}, awake=False, machines=machines, connections={"plc": {"url": "opc.tcp://[::1]"}}
    )
    desk.say("handler", command=0), desk.say("N", command=0)
    desk.wait(3 * BEAT)
    assert desk.ledger.machine("M").detail == "no connection to plc: it has not answered yet"
    assert desk.moves() == ["Q-1:N"]


@pytest.mark.parametrize(("breaks", "stage"), [(False, "finished"), (True, "doubt")])
def test_a_run_signal_that_falls_across_a_break_is_no_end(breaks, stage):
    run_signal = {key: LATHE[key] for key in ("connection", "working", "start", "programs")}
    desk = working(
        run_signal | {"signals": signals("busy"), "idle": [{"busy": False}], "done": [{"busy": False}]}
    )
    if breaks:
        desk.disconnect()
    desk.values[at("busy")] = False
    desk.connect()
    assert desk.stage == stage


def test_a_part_sensor_shows_a_stray_and_a_missing_part():
    mapping = LATHE | {"signals": signals("busy", "ended", "alarm", "clamp"), "part": [{"clamp": True}]}
    desk = PlcDesk(mapping, first={"clamp": True})
    desk.wait(3 * BEAT)
    assert (desk.moves(), desk.alarms) == ([], ["unexpected_part"])
    desk.shows(clamp=False)
    desk.finish("handler")
    desk.wait(3 * BEAT + 1)
    assert "missing_part" in desk.alarms


@pytest.mark.parametrize(
    ("mapping", "shown", "stage"), [(ECHO, {"job": 1}, "finished"), (LATHE, {}, "doubt")]
)
def test_work_that_was_never_seen_counts_only_with_its_id(mapping, shown, stage):
    desk = delivered(mapping)
    desk.values |= {at(name): value for name, value in (shown | {"ended": True}).items()}
    desk.come_back()
    desk.wait(3 * BEAT + 1)
    assert desk.stage == stage
    assert desk.writes.count(("Start", True)) == 1


def test_an_id_beside_the_done_of_the_part_before_ends_nothing():
    desk = delivered({key: each for key, each in ECHO.items() if key != "reset"}, first={"ended": True})
    desk.shows(job=1)
    desk.wait(2)
    assert desk.stage == "working"


def test_an_end_with_another_id_is_in_doubt_but_the_id_may_lag():
    for job, stage in ((9, "doubt"), (1, "finished")):
        desk = delivered(ECHO)
        desk.shows(busy=True)
        desk.shows(busy=False, ended=True)
        desk.wait(0.3)
        desk.shows(job=job)
        desk.wait(1)
        assert desk.stage == stage


class TestLifeBits:
    LIFE = {"life": {"read": at("beat"), "write": at("Alive")}}  # noqa: RUF012

    def test_no_value_counts_until_the_plcs_bit_has_changed_or_once_it_stands(self):
        desk = PlcDesk(LATHE, connection=self.LIFE)
        assert desk.moves() == []
        desk.shows(beat=1)
        desk.finish("handler")
        desk.wait(2.9)
        assert desk.alarms == []
        desk.wait(0.2)
        assert "the life bit of plc at s=beat: it stays 1" in desk.ledger.machine("M").detail
        assert ("Start", False) in desk.writes  # Or it would start once its program runs again.
        desk.shows(beat=0)
        assert desk.alarms == []

    def test_the_controllers_bit_changes_each_second_after_the_start_bits_are_low(self):
        desk = PlcDesk(LATHE, connection=self.LIFE)
        desk.wait(2.5)
        assert desk.at_first == [("Start", False), ("Ack", False), ("Alive", True)]
        assert desk.writes == [("Alive", False), ("Alive", True)]


class TestSignalsInTopics:
    MAPPING = {key: LATHE[key] for key in ("working", "done", "idle")} | {
        "signals": {
            "busy": {"topic": "m/busy"},
            "ended": {"topic": "m/tags", "where": {"id": "End"}, "path": "v"},
        },
        "start": {"topic": "m/start", "payload": True, "then": False},
    }

    def hears(self, desk, retain=False, **values):
        for name, value in values.items():
            topic, data = ("m/busy", value) if name == "busy" else ("m/tags", [{"id": "End", "v": value}])
            desk.controller.receive(Message(topic, json.dumps(data).encode(), retain), desk.now)
            desk.step()

    def at_work(self, **keys):
        desk = Desk({"P": "M:100"}, awake=False, machines={"M": {"mapping": self.MAPPING | keys}})
        desk.say("handler", command=0)
        self.hears(desk, busy=0, ended=False)
        desk.finish("handler")
        self.hears(desk, busy=1)
        return desk

    def test_the_same_cycle_runs_over_mqtt(self):
        desk = self.at_work()
        self.hears(desk, busy=0, ended=True)
        assert desk.moves() == ["P-1:M", "P-1:out"]
        assert [m.payload for m in desk.published if m.topic == "m/start"] == [b"false", b"true", b"false"]

    def test_one_silent_signal_makes_it_offline(self):
        desk = self.at_work()
        for _ in range(4):
            desk.wait(BEAT)
            self.hears(desk, busy=1)
        assert desk.ledger.machine("M").detail == "ended at m/tags id=End v: silent for three heartbeats"

    def test_a_retained_done_may_be_the_last_parts(self):
        desk = self.at_work(on_change=True)
        desk.restart()
        desk.beat()
        self.hears(desk, retain=True, busy=0, ended=True)
        assert "from the broker's store" in desk.ledger.inside["P-1"].doubt
