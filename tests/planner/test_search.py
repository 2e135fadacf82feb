"""What holds for every method and policy, from an empty cell."""

from itertools import pairwise
from random import Random

import pytest

from cell_model.cell.loading import load_cell
from cell_model.cell.random_cells import random_cell
from cell_model.errors import InputError
from cell_model.plans.plan import parse_plan
from cell_model.plans.situation import Situation
from cell_model.plans.verify import verify
from planner.search import Hooks, make_plan
from tests.helpers import CONFIG, small_cell
from tests.planner.support import check, dated_cell

METHODS = ["insertion", "paper"]
CROSSING = {"A": "M1:7 M2:3 M3:5", "B": "M3:4 M2:6 M1:2", "C": "M2:5 M1:3 M3:1"}


def valid(cell, **options):
    plan = make_plan(cell, **options)
    assert verify(cell, parse_plan(plan.to_json())) is None
    assert all(a.start <= b.start for a, b in pairwise(plan.moves))
    assert plan.lower_bound <= plan.makespan
    return plan


@pytest.mark.parametrize("method", METHODS)
def test_every_cell_gets_a_valid_plan_under_exact(method):
    for seed in range(60):
        valid(random_cell(Random(seed), machines=6), method=method, iterations=60, seed=seed)


@pytest.mark.parametrize("policy", ["rp1", "rp2", "rp4", "rp5"])
def test_a_plan_satisfies_its_rp_policy(policy):
    for seed in range(40):
        cell = dated_cell(Random(seed), plain=True, parts=4)
        check(cell, Situation.at_start(cell), valid(cell, policy=policy, loem=seed % 2 == 0, iterations=40))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"policy": "rp5", "method": "insertion"}, "does not keep to the quotas of rp5"),
        ({"policy": "rp3"}, "not sound"),
        ({"policy": "rp6"}, "no policy named"),
        ({"method": "insert"}, 'Did you mean "insertion"'),
        ({"objective": "cost"}, "no objective named"),
        ({"time_limit_s": -1}, "time limit"),
        ({"time_limit_s": float("nan")}, "time limit"),
        ({"iterations": -1}, "iterations"),
        ({"workers": 0}, "workers"),
    ],
)
def test_options_that_cannot_work_are_refused_with_the_reason(options, words):
    with pytest.raises(InputError, match=words):
        make_plan(load_cell(CONFIG / "9j8m.toml"), **options)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("workers", [1, 3])
def test_a_seed_and_iterations_fix_the_plan(method, workers):
    cell = small_cell(CROSSING | {"D": "M4:8 M2:1 M5:3", "E": "M5:6 M4:2 M3:3", "F": "M1:2 M5:7"}, 5)
    first, again, other = (
        valid(cell, method=method, iterations=2500, seed=seed, workers=workers) for seed in (1, 1, 2)
    )
    assert first == again
    assert first.moves != other.moves


@pytest.mark.parametrize("method", METHODS)
def test_no_orders_give_an_empty_plan(method):
    plan = valid(small_cell(CROSSING, orders=[]), method=method)
    assert (plan.moves, plan.makespan) == ([], 0)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    "limit", [{"time_limit_s": 0}, {"iterations": 0}, {"time_limit_s": 0.05, "workers": 2}]
)
def test_any_limit_gives_a_plan_that_overlaps_parts(method, limit):
    assert valid(small_cell(CROSSING, 4), method=method, **limit).makespan < 4 * 36


@pytest.mark.parametrize("method", METHODS)
def test_the_search_stops_at_the_bound(method):
    plan = valid(small_cell({"A": "M1:0.1 M2:0.2"}, 10), method=method, time_limit_s=1e6)
    assert (plan.makespan, plan.lower_bound, plan.gap) == (2.1, 2.1, 0)
    assert {round(move.start, 1) for move in plan.moves} == {move.start for move in plan.moves}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("time", [0, 1e-12, 1 / 3, 0.1 + 0.2, 123456.789012345, 1e9, 1e9 - 1 / 3])
def test_times_of_any_size_and_precision_give_valid_plans(method, time):
    routes = {"A": f"M1:{time} M2:{time / 7}", "B": f"M2:{time} M3:{time / 3} M1:{time}"}
    orders = [
        {"product": "A", "quantity": 30, "release": time, "due": -1e9, "priority": 1e6},
        {"product": "B", "quantity": 30, "due": 1e9, "priority": 1e-6},
    ]
    for transport in ({}, {"pick": time / 9, "drop": time / 11}):
        for objective in ("makespan", "tardiness"):
            valid(
                small_cell(routes, orders=orders, transport=transport),
                method=method,
                objective=objective,
                iterations=30,
            )


@pytest.mark.parametrize("method", METHODS)
def test_hooks_see_the_best_so_far_and_can_stop_the_search(method):
    seen = []
    hooks = Hooks(on_progress=seen.append, should_stop=lambda: len(seen) == 3)
    plan = valid(small_cell(CROSSING, 8), method=method, iterations=10**12, hooks=hooks)
    assert len(seen) == 3
    assert seen[0].makespan >= seen[2].makespan >= plan.makespan
    assert seen[0].iterations < seen[1].iterations < seen[2].iterations


def test_the_parts_of_an_order_are_released_in_their_own_order():
    plan = valid(small_cell(CROSSING, 11), iterations=300)
    released = [move.part for move in plan.moves if move.source == "in" and move.part[0] == "A"]
    assert released == [f"A-{n}" for n in range(1, 12)]
