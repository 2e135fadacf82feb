"""Requests: orders, modes, and an operator's rulings."""

from random import Random

import pytest

from cell_model.cell.random_cells import random_tables
from cell_model.policies import ExactPolicy
from tests.controller.desk import BEAT, Desk

LINE = {"P": "A:100 B:100"}
ORDER = {"id": "PO-1", "product": "P", "quantity": 2}


def test_a_cell_without_orders_is_idle_until_some_are_added():
    desk = Desk(LINE, orders=[])
    assert desk.on("status")[-1]["state"] == "idle"
    assert desk.do("add", orders=[ORDER]) == "Added 1 order with 2 parts."
    desk.run_out()
    assert desk.on("status")[-1]["parts"] == {"waiting": 0, "in_cell": 0, "finished": 2}


def test_a_repeated_request_gets_its_first_answer_and_does_nothing_also_after_a_crash():
    desk = Desk(LINE, orders=[])
    first = desk.ask("add", id="same", orders=[ORDER])
    desk.ask("pause", id="paused")
    desk.do("resume")
    desk.restart()
    assert desk.ask("add", id="same", orders=[ORDER]) == first
    assert desk.ask("pause", id="paused")["ok"]
    assert (desk.ledger.orders["PO-1"].open, desk.ledger.mode) == (2, "running")


def test_a_retained_request_is_ignored():
    desk = Desk(LINE, orders=[])
    desk.send("request", {"id": "old", "action": "add", "orders": [ORDER]}, retain=True)
    assert (desk.on("answer"), desk.ledger.orders) == ([], {})


@pytest.mark.parametrize(
    ("request_", "words"),
    [
        (
            {"action": "add", "orders": [ORDER, {"product": "p"}]},
            'entry 2: no product named "p". Did you mean "P"?',
        ),
        ({"action": "add", "orders": [ORDER, {"product": "P"}]}, 'already has an order named "P"'),
        ({"action": "add", "orders": [ORDER, ORDER]}, "a second order"),
        ({"action": "add", "orders": [ORDER | {"quantity": 0}]}, "orders, entry 1, quantity"),
        ({"action": "add", "orders": [ORDER | {"quantity": 100_000}]}, "past the limit"),
        ({"action": "add"}, 'needs the key "orders"'),
        ({"action": "explode"}, "action"),
        ({"action": "cancel", "order": "Q"}, 'no order named "Q"'),
        ({"action": "priority", "order": "P", "priority": -1}, "priority"),
        ({"action": "why", "part": "P-9"}, 'no part named "P-9"'),
        ({"action": "hold", "part": "-"}, "no part"),
        ({"action": "disable", "device": "handlr"}, 'Did you mean "handler"?'),
        ({"action": "here", "part": "P-2", "place": "Z"}, 'no slot named "Z"'),
        ({"action": "here", "part": "P-2", "place": "A"}, "A holds P-1, or is reserved for it"),
        ({"action": "here", "part": "P-2", "place": "B"}, "--step 2"),
        ({"action": "here", "part": "P-2", "place": "B", "step": 1}, "step 1 is not on B"),
        ({"action": "here", "part": "P-2", "place": "out"}, "has steps left"),
        ({"action": "here", "part": "P-1", "place": "in"}, "in good order"),
        ({"action": "retry", "part": "P-2"}, "not in the cell"),
        ({"action": "scrap", "part": "P-2", "alarm": "gone"}, "has ended"),
    ],
)
def test_a_bad_request_is_answered_with_the_cause_and_changes_nothing(request_, words):
    desk = Desk(LINE, 3)
    answer = desk.ask(**request_)
    assert not answer["ok"]
    assert words in answer["text"]
    assert (list(desk.ledger.orders), desk.ledger.waiting, list(desk.ledger.inside)) == (["P"], 2, ["P-1"])


def test_cancelling_drops_waiting_parts_and_finishes_the_rest():
    desk = Desk(LINE, 3)
    assert "2 waiting parts" in desk.do("cancel", order="P")
    desk.run_out()
    assert desk.moves() == ["P-1:A", "P-1:B", "P-1:out"]
    assert desk.on("status")[-1]["state"] == "finished"


def test_priority_then_due_date_decides_what_is_released_next():
    orders = [{"id": name, "product": "P"} for name in "WXYZ"]
    orders[2]["due"] = 50
    desk = Desk({"P": "A"}, orders=orders)
    desk.do("priority", order="Z", priority=2)
    desk.run_out()
    assert [move for move in desk.moves() if move.endswith("A")] == ["Y-1:A", "Z-1:A", "W-1:A", "X-1:A"]


def test_a_pause_lets_work_end_begins_none_and_survives_a_crash():
    desk = Desk(LINE)
    desk.do("pause")
    desk.finish("handler")
    desk.restart()
    desk.wait(BEAT)
    assert (desk.sent("A"), desk.on("status")[-1]["state"]) == ([], "paused")
    desk.do("resume")
    assert len(desk.sent("A")) == 1


def test_a_drain_finishes_what_is_inside_although_the_plan_has_a_release_first():
    plan = "P-1:A Q-1:B Q-1:out P-1:B P-1:out"
    desk = Desk({"P": "A B", "Q": "B"}, plan=plan)
    desk.do("drain")
    desk.run_out()
    assert desk.moves() == ["P-1:A", "P-1:B", "P-1:out"]
    assert (desk.on("status")[-1]["state"], desk.on("alarm")) == ("drained", [])
    desk.do("resume")
    desk.run_out()
    assert desk.ledger.finished == 2


def test_held_parts_stay_and_others_pass():
    desk = Desk({"P": "A", "Q": "B"}, 2)
    desk.do("hold", part="P-1")
    desk.do("hold", part="Q-1")
    desk.run_out()
    assert desk.moves() == ["P-1:A", "Q-2:B", "Q-2:out"]
    assert desk.do("why", part="P-2").splitlines() == [
        "P-2 waits at in: A holds P-1",
        "P-1 waits on A: an operator holds it",
    ]
    for part in ("P-1", "Q-1"):
        desk.do("unhold", part=part)
    desk.run_out()
    assert desk.ledger.finished == 4


def test_a_machine_out_of_service_gives_up_its_part_and_gets_no_other():
    desk = Desk({"P": "A"}, 2, machines={"A": {"capacity": 2}})
    desk.finish("handler")
    desk.do("disable", device="A")
    desk.run_out()
    assert desk.ledger.finished == 1
    desk.do("enable", device="A")
    desk.run_out()
    assert desk.ledger.finished == 2


def test_why_follows_the_waits_down_to_the_root_cause():
    desk = Desk({"P": "A B C"}, 3)
    desk.finish("handler", "A", "handler", "handler", "A")
    desk.say("C", command=0, status="fault")
    desk.finish("B")
    assert desk.do("why", part="P-3").splitlines() == [
        "P-3 waits at in: A holds P-2",
        "P-2 waits on A: B holds P-1",
        "P-1 waits on B: C reports a fault",
    ]


def failed_transfer(**tables):
    desk = Desk({"P": "A B", "R": "C"}, vehicles={"v1": {}, "v2": {}}, **tables)
    desk.do("add", orders=[{"id": "later", "product": "P"}, {"id": "R2", "product": "R"}])
    desk.finish("v1", "A")
    desk.reach("v1", "failed")
    desk.run_out()
    return desk


def test_after_a_failed_move_both_slots_stay_reserved_and_other_work_goes_on():
    desk = failed_transfer()
    assert desk.alarms == ["move_in_doubt"]
    assert desk.ledger.holder == {"A": "P-1", "B": "P-1"}
    assert (desk.ledger.finished, len(desk.commands("v1"))) == (2, 2)


@pytest.mark.parametrize(
    ("ruling", "moves_of_it", "steps_on_b", "finished"),
    [
        ({"action": "retry"}, 4, 2, 4),
        ({"action": "here", "place": "A"}, 4, 2, 4),
        ({"action": "done"}, 3, 2, 4),
        ({"action": "here", "place": "B"}, 3, 2, 4),
        ({"action": "scrap"}, 2, 1, 3),
    ],
)
def test_a_ruling_ends_the_doubt(ruling, moves_of_it, steps_on_b, finished):
    desk = failed_transfer()
    desk.do(part="P-1", **ruling)
    desk.run_out()
    moves = [c for vehicle in ("v1", "v2") for c in desk.commands(vehicle) if c["part"] == "P-1"]
    assert (len(moves), len(desk.commands("B")), desk.ledger.finished) == (moves_of_it, steps_on_b, finished)
    assert (len(desk.commands("A")), desk.alarms) == (2, [])


def test_a_retried_move_goes_back_into_the_plan():
    desk = Desk({"P": "A B", "Q": "B"}, plan="P-1:A P-1:B P-1:out Q-1:B Q-1:out")
    desk.finish("handler", "A")
    desk.reach("handler", "failed")
    desk.do("retry", part="P-1")
    desk.run_out()
    assert [c["part"] for c in desk.commands("B")] == ["P-1", "Q-1"]
    assert "plan_dead" not in [alarm["name"] for alarm in desk.on("alarm")]


@pytest.mark.parametrize(("action", "steps"), [("done", [1, 2]), ("retry", [1, 1, 2])])
def test_a_failed_step_waits_for_a_ruling(action, steps):
    desk = Desk({"P": "A A"})
    desk.finish("handler")
    desk.reach("A", "failed")
    desk.wait(5 * BEAT)
    assert (len(desk.commands("A")), desk.alarms) == (1, ["step_in_doubt"])
    desk.do(action, part="P-1")
    desk.run_out()
    assert [command["step"] for command in desk.commands("A")] == steps


def test_a_vehicle_that_goes_on_after_the_ruling_stops_all_that_it_touches():
    desk = Desk(LINE, vehicles={"v1": {}, "v2": {}})
    desk.finish("v1", "A")
    desk.reach("v1", "accepted", status="offline")
    desk.do("pause")
    desk.do("here", part="P-1", place="A")
    desk.reach("v1", "picked")
    desk.do("resume")
    assert desk.sent("v2") == []
    assert desk.alarms.count("ruling_overtaken") == 3


@pytest.mark.parametrize("ending", ["unhold", "scrap"])
@pytest.mark.parametrize("place", ["in", "A"])
def test_a_part_that_the_controller_holds_has_an_alarm_for_as_long_as_it_is_held(place, ending):
    desk = Desk(LINE)
    desk.reach("handler", "accepted", status="offline")
    desk.do("pause")
    desk.do("here", part="P-1", place=place)
    desk.reach("handler", "picked")
    desk.finish("handler")
    for device in ("handler", "A"):
        desk.do("enable", device=device)
    desk.restart()
    desk.wait(BEAT)
    assert desk.alarms == ["part_held"]
    assert "went on moving" in desk.ask("why", part="P-1")["text"]
    desk.do(ending, part="P-1")
    assert desk.alarms == []


@pytest.mark.parametrize("policy", ["exact", "rp5"])
def test_a_ruling_that_jams_the_cell_names_the_part_to_lift_out(policy):
    desk = Desk({"P": "A B", "Q": "B A", "R": "C"}, policy=policy)
    desk.finish("handler")
    assert "lift out" in desk.do("here", part="Q-1", place="B")
    desk.run_out()
    assert (desk.alarms, desk.ledger.finished) == (["jam"], 1)
    part = desk.on("status")[-1]["alarms"][0]["part"]
    slot = desk.ledger.inside[part].slot
    desk.do("lift", part=part)
    desk.run_out()
    assert (desk.alarms, desk.ledger.finished) == (["part_aside"], 2)
    desk.do("here", part=part, place=slot)
    desk.run_out()
    assert (desk.alarms, desk.ledger.finished) == ([], 3)
    assert len(desk.commands("A")) == len(desk.commands("B")) == 2


@pytest.mark.parametrize("seed", range(30))
def test_wherever_an_operator_puts_parts_the_cell_empties_once_the_named_ones_are_out(seed):
    rng = Random(seed)
    tables = random_tables(rng, plain=seed % 2 == 1, machines=4) | {"name": "small"}
    desk = Desk({}, **tables | {"policy": "rp5" if seed % 2 else "exact"})
    for _ in range(12):
        for device in desk.ledger.devices.values():
            if device.command and rng.random() < 0.5:
                desk.reach(device.name, rng.choice(["done", "done", "failed"]))
        part = rng.choice(desk.cell.parts)
        step = rng.choice(desk.cell.products[part.product].steps)
        desk.ask("here", part=part.id, place=rng.choice(desk.cell.slots[step.machine]), step=step.number)
        desk.ask(rng.choice(["why", "done", "retry"]), part=rng.choice(desk.cell.parts).id)
        assert desk.ask("status")["ok"]
        is_safe = ExactPolicy(desk.cell).judge(desk.ledger.state()).witness is not None
        assert is_safe != bool(desk.ledger.jam)
    desk.run_out()
    while stuck := desk.ledger.jam or [part for part, visit in desk.ledger.inside.items() if visit.doubt]:
        desk.do("scrap", part=stuck[0])
        desk.run_out()
    assert desk.ledger.is_done


def test_measured_times_that_differ_from_the_cell_file_are_reported():
    desk = Desk({"P": "A:10 B:10"}, 5, overrun=100, policy="rp1")
    desk.do("cancel", order="P")
    for n in range(5):
        for machine, takes in (("A", 14), ("B", 10.5)):
            desk.finish("handler")
            desk.wait(takes)
            desk.finish(machine)
        desk.finish("handler")
        desk.do("add", orders=[{"id": f"O{n}", "product": "P"}])
    timings = desk.ask("status")["data"]["timings"]
    assert [(t["what"], t["measured"], t["differs"]) for t in timings] == [
        ("P step 1", 14, True),
        ("P step 2", 10.5, False),
    ]
    assert len(desk.logged("a measured time differs from the cell file")) == 1


def test_done_never_skips_a_step_that_was_not_started():
    desk = Desk(LINE)
    desk.do("pause")
    desk.finish("handler")
    assert "has not been started on step 1" in desk.ask("done", part="P-1")["text"]


@pytest.mark.parametrize("action", ["scrap", "lift", "retry", "done"])
def test_no_ruling_is_taken_on_a_part_that_a_healthy_machine_works_on(action):
    desk = Desk(LINE)
    desk.finish("handler")
    assert "in good order" in desk.ask(action, part="P-1")["text"]


def test_a_step_reported_done_after_retry_is_in_doubt_again_and_not_repeated():
    desk = Desk(LINE)
    desk.finish("handler")
    desk.reach("A", "working")
    desk.once("A", status="offline")
    desk.do("retry", part="P-1")
    desk.finish("A")
    assert (desk.alarms, len(desk.commands("A"))) == (["step_in_doubt"], 1)
    desk.do("done", part="P-1")
    assert desk.moves()[-1] == "P-1:B"


@pytest.mark.parametrize(
    ("action", "agrees"), [("retry", False), ("scrap", False), ("lift", False), ("done", True)]
)
def test_a_move_reported_done_after_a_ruling_is_an_alarm_unless_they_agree(action, agrees):
    desk = Desk(LINE, 2, vehicles={"v1": {}, "v2": {}})
    desk.reach("v1", "accepted")
    desk.once("v1", status="offline")
    desk.do(action, part="P-1")
    desk.finish("v1")
    assert ("ruling_overtaken" in desk.alarms) != agrees


@pytest.mark.parametrize(
    ("device", "phase", "action"), [("v1", "accepted", "retry"), ("A", "working", "done")]
)
def test_after_a_ruling_the_part_stays_while_its_device_still_reports_the_work(device, phase, action):
    desk = Desk(LINE, vehicles={"v1": {}, "v2": {}})
    desk.finish(*["v1"] * (device == "A"))
    desk.reach(device, phase)
    desk.do("disable", device=device)
    desk.do(action, part="P-1")
    assert (desk.sent("v2"), len(desk.commands("v1")), desk.alarms) == ([], 1, ["device_busy"])
    assert device in desk.do("why", part="P-1")
    desk.reach(device, "failed")
    assert len(desk.commands("v1")) + len(desk.commands("v2")) == 2


def test_a_part_lifted_in_mid_move_leaves_nothing_of_itself_in_the_plan():
    desk = Desk({"P": "A B", "Q": "C"}, plan="P-1:A P-1:B P-1:out Q-1:C Q-1:out")
    desk.do("pause")
    desk.reach("handler", "failed")
    desk.do("lift", part="P-1")
    desk.do("here", part="P-1", place="in")
    assert list(desk.ledger.plan) == ["Q-1"]


def test_a_machine_given_for_a_slot_is_answered_with_all_its_slots():
    desk = Desk({"P": "A B"}, machines={"A": {"capacity": 2}, "B": {}})
    assert desk.ask("here", part="P-1", place="A")["text"].endswith('Choose from "A.1", "A.2".')
