"""Buffers, grippers, reach, pallets and sampling, by insertion."""

import pickle
from dataclasses import replace
from itertools import islice
from random import Random

import pytest

from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from cell_model.cell.random_cells import random_real_tables
from cell_model.errors import InputError
from cell_model.plans.situation import Leg, Placed, Situation
from cell_model.plans.verify import verify
from controller.replanning import Task
from planner.bounds import lower_bound
from planner.insertion import windows
from planner.insertion.chain import InsertionChain, first_schedule
from planner.insertion.detours import detours_of
from planner.insertion.dispatch import dispatched
from planner.problem import build_problem
from planner.search import buffered_makespan, make_plan
from planner.sequences import from_rows
from planner.timing import schedule
from tests.helpers import CONFIG, small_cell
from tests.planner.support import Replay, brute_force, check, dated_cell, leg_of, under_way
from unjam.planner_process import solve


def example(name, quantity=None):
    cell = load_cell(CONFIG / "real" / f"{name}.toml")
    return cell.with_orders(o.model_copy(update={"quantity": quantity or o.quantity}) for o in cell.orders)


@pytest.mark.parametrize("objective", ["makespan", "tardiness"])
def test_every_plan_verifies_and_is_no_shorter_than_its_bound(objective):
    for seed in range(30):
        cell = dated_cell(Random(seed), real=True, parts=4)
        plan = make_plan(cell, objective=objective, iterations=seed % 3 * 40, seed=seed)
        assert verify(cell, plan) is None
        assert plan.lower_bound <= plan.makespan + 1e-9


def test_batches_longer_than_a_window_verify():
    for seed in range(2):
        tables = random_real_tables(Random(seed))
        for order in tables["orders"]:
            order["quantity"] = 130
        cell = build_cell(tables)
        plan = make_plan(cell, iterations=300)
        assert len(plan.moves) > windows.WINDOW / 2
        assert verify(cell, plan) is None


def test_the_optimum_of_a_tiny_cell_lies_between_bound_and_plan_and_is_nearly_always_found():
    rng, found = Random(0), []
    while len(found) < 20:
        cell = build_cell(random_real_tables(rng, machines=2, parts=1))
        if len(cell.parts) > 2 or len(cell.steps) > 12 or len(cell.machine_of) + len(cell.vehicles) > 6:
            continue
        start = Situation.at_start(cell)
        situation = under_way(cell, make_plan(cell, iterations=0), rng) if len(found) % 2 else start
        plan, optimum = make_plan(cell, situation=situation, iterations=300), brute_force(cell, situation)
        assert plan.lower_bound - 1e-6 <= optimum <= plan.makespan + 1e-6
        found.append(plan.makespan <= optimum + 1e-6)
    assert sum(found) >= 19


@pytest.mark.parametrize(
    ("name", "iterations", "makespan"),
    [("tender", 2000, 1980), ("two-arms", 2000, 630), ("rail-1", 0, 28702.5)],
)
def test_the_examples_are_planned_as_well_as_their_references(name, iterations, makespan):
    cell = example(name)
    plan = make_plan(cell, iterations=iterations)
    assert verify(cell, plan) is None
    assert plan.makespan <= makespan


def test_a_rail_robot_keeps_up_its_swaps_from_a_situation():
    cell = example("rail-1", 60)
    whole, replay = make_plan(cell, iterations=0), Replay(cell, Situation.at_start(cell))
    for move in whole.moves[:62]:
        replay.make(leg_of(move), move.start)
    warm = tuple(leg_of(move) for move in whole.moves[62:] if move.part in replay.inside)
    parts = tuple(part for part in cell.parts if part.id in replay.at)
    situation = Situation(parts, replay.vehicles, replay.inside, replay.emptied, warm=warm)
    plan = make_plan(cell, situation=situation, iterations=0)
    check(cell, situation, plan)
    assert plan.makespan <= whole.makespan


def test_the_dispatch_rule_empties_the_cell_from_any_situation():
    emptied = 0
    for seed in range(20):
        rng = Random(seed)
        cell = dated_cell(rng, real=True, parts=3)
        problem = build_problem(cell, under_way(cell, make_plan(cell, iterations=0), rng), "makespan")
        for moves in islice(dispatched(cell, problem, seed), 2):
            exits = moves["part"][moves["target"] > problem.shop.slots]
            assert sorted(exits) == list(range(len(problem.demand.parts)))
            assert schedule(problem, moves).makespan >= lower_bound(problem).makespan
            emptied += 1
    assert emptied == 40


def test_parts_that_failed_or_were_scrapped_are_taken_out():
    taken = set()
    for seed in range(60):
        cell = build_cell(random_real_tables(Random(seed)))
        for step in [step for step in cell.steps if step.fate != "finished"][:1]:
            part, legs, at = next(p for p in cell.parts if p.product == step.product), [], step
            while not at.exits:
                at = cell.steps[at.onward[0]]
                legs.append(cell.slots[at.machine][0])
            pallet = next(iter(cell.pallets_at(step.id)), None)
            situation = replace(
                Situation.at_start(cell),
                placed={part.id: Placed(cell.slots[step.machine][0], step.id, 1, pallet)},
                warm=tuple(Leg(part.id, target, "agv1") for target in (*legs, at.exits[0])),
            )
            check(cell, situation, make_plan(cell, situation=situation, iterations=20))
            taken.add(step.fate)
    assert taken == {"rejected", "scrapped"}


def test_the_bound_counts_pallets():
    route = [{"machine": "M1", "time": 3}, {"machine": "M2", "time": 4}, {"machine": "M3", "time": 3}]
    products = {"A": {"route": route, "pallet": "vise"}}
    plan = make_plan(small_cell({"A": "M1 M2 M3"}, 6, products=products, pallets={"vise": {}}), iterations=0)
    assert plan.lower_bound == plan.makespan == 60
    assert [move.pallet for move in plan.moves] == ["vise", None, None, None] * 6


def test_sampled_parts_are_released_in_about_their_turn():
    cell = example("tender")
    for seed in range(5):
        moves = make_plan(cell, iterations=2000, seed=seed).moves
        numbers = [int(move.part.removeprefix("bush-")) for move in moves if move.source == "drawer"]
        assert all(number - turn <= 2 for turn, number in enumerate(numbers, 1))


def test_parking_is_a_detour_only_where_the_part_can_go_straight_on():
    cell = example("two-arms")
    problem = build_problem(cell, Situation.at_start(cell), "makespan")
    detours = detours_of(cell)
    parks = {
        (step.product, step.machine): detours[edge]
        for step in cell.steps
        for edge in range(*problem.shop.steps[["edge", "edge_end"]][step.id].tolist())
        if step.onward and cell.steps[problem.shop.edges["step"][edge]].kind == "parked"
    }
    assert [place for place, is_detour in parks.items() if is_detour] == [("shaft", "grinder")]
    assert len(parks) == 5


def test_a_seed_gives_the_same_plan_and_a_chain_goes_on_the_same_after_pickling():
    cell = example("pallet-pool", 2)
    assert make_plan(cell, iterations=900, workers=2) == make_plan(cell, iterations=900, workers=2)
    problem = build_problem(cell, Situation.at_start(cell), "makespan")
    start = first_schedule(problem, from_rows(problem, []), 0)
    here = InsertionChain(problem, start, lower_bound(problem), detours_of(cell), (0,), is_warm=False)
    there = pickle.loads(pickle.dumps(here))
    for chain in (here, there):
        for left in range(500, 0, -50):
            chain.work(50, left)
    assert here.current.starts.tolist() == there.current.starts.tolist()


def test_the_controller_is_told_the_source_and_pallet_of_each_release():
    cell = example("pallet-pool", 1)
    legs = solve(cell, Task(Situation.at_start(cell), "makespan", 0, "new orders"), iterations=0)
    releases = [leg for leg in legs if leg.source]
    assert sorted(leg.part for leg in releases) == sorted(part.id for part in cell.parts)
    assert all(leg.source == cell.places.homes[leg.pallet] for leg in releases)


@pytest.mark.parametrize("search", [buffered_makespan, lambda cell: make_plan(cell, method="paper")])
def test_the_papers_method_refuses_what_the_paper_lacks(search):
    with pytest.raises(InputError, match=r'has grippers\. Use method "insertion" with policy "exact"'):
        search(example("tender"))


def test_a_situation_with_more_parts_than_pallets_is_refused():
    products = {"A": {"route": [{"machine": "M1", "time": 1}], "pallet": "vise"}}
    cell = small_cell(
        {"A": "M1"}, 2, machines={"M1": {"capacity": 2}}, products=products, pallets={"vise": {}}
    )
    legs = [Leg(f"A-{n}", f"M1.{n}", "handler", pallet="vise") for n in (1, 2)]
    warm = (*legs, Leg("A-1", "out", "handler"), Leg("A-2", "out", "handler"))
    with pytest.raises(InputError, match='warm move 2 finds no free pallet "vise"'):
        make_plan(cell, situation=replace(Situation.at_start(cell), warm=warm))
    placed = {f"A-{n}": Placed(f"M1.{n}", 0, 0, "vise") for n in (1, 2)}
    with pytest.raises(InputError, match='"A-2" needs a pallet of its own'):
        make_plan(cell, situation=replace(Situation.at_start(cell), placed=placed, warm=warm[2:]))
