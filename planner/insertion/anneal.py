"""Simulated annealing inside one window: lift a few parts out, and insert each where it costs least.

Invariant: the rows CURRENT and BEST of the pool hold deadlock-free sequences of the window's parts.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.compiled import inlined, inner, kernel, signed, unsigned
from planner.insertion.gaps import find_way
from planner.insertion.graph import Graph, find_heads, find_makespan, find_tails, set_borders
from planner.insertion.insert import splice
from planner.insertion.timed_scans import time_heads, time_tails
from planner.insertion.ways import Goal, Ways, last_way
from planner.problem import NEVER, Ints, Records, Shop
from planner.random_numbers import RandomState, below, uniform

CURRENT, BEST, TRIAL, SPARE = range(4)
MOST_LIFTED = 5
_FAR = 0.2
"""The share of lifted parts that come from anywhere. Without them, no part would ever travel far."""
_NOISE = 0.3
"""Per step of a way, in units."""


class Window(NamedTuple):
    pool: Records
    """Four sequences."""
    counts: Ints
    """Their lengths."""
    parts: Records
    """Where each part is when the window begins."""
    members: Ints
    """The parts that reach `out` inside it. Only they are lifted."""
    finishes: Ints
    """Per part, in the sequence last timed."""
    middles: Ints
    """Per member, about halfway through its route in the current sequence."""
    margins: Ints
    lifted: Ints
    is_lifted: NDArray[np.bool_]


class CostTerms(NamedTuple):
    """The cost is the makespan times `haste`, plus the lateness and finishes of the members' orders."""

    orders: Records
    """Weights are scaled to a mean of 1."""
    outside: Ints
    """Per order, when its last part outside the window is out."""
    finishes: Ints
    haste: float
    lateness: float
    urgency: float
    tardiness_first: bool
    unit: int
    """The ticks that a typical step adds to the makespan."""


@inlined
def _copy(window: Window, source: int, target: int) -> None:
    moves, into = window.pool[source], window.pool[target]
    window.counts[target] = window.counts[source]
    for k in range(window.counts[source]):
        into[k] = moves[k]


@inner
def _finish_orders(window: Window, aim: CostTerms) -> None:
    for part in window.members:
        order = window.parts[part].order
        aim.finishes[order] = aim.outside[order]
    for part in window.members:
        order = window.parts[part].order
        if not window.is_lifted[part]:
            aim.finishes[order] = max(aim.finishes[order], window.finishes[part])


@inner
def _judge(
    shop: Shop, graph: Graph, window: Window, aim: CostTerms, row: int
) -> tuple[float, float, float, float]:
    """The cost of a sequence, then the three terms by which the best is chosen."""
    moves, count = window.pool[row], window.counts[row]
    if graph.tables.apply:
        makespan = float(time_heads(shop, graph, moves, count, window.finishes))
    else:
        makespan = float(find_makespan(shop, graph, moves, count, window.finishes))
    tardiness = urgency = 0.0
    if aim.urgency:
        _finish_orders(window, aim)
        for part in window.members:
            order = window.parts[part].order
            finish, aim.finishes[order] = aim.finishes[order], -NEVER
            if finish >= 0:
                tardiness += aim.orders[order].weight * max(finish - aim.orders[order].due, 0)
                urgency += aim.orders[order].weight * finish
    cost = aim.haste * makespan + aim.lateness * tardiness + aim.urgency * urgency
    if aim.tardiness_first:
        return cost, tardiness + (aim.haste - 1) / aim.lateness * makespan, makespan, urgency
    return cost, makespan, tardiness, urgency


@inner
def _find_stakes(
    shop: Shop, graph: Graph, ways: Ways, window: Window, aim: CostTerms, row: int, makespan: int
) -> None:
    """Makes tails lead to due dates too, and weighs each move by the late orders that end after it."""
    moves, offset = window.pool[row], 2 * len(graph.fronts)
    for k in range(window.counts[row]):
        window.finishes[moves[k].part] = graph.nodes[offset + k].head + moves[k].span
    _finish_orders(window, aim)
    stake = aim.haste - 1
    for r in range(offset):
        ways.stakes[r] = stake
    for k in range(window.counts[row] - 1, -1, -1):
        part = moves[k].part
        if moves[k].target > shop.slots:
            order = aim.orders[window.parts[part].order]
            finish = aim.finishes[window.parts[part].order]
            window.margins[part] = max(makespan - max(order.due, finish), 0)
            if window.finishes[part] == finish and finish + 2 * aim.unit > order.due:
                stake += aim.lateness * order.weight
        ways.stakes[offset + k] = stake


@inner
def _insert(
    shop: Shop,
    graph: Graph,
    ways: Ways,
    window: Window,
    aim: CostTerms,
    dice: RandomState,
    part: int,
    row: int,
    limit: int,
) -> bool:
    """Inserts a part into TRIAL or SPARE, giving the other. With a limit of NEVER, a waiting part fits."""
    moves, count, into = window.pool[row], window.counts[row], TRIAL + SPARE - row
    makespan = find_heads(shop, graph, moves, count)
    if graph.tables.apply:
        makespan = time_heads(shop, graph, moves, count, window.finishes)
    goal = Goal(int(_NOISE * aim.unit), limit, makespan, NEVER, 0.0)
    if aim.tardiness_first:
        _find_stakes(shop, graph, ways, window, aim, row, makespan)
        order = window.parts[part].order
        due = max(aim.orders[order].due, aim.finishes[order])
        goal = Goal(goal.noise, NEVER, makespan, due, aim.lateness * aim.orders[order].weight)
    elif makespan > limit:
        return False
    if graph.tables.apply:
        time_tails(shop, graph, moves, count, window.margins, makespan if goal.limit == NEVER else limit)
    else:
        find_tails(shop, graph, moves, count, window.margins)
    length = find_way(shop, graph, ways, goal, dice, window.parts, part)
    if not length and limit == NEVER:
        length = last_way(shop, graph, ways, window.parts, part)
    if not length or count + length > len(moves):
        return False
    splice(shop, graph, ways, window.parts, part, length, moves, count, window.pool[into])
    window.counts[into], window.is_lifted[part] = count + length, False
    return True


@inlined
def _choose(shop: Shop, window: Window, dice: RandomState, least: int) -> int:
    """Picks the parts to lift, mostly near each other in time. One that is in a slot goes back first."""
    members, count = window.members, 0
    centre = window.middles[below(dice, len(members))]
    for _ in range(least + below(dice, MOST_LIFTED + 1 - least)):
        nearest, distance = -1, NEVER
        for _ in range(1 if uniform(dice) < _FAR else 1 + len(members) * 3 // 10):
            k = below(dice, len(members))
            if not window.is_lifted[members[k]] and abs(window.middles[k] - centre) < distance:
                nearest, distance = members[k], abs(window.middles[k] - centre)
        if nearest >= 0:
            window.is_lifted[nearest], window.lifted[count] = True, nearest
            if window.parts[nearest].place < shop.slots:
                window.lifted[count], window.lifted[0] = window.lifted[0], nearest
            count += 1
    return count


@inlined
def _lift(window: Window) -> None:
    moves, into, count = window.pool[CURRENT], window.pool[TRIAL], 0
    for k in range(window.counts[CURRENT]):
        into[unsigned(count)] = moves[k]
        count += not window.is_lifted[moves[k].part]
    window.counts[TRIAL] = count


@inlined
def _note_middles(shop: Shop, window: Window) -> None:
    for k, part in enumerate(window.members):
        window.middles[k] = window.finishes[part] - shop.steps[window.parts[part].step].rest // 2


@kernel
def anneal(
    shop: Shop,
    graph: Graph,
    ways: Ways,
    window: Window,
    aim: CostTerms,
    dice: RandomState,
    newcomers: int,
    temperature: float,
    iterations: int,
) -> bool:
    """First inserts the last `newcomers` members, which CURRENT lacks. Returns whether BEST then improved."""
    set_borders(graph)
    _copy(window, signed(CURRENT), signed(TRIAL))
    row, waiting = signed(TRIAL), window.members[len(window.members) - newcomers :]
    for part in waiting:
        window.is_lifted[part] = True
    for part in waiting:
        _insert(shop, graph, ways, window, aim, dice, part, row, signed(NEVER))
        row = TRIAL + SPARE - row
    _copy(window, row, signed(CURRENT))
    _copy(window, row, signed(BEST))
    first = current = best = _judge(shop, graph, window, aim, row)
    _note_middles(shop, window)
    for _ in range(iterations):
        # Drawing the acceptance limit first lets the search for gaps prune by it. Each part that is
        # still out will take some time too, and guessing how much ends hopeless iterations early.
        leeway = -temperature * math.log(1 - uniform(dice))
        limit, reserve = int(min(current[1] + leeway, NEVER / 2)), int(uniform(dice) * aim.unit)
        count = _choose(shop, window, dice, 1 if aim.urgency else 2)
        _lift(window)
        row, fits = signed(TRIAL), True
        for part in window.lifted[:count]:
            count -= 1
            fits = fits and _insert(shop, graph, ways, window, aim, dice, part, row, limit - count * reserve)
            row, window.is_lifted[part] = TRIAL + SPARE - row, False
        if not fits:
            continue
        trial = _judge(shop, graph, window, aim, row)
        if trial[0] <= current[0] + leeway:
            current = trial
            _copy(window, row, signed(CURRENT))
            _note_middles(shop, window)
        if trial[1:] < best[1:]:
            best = trial
            _copy(window, row, signed(BEST))
    return best[1:] < first[1:]
