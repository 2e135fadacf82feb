import pytest

from tests.controller.core.test_people import SHIFT, tasks
from tests.controller.desk import BEAT, Desk


def desk_with(setup=None, quantity=1, machine=None, **tables):
    machines = {"A": {"setup": {"time": 20} | (setup or {})} | (machine or {})}
    return Desk({"P": "A", "Q": "A"}, quantity, machines=machines, **tables)


def work(desk, slot="A"):
    return [command.get("family") or command["part"] for command in desk.commands(slot)]


def test_a_slot_is_set_up_before_a_part_is_sent_to_it():
    desk = desk_with(quantity=2)
    assert desk.sent("A") == [{"id": 1, "action": "setup", "family": "P"}] and not desk.moves()
    assert "A is being set up for P, for about 20 s more" in desk.do("why", part="P-1")
    desk.run_out()
    assert work(desk) == ["P", "P-1", "P-2", "Q", "Q-1", "Q-2"]


def test_a_more_urgent_part_is_worth_a_set_up():
    orders = [{"product": "P", "quantity": 2}, {"product": "Q"}]
    desk = desk_with(orders=orders)
    desk.finish("A", "handler", "A")
    desk.do("priority", order="Q", priority=5)
    desk.reach("handler", "picked")
    desk.run_out()
    assert work(desk) == ["P", "P-1", "Q", "Q-1", "P", "P-2"]


def test_a_planned_set_up_begins_as_soon_as_the_slot_is_empty():
    desk = desk_with(quantity=2, plan="Q-1:A Q-1:out P-1:A P-1:out Q-2:A Q-2:out P-2:A P-2:out")
    desk.finish("A", "handler", "A")
    assert work(desk) == ["Q", "Q-1"]
    desk.reach("handler", "picked")
    assert work(desk) == ["Q", "Q-1", "P"]
    desk.run_out()
    assert work(desk)[3:] == ["P-1", "Q", "Q-2", "P", "P-2"]


def test_a_set_up_keeps_to_its_calendar_and_the_plan_waits_for_it():
    machines = {"A": {"setup": {"time": 20, "calendar": "day"}}, "B": {}}
    desk = Desk({"P": "A B", "Q": "B"}, machines=machines, plan="P-1:A P-1:B P-1:out Q-1:B Q-1:out", **SHIFT)
    desk.wait(59)
    assert not desk.sent("A")
    assert "A is not set up for P, which fits the calendar from Thu 1970-01-01 00:01" in desk.do(
        "why", part="P-1"
    )
    desk.wait(1)
    assert work(desk) == ["P"] and not desk.moves() and not desk.alarms


def test_a_plan_that_waits_for_a_broken_slot_yields_to_a_set_up_of_another():
    desk = desk_with(machine={"capacity": 2}, plan="P-1:A.1 P-1:out Q-1:A.1 Q-1:out")
    desk.reach("A.1", "failed")
    desk.wait(BEAT + 1)
    desk.run_out()
    assert work(desk, "A.2") == ["P", "P-1", "Q", "Q-1"]


@pytest.mark.parametrize("state", [{"command": 1, "phase": "failed"}, {"command": 0, "boot": "new"}])
def test_after_a_failed_set_up_the_family_is_unknown(state):
    for action, fields, expected in (
        ("enable", {"device": "A"}, 2),
        ("family", {"place": "A", "family": "Q"}, 1),
    ):
        desk = desk_with()
        desk.reach("A", "working", boot="old")
        desk.say("A", **state)
        desk.wait(4 * BEAT)
        assert desk.alarms == ["setup_failed"] and not desk.moves()
        assert "the family of A is unknown" in desk.do("why", part="P-1")
        desk.do(action, **fields)
        assert len(work(desk)) == expected and not desk.alarms
        assert desk.moves() == ["Q-1:A"] * (action == "family")


def test_a_set_up_that_was_begun_is_finished():
    desk = desk_with()
    desk.reach("A", "working")
    desk.do("cancel", order="P")
    assert "in good order" in desk.ask("family", place="A", family="Q")["text"]
    assert "is being set up" in desk.ask("here", part="Q-1", place="A")["text"]
    assert work(desk) == ["P"]
    desk.finish("A")
    assert work(desk) == ["P", "Q"]


def test_a_machine_that_goes_on_with_an_overruled_set_up_makes_the_family_unknown():
    desk = desk_with()
    desk.reach("A", "working")
    desk.do("disable", device="A")
    desk.do("family", place="A", family="Q")
    desk.do("enable", device="A")
    desk.finish("A")
    assert desk.alarms == ["setup_failed"] and not desk.moves()


def test_a_manual_set_up_is_a_task_that_outlasts_the_machine_being_switched_off():
    desk = desk_with({"manual": True})
    assert tasks(desk)[0].items() >= {"id": 1, "slot": "A", "action": "setup", "family": "P"}.items()
    desk.say("A", status="offline")
    desk.say("A", command=0, boot="new")
    assert [task["id"] for task in tasks(desk)] == [1] and not desk.sent("A")
    desk.do("confirm", task=1)
    assert desk.moves() == ["P-1:A"]


def test_a_person_can_fail_a_set_up_or_make_another():
    desk = desk_with({"manual": True})
    desk.do("confirm", task=1, result="fail")
    assert desk.alarms == ["setup_failed"]
    desk.do("enable", device="A")
    assert 'Did you mean "Q"?' in desk.do("family", place="A", family="q")
    assert [task["id"] for task in tasks(desk)] == [3]
    desk.do("family", place="A", family="Q")
    assert not tasks(desk) and desk.moves() == ["Q-1:A"]
    assert "no slot with set-ups" in desk.ask("family", place="out", family="Q")["text"]


def test_a_part_that_is_put_into_a_slot_of_another_family_is_not_started():
    desk = desk_with({"manual": True})
    assert "Task 1, its set-up, has ended" in desk.do("here", part="Q-1", place="A")
    assert desk.alarms == ["wrong_family"] and not tasks(desk)
    desk.do("family", place="A", family="P")
    assert desk.alarms == ["wrong_family"] and not desk.sent("A")
    assert "not known to be set up for Q" in desk.do("why", part="Q-1")
    desk.do("family", place="A", family="Q")
    assert work(desk) == ["Q-1"] and not desk.alarms


def test_families_and_open_set_ups_are_remembered_across_restarts_and_runs():
    desk = desk_with({"manual": True})
    for options in ({}, {"new_run": True}):
        desk.restart(**options)
        desk.beat()
        assert [task["id"] for task in tasks(desk)] == [1]
    desk.do("pause")
    desk.do("confirm", task=1)
    desk.do("cancel", order="P")
    desk.do("cancel", order="Q")
    desk.restart(new_run=True)
    desk.beat()
    desk.do("resume")
    assert desk.moves() == ["P-1:A"] and not tasks(desk)
