from itertools import combinations, pairwise, permutations
from random import Random

import pytest

from cell_model import limits
from cell_model.cell.loading import load_cell
from cell_model.errors import LimitError
from cell_model.policies import make_policy
from cell_model.policies.cycles import RouteGraph
from tests.helpers import CONFIG, small_cell


def fully_connected(machines):
    return small_cell({f"P{a}-{b}": f"M{a} M{b}" for a, b in permutations(range(machines), 2)})


@pytest.mark.parametrize(("name", "first", "second"), [("9j8m", 3, 1), ("12j11m", 6, 3), ("12j6m", 12, 5)])
def test_the_papers_cells_have_the_reference_numbers_of_cycles(name, first, second):
    graph = RouteGraph(load_cell(CONFIG / f"{name}.toml"))
    assert (len(graph.cycles), len(graph.second_level_cycles)) == (first, second)


def test_second_level_cycles_are_those_of_the_definition():
    sizes = set()
    for seed in range(150):
        rng = Random(seed)
        routes = [rng.sample("abcd", 2) for _ in range(rng.randint(3, 6))]
        routes = [[a, "h", b] if rng.random() < 0.85 else [a, b] for a, b in routes]
        graph = RouteGraph(small_cell({f"P{n}": " ".join(route) for n, route in enumerate(routes)}))
        passages = {tuple(route) for route in routes}

        def is_ring(ring, passages=passages):
            return all(set(u.machines) & set(v.machines) == {"h"} for u, v in combinations(ring, 2)) and all(
                any((a, "h", b) in passages for a, m in u.edges if m == "h" for n, b in v.edges if n == "h")
                for u, v in pairwise((*ring, ring[0]))
            )

        rings = {
            frozenset(ring) for n in (2, 3, 4) for ring in permutations(graph.cycles, n) if is_ring(ring)
        }
        assert {frozenset(cycle.members) for cycle in graph.second_level_cycles} == rings, seed
        sizes |= set(map(len, rings))
    assert sizes >= {2, 3}


def test_steps_in_a_row_on_one_machine_are_no_cycle():
    assert RouteGraph(small_cell({"A": "M1 M1 M2 M2"})).cycles == []


def test_a_product_is_related_to_a_cycle_by_an_edge_and_not_by_a_machine():
    (cycle,) = RouteGraph(small_cell({"A": "M1 M2", "B": "M2 M1", "C": "M1 M3"})).cycles
    assert (cycle.machines, cycle.products) == (("M1", "M2"), {"A", "B"})


def test_past_the_limit_only_the_restriction_policies_are_refused():
    cell = fully_connected(12)
    with pytest.raises(LimitError, match=r'too many cycles.*10,000.*"exact"'):
        make_policy(cell, "rp5")
    assert make_policy(cell, "exact").refusal([], -1, 0) is None
    shortest = RouteGraph(cell).shortest_cycles()
    assert {machine for cycle in shortest for machine in cycle.machines} == set(cell.slots)
    assert {cycle.capacity for cycle in shortest} == {2}


@pytest.mark.parametrize("limit", ["CYCLES", "CYCLE_SEARCH_STEPS"])
def test_few_cycles_can_still_make_too_many_second_level_ones(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 100)
    graph = RouteGraph(small_cell({f"P{a}-{b}": f"M{a} hub M{b}" for a, b in permutations(range(16), 2)}))
    assert len(graph.cycles) == 16
    with pytest.raises(LimitError, match="second-level"):
        _ = graph.second_level_cycles
