"""The insertion planner: its quality, and what only large or wide cells reach."""

import pickle
from random import Random

import numpy as np
import pytest

from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from cell_model.cell.random_cells import random_cell, random_tables
from cell_model.plans.situation import Situation
from cell_model.plans.verify import verify
from planner.insertion import windows
from planner.insertion.chain import first_schedule
from planner.insertion.windows import WindowAnnealer
from planner.problem import MOVE, build_problem
from planner.random_numbers import new_dice
from planner.search import make_plan
from planner.timing import schedule
from tests.helpers import CONFIG, shared, small_cell
from tests.planner.support import dated_cell


@pytest.mark.parametrize(("name", "makespan"), [("9j8m", 815), ("12j11m", 1042), ("12j6m", 1366)])
def test_the_papers_cells_get_their_best_known_plans(name, makespan):
    assert (
        make_plan(load_cell(CONFIG / f"{name}.toml"), policy="exact", iterations=40_000).makespan == makespan
    )


@pytest.mark.parametrize(
    ("path", "makespan"), [("instances/ft06.txt", 69), ("cells/bilge-ulusoy/ex11.toml", 148)]
)
def test_published_instances_get_their_proven_optimum(path, makespan):
    assert make_plan(load_cell(shared(path)), iterations=20_000).makespan == makespan


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("objective", ["makespan", "tardiness"])
def test_any_window_keeps_the_sequence_whole_and_agrees_with_plain_timing(objective, real):
    changed = 0
    for seed in range(40):
        rng = Random(seed)
        cell = dated_cell(rng, real=real, parts=6)
        problem = build_problem(cell, Situation.at_start(cell), objective)
        annealer = WindowAnnealer(problem, new_dice(seed), problem.mean_move)
        current = first_schedule(problem, np.zeros(0, MOVE), seed)
        for _ in range(6):
            first, last = sorted(rng.sample(range(len(current.moves) + 1), 2))
            before, (current, best) = current, annealer.improve(current, first, last, 1.0, 20)
            assert_feasible(problem, current.moves)
            assert (schedule(problem, current.moves).starts == current.starts).all()
            changed += current.score != before.score
            if objective == "makespan":  # The borders stand for the rest of the sequence exactly.
                assert best.makespan <= before.makespan
    assert changed > 50


def assert_feasible(problem, moves):
    entrance = problem.shop.slots
    places, pallets = [entrance] * len(problem.demand.parts), {}
    for part, _, source, target, *_ in moves.tolist():
        if source > entrance:
            assert source not in pallets.values()
            pallets[part], source = source, entrance
        assert places[part] == source
        assert target == pallets.pop(part, entrance + 1) if target > entrance else target not in places
        places[part] = target
    assert min(places) > entrance


def test_cells_with_more_resources_than_one_vector_holds_are_planned():
    for seed in range(30):
        cell = random_cell(Random(seed), machines=60, parts=5)
        assert verify(cell, make_plan(cell, iterations=100)) is None


def test_crowded_wide_cells_never_deadlock():
    for seed in range(4):
        rng = Random(seed)
        routes = {
            f"P{n}": " ".join(f"M{rng.randrange(40)}:{rng.randint(1, 9)}" for _ in range(12))
            for n in range(25)
        }
        cell = small_cell(routes, transport={"pick": seed % 2 / 10}, vehicles={"a": {}, "b": {}})
        assert verify(cell, make_plan(cell, iterations=200)) is None


@pytest.mark.parametrize("objective", ["makespan", "tardiness"])
def test_batches_longer_than_a_window_are_planned(objective):
    for seed in range(2):
        rng = Random(seed)
        tables = random_tables(rng)
        for order in tables["orders"]:
            order |= {
                "quantity": rng.randint(150, 400),
                "due": rng.randint(0, 3000),
                "release": seed % 2 * rng.randint(0, 99),
            }
        cell = build_cell(tables)
        plan = make_plan(cell, objective=objective, iterations=700, workers=2)
        assert len(plan.moves) > windows.WINDOW / 2
        assert verify(cell, plan) is None


def test_branches_that_would_overfill_a_window_are_passed_over():
    detour = [{"machine": f"M{2 + n % 9}", "time": 0} for n in range(200)]
    products = {"A": {"route": [{"one_of": [[{"machine": "M1", "time": 5}], detour]}]}}
    machines = {f"M{n}": {} for n in range(1, 11)}
    orders = [{"product": "A", "quantity": 40}]
    cell = build_cell({"name": "long", "machines": machines, "products": products, "orders": orders})
    assert verify(cell, make_plan(cell, iterations=50)) is None


def test_a_large_batch_takes_no_longer_per_part_than_its_first_plan():
    cell = load_cell(CONFIG / "12j6m.toml")
    cell = cell.with_orders(order.model_copy(update={"quantity": 333}) for order in cell.orders)
    first, repeated = (make_plan(cell, policy="exact", iterations=count) for count in (0, 8000))
    assert verify(cell, repeated) is None
    assert repeated.makespan < 0.97 * first.makespan


def test_a_window_annealer_goes_on_the_same_after_pickling():
    cell = load_cell(CONFIG / "12j6m.toml")
    problem = build_problem(cell, Situation.at_start(cell), "makespan")
    start, annealer = (
        first_schedule(problem, np.zeros(0, MOVE), 0),
        WindowAnnealer(problem, new_dice(0), problem.mean_move),
    )
    twin = pickle.loads(pickle.dumps(annealer))
    here, there = (one.improve(start, 0, 999, 0.5, 200)[0] for one in (annealer, twin))
    assert (here.starts == there.starts).all()
