from dataclasses import replace
from random import Random

import pytest

from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from cell_model.cell.model import OUTSIDE
from cell_model.cell.random_cells import random_cell
from cell_model.errors import InputError
from cell_model.policies import make_policy
from cell_model.policies.cycles import RouteGraph
from tests.cell_model.oracle import admits, emptiable, reached
from tests.helpers import CONFIG, small_cell, small_tables

FIGURE_EIGHT = {"A": "left hub right", "B": "right hub left"}


def tangled_cell(rng):
    """Long routes over many machines, often through one hub, so that second-level quotas bind."""
    machines = [f"M{n}" for n in range(rng.randint(4, 7))]
    routes = {}
    for name in "ABCD"[: rng.randint(2, 4)]:
        route = rng.sample(machines, rng.randint(2, 4))
        route.insert(rng.randrange(len(route)), machines[0])
        routes[name] = " ".join(route)
    return small_cell(routes)


@pytest.mark.parametrize("loem", [False, True])
@pytest.mark.parametrize("name", ["rp1", "rp2", "rp3", "rp4", "rp5"])
@pytest.mark.slow
def test_from_every_admitted_state_the_policy_itself_lets_the_cell_empty(name, loem):
    judged = with_cycles = 0
    for seed in range(50):
        cell = tangled_cell(Random(seed)) if seed % 2 else random_cell(Random(seed), plain=True)
        graph = RouteGraph(cell)
        if name == "rp3" and graph.second_level_cycles:
            continue
        gate = admits(make_policy(cell, name, loem))
        states = reached(cell, gate)
        assert all(map(emptiable(cell, gate), states)), seed
        assert len(states) > 1
        judged += len(states)
        with_cycles += bool(graph.cycles)
    assert judged > 500 and with_cycles > 10


@pytest.mark.parametrize(("name", "doomed"), [("9j8m", 8), ("12j11m", 7), ("12j6m", 2)])
@pytest.mark.slow
def test_equation_15_as_printed_admits_states_that_cannot_be_emptied(name, doomed):
    cell = load_cell(CONFIG / f"{name}.toml")
    policy, can_empty = make_policy(cell, "rp4", loem=False), emptiable(cell)
    assert all(map(can_empty, reached(cell, admits(policy))))
    policy.quotas = [replace(quota, limit=quota.cycle.capacity - 1) for quota in policy.quotas]
    unsafe = [state for state in reached(cell, admits(policy)) if not can_empty(state)]
    assert len(unsafe) == doomed
    if name == "12j6m":
        places = [
            {(cell.steps[step].product, cell.steps[step].machine) for step in state} for state in unsafe
        ]
        assert {("w1", "m3"), ("w2", "m5"), ("w3", "m2")} in places


def test_the_cycle_check_alone_jams_a_cell_with_a_second_level_cycle_so_rp3_is_refused():
    cell = small_cell(FIGURE_EIGHT)
    with pytest.raises(InputError, match=r'rp3 is not sound.*second-level cycle.*hub.*"rp5" or "exact"'):
        make_policy(cell, "rp3")
    policy = make_policy(cell, "rp5")
    policy.quotas = []
    assert not all(map(emptiable(cell), reached(cell, admits(policy))))


@pytest.mark.parametrize("name", ["rp1", "rp2", "rp3", "rp4", "rp5"])
def test_restriction_policies_are_refused_for_capacities_and_branches(name):
    with pytest.raises(InputError, match=r'"M1" has a capacity above 1. Use policy "exact"'):
        make_policy(small_cell({"A": "M1 M2"}, machines={"M1": {"capacity": 2}}), name)
    tables = small_tables({"A": "M1 M2"})
    tables["products"]["A"]["route"] = [{"one_of": [[step] for step in tables["products"]["A"]["route"]]}]
    with pytest.raises(InputError, match="alternative branches"):
        make_policy(build_cell(tables), name)


def test_a_refusal_names_the_cycle_that_the_move_would_close():
    cell = small_cell({"A": "M1 M2", "B": "M2 M1"})
    refusal = make_policy(cell, "rp3").refusal([0], OUTSIDE, 2)
    assert (refusal.reason, refusal.is_cycle) == ("would close the cycle M2 -> M1 -> M2", True)


def test_loem_stops_counting_a_part_on_its_last_machine():
    cell = small_cell({"A": "M1 M2 M3", "B": "M2 M1"})
    assert "quota of 1" in make_policy(cell, "rp1", loem=False).refusal([2], OUTSIDE, 0).reason
    assert make_policy(cell, "rp1", loem=True).refusal([2], OUTSIDE, 0) is None
    assert make_policy(cell, "rp1", loem=True).refusal([1], OUTSIDE, 0) is not None
