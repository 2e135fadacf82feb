"""Restarts, new runs, pruning and damage."""

import sqlite3
from contextlib import nullcontext
from dataclasses import replace

import pytest

from cell_model.errors import InputError
from controller.storage import journal as journal_module
from controller.storage.history import history, replay
from controller.storage.journal import Journal, JournalError, JournalWriteError
from controller.storage.runs import RunInput
from tests.controller.desk import BEAT, Desk
from tests.helpers import small_cell

LINE = {"P": "A:100 B:100"}


def test_a_command_is_in_the_journal_when_it_is_published():
    desk = Desk(LINE)
    desk.controller._delays = replace(desk.controller._delays, commit_s=1e9, housekeep_s=1e9)
    desk.finish("handler")
    stored, _ = Journal(desk.journal.db, "another reader").restore()
    assert stored.machine("A").command.id == desk.sent("A")[0]["id"]


@pytest.mark.parametrize(("phase", "repeats", "starts"), [(None, 1, 0), ("picked", 0, 0), ("done", 0, 1)])
def test_a_restart_reconciles_the_open_command_with_the_devices_state(phase, repeats, starts):
    desk = Desk(LINE)
    desk.restart()
    assert len(desk.sent("handler")) == 1
    if phase:
        desk.states["handler"] = {"command": 1, "phase": phase}
    desk.beat()
    assert (len(desk.sent("handler")), len(desk.commands("handler"))) == (1 + repeats, 1)
    assert len(desk.sent("A")) == starts


def test_a_device_ahead_of_the_journal_in_mid_run_is_not_trusted():
    desk = Desk(LINE)
    desk.finish("handler", "A")
    desk.restart()
    desk.states["handler"] = {"command": 9, "phase": "done"}
    desk.wait(3 * BEAT)
    assert (desk.alarms, len(desk.sent("handler"))) == (["foreign_command", "journal_in_doubt"], 2)


def test_a_finished_run_stays_finished_and_a_new_one_has_higher_ids():
    desk = Desk(LINE)
    desk.run_out()
    desk.restart()
    desk.run_out()
    assert (desk.resumed, len(desk.commands("handler"))) == (True, 3)
    desk.restart(new_run=True)
    desk.beat()
    desk.restart(new_run=True)
    assert desk.resumed
    desk.run_out()
    assert [command["id"] for command in desk.commands("handler")] == [1, 2, 3, 4, 5, 6]
    assert [row["run"] for row in history(desk.journal, "P-1") if row["event"] == "move"] == [1] * 3 + [2] * 3
    assert all(entry.facts == again for entry, again in replay(desk.journal))


@pytest.mark.parametrize(
    ("what", "changed"),
    [
        ("the cell file", RunInput(small_cell({"P": "A:100 B:101"}))),
        ("an order or the plan", RunInput(small_cell(LINE, 2))),
        ("the policy", RunInput(small_cell(LINE, policy="rp5"))),
        ("the cell file", RunInput(small_cell(LINE, name="other"))),
        ("--speed, which was 1,", RunInput(small_cell(LINE), speed=2)),
    ],
)
def test_a_change_is_refused_in_mid_run_and_begins_a_new_run_in_an_empty_cell(what, changed):
    desk = Desk(LINE)
    original, desk.work, before = desk.work, changed, list(desk.journal.db.iterdump())
    with pytest.raises(InputError, match=rf"{what} has changed, but run 1 still has parts .*P-1") as refusal:
        desk.restart()
    assert list(desk.journal.db.iterdump()) == before
    with nullcontext() if "--resume" in str(refusal.value) else pytest.raises(InputError):
        desk.restart(resume=True)
    desk.work = original
    desk.restart()
    desk.run_out()
    desk.work = changed
    desk.restart()
    assert (desk.resumed, desk.journal.run.number) == (False, 2)


def test_resume_keeps_the_journals_orders_but_needs_the_same_equipment():
    desk = Desk(LINE, 2, plan="P-1:A P-1:B P-2:A P-1:out P-2:B P-2:out")
    desk.work = RunInput(small_cell({"P": "A:100 B:1"}))
    with pytest.raises(InputError, match="--resume needs"):
        desk.restart(resume=True)
    desk.work = RunInput(small_cell(LINE, 7))
    desk.restart(resume=True)
    desk.run_out()
    assert (desk.ledger.finished, desk.journal.run.number) == (2, 1)


def test_a_pause_outlasts_a_new_run():
    desk = Desk(LINE, orders=[])
    desk.do("pause")
    desk.work = RunInput(small_cell(LINE))
    desk.restart()
    desk.wait(BEAT)
    assert (desk.resumed, desk.moves()) == (False, [])


def test_a_heartbeat_may_be_changed_in_mid_run_and_the_journal_still_replays():
    desk = Desk(LINE)
    desk.work = RunInput(small_cell(LINE, heartbeat=2))
    desk.restart()
    desk.reach("handler", "accepted")
    desk.wait(200)
    assert (desk.resumed, desk.alarms) == (True, ["overrun"])
    assert all(entry.facts == again for entry, again in replay(desk.journal))


def test_orders_added_live_outlast_a_changed_cell_file():
    desk = Desk(LINE, orders=[])
    desk.do("add", orders=[{"id": "later", "product": "P", "quantity": 2, "release": 100}])
    desk.wait(40)
    desk.work = RunInput(small_cell({"Q": "A"}))
    with pytest.raises(InputError, match="the order later, added while running"):
        desk.restart()
    desk.work = RunInput(small_cell({"P": "A B"}, orders=[]))
    desk.restart()
    assert (desk.ledger.waiting, desk.ledger.orders["later"].order.release) == (2, 60)


@pytest.mark.parametrize("jump_s", [-1e6, 1e6])
def test_timeouts_do_not_follow_the_wall_clock(jump_s):
    desk = Desk(LINE)
    desk.finish("handler")
    desk.journal.wall = lambda: desk.now + jump_s
    desk.reach("A", "working")
    desk.wait(50)
    assert desk.on("alarm") == []
    desk.wait(150)
    assert desk.alarms == ["overrun"]


def long_run(monkeypatch, **limits):
    for name, value in {"SNAPSHOT_EVERY": 40, **limits}.items():
        monkeypatch.setattr(journal_module, name, value)
    desk = Desk({"P": "A"}, 40)
    desk.run_out()
    return desk


def test_a_restart_reads_only_what_follows_the_last_snapshot(monkeypatch):
    desk = long_run(monkeypatch)
    desk.journal.db.execute("UPDATE entries SET body = x'00' WHERE seq <= ?", (desk.journal.seq - 40,))
    assert desk.journal.seq > 120
    assert desk.journal.restore()[0] == desk.ledger


@pytest.mark.parametrize("limit", [{"KEEP_ENTRIES": 30}, {"KEEP_DAYS": -1}])
def test_old_history_is_pruned_and_the_rest_still_replays(monkeypatch, limit):
    desk = long_run(monkeypatch, **limit)
    replayed = list(replay(desk.journal))
    assert 0 < len(replayed) == len(list(desk.journal.entries())) < 80
    assert all(entry.facts == again for entry, again in replayed)
    assert not list(history(desk.journal, "P-1"))


@pytest.mark.parametrize(
    "damage",
    [
        "UPDATE entries SET body = CAST(replace(CAST(body AS TEXT), '\"A\"', '\"B\"') AS BLOB)",
        "UPDATE entries SET time = time + 1 WHERE seq = 3",
        "UPDATE entries SET body = NULL WHERE seq = 3",
        "DELETE FROM entries WHERE seq = 1",
        "DELETE FROM entries WHERE seq = 3",
        "UPDATE snapshots SET ledger = x'00'",
        "DELETE FROM snapshots",
        "DELETE FROM runs",
        "UPDATE runs SET cell = substr(cell, 9)",
        "INSERT INTO revisions VALUES (1, 1, '{')",
        "REPLACE INTO notes VALUES ('commits', 'x')",
        "DROP TABLE notes",
        "PRAGMA application_id = 1",
    ],
)
def test_a_damaged_journal_is_refused(damage):
    desk = Desk(LINE)
    desk.journal.db.execute(damage)
    with pytest.raises(JournalError, match="the journal is damaged"):
        desk.restart()


def test_a_journal_of_a_later_format_asks_for_an_upgrade():
    desk = Desk(LINE)
    desk.journal.db.execute("PRAGMA user_version = 2")
    with pytest.raises(JournalError, match=r"has format 2.*Upgrade"):
        desk.restart()


def test_on_a_full_disk_no_command_is_published_that_is_not_stored():
    desk = Desk({"P": "A"}, 60)
    pages = desk.journal.db.execute("PRAGMA page_count").fetchone()[0]
    desk.journal.db.execute(f"PRAGMA max_page_count = {pages + 3}")
    with pytest.raises(JournalWriteError, match="disk is full"):
        desk.run_out()
    desk.journal.db.execute("PRAGMA max_page_count = 100000")
    desk.restart()
    for name in ("handler", "A"):
        assert desk.ledger.devices[desk.key(name)].last_id == desk.sent(name)[-1]["id"]
    desk.run_out()
    assert (desk.ledger.finished, len(desk.commands("A"))) == (60, 60)


def test_notes_are_stored_with_the_next_commit_and_not_before():
    journal = Journal.in_memory()
    journal.notes.update(a="1", b="2")
    assert Journal(journal.db, "").notes == {}
    journal.commit()
    del journal.notes["a"]
    journal.commit()
    assert Journal(journal.db, "").notes == {"b": "2"}


def test_a_database_of_another_program_is_not_taken_for_a_journal():
    with pytest.raises(JournalError, match="not a journal"):
        Journal(sqlite3.connect(":memory:"), "other.sqlite")
