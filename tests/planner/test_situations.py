"""Planning from a running cell."""

from dataclasses import replace
from random import Random

import pytest

from cell_model.errors import InputError
from cell_model.plans.situation import Leg, Placed, Situation
from planner.search import make_plan
from tests.helpers import small_cell
from tests.planner.support import Replay, check, dated_cell, under_way

WAYS = [
    ("exact", "insertion", False),
    ("exact", "insertion", True),
    ("exact", "paper", False),
    ("rp5", "paper", False),
    ("rp2", "paper", False),
]


@pytest.mark.parametrize(("policy", "method", "real"), WAYS)
@pytest.mark.parametrize("objective", ["makespan", "tardiness"])
def test_a_plan_from_any_situation_is_valid_and_no_worse_than_its_warm_start(policy, method, real, objective):
    compared = 0
    for seed in range(24):
        rng = Random(seed)
        cell = dated_cell(rng, real=True) if real else dated_cell(rng, plain=policy != "exact")
        situation = under_way(cell, make_plan(cell, policy=policy, iterations=20), rng)
        options = {"policy": policy, "method": method, "objective": objective, "iterations": seed % 3 * 20}
        plan = make_plan(cell, situation=situation, **options)
        check(cell, situation, plan)
        assert plan.orders is None

        warm, start = Replay(cell, situation), 0
        for leg in situation.warm:
            # A quota may hold a release back until any move before it is made.
            start = max(warm.earliest(leg), start * (policy != "exact"))
            warm.make(leg, start)
        if not warm.at:
            compared += 1
            assert (getattr(plan, objective) or 0) <= getattr(warm, objective) + 1e-5
    assert compared > 5


@pytest.mark.parametrize("policy", ["rp1", "rp2"])
def test_a_situation_that_the_policy_would_not_have_admitted_is_still_planned(policy):
    for seed in range(40):
        rng = Random(seed)
        cell = dated_cell(rng, plain=True, parts=4)
        situation = under_way(cell, make_plan(cell, iterations=50), rng)
        check(
            cell,
            situation,
            make_plan(cell, situation=situation, policy=policy, loem=seed % 2 == 0, iterations=seed % 3 * 20),
        )


@pytest.mark.parametrize("method", ["insertion", "paper"])
@pytest.mark.parametrize("pick", [0, 0.5])
@pytest.mark.parametrize("repair", [500, float("inf")])
def test_work_goes_around_devices_that_are_down(method, pick, repair):
    cell = small_cell(
        {"A": "M1:4"},
        3,
        machines={"M1": {"capacity": 2}},
        vehicles={"a": {}, "b": {}},
        transport={"pick": pick},
    )
    warm = tuple(Leg(part.id, target, "a") for part in cell.parts for target in ("M1.1", "out"))
    situation = Situation(cell.parts, {"a": ("in", repair), "b": ("in", 0)}, {}, {"M1.1": repair}, warm=warm)
    plan = make_plan(cell, situation=situation, method=method, iterations=300)
    assert {(move.vehicle, move.target) for move in plan.moves} == {("b", "M1.2"), ("b", "out")}


@pytest.mark.parametrize(
    ("warm", "words"),
    [
        ([], 'leave "A-1" in the cell'),
        (["A-1 M2"], 'leave "A-1" in the cell'),
        (["A-1 out"], "warm move 1"),
        (["A-2 M1"], "warm move 1"),
        (["Z-1 M1"], "warm move 1"),
        (["A-1 M9"], "warm move 1"),
        (["A-1 M2", "A-1 out", "A-1 M1"], "warm move 3"),
    ],
)
def test_warm_moves_that_cannot_be_made_are_refused(warm, words):
    cell = small_cell({"A": "M1 M2"}, 2)
    legs = tuple(Leg(*leg.split(), "handler") for leg in warm)
    situation = replace(Situation.at_start(cell), placed={"A-1": Placed("M1", 0, 1)}, warm=legs)
    with pytest.raises(InputError, match=words):
        make_plan(cell, situation=situation)
