"""What the controller writes to a PLC, in which order, and how often."""

import json

import pytest

from cell_link.connections.exchange import read_request
from cell_link.node import CONNECTIONS
from controller.node import Delays
from tests.controller.desk import BEAT
from tests.controller.devices.mapped.plc_desk import (
    BITS,
    ECHO,
    LATHE,
    PlcDesk,
    at,
    delivered,
    pulse,
    working,
)

START = [("Program", 7), ("Start", True)]
LOWERED = [("Start", False), ("Ack", False)]


def test_a_start_bit_stays_high_until_the_machine_has_reacted():
    desk = delivered(LATHE)
    desk.wait(BEAT)
    assert (desk.at_first, desk.take_writes()) == (LOWERED, START)
    desk.shows(busy=True)
    assert desk.writes == [("Start", False)]


def test_a_reset_is_taken_back_before_the_start():
    desk = delivered(LATHE, first={"ended": True})
    assert desk.take_writes() == [("Ack", True)]
    desk.wait(BEAT + 1)
    assert desk.take_writes() == [("Ack", False), ("Ack", True)]
    desk.shows(ended=False)
    assert desk.writes == [("Ack", False), *START]


def test_a_start_with_no_effect_is_taken_back_and_never_repeated():
    desk = delivered(LATHE)
    desk.wait(10 * BEAT)
    assert desk.take_writes() == [*START, ("Start", False)]
    assert "after the start at s=Start" in desk.doubt
    desk.do("retry", part="P-1")
    assert desk.writes == START


def test_a_fault_takes_a_waiting_start_back():
    desk = delivered(LATHE)
    desk.shows(alarm=True)
    assert desk.writes == [*START, ("Start", False)]


@pytest.mark.parametrize("mishap", ["refused", "lost"])
def test_no_start_follows_a_lost_program_number(mishap):
    desk = PlcDesk(LATHE)
    desk.mishaps["Program"] = mishap
    desk.finish("handler")
    assert f"it has not had all of its start: Program was {mishap}" in desk.doubt
    desk.wait(10 * BEAT)
    assert desk.writes == [("Start", False)]


def test_a_start_whose_answer_is_lost_counts_if_the_work_is_seen():
    desk = PlcDesk(LATHE)
    desk.mishaps["Start"] = "lost"
    desk.finish("handler")
    desk.shows(busy=True)
    desk.shows(busy=False, ended=True)
    assert (desk.stage, desk.writes) == ("finished", [("Program", 7), ("Start", False)])


def test_nobody_is_asked_to_rule_while_a_write_may_still_arrive():
    desk = PlcDesk(LATHE)
    desk.mishaps["Start"] = "held"
    desk.finish("handler")
    desk.wait(5 * BEAT)
    assert desk.stage == "working"
    desk.tell(desk.held)
    desk.wait(1)
    assert desk.stage == "doubt"


@pytest.mark.parametrize("is_restart", [True, False])
def test_after_a_restart_or_a_reconnect_every_bit_is_lowered_first(is_restart):
    desk = working(LATHE, route="M:100 M:100")
    desk.values |= {at("busy"): False, at("ended"): True}
    desk.come_back() if is_restart else (desk.disconnect(), desk.connect())
    assert desk.writes == [*LOWERED, ("Ack", True)]


def test_a_bit_that_cannot_be_lowered_withholds_every_command():
    desk = PlcDesk(LATHE)
    desk.disconnect()
    desk.mishaps["Start"] = "refused"
    desk.connect()
    desk.finish("handler")
    for _ in range(3 * BEAT):
        desk.mishaps["Start"] = "refused"
        desk.wait(1)
    assert (desk.writes, desk.alarms) == ([("Ack", False)], ["command_withheld"])
    desk.wait(2 * BEAT)
    assert desk.writes == [("Ack", False), ("Start", False), *START]


def test_without_the_broker_a_bit_is_still_lowered_and_nothing_is_started():
    desk = delivered(LATHE, route="M:100 M:100")
    desk.controller.link(desk.now, False)
    desk.step()
    desk.shows(busy=True)
    desk.shows(busy=False, ended=True)
    assert desk.take_writes() == [*START, ("Start", False)]
    desk.controller.link(desk.now, True)
    desk.step()
    desk.beat()
    assert desk.writes == [("Ack", True)]


def test_a_controller_writes_nothing_until_it_knows_that_it_is_the_only_one(monkeypatch):
    desk = working(LATHE)
    monkeypatch.setattr("tests.controller.desk.Delays", lambda *_: Delays(listen_s=2))
    desk.come_back()
    desk.wait(1.9)
    assert desk.writes == []
    desk.wait(0.2)
    assert desk.writes == LOWERED


def test_a_controller_that_stops_takes_its_start_back():
    desk = delivered(LATHE)
    (last,) = (m for m in desk.controller.final_messages(desk.now) if m.topic.startswith(CONNECTIONS))
    assert [write[:2] for write in read_request(last).writes] == [(at("Start"), False)]


class TestEcho:
    ONCE = (("Id", 1), ("Start", True), ("Start", False))

    def test_a_start_is_repeated_while_the_id_before_shows(self):
        desk = PlcDesk(ECHO)
        desk.mishaps["Id"] = "lost"
        desk.finish("handler")
        desk.wait(BEAT + 1)
        assert desk.take_writes() == [("Start", False), ("Id", 1), ("Start", True)]
        desk.shows(job=1)
        desk.wait(BEAT + 1)
        assert (desk.writes, desk.alarms) == ([("Start", False)], [])

    def test_repeats_end_in_a_doubt(self):
        desk = delivered(ECHO)
        desk.wait(10 * BEAT)
        assert (desk.writes, desk.stage) == ([*self.ONCE] * 3, "doubt")

    @pytest.mark.parametrize("what", ["reconnect", "restart", "another id"])
    def test_it_is_not_repeated_after_a_break_or_another_id(self, what):
        desk = delivered(ECHO, first={"job": 4})
        if what == "another id":
            desk.shows(job=0)
        else:
            desk.come_back() if what == "restart" else (desk.disconnect(), desk.connect())
        desk.wait(10 * BEAT)
        assert (desk.writes.count(("Start", True)), desk.stage) == (1, "doubt")

    @pytest.mark.parametrize(
        ("types", "before", "sent"),
        [
            ({}, 41, 42),
            ({"job": "uint16"}, 65535, 1),
            ({"job": "int16"}, 32767, 1),
            ({"Id": "uint8"}, 255, 1),
        ],
    )
    def test_an_id_follows_the_echo_and_wraps_past_0(self, types, before, sent):
        assert delivered(ECHO, first={"job": before}, types=types).writes[0] == ("Id", sent)


def test_a_setup_goes_before_the_part_and_its_family_has_a_code():
    mapping = LATHE | {
        "setup": [{"write": at("Tools"), "value": "{family}"}, pulse("Change")],
        "families": {"P": 3},
    }
    desk = PlcDesk(None, machines={"M": {"mapping": mapping, "setup": {"time": 10}}})
    assert (desk.at_first[-2:], desk.moves()) == ([("Tools", 3), ("Change", True)], [])
    desk.shows(busy=True)
    desk.shows(busy=False, ended=True)
    assert (desk.ledger.families, desk.moves()) == ({"M": "P"}, ["P-1:M"])


class TestVehicle:
    WORDS = ("from", "to", "position", "pallet")
    ROBOT = BITS | {
        "codes": {"drawer": 1, "M": 2, "out": 9},
        "pallets": {"vise": 5},
        "move": [*({"write": at(word), "value": f"{{{word}}}"} for word in WORDS), pulse("Go")],
    }

    def desk(self, **keys):
        return PlcDesk(
            None,
            machines={},
            vehicles={"robot": {"mapping": self.ROBOT | keys, "start": "out"}},
            inputs={"drawer": {"capacity": 4}},
            pallets={"vise": {}},
            products={"P": {"pallet": "vise", "route": [{"machine": "M", "time": 100}]}},
            transport={"places": ["drawer", "M", "out"], "travel": [[0, 5, 5], [5, 0, 5], [5, 5, 0]]},
            orders=[{"product": "P", "release": 10}],
        )

    def test_a_move_has_its_codes_its_nest_and_its_pallet(self):
        desk = self.desk()
        desk.wait(10)
        assert desk.take_writes() == [*zip(self.WORDS, (1, 2, 1, 5), strict=True), ("Go", True)]
        (whole,) = (json.loads(m.payload) for m in desk.published if m.topic.endswith("robot/move"))
        assert whole["part"] == "P-1"
        desk.shows(busy=True)
        assert desk.sent("M") == []
        desk.shows(busy=False, ended=True)
        assert desk.sent("M")[0]["part"] == "P-1"

    def test_a_move_that_is_broken_off_is_in_doubt_and_is_not_repeated(self):
        desk = self.desk()
        desk.wait(10)
        desk.shows(busy=True)
        desk.shows(busy=False)
        desk.wait(10 * BEAT)
        assert (desk.alarms, desk.writes.count(("Go", True))) == (["move_in_doubt"], 1)

    @pytest.mark.parametrize(
        ("ruling", "alarms"), [("retry", {"ruling_overtaken", "part_held"}), ("done", set())]
    )
    def test_a_move_that_goes_on_after_a_ruling_overtakes_it(self, ruling, alarms):
        desk = self.desk()
        desk.wait(10)
        desk.shows(busy=True)
        desk.shows(alarm=True)
        desk.do(ruling, part="P-1")
        desk.shows(alarm=False)
        desk.wait(BEAT + 1)
        assert desk.alarms == ["device_busy"]
        desk.shows(busy=False, ended=True)
        assert (set(desk.alarms), desk.writes.count(("Go", True))) == (alarms, 1)
