"""Turns random keys into a sequence: the paper's candidate list and clocks.

Each stay of each part has a key. The candidates are the next moves of the parts in the cell and, of the
waiting parts that are alike, the one with the lowest key. The system clock goes to the first moment at
which an admitted candidate can start, and of those that can start then, the lowest key does. An exit has
the key of the stay that it ends. A move takes the vehicle that can be at its source first.

Invariant: the clock never falls, and no release starts before an earlier move that changed a quota's
count. So the policy admits the moves in order of their starts too.
"""

from typing import NamedTuple

import numpy as np

from planner.compiled import inlined, kernel, signed, unsigned
from planner.paper.policies import EMPTY, CellState, admits
from planner.problem import MOVE, NEVER, Demand, Floats, Ints, Problem, Records, Shop
from planner.quotas import Rules

MOST_INSIDE = 1024
MOST_QUEUES = 256
"""Of the kinds of waiting parts, only so many are candidates at once. Both limits keep decoding linear."""


class Index(NamedTuple):
    """Where the keys are: that of a part and a step is at `of_part[part] + of_step[step]`."""

    of_part: Ints
    of_step: Ints
    waiting: Ints
    """The waiting parts, those of one product and release time together, the earliest releases first."""
    bounds: Ints
    """Where each such queue begins, and the last one ends."""


class Clocks(NamedTuple):
    emptied: Ints
    """Per place."""
    vehicles: Records
    candidates: Ints
    """The parts in the cell."""
    queues: Ints
    """The open queues."""
    fronts: Ints
    """Per queue, its next entry in `Index.waiting`."""
    moves: Records
    starts: Ints
    finishes: Ints
    """Per order."""


class Choice(NamedTuple):
    time: int
    key: float
    candidate: int
    """An entry of `Clocks.candidates`, or MOST_INSIDE plus one of `Clocks.queues`."""
    edge: int
    target: int


def new_index(problem: Problem, rules: Rules) -> Index:
    shop, parts = problem.shop, problem.demand.parts
    begins_stay = np.zeros(len(shop.steps), np.int64)
    begins_stay[shop.edges["step"]] = 1
    begins_stay[-1] = 0
    # A step inside a stay gets the key of the stay. Steps of one product are numbered in a row.
    numbers = begins_stay.cumsum() - 1
    firsts = np.concatenate([[0], numbers[rules.last] + 1])
    product = rules.product[parts["step"]]
    waiting = np.flatnonzero(parts["place"] == shop.slots)
    waiting = waiting[np.lexsort([product[waiting], parts["ready"][waiting]])]
    changes = (np.diff(product[waiting], prepend=-1) | np.diff(parts["ready"][waiting], prepend=-1)) != 0
    return Index(
        np.concatenate([[0], np.diff(firsts)[product].cumsum()]),
        numbers - firsts[rules.product],
        waiting,
        np.append(np.flatnonzero(changes), len(waiting)),
    )


def new_floor(problem: Problem, rules: Rules) -> CellState:
    holder, trial = np.zeros((2, len(problem.shop.opens)), np.int64)
    is_open = np.zeros(len(problem.shop.steps), bool)
    return CellState(problem.demand.parts.copy(), holder, np.zeros_like(rules.limits), trial, is_open)


def new_clocks(problem: Problem, index: Index) -> Clocks:
    return Clocks(
        np.zeros(len(problem.shop.opens), np.int64),
        problem.demand.vehicles.copy(),
        np.zeros(MOST_INSIDE, np.int64),
        np.zeros(MOST_QUEUES, np.int64),
        np.zeros_like(index.bounds),
        np.zeros(problem.most_moves, MOVE),
        np.zeros(problem.most_moves, np.int64),
        np.zeros(len(problem.demand.orders), np.int64),
    )


@inlined
def _count(rules: Rules, floor: CellState, step: int, change: int) -> None:
    for quota in range(len(rules.limits)):
        floor.counted[quota] += change * rules.related[rules.product[step], quota]


@inlined
def _reset(shop: Shop, demand: Demand, rules: Rules, floor: CellState, clocks: Clocks) -> int:
    """Returns the number of parts in the cell."""
    for place in range(len(floor.holder)):
        floor.holder[place], clocks.emptied[place] = EMPTY, shop.opens[place]
    for quota in range(len(floor.counted)):
        floor.counted[quota] = 0
    for order in range(len(clocks.finishes)):
        clocks.finishes[order] = 0
    for vehicle in range(shop.fleet):
        clocks.vehicles[vehicle] = demand.vehicles[vehicle]
    inside = 0
    for part in range(len(demand.parts)):
        floor.parts[part] = at = demand.parts[part]
        if at.place < shop.slots:
            floor.holder[at.place] = clocks.candidates[inside] = part
            _count(rules, floor, at.step, signed(rules.counts[at.step]))
            inside += 1
    return inside


@inlined
def _sort_queues(index: Index, clocks: Clocks, keys: Floats) -> None:
    """By the key of each part's first stay. Few keys change between calls, so this is nearly linear."""
    waiting = index.waiting
    for queue in range(len(index.bounds) - 1):
        first = clocks.fronts[queue] = index.bounds[queue]
        for k in range(first + 1, index.bounds[queue + 1]):
            part, at = waiting[k], k
            while at > first and keys[index.of_part[waiting[at - 1]]] > keys[index.of_part[part]]:
                waiting[at] = waiting[at - 1]
                at -= 1
            waiting[at] = part
    for queue in range(min(MOST_QUEUES, len(index.bounds) - 1)):
        clocks.queues[queue] = queue


@inlined
def _choose(
    shop: Shop,
    rules: Rules,
    index: Index,
    floor: CellState,
    clocks: Clocks,
    keys: Floats,
    clock: int,
    inside: int,
    queues: int,
) -> Choice:
    best = Choice(signed(NEVER), 0.0, signed(-1), signed(0), signed(0))
    for k in range(inside + (queues if inside < MOST_INSIDE else 0)):
        candidate = k if k < inside else MOST_INSIDE + k - inside
        part = clocks.candidates[k] if k < inside else index.waiting[clocks.fronts[clocks.queues[k - inside]]]
        at = floor.parts[unsigned(part)]
        ready = max(clock, at.ready)
        if ready > best.time:
            continue
        for edge in range(shop.steps[at.step].edge, shop.steps[at.step].edge_end):
            step = shop.edges[edge].step
            for target in range(shop.steps[step].slot, shop.steps[step].slot_end):
                if floor.holder[target] != EMPTY:
                    continue
                time = clocks.emptied[target]
                if rules.has_buffers:  # The part may arrive just as the machine is done.
                    time -= shop.edges[edge].lasts
                time = max(time, ready, shop.edges[edge].opens)
                key = keys[index.of_part[part] + index.of_step[step if target < shop.slots else at.step]]
                is_first = time < best.time or (time == best.time and key < best.key)
                if is_first and admits(shop, rules, floor, at.place, step, target):
                    best = Choice(time, key, candidate, signed(edge), signed(target))
    return best


@inlined
def _make(
    shop: Shop,
    rules: Rules,
    floor: CellState,
    clocks: Clocks,
    count: int,
    part: int,
    choice: Choice,
    start: int,
) -> None:
    at, move, edge = floor.parts[part], clocks.moves[count], shop.edges[choice.edge]
    move.vehicle = 0
    if shop.has_fleet:
        arrival = NEVER
        for number in range(shop.fleet):
            vehicle = clocks.vehicles[number]
            there = vehicle.free + shop.travel[vehicle.site, edge.begins]
            if there < arrival:
                arrival, move.vehicle = there, number
        start = max(start, arrival)
        clocks.vehicles[move.vehicle].site, clocks.vehicles[move.vehicle].free = edge.ends, start + edge.lasts
    move.part, move.edge, move.source, move.target = part, choice.edge, at.place, choice.target
    move.earliest = max(shop.opens[choice.target], edge.opens, at.ready if at.place == shop.slots else 0)
    move.span, clocks.starts[count] = edge.lasts + shop.steps[edge.step].stay, start
    if rules.has_buffers:
        if choice.target < shop.slots:
            clocks.emptied[choice.target] = start + move.span
    else:
        floor.holder[at.place] = EMPTY
        clocks.emptied[at.place] = max(start + edge.leaves, shop.opens[at.place])
        floor.holder[choice.target] = part if choice.target < shop.slots else EMPTY
    if rules.counts[edge.step] != rules.counts[at.step]:
        _count(rules, floor, at.step, 1 if rules.counts[edge.step] else -1)
    at.step, at.place, at.ready = edge.step, choice.target, start + move.span


@kernel
def decode(
    shop: Shop, demand: Demand, rules: Rules, index: Index, floor: CellState, clocks: Clocks, keys: Floats
) -> int:
    """Returns the number of moves, or 0 if the parts that were in the cell at first got stuck."""
    inside = _reset(shop, demand, rules, floor, clocks)
    _sort_queues(index, clocks, keys)
    queues = opened = min(MOST_QUEUES, len(index.bounds) - 1)
    clock = counted_at = count = 0
    while inside or queues:
        if shop.has_fleet:
            first_free = NEVER
            for vehicle in range(shop.fleet):
                first_free = min(first_free, clocks.vehicles[vehicle].free)
            clock = max(clock, first_free)
        choice = _choose(shop, rules, index, floor, clocks, keys, clock, inside, queues)
        if choice.candidate < 0:
            return 0
        clock, candidate = choice.time, choice.candidate
        is_release = candidate >= MOST_INSIDE
        if is_release:
            queue = clocks.queues[candidate - MOST_INSIDE]
            clocks.candidates[inside] = index.waiting[clocks.fronts[queue]]
            clocks.fronts[queue] += 1
            if clocks.fronts[queue] == index.bounds[queue + 1]:
                if opened < len(index.bounds) - 1:
                    clocks.queues[candidate - MOST_INSIDE], opened = opened, opened + 1
                else:
                    clocks.queues[candidate - MOST_INSIDE], queues = clocks.queues[queues - 1], queues - 1
            candidate, inside = inside, inside + 1
        part = clocks.candidates[candidate]
        at = floor.parts[part]
        changes_count = len(rules.limits) > 0 and (
            is_release or rules.counts[at.step] != rules.counts[shop.edges[choice.edge].step]
        )
        _make(
            shop, rules, floor, clocks, count, part, choice, max(clock, counted_at) if is_release else clock
        )
        if changes_count:
            counted_at = max(counted_at, clocks.starts[count])
        if choice.target > shop.slots:
            clocks.finishes[at.order] = max(clocks.finishes[at.order], at.ready)
            clocks.candidates[candidate], inside = clocks.candidates[inside - 1], inside - 1
        count += 1
    return count
