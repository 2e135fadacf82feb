"""The controller on the broker: its status, a second controller, and the order of its work."""

import json
from itertools import pairwise

import pytest

from cell_link.node import Message
from controller.node import Delays
from controller.presence import SecondControllerError
from tests.controller.desk import BEAT, Desk

LINE = {"P": "A:100 B:100"}


def test_the_status_is_retained_and_repeated_every_heartbeat():
    desk = Desk(LINE, 3)
    desk.reach("handler", "accepted")
    before = len(desk.on("status"))
    desk.wait(4 * BEAT)
    assert len(desk.on("status")) == before + 4
    assert all(
        message.retain == message.topic.endswith(("/status", "/occupancy")) for message in desk.published
    )
    assert desk.on("status")[-1] == {
        "state": "running",
        "controller": "m",
        "parts": {"waiting": 2, "in_cell": 1, "finished": 0},
        "alarms": [],
    }


def test_only_a_live_status_with_another_id_shows_a_second_controller():
    desk = Desk(LINE)
    desk.send("status", {"state": "running", "controller": "other"}, retain=True)
    desk.send("status", {"state": "running", "controller": "m"})
    desk.send("status", {"state": "starting", "controller": "newcomer"})
    assert desk.alarms == []
    desk.send("status", {"state": "running", "controller": "other"})
    desk.finish("handler")
    assert (desk.alarms, desk.sent("A")) == (["second_controller"], [])
    desk.wait(3 * BEAT)
    assert desk.alarms == []
    assert desk.sent("A")


def test_a_newcomer_that_hears_a_running_controller_gives_way_without_a_word():
    controller = Desk(LINE, awake=False).controller
    controller.link(0, False)
    controller._presence.established = False
    controller.link(0, True)
    with pytest.raises(SecondControllerError, match="other"):
        controller.receive(Message("unjam/small/status", b'{"state": "running", "controller": "other"}'), 0)
    assert controller.final_messages(0) == []


def test_after_a_slow_decision_the_command_goes_before_the_chores_but_never_twice_in_a_row():
    desk = Desk(LINE, quantity=3)
    desk.controller._delays = Delays(0, 0.002, 0)
    told = []
    while busy := [device for device in desk.ledger.devices.values() if device.command]:
        state = json.dumps({"status": "ok", "command": busy[0].command.id, "phase": "done"})
        desk.controller.receive(Message(f"unjam/small/{busy[0].key}/state", state.encode()), desk.now)
        desk.now += 0.003
        topics = {message.topic.rpartition("/")[2] for message in desk.controller.step(desk.now)}
        told.append(("command" in topics, not desk.controller._unpublished))
    assert told[:4] == [(True, False), (True, True)] * 2
    assert all(first[1] or second[1] for first, second in pairwise(told))
