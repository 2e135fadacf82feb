"""Every wait names its cause, and every alarm's end is told."""

import pytest

from controller.devices.adapter import Delay
from controller.devices.native import NativeAdapter
from tests.controller.desk import BEAT, Desk


def why(desk, part="P-1"):
    return desk.ask("why", part=part)["text"]


def alarm(desk, name):
    return next(alarm for alarm in desk.on("status")[-1]["alarms"] if alarm["name"] == name)


@pytest.fixture
def delays(monkeypatch):
    found = {}
    monkeypatch.setattr(NativeAdapter, "delay", lambda _, device: found.get(device))
    return found


def test_a_withheld_command_is_explained_at_once_and_an_alarm_when_it_lasts(delays):
    desk = Desk({"P": "A"})
    desk.reach("handler", "accepted")
    delays["vehicle/handler"] = Delay("its gate is shut", "Open it.")
    assert ("its gate is shut" in why(desk), desk.alarms) == (True, [])
    desk.wait(2 * BEAT + 1)
    found = alarm(desk, "command_withheld")
    assert (found["text"], found["remedy"]) == ("handler is held up (its gate is shut).", "Open it.")
    assert why(desk).count("its gate is shut") == 1
    delays.clear()
    desk.run_out()
    assert (desk.alarms, desk.ledger.finished) == ([], 1)


def test_a_delay_that_is_part_of_normal_work_only_explains_an_overrun(delays):
    desk = Desk({"P": "A"})
    desk.reach("handler", "accepted")
    delays["vehicle/handler"] = Delay("it gives way")
    desk.wait(6 * BEAT)
    assert (desk.alarms, alarm(desk, "overrun")["text"]) == (
        ["overrun"],
        "handler is overdue with moving P-1: it gives way.",
    )
    delays.clear()
    desk.wait(BEAT)
    assert "takes far too long" in alarm(desk, "overrun")["text"]


@pytest.mark.parametrize(
    ("state", "words"),
    [
        ({"command": 0, "status": "fault", "detail": "door open"}, "reports a fault (door open)"),
        ({"command": 0, "part": "Z-9"}, 'it reports "Z-9"'),
        ({"command": 77}, "the id 77"),
    ],
)
def test_why_quotes_the_device_that_is_in_the_way(state, words):
    desk = Desk({"P": "A"}, 0, orders=[])
    desk.say("A", **state)
    desk.do("add", orders=[{"product": "P"}])
    desk.wait(3 * BEAT)
    assert words in why(desk)


@pytest.mark.parametrize(
    ("payload", "words"),
    [(b"{nope", "not JSON"), (b'{"status": "ok"}', '"command" is missing'), (b" " * 70_000, "bytes")],
    ids=["garbage", "incomplete", "large"],
)
def test_a_device_whose_states_cannot_be_used_is_not_called_silent(payload, words):
    desk = Desk({"P": "A"})
    desk.finish("handler")
    desk.reach("A", "working")
    del desk.states["A"]
    desk.send("machine/A/state", payload)
    assert words in why(desk)
    for _ in range(5):
        desk.wait(BEAT)
        desk.send("machine/A/state", payload)
    assert (desk.alarms, words in alarm(desk, "messages_ignored")["text"]) == (["messages_ignored"], True)
    desk.finish("A")
    desk.run_out()
    desk.wait(3 * BEAT)
    assert (desk.alarms, desk.ledger.finished) == ([], 1)


def test_a_stranger_that_keeps_sending_raises_an_alarm_and_one_message_does_not():
    desk = Desk({"P": "A"}, 0, orders=[])
    desk.once("Typo", command=0)
    desk.wait(5 * BEAT)
    assert not desk.alarms
    desk.say("Typo", command=0)
    desk.wait(5 * BEAT)
    assert "machine/Typo/state" in alarm(desk, "messages_ignored")["text"]


@pytest.mark.parametrize(
    ("request_", "cause"),
    [
        ({"action": "hold", "part": "P-1"}, "an operator holds it"),
        ({"action": "disable", "device": "B"}, "B is out"),
    ],
)
def test_a_cell_that_stands_still_says_so_and_raises_an_alarm_if_none_explains_it(request_, cause):
    desk = Desk({"P": "A B"})
    assert "standstill" not in desk.on("status")[-1]
    desk.do(**request_)
    desk.run_out()
    assert (cause in desk.on("status")[-1]["standstill"], desk.alarms) == (True, [])
    assert cause in desk.ask("status")["data"]["standstill"]
    desk.wait(12 * BEAT)
    assert cause in alarm(desk, "standstill")["text"]
    desk.do("pause")
    assert ("standstill" in desk.on("status")[-1], desk.alarms) == (False, [])


def test_waiting_for_a_release_time_is_a_standstill_that_needs_nobody():
    desk = Desk({"P": "A"}, orders=[{"product": "P", "release": 1000}])
    desk.wait(20 * BEAT)
    assert ("released in" in desk.on("status")[-1]["standstill"], desk.alarms) == (True, [])


def told(desk):
    return [message["active"] for message in desk.on("alarm") if message["name"] == "device_fault"]


@pytest.mark.parametrize("new_run", [False, True])
@pytest.mark.parametrize("mended", [False, True])
def test_an_alarm_from_before_a_restart_is_ended_if_and_only_if_its_cause_is_gone(mended, new_run):
    desk = Desk({"P": "A"}, 0, orders=[])
    desk.say("A", command=0, status="fault")
    desk.restart(new_run=new_run)
    desk.say("A", command=0, status="ok" if mended else "fault")
    desk.wait(2 * BEAT)
    assert (told(desk)[-1], told(desk).count(False)) == (not mended, mended)


def test_an_end_that_a_dying_connection_may_have_lost_is_sent_again():
    desk = Desk({"P": "A"}, 0, orders=[])
    desk.say("A", command=0, status="fault")
    desk.say("A", command=0)
    desk.wait(BEAT + 1)
    desk.controller.link(desk.now, False)
    desk.wait(4 * BEAT)
    desk.published.clear()
    desk.controller.link(desk.now, True)
    desk.wait(BEAT)
    assert told(desk) == [False]


@pytest.mark.parametrize("other", [{"action": "resume"}, {"action": "hold", "part": "P-2"}])
def test_an_id_used_for_another_request_is_refused_also_after_a_restart(other):
    desk = Desk({"P": "A"}, 2)
    first = desk.do("hold", id="x", part="P-1")
    desk.restart()
    answer = desk.ask(id="x", **other)
    assert (answer["ok"], "another request" in answer["text"], list(desk.ledger.held)) == (
        False,
        True,
        ["P-1"],
    )
    assert desk.do("hold", id="x", part="P-1") == first


@pytest.mark.parametrize("quantity", [1, 2])
@pytest.mark.parametrize("steps", range(5))
def test_a_mistaken_scrap_is_undone_with_here(steps, quantity):
    desk = Desk({"P": "A B"}, quantity, awake=False)
    desk.do("pause")
    for name in ("handler", "A", "B"):
        desk.say(name, command=0)
    for count in range(steps):
        desk.do("resume")
        desk.do("pause")
        desk.finish(["handler", "A", "handler", "B"][count])
    place = ["in", "A", "A", "B", "B"][steps]
    desk.do("scrap", part="P-1")
    desk.restart()
    desk.beat()
    assert "mistake" in desk.ask("why", part="P-1")["text"]
    assert not desk.ask("here", part="P-1", place="nowhere")["ok"]
    assert desk.ledger.scrapped == 1
    desk.do("here", part="P-1", place=place)
    desk.do("resume")
    desk.run_out()
    assert desk.on("status")[-1]["parts"] == {"waiting": 0, "in_cell": 0, "finished": quantity}
    assert [len(desk.commands(name)) for name in "AB"] == [quantity, quantity]
