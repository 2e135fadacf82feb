"""Bounds and objectives against brute force, on cells small enough for it."""

from random import Random

import pytest

from cell_model.cell.build import build_cell
from cell_model.cell.random_cells import random_tables
from cell_model.plans.situation import Situation
from planner.search import make_plan
from tests.helpers import small_cell
from tests.planner.support import brute_force, under_way


def tiny_cell(rng):
    """The first random cell with few enough ways to make its moves."""
    while True:
        tables = random_tables(rng, machines=3, parts=2)
        for order in tables["orders"]:
            order |= {
                "release": rng.choice([0, 0, 3]),
                "due": rng.randint(0, 20),
                "priority": rng.randint(1, 3),
            }
        cell = build_cell(tables)
        moves = sum(len(cell.products[part.product].steps) + 1 for part in cell.parts)
        fleet = len(cell.vehicles) if cell.has_transport_times else 1
        if moves <= 16 - 3 * fleet - len(cell.machine_of):
            return cell


@pytest.mark.parametrize("objective", ["makespan", "tardiness"])
def test_the_optimum_lies_between_bound_and_plan_and_is_nearly_always_found(objective):
    found = tight = 0
    for seed in range(50):
        rng = Random(seed)
        cell = tiny_cell(rng)
        situation = (
            under_way(cell, make_plan(cell, iterations=0), rng) if seed % 2 else Situation.at_start(cell)
        )
        plan = make_plan(cell, situation=situation, objective=objective, iterations=600)
        optimum = brute_force(cell, situation, objective)
        assert getattr(plan, objective) >= optimum - 1e-6
        found += getattr(plan, objective) <= optimum + 1e-6
        if objective == "makespan":
            assert plan.lower_bound <= optimum + 1e-6
            tight += plan.lower_bound >= optimum - 1e-6
    assert found >= 47
    assert tight >= 10 or objective == "tardiness"


def test_the_bound_pools_the_machines_of_a_choice():
    choice = {"one_of": [[{"machine": "M1", "time": 6}], [{"machine": "M2", "time": 3}]]}
    cell = small_cell({"A": "M1 M2"}, 30, products={"A": {"route": [choice]}})
    plan = make_plan(cell, iterations=1000)
    assert plan.makespan == 60
    assert 57 <= plan.lower_bound <= 60


def test_the_bound_counts_the_fleet():
    cell = small_cell({"A": "M1:0", "B": "M2:0", "C": "M3:0"}, 4, transport={"pick": 1, "drop": 1})
    assert make_plan(cell, iterations=0).lower_bound == 12 * 2 * 2


@pytest.mark.parametrize("method", ["insertion", "paper"])
def test_tardiness_gives_up_makespan_for_a_due_date(method):
    orders = [{"product": "A"}, {"product": "B", "due": 11, "priority": 3}]
    cell = small_cell({"A": "M1:1 M2:10", "B": "M1:10 M2:1"}, orders=orders)
    quick, punctual = (
        make_plan(cell, method=method, objective=goal, iterations=500) for goal in ("makespan", "tardiness")
    )
    assert (quick.makespan, quick.tardiness) == (12, 3)
    assert (punctual.finishes, punctual.tardiness) == ({"A": 21, "B": 11}, 0)


@pytest.mark.parametrize("method", ["insertion", "paper"])
@pytest.mark.parametrize("objective", ["makespan", "tardiness"])
def test_priority_breaks_ties_even_at_the_bound(method, objective):
    orders = [
        {"id": f"O{priority}", "product": "A", "quantity": 2, "priority": priority}
        for priority in (2, 1, 9, 4)
    ]
    plan = make_plan(
        small_cell({"A": "M1:2 M2:3"}, orders=orders), method=method, objective=objective, iterations=10**9
    )
    assert plan.finishes == {"O9": 8, "O4": 14, "O2": 20, "O1": 26}
