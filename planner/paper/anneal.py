"""The paper's annealing at one temperature: move and exchange keys, decode, accept, renumber."""

import math
from typing import NamedTuple

import numpy as np

from planner.compiled import inlined, kernel
from planner.paper.decoder import Clocks, Index, decode
from planner.paper.policies import CellState
from planner.problem import Demand, Floats, Ints, Records, Shop
from planner.quotas import Rules
from planner.random_numbers import RandomState, below, uniform

WALK = np.dtype(
    [
        ("cost", "f8"),  # Of the accepted keys.
        ("repeats", "i8"),  # How often in a row that cost was accepted.
        ("rises", "i8"),  # Neighbours that were worse,
        ("risen", "f8"),  # and by how much in all.
        ("first", "f8"),  # The best sequence: its three terms,
        ("second", "f8"),
        ("third", "f8"),
        ("count", "i8"),  # and its length.
    ]
)


class AnnealState(NamedTuple):
    state: Records
    """One WALK record."""
    keys: Floats
    """Accepted, and renumbered in order of starting."""
    trial: Floats
    best_moves: Records
    best_starts: Ints


@inlined
def _neighbour(walk: AnnealState, dice: RandomState, changes: int) -> None:
    trial, size = walk.trial, len(walk.keys)
    for k in range(size):
        trial[k] = walk.keys[k]
    for _ in range(changes):
        trial[below(dice, size)] = uniform(dice) * (size + 1)
        a, b = below(dice, size), below(dice, size)
        trial[a], trial[b] = trial[b], trial[a]


@inlined
def _renumber(shop: Shop, index: Index, clocks: Clocks, walk: AnnealState, count: int) -> None:
    for k in range(len(walk.keys)):
        walk.keys[k] = walk.trial[k]
    number = 0
    for k in range(count):
        move = clocks.moves[k]
        if move.target < shop.slots:
            number += 1
            walk.keys[index.of_part[move.part] + index.of_step[shop.edges[move.edge].step]] = number


@inlined
def _terms(demand: Demand, clocks: Clocks) -> tuple[float, float, float]:
    makespan = tardiness = urgency = 0.0
    for order in range(len(demand.orders)):
        finish, weight = clocks.finishes[order], demand.orders[order].weight
        makespan = max(makespan, float(finish))
        tardiness += weight * max(finish - demand.orders[order].due, 0)
        urgency += weight * finish if demand.urgency else 0.0
    return makespan, tardiness, urgency


@kernel
def anneal(
    shop: Shop,
    demand: Demand,
    rules: Rules,
    index: Index,
    floor: CellState,
    clocks: Clocks,
    walk: AnnealState,
    dice: RandomState,
    temperature: float,
    iterations: int,
) -> None:
    """While the accepted cost is infinite, the first iteration decodes the keys as they are."""
    state = walk.state[0]
    for iteration in range(iterations):
        is_new = iteration == 0 and state.cost == math.inf
        _neighbour(walk, dice, 0 if is_new else 2 + below(dice, 5))
        count = decode(shop, demand, rules, index, floor, clocks, walk.trial)
        if not count:
            continue
        makespan, tardiness, urgency = _terms(demand, clocks)
        cost = makespan + demand.lateness * tardiness + demand.urgency * urgency
        terms = (tardiness, makespan, urgency) if demand.tardiness_first else (makespan, tardiness, urgency)
        if terms < (state.first, state.second, state.third):
            (state.first, state.second, state.third), state.count = terms, count
            for k in range(count):
                walk.best_moves[k] = clocks.moves[k]
                walk.best_starts[k] = clocks.starts[k]
        if cost > state.cost:
            state.rises, state.risen = state.rises + 1, state.risen + cost - state.cost
        if cost <= state.cost - temperature * math.log(1 - uniform(dice)):
            state.repeats = state.repeats + 1 if cost == state.cost else 0
            state.cost = cost
            _renumber(shop, index, clocks, walk, count)
