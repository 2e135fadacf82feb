"""The rules of unjam's own protocol, with devices played by hand."""

import pytest

from cell_model import limits
from tests.controller.desk import BEAT, Desk

LINE = {"P": "A:100 B:100"}


def test_nothing_is_commanded_before_live_states_and_retained_ones_do_not_count():
    desk = Desk(LINE, awake=False)
    for name in ("handler", "A", "B"):
        desk.once(name, retain=True, command=0)
    desk.wait(10 * BEAT)
    assert desk.moves() == []
    assert desk.alarms == ["device_offline"] * 3
    for name in ("handler", "A", "B"):
        desk.say(name, command=0)
    assert desk.sent("handler") == [{"id": 1, "action": "move", "part": "P-1", "from": "in", "to": "A"}]


def test_ids_start_above_the_first_state_and_the_boot_token_is_copied():
    desk = Desk(LINE, awake=False)
    desk.say("handler", command=41, phase="done", boot="b1")
    desk.say("A", command=7, phase="failed")
    desk.say("B", command=0)
    desk.reach("handler", "done", boot="b1")
    assert (desk.sent("handler")[0]["id"], desk.sent("handler")[0]["boot"]) == (42, "b1")
    assert desk.sent("A") == [{"id": 8, "action": "start", "part": "P-1", "product": "P", "step": 1}]


def test_a_device_still_at_work_on_an_unknown_command_gets_no_new_id():
    desk = Desk(LINE, awake=False)
    for name, state in {
        "handler": {"command": 3, "phase": "picked"},
        "A": {"command": 0},
        "B": {"command": 0},
    }.items():
        desk.say(name, **state)
    assert (desk.moves(), desk.alarms) == ([], ["device_busy", "journal_in_doubt"])
    desk.ask("resume")
    assert (desk.moves(), desk.alarms) == ([], ["device_busy"])
    desk.say("handler", command=3, phase="done")
    assert (desk.moves(), desk.alarms) == (["P-1:A"], [])


def test_a_command_is_repeated_until_it_is_echoed():
    desk = Desk(LINE)
    desk.wait(3.5)
    assert len(desk.sent("handler")) == 4
    assert len(desk.commands("handler")) == 1
    desk.reach("handler", "accepted")
    desk.wait(BEAT)
    assert len(desk.sent("handler")) == 4


def test_a_step_starts_only_after_the_vehicle_is_done():
    desk = Desk(LINE)
    desk.reach("handler", "picked")
    desk.say("A", command=0, part="P-1")
    assert desk.sent("A") == []
    desk.finish("handler")
    assert len(desk.sent("A")) == 1


def test_two_steps_on_one_machine_get_a_start_each_and_no_move():
    desk = Desk({"P": "A A"})
    desk.run_out()
    assert [command["step"] for command in desk.commands("A")] == [1, 2]
    assert desk.moves() == ["P-1:A", "P-1:out"]
    assert desk.on("status")[-1]["state"] == "finished"


def test_a_slot_is_free_once_its_part_is_picked():
    desk = Desk(LINE, 2, vehicles={"v1": {}, "v2": {}})
    desk.finish("v1", "A")
    desk.reach("v1", "accepted")
    assert desk.moves() == ["P-1:A", "P-1:B"]
    desk.reach("v1", "picked")
    assert desk.moves()[-1] == "P-2:A"


@pytest.mark.parametrize("old", [{"command": 1, "phase": "done"}, {"command": 2, "phase": "accepted"}])
def test_an_old_state_is_ignored_with_a_log_line(old):
    desk = Desk(LINE)
    desk.finish("handler", "A")
    desk.reach("handler", "picked")
    desk.once("handler", **old, status="fault")
    assert desk.alarms == []
    assert desk.ledger.vehicle("handler").phase == "picked"
    assert "older than" in desk.logged("message ignored")[-1]["cause"]


@pytest.mark.parametrize(
    "payload",
    [
        b"",
        b"\xff\x00",
        b"null",
        b"[" * 100_000,
        b'{"status": "ok", "command": 1, "phase": "done", "x": "%s"}' % (b"x" * limits.MESSAGE_BYTES),
        {"status": "ok", "phase": "done"},
        {"status": "ok", "command": True, "phase": "done"},
        {"status": "ok", "command": "1", "phase": "done"},
        {"status": "ok", "command": 1.5, "phase": "done"},
        {"status": "ok", "command": 10**30, "phase": "done"},
        {"status": "ok", "command": 1, "phase": "working"},
        {"status": "OK", "command": 1, "phase": "done"},
        {"command": 1, "phase": "done"},
    ],
    ids=lambda payload: str(payload)[:50],
)
def test_a_malformed_state_changes_nothing_and_is_logged(payload):
    desk = Desk(LINE)
    desk.send("vehicle/handler/state", payload)
    assert desk.sent("A") == []
    assert len(desk.logged("message ignored")) == 1


def test_unknown_keys_are_ignored_and_an_unknown_device_gets_a_suggestion():
    desk = Desk(LINE)
    desk.reach("handler", "done", battery=0.5)
    desk.send("vehicle/handlr/state", {"status": "ok", "command": 0})
    assert len(desk.sent("A")) == 1
    assert 'Did you mean "vehicle/handler"?' in desk.logged("message ignored")[0]["cause"]


def test_a_flood_fills_neither_the_log_nor_the_journal():
    desk = Desk(LINE)
    entries = desk.journal.seq
    for n in range(2000):
        desk.send(f"machine/x{n}/state", b"{")
        desk.beat()
    assert desk.journal.seq == entries
    assert len(desk.logs.entries) < 50


def test_an_id_above_any_sent_is_an_alarm_and_counts_for_nothing():
    desk = Desk(LINE)
    desk.reach("handler", "accepted")
    desk.once("handler", command=99, phase="done")
    assert (desk.alarms, desk.sent("A")) == (["foreign_command"], [])
    desk.wait(3 * BEAT)
    desk.finish("handler", "A")
    assert desk.alarms == []
    assert [command["id"] for command in desk.commands("handler")] == [1, 2]


def test_a_device_commanded_from_elsewhere_is_held_until_an_operator_accepts_it():
    desk = Desk(LINE)
    desk.finish("handler")
    desk.say("handler", command=50, phase="done")
    desk.finish("A")
    desk.wait(10 * BEAT)
    assert desk.moves() == ["P-1:A"]
    desk.do("enable", device="handler")
    desk.beat()
    assert desk.sent("handler")[-1]["id"] == 51


def test_a_last_will_is_never_old_and_silence_means_the_same():
    desk = Desk(LINE)
    desk.finish("handler")
    del desk.states["A"], desk.states["B"]
    desk.send("machine/A/state", {"status": "offline"})
    assert desk.alarms == ["device_offline"]
    desk.wait(3 * BEAT - 1)
    assert desk.alarms == ["device_offline"]
    desk.wait(1)
    assert desk.alarms == ["device_offline"] * 2


def test_a_heartbeat_can_be_set_for_each_device():
    desk = Desk(LINE, machines={"B": {"heartbeat": 60}})
    desk.reach("handler", "accepted")
    del desk.states["B"]
    desk.wait(100)
    assert desk.alarms == []
    desk.wait(81)
    assert "device_offline" in desk.alarms


def test_a_fault_clears_once_ok_has_lasted_a_heartbeat():
    desk = Desk(LINE)
    desk.finish("handler")
    desk.say("B", status="fault", command=0, detail="door open")
    desk.finish("A")
    assert "door open" in desk.on("alarm")[-1]["text"]
    desk.say("B", command=0)
    desk.wait(BEAT - 1)
    assert (desk.moves(), desk.alarms) == (["P-1:A"], ["device_fault"])
    desk.wait(1)
    assert (desk.moves()[-1], desk.alarms) == ("P-1:B", [])
    assert desk.on("alarm")[-1]["active"] is False


def test_a_new_boot_token_puts_the_open_command_in_doubt_and_it_is_not_repeated():
    desk = Desk(LINE, awake=False)
    for name in ("handler", "A", "B"):
        desk.say(name, command=0, boot="one")
    desk.say("handler", command=0, boot="two")
    desk.once("handler", command=1, phase="done", boot="one")
    desk.wait(2 * BEAT)
    assert len(desk.sent("handler")) == 1
    assert (desk.alarms, desk.sent("A")) == (["device_rebooted", "move_in_doubt"], [])


@pytest.mark.parametrize("stray", [{"command": 900}, {"command": 0, "phase": "done"}])
def test_a_first_boot_token_is_taken_even_from_a_state_that_is_behind(stray):
    desk = Desk(LINE, awake=False)
    desk.once("handler", **stray)
    for name in ("handler", "A", "B"):
        desk.say(name, command=0, boot="one")
    assert [command["boot"] for command in desk.sent("handler")] == ["one"]


def test_nothing_but_old_states_for_three_heartbeats_means_lost_memory():
    desk = Desk(LINE)
    desk.finish("handler")
    desk.reach("A", "working")
    desk.say("A", command=0)
    desk.wait(3 * BEAT - 1)
    assert desk.alarms == []
    desk.wait(1)
    assert desk.alarms == ["device_rebooted", "step_in_doubt"]
    desk.do("retry", part="P-1")
    assert [command["id"] for command in desk.sent("A")] == [1, 2]


@pytest.mark.parametrize("restart", [False, True])
@pytest.mark.parametrize("boot", [{}, {"boot": "one"}, {"boot": "two"}], ids=["no token", "same", "other"])
def test_a_vehicle_that_forgot_its_move_is_not_believed_empty_until_a_ruling(boot, restart):
    desk = Desk({"P": "A", "Q": "B"}, awake=False)
    for name in ("handler", "A", "B"):
        desk.say(name, command=0, part=None, **dict.fromkeys(boot, "one"))
    desk.reach("handler", "picked", part="P-1", **dict.fromkeys(boot, "one"))
    desk.say("handler", command=0, part=None, **boot)
    desk.wait(4 * BEAT)
    if restart:
        desk.restart()
    desk.wait(4 * BEAT)
    assert desk.moves() == ["P-1:A"]
    desk.do("scrap", part="P-1")
    assert desk.moves() == ["P-1:A", "Q-1:B"]


def test_a_vehicle_that_fails_a_move_and_senses_no_part_goes_on():
    desk = Desk({"P": "A", "Q": "B"})
    desk.reach("handler", "failed", part=None)
    assert desk.moves() == ["P-1:A", "Q-1:B"]


def test_an_overrun_is_an_alarm_until_the_step_ends():
    desk = Desk(LINE)
    desk.finish("handler")
    desk.reach("A", "working")
    desk.wait(160)
    assert desk.alarms == []
    desk.wait(10)
    assert desk.alarms == ["overrun"]
    desk.finish("A")
    assert (desk.moves()[-1], desk.alarms) == ("P-1:B", [])


def test_after_losing_the_broker_a_command_waits_for_a_live_state():
    desk = Desk(LINE)
    desk.states.clear()
    desk.controller.link(desk.now, False)
    desk.wait(10 * BEAT)
    assert desk.alarms == ["broker_lost"]
    desk.controller.link(desk.now, True)
    desk.wait(BEAT)
    assert len(desk.sent("handler")) == 1
    desk.say("handler", command=0)
    assert len(desk.sent("handler")) == 2


def test_a_device_that_reports_but_never_takes_its_command_is_an_alarm_until_it_does():
    desk = Desk({"P": "A:3600"})
    desk.finish("handler")
    desk.wait(4 * BEAT)
    assert desk.alarms == ["command_ignored"]
    repeats = len(desk.sent("A"))
    desk.wait(2)
    desk.reach("A", "working")
    assert (desk.alarms, len(desk.sent("A"))) == ([], repeats + 2)


def test_a_dead_device_with_a_slow_heartbeat_does_not_hold_up_the_start_for_long():
    desk = Desk(LINE, awake=False, machines={"spare": {"heartbeat": 600}})
    for name in ("handler", "A", "B"):
        desk.say(name, command=0)
    desk.wait(61)
    assert (desk.moves(), desk.alarms) == (["P-1:A"], ["device_offline"])
