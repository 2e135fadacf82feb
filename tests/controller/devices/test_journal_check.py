"""A start with a journal that is lost or old, or under a wrong wall clock."""

import sqlite3
from random import Random

import pytest

from cell_link.node import Message
from controller.storage.history import replay
from controller.storage.journal import Journal
from tests.controller.desk import BEAT, Desk

DAY = 86_400
WILL = Message("unjam/small/status", b'{"state":"offline"}', retain=True)


def retained(desk, *topics):
    last = {message.topic.rpartition("/")[2]: message for message in desk.published if message.retain}
    return [last[topic] for topic in topics]


def backup(desk):
    desk.journal.commit()
    desk.journal.db.backup(copy := sqlite3.connect(":memory:"))
    return copy


def start_with(desk, db, evidence=(), **states):
    """Another state directory. Each device goes on with its last state, unless one is given."""
    wall, desk.id, desk.published = desk.journal.wall, desk.id + "x", []
    desk.journal = Journal(db, "a copy", wall) if db else Journal.in_memory(wall)
    desk.restart(evidence)
    desk.states |= states
    desk.wait(2 * BEAT)


def with_a_part_on_a():
    desk = Desk({"P": "A B"}, 2)
    desk.finish("handler")
    desk.do("pause")
    desk.finish("A")
    return desk


def assert_waits_for_a_person(desk, sign):
    status = desk.on("status")[-1]
    assert (status["state"], desk.moves()) == ("paused", [])
    assert sign in next(alarm for alarm in status["alarms"] if alarm["name"] == "journal_in_doubt")["text"]
    assert "paused until a person" in desk.ask("why", part="P-2")["text"]


@pytest.mark.parametrize("topic", ["status", "occupancy"])
def test_a_new_journal_waits_when_the_broker_shows_that_the_last_controller_left_parts_inside(topic):
    desk = with_a_part_on_a()
    start_with(desk, None, [*retained(desk, topic), *[WILL] * (topic == "occupancy")])
    assert_waits_for_a_person(desk, "counted 1 in the cell")
    assert not desk.on("occupancy"), "the evidence must outlast a second loss"
    assert not desk.ask("drain")["ok"]
    desk.restart()
    desk.wait(BEAT)
    assert_waits_for_a_person(desk, "counted 1 in the cell")
    desk.do("here", part="P-1", place="A")
    desk.do("resume")
    desk.run_out()
    assert (desk.alarms, desk.ledger.finished, desk.on("occupancy")[-1]["in_cell"]) == ([], 2, 0)
    assert all(entry.facts == again for entry, again in replay(desk.journal))


@pytest.mark.parametrize(
    ("name", "state", "sign"),
    [
        ("A", {"command": 1, "phase": "working"}, 'A reports "working"'),
        ("handler", {"command": 1, "phase": "picked"}, 'handler reports "picked"'),
        ("B", {"command": 0, "part": "Z-7"}, 'B senses "Z-7"'),
        ("handler", {"command": 1, "phase": "done", "part": True}, "handler senses a part"),
    ],
)
def test_a_new_journal_waits_when_a_device_shows_a_part(name, state, sign):
    desk = with_a_part_on_a()
    start_with(desk, None, **{name: state})
    assert_waits_for_a_person(desk, sign)


def test_an_unknown_drive_is_a_sign_only_once_it_picks():
    desk = with_a_part_on_a()
    start_with(desk, None, handler={"command": 5, "phase": "accepted"})
    assert "journal_in_doubt" not in desk.alarms
    desk.say("handler", command=5, phase="picked")
    assert_waits_for_a_person(desk, "picked")


@pytest.mark.parametrize("topics", [(), ("status",), ("occupancy",)])
def test_ids_alone_or_a_cell_left_empty_do_not_stop_a_new_journal(topics):
    desk = Desk({"P": "A B"}, 2)
    desk.run_out()
    start_with(desk, None, [*retained(desk, *topics), WILL])
    assert (desk.alarms, desk.moves()) == ([], ["P-1:A"])


@pytest.mark.parametrize("seed", range(25))
def test_a_backup_from_before_any_later_command_never_moves_a_part(seed):
    rng, desk = Random(seed), Desk({"P": "A B"}, 4, awake=False)
    desk.do("pause")
    for name in ("handler", "A", "B"):
        desk.say(name, command=0)

    def work(steps):
        for _ in range(steps):
            desk.finish(
                rng.choice([device.name for device in desk.ledger.devices.values() if device.command])
            )

    early = backup(desk)
    desk.do("resume")
    work(rng.randint(0, 6))
    copy = rng.choice([early, backup(desk)])
    work(rng.randint(4, 8))
    start_with(desk, copy)
    assert "journal_in_doubt" in desk.alarms
    assert desk.on("status")[-1]["state"] == "paused"
    assert not desk.moves()


def test_a_backup_that_only_lacks_a_ruling_is_shown_up_by_the_broker():
    desk = with_a_part_on_a()
    copy = backup(desk)
    desk.do("here", part="P-2", place="B", step=2)
    start_with(desk, copy, retained(desk, "occupancy"))
    assert_waits_for_a_person(desk, "counted 2 in the cell, and this journal has 1, from an earlier time")


@pytest.mark.parametrize("steps", range(6))
def test_a_true_copy_of_the_journal_carries_on(steps):
    desk = Desk({"P": "A B"}, 2)
    for _ in range(steps):
        desk.finish(next(device.name for device in desk.ledger.devices.values() if device.command))
    before = desk.published
    start_with(desk, backup(desk), retained(desk, "occupancy", "status"))
    desk.published[:0] = before
    desk.run_out()
    assert (desk.ledger.finished, desk.logged("alarm")) == (2, [])


def with_an_order_for_next_week(boot):
    desk = Desk({"P": "A"}, orders=[{"product": "P", "release": 7 * DAY}], awake=False)
    desk.boot, desk.journal = boot, Journal.in_memory(desk.journal.wall)
    start_again(desk, 0)
    return desk


def start_again(desk, wall_error, *, away=100):
    desk.now, desk.wall_error = desk.now + away, wall_error
    desk.restart()
    for name in ("handler", "A"):
        desk.say(name, command=0)
    return desk.ask("status")["data"]["time"]


@pytest.mark.parametrize("error", [8 * DAY, 3600, -3600, -20_000 * DAY])
def test_within_one_boot_a_wrong_wall_clock_changes_nothing(error):
    desk = with_an_order_for_next_week("first")
    assert [start_again(desk, error), start_again(desk, 0)] == [100, 200]
    desk.boot = "second"
    assert (start_again(desk, 0, away=9000), desk.moves(), desk.alarms) == (9200, [], [])


@pytest.mark.parametrize("reboots_again", [False, True])
@pytest.mark.parametrize("error", [8 * DAY, 3600, -3600, -20_000 * DAY])
def test_after_a_reboot_a_wrong_wall_clock_releases_nothing_and_is_forgotten(error, reboots_again):
    desk = with_an_order_for_next_week("first")
    desk.boot = "second"
    start_again(desk, error)
    assert desk.alarms == ["clock_in_doubt"] * (error > DAY)
    desk.boot += "x" * reboots_again
    assert start_again(desk, 0) == 200
    desk.do("resume")
    assert not desk.moves()
    desk.now += 7 * DAY - 200 - BEAT
    desk.step()
    desk.wait(4 * BEAT)
    assert desk.moves() == ["P-1:A"]
    assert all(entry.facts == again for entry, again in replay(desk.journal))


def test_an_order_added_under_a_wrong_clock_does_not_wait_for_that_date():
    desk = with_an_order_for_next_week(None)
    time = start_again(desk, 8 * DAY)
    desk.do("add", orders=[{"id": "now", "product": "P", "release": time}])
    start_again(desk, 0)
    desk.do("resume")
    assert desk.moves() == ["now-1:A"]


def test_a_long_absence_that_the_uptime_proves_releases_what_has_come_due():
    desk = with_an_order_for_next_week("first")
    start_again(desk, 0, away=8 * DAY)
    assert (desk.moves(), desk.alarms) == (["P-1:A"], [])
