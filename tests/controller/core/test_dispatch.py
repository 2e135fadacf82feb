"""Following a plan, dispatch by priority, and the gate."""

from dataclasses import replace
from random import Random

import pytest

from cell_model.cell.loading import load_cell
from cell_model.cell.random_cells import random_cell
from cell_model.plans.verify import verify
from controller.core.gate import Gate
from controller.storage.history import replay
from controller.storage.runs import RunInput
from tests.controller.desk import BEAT, Desk
from tests.helpers import CONFIG
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun, virtual_speed
from unjam.soak.random_plans import random_plan

PAPER = ["9j8m", "12j11m", "12j6m"]
TRACK = {"places": ["in", "A", "B", "out"], "travel": [[abs(a - b) for b in range(4)] for a in range(4)]}


def under(cell, policy):
    return replace(cell, spec=cell.spec.model_copy(update={"policy": policy}))


def virtual(cell, plan=None, jitter=0, seed=0):
    return VirtualRun(DryRunSetup(RunInput(cell, plan, virtual_speed(cell, None)), jitter, seed)).run()


@pytest.mark.parametrize("name", PAPER)
@pytest.mark.parametrize("policy", ["rp5", "exact"])
def test_a_greedy_dispatcher_finishes_with_the_gate_and_jams_without(name, policy, monkeypatch):
    cell = under(load_cell(CONFIG / f"{name}.toml"), policy)
    outcome = virtual(cell)
    assert (outcome.finished, outcome.violations) == (len(cell.parts), ())
    monkeypatch.setattr(Gate, "ask", lambda *_: ())
    assert "wait for each other" in virtual(cell).violations[0]


@pytest.mark.parametrize("seed", range(24))
def test_any_valid_plan_is_kept_to_and_any_timing_completes_it(seed):
    rng = Random(seed)
    cell = random_cell(rng, plain=seed % 2 == 1)
    if seed % 2:
        cell = under(cell, rng.choice(["rp1", "rp2", "rp4", "rp5"]))
    if seed % 3 == 0:
        cell = cell.with_orders(o.model_copy(update={"release": rng.randint(0, 80)}) for o in cell.orders)
    plan = random_plan(cell, rng)
    assert verify(cell, plan) is None
    on_time, jittered = virtual(cell, plan), virtual(cell, plan, 0.9, seed)
    assert on_time.makespan <= plan.makespan + 1e-6
    for outcome in (on_time, jittered):
        assert (outcome.finished, outcome.violations) == (len(cell.parts), ())
        assert "plan_dead" not in outcome.alarms


def test_the_plans_order_on_a_slot_holds_however_late_a_machine_is():
    desk = Desk({"P": "A:900 C", "Q": "B C"}, plan="P-1:A Q-1:B P-1:C P-1:out Q-1:C Q-1:out")
    desk.finish("handler")
    desk.reach("A", "working")
    desk.run_out(but=["A"])
    desk.wait(500)
    assert desk.moves() == ["P-1:A", "Q-1:B"]
    assert desk.do("why", part="Q-1").splitlines()[0] == "Q-1 waits on B: the plan has P-1 first on C"
    desk.run_out()
    assert desk.moves()[2:] == ["P-1:C", "P-1:out", "Q-1:C", "Q-1:out"]


def test_a_late_machine_delays_only_what_depends_on_it():
    desk = Desk({"P": "A:900", "Q": "B"}, plan="P-1:A P-1:out Q-1:B Q-1:out")
    desk.run_out(but=["A"])
    assert desk.moves() == ["P-1:A", "Q-1:B", "Q-1:out"]


def test_under_a_quota_releases_keep_their_order():
    plan = "P-1:A P-1:B P-1:out P-2:A Q-1:C P-2:B P-2:out Q-1:out Q-2:C Q-2:out"
    desk = Desk({"P": "A:900 B", "Q": "C"}, 2, plan=plan, policy="rp5")
    desk.run_out(but=["A"])
    assert desk.moves() == ["P-1:A"]


def test_an_idle_vehicle_is_sent_ahead_and_gets_no_move_until_it_is_there():
    desk = Desk({"P": "A:900", "Q": "B"}, plan="P-1:A Q-1:B P-1:out Q-1:out", transport=TRACK)
    desk.finish("handler", "handler", "B")
    assert desk.sent("handler")[-1] == {"id": 3, "action": "goto", "to": "A"}
    desk.finish("A")
    assert len(desk.commands("handler")) == 3
    desk.finish("handler")
    assert desk.moves()[-1] == "P-1:out"


def test_a_vehicle_leaves_its_order_when_its_next_move_waits_on_something_down():
    desk = Desk({"P": "A:900", "Q": "B"}, plan="P-1:A Q-1:B P-1:out Q-1:out", transport=TRACK)
    desk.finish("handler", "handler", "B", "handler")
    assert "Q-1:out" not in desk.moves()
    desk.reach("A", "working", status="fault")
    assert desk.moves()[-1] == "Q-1:out"


def test_a_dead_plan_raises_an_alarm_and_dispatch_goes_on_through_the_gate():
    desk = Desk({"P": "A B", "Q": "B A"}, plan="P-1:A Q-1:B P-1:B Q-1:A P-1:out Q-1:out")
    desk.run_out()
    reason = desk.logged("refused")[0]["reason"]
    assert reason == "moving it to B would close the cycle B -> A -> B with P-1 (exact)"
    assert [alarm["name"] for alarm in desk.on("alarm")] == ["plan_dead"] * 2
    assert desk.ledger.finished == 2


def test_a_part_is_not_released_before_its_time():
    desk = Desk({"P": "A"}, orders=[{"product": "P", "release": 100}])
    desk.wait(99)
    assert desk.moves() == []
    assert desk.do("why", part="P-1") == "P-1 waits at in: its order is released in 1 s"
    desk.wait(1)
    assert desk.moves() == ["P-1:A"]


def sleeping(routes, quantity, down, **tables):
    """Devices in `down` have a fault from the start."""
    desk = Desk(routes, quantity, awake=False, **tables)
    for key in desk.cell.heartbeats:
        name = key.partition("/")[2]
        desk.say(name, command=0, status="fault" if name in down else "ok")
    return desk


@pytest.mark.parametrize("policy", ["exact", "rp5"])
@pytest.mark.parametrize("plan", [None, "P-1:A P-1:B P-1:out Q-1:A Q-1:C Q-1:out"])
def test_a_part_that_would_only_block_the_rest_is_not_released(policy, plan):
    desk = sleeping({"P": "A B", "Q": "A C"}, 1, ["B"], plan=plan, policy=policy)
    if plan:
        assert "only block other parts, while B reports a fault" in desk.do("why", part="P-1")
    desk.run_out()
    assert (desk.moves()[:2], desk.ledger.finished) == (["Q-1:A", "Q-1:C"], 1)
    desk.say("B", command=0)
    desk.run_out()
    assert desk.ledger.finished == 2


def test_other_slots_and_branches_are_used_while_one_is_down():
    branches = [[{"machine": "A", "time": 1}], [{"machine": "B", "time": 9}]]
    products = {"P": {"route": [{"one_of": branches}, {"machine": "C", "time": 1}]}}
    plan = "P-1:A P-1:C.1 P-1:out"
    desk = sleeping(
        {"P": "A B C"}, 1, ["A", "C.1"], plan=plan, products=products, machines={"C": {"capacity": 2}}
    )
    desk.run_out()
    assert desk.moves() == ["P-1:B", "P-1:C.2", "P-1:out"]


def test_no_jam_is_entered_that_only_a_slot_that_is_down_could_undo():
    desk = sleeping({"P": "A B", "Q": "B A"}, 2, ["A.2"], machines={"A": {"capacity": 2}})
    desk.run_out()
    assert desk.ledger.finished == 4


def test_a_long_step_elsewhere_does_not_keep_alive_a_plan_that_waits_for_a_repair():
    routes = {"P": "A B", "Q": "A C", "L": "D:400"}
    desk = sleeping(routes, 1, ["B"], plan="L-1:D P-1:A P-1:B P-1:out Q-1:A Q-1:C Q-1:out L-1:out")
    desk.finish("handler")
    desk.reach("D", "working")
    desk.wait(2 * desk.cell.mean_step_time + BEAT)
    assert desk.moves() == ["L-1:D", "Q-1:A"]


def test_a_spare_that_is_down_for_long_is_no_reason_to_give_the_plan_up():
    desk = sleeping(
        {"P": "A:900 C", "Q": "B C", "X": "D"},
        1,
        ["D"],
        plan="P-1:A Q-1:B P-1:C P-1:out Q-1:C Q-1:out X-1:D X-1:out",
    )
    desk.finish("handler", "handler", "B")
    desk.reach("A", "working")
    desk.wait(800)
    assert (desk.moves(), desk.alarms) == (["P-1:A", "Q-1:B"], ["device_fault"])


def test_a_move_that_waits_for_a_vehicle_has_its_proof_ready_and_the_proof_is_the_same(monkeypatch):
    judge, reactions = Gate._judge, []
    monkeypatch.setattr(Gate, "_judge", lambda *asked: reactions.append(asked[1]) or judge(*asked))
    plan = "P-1:A Q-1:C R-1:D P-1:B R-1:out P-1:E Q-1:B Q-1:A Q-1:out P-1:C P-1:out"
    desk = Desk({"P": "A B E C", "Q": "C B A", "R": "D"}, plan=plan)
    desk.finish("handler", "A")
    assert desk.moves() == ["P-1:A", "Q-1:C"] and desk.ledger.witness
    assert reactions == ["P-1", "Q-1", "R-1"]
    desk.run_out()
    desk.journal.commit()
    assert desk.ledger.is_done and all(entry.facts == again for entry, again in replay(desk.journal))
