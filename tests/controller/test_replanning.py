"""When the planner is asked, and what becomes of its answer. The tests play the planner."""

from random import Random

import pytest

from cell_model.plans.situation import Leg
from controller.replanning import HORIZON_MOVES, Planner
from tests.controller.desk import BEAT, Desk
from unjam.soak.random_plans import random_legs

TWO = {"P": "A:10 B:100", "Q": "A:100 B:10", "R": "C:10"}
SLOW = "Q-1:A Q-1:B P-1:A Q-1:out P-1:B P-1:out"
QUICK = "P-1:A P-1:B Q-1:A P-1:out Q-1:B Q-1:out"


def replanned(routes, quantity=1, rest_s=1, **options):
    tasks = []
    desk = Desk(routes, quantity, planner=Planner(tasks.append, rest_s), **options)
    desk.tasks = tasks
    return desk


def answer(desk, text):
    legs = text if not isinstance(text, str) else [Leg(*word.split(":"), "handler") for word in text.split()]
    desk.controller.planned(legs, desk.now)
    desk.step()


def paused(plan):
    """A cell with a plan, where nothing has moved yet and the planner has just been asked."""
    desk = replanned(TWO, plan=plan, awake=False, orders=[{"product": "P"}, {"product": "Q"}])
    desk.do("pause")
    for name in ("handler", "A", "B", "C"):
        desk.say(name, command=0)
    assert len(desk.tasks) == 1
    return desk


def order_of(desk):
    return " ".join(f"{m.part}:{m.target}" for m in sorted(m for ms in desk.ledger.plan.values() for m in ms))


def test_a_plan_that_is_kept_to_is_never_questioned():
    desk = replanned({"P": "A:10"}, plan="P-1:A P-1:out")
    desk.finish("handler")
    desk.wait(10)
    desk.run_out()
    assert desk.tasks == []


def test_an_empty_cell_waits_for_its_first_plan_but_not_for_a_failed_planner():
    desk = replanned(TWO)
    assert (desk.moves(), len(desk.tasks)) == ([], 1)
    answer(desk, None)
    desk.run_out()
    assert desk.ledger.finished == 3


@pytest.mark.parametrize(("present", "proposed"), [(SLOW, QUICK), (QUICK, SLOW)])
def test_only_a_better_plan_is_adopted(present, proposed):
    desk = paused(present)
    answer(desk, proposed)
    assert order_of(desk) == QUICK


@pytest.mark.parametrize(
    "nonsense",
    [
        "",
        "P-1:A P-1:B",
        "P-1:B P-1:A P-1:out",
        "P-1:A P-1:B P-1:out P-1:out",
        "X-1:A",
        "P-1:A Q-1:A Q-1:B P-1:B P-1:out Q-1:out",
        [Leg("P-1", place, "nobody") for place in ("A", "B", "out")],
    ],
)
def test_an_invalid_plan_is_never_adopted(nonsense):
    desk = paused(SLOW)
    answer(desk, nonsense)
    assert order_of(desk) == SLOW


def test_a_plan_is_spliced_onto_the_cell_as_it_has_become():
    desk = replanned(TWO, plan=QUICK, orders=[{"product": "P"}, {"product": "Q"}])
    desk.do("add", orders=[{"product": "R"}])
    desk.finish("handler", "A")
    answer(desk, "R-1:C P-1:B Q-1:A R-1:out P-1:out Q-1:B Q-1:out")
    assert order_of(desk) == "R-1:C Q-1:A R-1:out P-1:out Q-1:B Q-1:out"
    desk.run_out()
    assert desk.ledger.finished == 3


def test_a_plan_that_the_cell_has_overtaken_is_dropped_and_asked_for_again():
    desk = paused(SLOW)
    desk.do("resume")
    answer(desk, QUICK)
    assert order_of(desk) == SLOW.removeprefix("Q-1:A ")
    desk.wait(1)
    assert desk.tasks[1].situation.placed["Q-1"].slot == "A"


def test_the_planner_sees_time_left_and_what_is_down():
    desk = replanned({"P": "A:100 B:100"}, plan="P-1:A P-1:B P-1:out")
    desk.finish("handler")
    desk.reach("A", "working")
    desk.wait(30)
    desk.say("B", command=0, status="fault")
    situation = desk.tasks[0].situation
    assert situation.placed["P-1"].ready == 70
    assert situation.slots_free == {"B": 100}
    assert [leg.target for leg in situation.warm] == ["B", "out"]


def test_a_flapping_device_does_not_thrash_the_planner():
    desk = replanned({"P": "A:900 B"}, rest_s=10, plan="P-1:A P-1:B P-1:out")
    answered = 0
    for _ in range(100):
        desk.once("B", status="offline")
        desk.wait(0.5)
        if len(desk.tasks) > answered:
            answer(desk, desk.tasks[answered].situation.warm)
            answered += 1
    assert 2 <= answered <= 6


def test_a_failing_planner_is_asked_less_and_less_often():
    desk = replanned({"P": "A:900"}, 2)
    answered = 0
    for _ in range(60):
        if len(desk.tasks) > answered:
            answer(desk, None)
            answered += 1
        desk.wait(1)
    assert 4 <= answered <= 7


def test_drift_asks_for_a_new_plan():
    desk = replanned({"P": "A:10 A:10 A:10 A:10"}, plan="P-1:A P-1:out")
    desk.finish("handler")
    for _ in range(3):
        assert desk.tasks == []
        desk.wait(14)
        desk.finish("A")
    assert [task.cause for task in desk.tasks] == ["drift"]


def test_a_long_backlog_is_planned_a_mixed_horizon_at_a_time_with_the_urgent_first():
    desk = replanned({"P": "A B", "Q": "C D"}, 5000)
    parts = desk.tasks[0].situation.parts
    assert len(parts) == HORIZON_MOVES // 3
    assert sum(part.product == "P" for part in parts) == len(parts) // 2
    answer(desk, random_legs(desk.cell, desk.tasks[0].situation, Random(0)))
    desk.do("add", orders=[{"id": "RUSH", "product": "P", "priority": 9}])
    desk.wait(BEAT)
    rush = next(part for part in desk.tasks[1].situation.parts if part.order == "RUSH")
    assert (rush.due, desk.tasks[1].objective) == (0, "tardiness")


def test_each_order_has_an_expected_finish():
    desk = paused(QUICK)
    assert [order["expected"] for order in desk.ask("status")["data"]["orders"]] == [110, 120]


@pytest.mark.parametrize("request_", [{"action": "drain"}, {"action": "hold", "part": "P-1"}])
def test_a_restart_with_nothing_to_plan_does_not_wait_for_a_plan(request_):
    desk = replanned({"P": "A"})
    desk.do(**request_)
    desk.restart()
    desk.wait(1)
    assert desk.ledger.standby is None


@pytest.mark.parametrize("step_s", [1, 30, 600])
@pytest.mark.parametrize("busy", [False, True])
def test_a_planner_that_keeps_counting_on_a_repair_does_not_stop_other_work(step_s, busy):
    routes = {"P": f"A:{step_s} B:{step_s}", "Q": f"B:{step_s}", "L": f"C:{step_s}"}
    desk = replanned(routes, plan="L-1:C P-1:A P-1:B P-1:out Q-1:B Q-1:out L-1:out", overrun=1e6)
    desk.finish("handler", "handler", *([] if busy else ["C"]))
    desk.reach("A", "working", status="fault")
    desk.reach("C", "working" if busy else "done")
    answered = 0
    for _ in range(20):
        desk.wait(max(step_s / 8, 1))
        if len(desk.tasks) > answered:
            answer(desk, desk.tasks[answered].situation.warm)
            answered += 1
        if desk.ledger.vehicle("handler").command:
            desk.finish("handler")
    assert answered
    assert "Q-1:B" in desk.moves()
