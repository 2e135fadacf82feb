from collections import Counter
from random import Random

import pytest

from benchmarks.exact_gate import dispatch, large_cell
from cell_model.cell.build import build_cell
from cell_model.cell.model import OUTSIDE
from cell_model.cell.random_cells import random_cell
from cell_model.policies import ExactPolicy
from tests.cell_model.oracle import emptiable, moved, possible_moves, reached
from tests.helpers import small_cell, small_tables

# Neither part can run out alone: one must first step aside.
PASSING = {"A": "left aside right", "B": "right left"}


def random_states(cell, rng, count):
    """Any filling of the slots, at any step of a stay, as an operator's correction can leave it."""
    on = {machine: [step.id for step in cell.steps if step.machine == machine] for machine in cell.slots}
    for _ in range(count):
        share = rng.uniform(0.4, 0.9)
        yield tuple(
            sorted(rng.choice(on[m]) for m in cell.machine_of.values() if on[m] and rng.random() < share)
        )


def long_routes(rng):
    machines = [f"M{n}" for n in range(rng.randint(6, 9))]
    routes = {name: " ".join(rng.choices(machines, k=rng.randint(4, 8))) for name in "ABCD"}
    return small_cell(routes, machines={machines[0]: {"capacity": 2}})


def assert_witness_works(cell, state, witness, capacity=None):
    for hop in witness:
        assert hop[0] != OUTSIDE and hop in possible_moves(cell, state, capacity)
        state = moved(state, *hop)

    def runs_out(now, step):
        return step == OUTSIDE or any(
            runs_out(moved(now, source, target), target)
            for source, target in possible_moves(cell, now, capacity)
            if source == step
        )

    while state:
        state = moved(state, next(step for step in state if runs_out(state, step)), OUTSIDE)


@pytest.mark.slow
def test_it_admits_exactly_the_moves_after_which_the_cell_can_be_emptied():
    refused = shapes = 0
    for seed in range(60):
        cell = random_cell(Random(seed), machines=4)
        policy, can_empty = ExactPolicy(cell), emptiable(cell)
        shapes += cell.has_branches and len(cell.machine_of) > len(cell.slots)
        for state in filter(can_empty, reached(cell)):
            for move in possible_moves(cell, state):
                refusal = policy.refusal(state, *move)
                assert (refusal is None) == can_empty(moved(state, *move)), (seed, state, move)
                refused += refusal is not None
    assert refused > 1000 and shapes > 10


@pytest.mark.parametrize("slots_out_of_use", [False, True])
@pytest.mark.slow
def test_on_any_state_it_agrees_with_brute_force_and_its_witness_replays(slots_out_of_use):
    searched = unsafe = 0
    for seed in range(60):
        rng = Random(seed)
        cell = long_routes(rng) if seed % 2 else random_cell(rng, machines=7)
        capacity = {machine: len(slots) for machine, slots in cell.slots.items()}
        capacity[rng.choice(list(capacity))] -= slots_out_of_use
        policy, can_empty = ExactPolicy(cell, capacity=capacity), emptiable(cell, capacity=capacity)
        for state in random_states(cell, rng, 40):
            verdict = policy.judge(state)
            assert not verdict.gave_up
            assert (verdict.witness is not None) == can_empty(state), (seed, state)
            if verdict.witness is None:
                assert not can_empty(verdict.doomed) and Counter(verdict.doomed) <= Counter(state)
                assert policy.explain(state, verdict).machines
                unsafe += 1
            else:
                assert_witness_works(cell, state, verdict.witness, capacity)
                searched += bool(verdict.witness)
    assert searched > 25 and unsafe > 250


def test_with_no_budget_the_next_move_of_a_witness_is_still_admitted():
    followed = 0
    for seed in range(40):
        rng = Random(seed)
        cell = long_routes(rng)
        broke = ExactPolicy(cell, budget=0)
        for state in random_states(cell, rng, 40):
            witness = ExactPolicy(cell).judge(state).witness
            while witness:
                state = moved(state, *witness[0])
                witness = broke.judge(state, [witness[1:]]).witness
                assert witness is not None
                followed += 1
    assert followed > 100


def test_no_hint_makes_it_admit_a_state_that_cannot_be_emptied():
    for seed in range(40):
        rng = Random(seed)
        cell = long_routes(rng)
        policy, can_empty = ExactPolicy(cell), emptiable(cell)
        hops = [(step.id, target) for step in cell.steps for target in (*step.onward, OUTSIDE, 0)]
        legal = [(step.id, target) for step in cell.steps for target in step.onward or [OUTSIDE]]
        for state in random_states(cell, rng, 20):
            hints = [rng.choices(hops, k=30), rng.choices(legal, k=30), [(step, OUTSIDE) for step in state]]
            witness = policy.judge(state, hints).witness
            assert (witness is not None) == can_empty(state)
            if witness:
                assert_witness_works(cell, state, witness)


def test_past_its_budget_it_refuses_and_says_that_nothing_is_proven():
    cell = small_cell(PASSING)
    assert ExactPolicy(cell).refusal([0], OUTSIDE, 3) is None
    refusal = ExactPolicy(cell, budget=0).refusal([0], OUTSIDE, 3)
    assert refusal.reason == "could not be shown safe within the search budget"


def test_a_refusal_names_the_cycle_or_the_parts_that_are_bound_to_jam():
    cell = small_cell({"A": "M1 M2", "B": "M2 M1"})
    assert ExactPolicy(cell).refusal([0], OUTSIDE, 2).reason == "would close the cycle M2 -> M1 -> M2"
    cell = small_cell({"A": "left hub right", "B": "right hub left"})
    refusal = ExactPolicy(cell).refusal([0], OUTSIDE, 3)
    assert (refusal.machines, refusal.is_cycle) == (("left", "right"), False)
    assert "budget" not in refusal.reason


def test_a_route_with_very_many_ways_out_is_judged_by_all_of_them():
    tables = small_tables({f"stop{n}": f"a{n} start" for n in range(6)} | {"A": "start b0 b1 b2 b3 b4 b5"})
    tables["products"]["A"]["route"][1:] = [
        {"one_of": [[{"machine": f"{side}{n}", "time": 1}] for side in "ab"]} for n in range(6)
    ]
    cell = build_cell(tables)
    state = tuple(product.first[0] for product in cell.products.values())
    assert_witness_works(cell, state, ExactPolicy(cell).judge(state).witness)


def test_100_machines_fill_up_with_every_refusal_proven_within_the_budget():
    rng = Random(1)
    run = dispatch(large_cell(rng, steps=5, reach=50), 600, rng)
    assert run.parts[-1] > 80 and run.refused > 100 and not run.given_up
