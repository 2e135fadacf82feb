from random import Random

import pytest

from cell_model.analysis.states import StateSpace
from cell_model.cell.loading import load_cell
from cell_model.cell.random_cells import random_cell
from cell_model.errors import LimitError
from cell_model.policies import make_policy
from tests.cell_model.oracle import emptiable, reached
from tests.helpers import CONFIG, shared, small_cell


@pytest.mark.parametrize(
    ("name", "admitted"),
    [
        ("9j8m", [125, 309, 552, 942, 1352, 2062, 2924, 3176]),
        ("12j11m", [325, 1656, 1094, 5067, 2295, 9505, 8369, 27445]),
        ("12j6m", [19, 47, 94, 223, 152, 409, 152, 409]),
    ],
)
@pytest.mark.slow
def test_the_restriction_policies_admit_the_reference_counts(name, admitted):
    cell = load_cell(CONFIG / f"{name}.toml")
    policies = [make_policy(cell, rp, loem) for rp in ("rp1", "rp2", "rp4", "rp5") for loem in (False, True)]
    assert [len(StateSpace(cell).reachable(policy)) for policy in policies] == admitted


@pytest.mark.parametrize(
    ("name", "reachable", "safe"),
    [
        ("9j8m", 3686, 3254),
        pytest.param("12j11m", 202018, 150508, marks=pytest.mark.slow),
        ("12j6m", 2890, 2073),
        ("classic/uzam", 282, 205),
        ("xing/in01", 26750, 21581),
    ],
)
def test_the_exact_policy_admits_the_reference_count_of_safe_states(name, reachable, safe):
    cell = load_cell(shared(f"cells/{name}.toml") if "/" in name else CONFIG / f"{name}.toml")
    space = StateSpace(cell)
    states = space.reachable()
    emptiable_states = space.safe(states)
    assert (len(states), len(emptiable_states)) == (reachable, safe)
    policy = make_policy(cell, "exact")
    if reachable < 50_000:
        assert space.reachable(policy) == emptiable_states
    else:  # Judging them all takes too long for every run.
        for state in Random(1).sample(list(states), 5_000):
            assert (policy.judge(state).witness is not None) == (state in emptiable_states)


def test_reachable_and_safe_states_agree_with_brute_force():
    for seed in range(30):
        cell = random_cell(Random(seed), machines=4)
        space, can_empty = StateSpace(cell), emptiable(cell)
        states = space.reachable()
        assert states >= set(reached(cell))
        assert space.safe(states) == set(filter(can_empty, states))


def test_each_step_of_a_stay_is_a_state_of_its_own():
    assert StateSpace(small_cell({"A": "M1 M1"})).reachable() == {(), (0,), (1,)}


def test_counting_stops_at_the_limit_and_sooner_when_states_hold_many_parts():
    with pytest.raises(LimitError, match="limit is 100"):
        StateSpace(load_cell(CONFIG / "9j8m.toml"), limit=100).reachable()
    with pytest.raises(LimitError):
        StateSpace(small_cell({"A": "M1"}, machines={"M1": {"capacity": 900}}), limit=1000).reachable()
