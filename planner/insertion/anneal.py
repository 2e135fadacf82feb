"""Simulated annealing inside one window: lift a few parts out, and insert each where it costs least.

Invariant: the rows CURRENT and BEST of the pool hold deadlock-free sequences of the window's parts.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.chance import Dice, below, uniform
from planner.compiled import inlined, inner, kernel
from planner.insertion.gaps import Goal, Tuning, Ways, find_way, last_way, splice
from planner.insertion.graph import Graph, find_heads, find_makespan, find_tails, set_borders
from planner.problem import NEVER, Floats, Ints, Records, Shop

CURRENT, BEST, TRIAL, SPARE = range(4)
MOST_LIFTED = 16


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


class Aim(NamedTuple):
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


@inlined
def _copy(window: Window, source: int, target: int) -> None:
    moves, into = window.pool[source], window.pool[target]
    window.counts[target] = window.counts[source]
    for k in range(window.counts[source]):
        into[k] = moves[k]


@inner
def _finish_orders(window: Window, aim: Aim) -> None:
    for part in window.members:
        order = window.parts[part].order
        aim.finishes[order] = aim.outside[order]
    for part in window.members:
        order = window.parts[part].order
        if not window.is_lifted[part]:
            aim.finishes[order] = max(aim.finishes[order], window.finishes[part])


@inner
def _judge(shop: Shop, graph: Graph, window: Window, aim: Aim, row: int) -> tuple[float, float, float, float]:
    """The cost of a sequence, then the three terms by which the best is chosen."""
    makespan = float(find_makespan(shop, graph, window.pool[row], window.counts[row], window.finishes))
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
    shop: Shop, graph: Graph, ways: Ways, window: Window, aim: Aim, row: int, makespan: int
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
            if window.finishes[part] == finish and finish + 2 * moves[k - 1].span > order.due:
                stake += aim.lateness * order.weight
        ways.stakes[offset + k] = stake


@inner
def _insert(
    shop: Shop,
    graph: Graph,
    ways: Ways,
    window: Window,
    aim: Aim,
    tuning: Tuning,
    dice: Dice,
    part: int,
    row: int,
    limit: int,
) -> bool:
    """Inserts a part into TRIAL or SPARE, giving the other. With no limit, a waiting part always fits."""
    moves, count, into = window.pool[row], window.counts[row], TRIAL + SPARE - row
    makespan = find_heads(shop, graph, moves, count)
    goal = Goal(tuning, limit, makespan, NEVER, 0.0)
    if makespan > limit and not aim.tardiness_first:
        return False
    if aim.tardiness_first:
        _find_stakes(shop, graph, ways, window, aim, row, makespan)
        order = window.parts[part].order
        due = max(aim.orders[order].due, aim.finishes[order])
        goal = Goal(tuning, NEVER, makespan, due, aim.lateness * aim.orders[order].weight)
    find_tails(shop, graph, moves, count, window.margins)
    length = find_way(shop, graph, ways, goal, dice, window.parts, part)
    if not length:
        if limit < NEVER:
            return False
        length = last_way(shop, graph, ways, window.parts, part)
    splice(shop, graph, ways, part, length, moves, count, window.pool[into])
    window.counts[into], window.is_lifted[part] = count + length, False
    return True


@inlined
def _choose(shop: Shop, window: Window, tuning: Tuning, dice: Dice) -> int:
    """Picks the parts to lift, mostly near each other in time. Those in a slot go back in first."""
    members, count = window.members, 0
    centre = window.middles[below(dice, len(members))]
    for _ in range(tuning.least_lifted + below(dice, tuning.most_lifted - tuning.least_lifted + 1)):
        nearest, distance = -1, NEVER
        for _ in range(1 if below(dice, 100) < tuning.g else tuning.tournament):
            k = below(dice, len(members))
            if not window.is_lifted[members[k]] and abs(window.middles[k] - centre) < distance:
                nearest, distance = members[k], abs(window.middles[k] - centre)
        if nearest >= 0:
            window.is_lifted[nearest], window.lifted[count] = True, nearest
            if window.parts[nearest].place < shop.slots:
                window.lifted[0], window.lifted[count] = nearest, window.lifted[0]
            count += 1
    if below(dice, 100) < tuning.f:
        for i in range(1, count):
            for j in range(i, 0, -1):
                a, b = window.lifted[j - 1], window.lifted[j]
                if shop.steps[window.parts[a].step].rest < shop.steps[window.parts[b].step].rest:
                    window.lifted[j - 1], window.lifted[j] = b, a
    return count


@inlined
def _lift(window: Window) -> None:
    moves, into, count = window.pool[CURRENT], window.pool[TRIAL], 0
    for k in range(window.counts[CURRENT]):
        into[np.uint32(count)] = moves[k]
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
    aim: Aim,
    tuning: Tuning,
    dice: Dice,
    newcomers: int,
    temperature: float,
    iterations: int,
) -> None:
    """First inserts the last `newcomers` members, which CURRENT does not hold yet."""
    set_borders(shop, graph)
    _copy(window, CURRENT, TRIAL)
    row, waiting = TRIAL, window.members[len(window.members) - newcomers :]
    for part in waiting:
        window.is_lifted[part] = True
    for part in waiting:
        _insert(shop, graph, ways, window, aim, tuning, dice, part, np.int64(row), np.int64(NEVER))
        row = TRIAL + SPARE - row
    _copy(window, row, CURRENT)
    _copy(window, row, BEST)
    current = best = _judge(shop, graph, window, aim, np.int64(row))
    _note_middles(shop, window)
    for _ in range(iterations):
        # Drawing the acceptance limit first lets the search for gaps prune by it.
        limit = current[0] - temperature * math.log(1 - uniform(dice))
        count = _choose(shop, window, tuning, dice)
        _lift(window)
        row, fits = TRIAL, True
        for part in window.lifted[:count]:
            count -= 1
            fits = fits and _insert(
                shop,
                graph,
                ways,
                window,
                aim,
                tuning,
                dice,
                part,
                np.int64(row),
                int(current[1] + limit - current[0]) - count * tuning.e,
            )
            ways.stamp[2] += fits
            row, window.is_lifted[part] = TRIAL + SPARE - row, False
        ways.stamp[3] += fits
        if not fits:
            continue
        trial = _judge(shop, graph, window, aim, np.int64(row))
        if trial[0] <= limit:
            ways.stamp[4] += 1
            ways.stamp[5] += trial[0] != current[0]
            current = trial
            _copy(window, row, CURRENT)
            _note_middles(shop, window)
            if trial[1:] < best[1:]:
                best = trial
                _copy(window, row, BEST)
