"""Manual machines and calendars. The desk's clock begins on Thursday 1970-01-01 at 00:00 UTC."""

from contextlib import closing
from dataclasses import replace

import pytest

from controller.reporting.tasks import task_board
from controller.reporting.unattended import unattended as look_ahead_now
from controller.reporting.why import why
from controller.storage.history import replay
from tests.controller.desk import BEAT, Desk
from unjam.soak.runs import draw

SHIFT = {"timezone": "UTC", "calendars": {"day": {"open": ["daily 00:01-00:03", "daily 00:10-00:20"]}}}
LOAD = {"manual": True, "calendar": "day"}


def steps(*pairs, **last):
    route = [{"machine": machine, "time": time} for machine, time in pairs]
    return {"route": [*route[:-1], route[-1] | last]}


def station(quantity=1, load=LOAD, **tables):
    products = {"P": steps(("load", 10), ("A", 100)) | {"parameters": {"torque": 8}}}
    tables = {"machines": {"load": load, "A": {}}, "products": products} | SHIFT | tables
    desk = Desk({"P": "A"}, quantity, **tables)
    desk.finish("handler")
    return desk


def tasks(desk):
    return desk.on("status")[-1]["tasks"]


def test_a_task_is_listed_at_once_and_may_be_confirmed_at_any_hour():
    desk = station()
    (task,) = tasks(desk)
    assert task.items() >= {"id": 1, "slot": "load", "action": "start", "part": "P-1", "step": 1}.items()
    assert task["parameters"] == {"torque": 8}
    assert desk.do("confirm", task=1, result="pass") == "P-1 has had step 1."
    assert desk.moves() == ["P-1:load", "P-1:A"]
    assert not tasks(desk) and not desk.sent("load")
    assert "has ended already" in desk.ask("confirm", task=1)["text"]
    assert "there is no task 2" in desk.ask("confirm", task=2)["text"]


def test_a_task_is_overdue_only_in_working_hours():
    desk = station()
    desk.wait(59)
    assert not desk.alarms
    assert "people are next due Thu 1970-01-01 00:01" in desk.do("why", part="P-1")
    assert "people are next due" in desk.on("status")[-1]["standstill"]
    desk.wait(1 + 15 + 3 * BEAT - 1)
    assert not desk.alarms and "standstill" not in desk.on("status")[-1]
    desk.wait(2)
    assert desk.alarms == ["task_overdue"] and tasks(desk)[0]["overdue"]
    assert "task 1 at load is overdue" in desk.do("why", part="P-1")
    desk.wait(400)
    assert not desk.alarms
    assert "people are next due Thu 1970-01-01 00:10" in desk.do("why", part="P-1")
    desk.wait(120)
    assert desk.alarms == ["task_overdue"]
    desk.do("confirm", task=1)
    assert not desk.alarms
    desk.journal.commit()
    assert all(entry.facts == again for entry, again in replay(desk.journal))


def test_a_task_keeps_its_id_across_restarts_and_no_id_is_used_again():
    desk = station()
    desk.restart()
    desk.beat()
    assert [task["id"] for task in tasks(desk)] == [1]
    desk.do("retry", part="P-1")
    assert [task["id"] for task in tasks(desk)] == [2]
    desk.do("scrap", part="P-1")
    assert not tasks(desk)
    desk.restart(new_run=True)
    desk.beat()
    desk.finish("handler")
    assert [task["id"] for task in tasks(desk)] == [3]


def test_a_result_is_needed_only_for_a_step_with_reject():
    assert "cannot fail" in station().ask("confirm", task=1, result="fail")["text"]
    desk = station(products={"P": steps(("load", 10), reject="bin")}, outputs={"out": {}, "bin": {}})
    assert tasks(desk)[0]["needs_result"]
    assert "Give its result" in desk.ask("confirm", task=1)["text"]
    assert desk.do("confirm", task=1, result="fail") == "P-1 has failed step 1."
    desk.finish("handler")
    assert desk.moves() == ["P-1:load", "P-1:bin", "P-2:load"]


def test_a_machine_is_started_only_when_its_step_fits_a_period():
    desk = station(load={"calendar": "day"}, products={"P": steps(("load", 100), ("load", 30))})
    desk.wait(59)
    assert not desk.sent("load") and not desk.alarms
    assert "fits the calendar from Thu 1970-01-01 00:01" in desk.do("why", part="P-1")
    desk.wait(1)
    assert len(desk.commands("load")) == 1
    desk.reach("load", "working")
    desk.wait(100)
    desk.finish("load")
    desk.wait(439)
    assert len(desk.commands("load")) == 1 and not desk.alarms
    desk.wait(1)
    assert len(desk.commands("load")) == 2


def test_a_command_that_is_not_taken_is_repeated_only_while_it_fits():
    desk = station(load={"calendar": "day"}, products={"P": steps(("load", 115))})
    desk.wait(599)
    assert len(desk.sent("load")) == 6
    assert "fits the calendar again from Thu 1970-01-01 00:10" in desk.do("why", part="P-1")
    desk.wait(1)
    assert len(desk.sent("load")) == 7


def test_a_step_that_fills_a_period_is_started_by_a_timer_that_is_a_little_late():
    desk = station(load={"calendar": "day"}, products={"P": steps(("load", 120))})
    desk.wait(59)
    desk.now = 60.01
    desk.step()
    assert desk.sent("load")


def test_calendars_follow_the_wall_clock_and_the_speed():
    desk = station(load={"calendar": "day"})
    desk.wall_error = 600
    desk.wait(BEAT + 1)
    assert desk.sent("load")
    desk.run_out()
    desk.work, desk.wall_error = replace(desk.work, speed=10), -desk.now
    desk.restart(new_run=True)
    desk.beat()
    desk.finish("handler")
    desk.wait(5)
    assert len(desk.commands("load")) == 1
    desk.wait(1.1)
    assert len(desk.commands("load")) == 2


def test_a_plan_that_waits_for_a_calendar_is_kept():
    for load in (LOAD, {"calendar": "day"}):
        products = {"P": steps(("load", 10), ("A", 1)), "Q": steps(("A", 1))}
        orders = [{"product": "P"}, {"product": "Q"}]
        desk = station(
            load=load, products=products, orders=orders, plan="P-1:load P-1:A P-1:out Q-1:A Q-1:out"
        )
        desk.wait(65)
        assert desk.moves() == ["P-1:load"] and desk.ledger.plan


def test_the_board_shows_what_comes_next_and_when():
    plan = "P-1:load P-1:A P-2:load P-1:out P-2:A P-3:load P-2:out P-3:A P-3:out"
    board = station(3, plan=plan).ask("tasks")["data"]
    assert [(t["text"], t["due"]) for t in board["tasks"]] == [
        ("Do step 1 of P-1 at load", "1970-01-01T00:01:10+00:00")
    ]
    assert [(t["part"], t["in_s"]) for t in board["coming"]] == [("P-2", 70), ("P-3", 170)]


def unattended(desk):
    return desk.ask("status")["data"]["unattended"]


def test_can_i_go_home_names_the_station_and_what_to_do():
    desk = station(3, buffers={"rack": {"capacity": 2}})
    desk.do("confirm", task=1)
    desk.finish("handler")
    desk.finish("handler")
    before = repr(desk.ledger)
    answer = unattended(desk)
    assert repr(desk.ledger) == before
    assert (answer["in_s"], answer["at_least"]) == (100, False)
    assert [(stop["kind"], stop["place"]) for stop in answer["stops"]] == [("station", "load")]
    assert answer["advice"] == ["Now, do step 1 of P-2 at load.", "At 00:00, do step 1 of P-3 at load."]
    assert answer["until_if_done"] == "1970-01-01T00:05:00+00:00"
    assert answer["people_due"] == "1970-01-01T00:01:00+00:00"


def test_can_i_go_home_names_stock_and_the_end_of_the_orders():
    def desk_with(drawer, tray, quantity=8):
        ports = {"inputs": {"drawer": {"capacity": drawer}}, "outputs": {"tray": {"capacity": tray}}}
        return Desk({"P": "A"}, quantity, products={"P": steps(("A", 10))}, **ports)

    answer = unattended(desk_with(3, 9))
    assert (answer["in_s"], answer["stops"][0]["kind"], answer["advice"]) == (
        30,
        "input",
        ["Refill drawer now."],
    )
    answer = unattended(desk_with(9, 3))
    assert (answer["in_s"], answer["stops"][0]["kind"]) == (40, "output")
    answer = unattended(desk_with(9, 9))
    assert (answer["in_s"], answer["stops"][0]["kind"], answer["advice"]) == (80, "orders", ["Add orders."])
    answer = unattended(desk_with(900, 900, 1000))
    assert answer["at_least"] and "at least" in answer["text"] and not answer["stops"]
    desk = desk_with(9, 9)
    desk.say("A", command=0, status="fault")
    assert "A reports a fault" in unattended(desk)["stops"][0]["text"]
    assert unattended(Desk({"P": "A"})) is None


def test_can_i_go_home_promises_no_work_that_the_plan_keeps_for_the_next_shift():
    products = {"P": steps(("load", 10), ("A", 1)), "Q": steps(("A", 7))}
    orders = [{"product": "P"}, {"product": "Q"}]
    desk = station(products=products, orders=orders, plan="P-1:load P-1:A P-1:out Q-1:A Q-1:out")
    assert unattended(desk)["in_s"] == 0
    desk.wait(61)
    assert unattended(desk)["in_s"] == 7


@pytest.mark.parametrize("seed", range(6))
def test_questions_amid_faults_are_answered_and_change_nothing(seed):
    with closing(draw(seed, cells="people" if seed % 3 else "real")) as run:
        for until in range(3, 120, 9):
            run.run(until)
            core = run.session.controller.core
            before = repr(core.ledger)
            answer = look_ahead_now(core)
            assert answer is None or answer["at_least"] or (answer["in_s"] >= 0 and answer["stops"])
            assert [task["id"] for task in task_board(core)["tasks"]] == [t.id for t in core.ledger.tasks()]
            assert all(why(core, part) for part in core.ledger.inside)
            assert repr(core.ledger) == before
