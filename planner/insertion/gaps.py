"""Finds the cheapest way of one part through the gaps of a graph.

The search is depth-first. A *label* is a move of the part into a gap of a slot, in a gap of a vehicle.
Along a way it carries the maximum of the pasts of all the moves that the part waits for. Invariant: the
way is deadlock-free exactly when that past, taken when the part leaves a gap g, holds at most g entries
to the gap's resource. Heads and pasts only grow with g, so each loop over gaps can stop early.
"""

from typing import NamedTuple

import numpy as np

from planner.compiled import inlined, inner, signed, unsigned
from planner.insertion.graph import Graph, carry, pick
from planner.insertion.vectors import merge
from planner.problem import NEVER, Floats, Ints, Problem, Records, Shop
from planner.random_numbers import RandomState, spread

LABEL = np.dtype(
    [
        ("ready", "i8"),  # When the stay that it begins ends.
        ("harm", "i8"),  # The makespan that the way so far causes, with any lateness.
        ("extra", "i8"),  # What breaks ties.
        ("cost", "i8"),
        ("step", "u4"),
        ("place", "u2"),
        ("gap", "u2"),
        ("vehicle", "u2"),
        ("turn", "u2"),  # The gap on the vehicle.
        ("depth", "u2"),
    ],
    align=True,
)
SEEN = np.dtype([("key", "i8"), ("ready", "i8"), ("cost", "i8")])
_SEEN = 2048
_STACK = 8192
_EXPANSIONS = 4000
"""One search stops there, with the best way so far."""

# What breaks ties between ways, in 1024ths of a tick per tick.
_DELAY = 150
"""Of making the parts behind start later."""
_BLOCKED = 40
"""Of the part's own waiting in a slot."""
_GREED = 50
"""Expected of the rest of the route. It prunes more, at the risk of missing the cheapest way."""


class SlotGap(NamedTuple):
    """A gap for the next step of a way."""

    depth: int
    step: int
    place: int
    gap: int
    waiter: int
    """The node that enters the part's present slot after it."""
    bar: int
    """The cost of the cheapest way so far."""


class VehicleGap(NamedTuple):
    """A gap on a vehicle for a hop."""

    vehicle: int
    turn: int
    start: int
    harm: int
    delay: int


class Ways(NamedTuple):
    stack: Records
    way: Records
    """The labels from the root to the one in hand."""
    best: Records
    seen: Records
    stamp: Ints
    """Tells this search's entries in `seen` from older ones."""
    stakes: Floats
    """Per node, the weight of the orders that would be later if it were."""
    levels: Ints
    """For `splice`: per move, and all 0 between calls."""
    starts: Ints
    """For `splice`: per level."""


class Goal(NamedTuple):
    noise: int
    """The most that chance adds to the cost of a step, less the least."""
    limit: int
    """Ways that cause more harm are of no use."""
    makespan: int
    """Without the part."""
    due: int
    weight: float
    """Of the part's own lateness."""


def new_ways(problem: Problem, graph: Graph) -> Ways:
    depth = int(problem.longest.max()) + 2
    return Ways(
        np.empty(_STACK, LABEL),
        np.zeros(depth, LABEL),
        np.zeros(depth, LABEL),
        np.zeros(_SEEN, SEEN),
        np.zeros(16, np.int64),
        np.zeros(len(graph.nodes)),
        np.zeros(len(graph.nodes), np.int64),
        np.zeros(depth + 1, np.int64),
    )


@inlined
def _weighted(weight: float, late: int) -> int:
    return int(min(weight * max(late, 0), NEVER / 4))


@inlined
def _harm(graph: Graph, ways: Ways, goal: Goal, node: int, start: int) -> int:
    """Of letting `node` start no earlier than `start`."""
    end: int = start + graph.nodes[node].tail
    return end + _weighted(ways.stakes[node], end - goal.makespan) if goal.weight else end


@inlined
def _is_new(ways: Ways, step: int, place: int, gap: int, ready: int, cost: int) -> bool:
    """False if this gap was already reached earlier and cheaper."""
    seen = ways.seen[unsigned((step * 101 + place * 37 + gap) & _SEEN - 1)]
    key = ways.stamp[0] + (step << 10) + place
    if seen.key == key and seen.ready <= ready and seen.cost <= cost:
        return False
    if seen.key != key or cost < seen.cost:
        seen.key, seen.ready, seen.cost = key, ready, cost
    return True


@inlined
def _arrival(shop: Shop, graph: Graph, ways: Ways, depth: int, vehicle: int, turn: int) -> int:
    """When a vehicle can be at the part, given the delay that its last ride with this part caused."""
    r, place = shop.slots + 2 + vehicle, ways.way[depth].place
    before = graph.gaps[r, turn].before
    ride = graph.rides[before]
    end: int = ride.end
    while depth and ways.way[depth].vehicle != vehicle:
        depth -= 1
    if depth:
        own = ways.way[depth]
        dropped = own.ready - shop.steps[own.step].stay
        if own.turn == turn:
            return signed(dropped + shop.travel[own.place, place])
        after = graph.rides[graph.gaps[r, own.turn].behind]
        start = dropped + shop.travel[own.place, after.source] + ride.driven - after.driven
        end += max(start - graph.nodes[before].head, 0)
    return signed(end + shop.travel[ride.target, place])


@inlined
def _offer(
    shop: Shop,
    graph: Graph,
    ways: Ways,
    goal: Goal,
    dice: RandomState,
    hop: SlotGap,
    ride: VehicleGap,
    top: int,
) -> int:
    """Pushes a move if it can still lead to the cheapest way. Returns the new top of the stack."""
    label, step = ways.way[hop.depth], shop.steps[hop.step]
    left = ride.start + pick(shop)
    done = ride.start + carry(shop, label.place, hop.place) + step.stay
    harm = max(
        ride.harm,
        _harm(graph, ways, goal, hop.waiter, left),
        _harm(graph, ways, goal, graph.gaps[hop.place, hop.gap].behind, done + pick(shop)),
        done + step.rest,
    )
    if harm > goal.limit:
        return top
    delay = ride.delay + max(left - graph.nodes[hop.waiter].head, 0)
    blocked = ride.start - label.ready if label.place < shop.slots else 0
    extra = label.extra + (_DELAY * delay + _BLOCKED * blocked >> 10) + spread(dice, goal.noise)
    cost = harm + extra + (_GREED * step.rest >> 10)
    if goal.weight:
        cost += _weighted(goal.weight, done + step.rest - goal.due)
    if cost >= hop.bar or top == _STACK or not _is_new(ways, hop.step, hop.place, hop.gap, done, cost):
        return top
    new = ways.stack[unsigned(top)]
    new.ready, new.harm, new.extra, new.cost = done, harm, extra, cost
    new.step, new.place, new.gap, new.depth = hop.step, hop.place, hop.gap, hop.depth + 1
    new.vehicle, new.turn = ride.vehicle, ride.turn
    return top + 1


@inlined
def _offer_rides(
    shop: Shop, graph: Graph, ways: Ways, goal: Goal, dice: RandomState, hop: SlotGap, free: int, top: int
) -> int:
    """Offers a hop in each gap of each vehicle that closes no cycle."""
    label, pasts = ways.way[hop.depth], graph.pasts
    row, before = unsigned(len(graph.nodes) + hop.depth), graph.gaps[hop.place, hop.gap].before
    for vehicle in range(shop.fleet):
        r = unsigned(shop.slots + 2 + vehicle)
        for turn in range(unsigned(max(pasts[row, r], pasts[before, r])), graph.fronts[r].count):
            ahead, follower = graph.gaps[r, turn].before, graph.gaps[r, turn].behind
            if label.place < shop.slots and pasts[ahead, label.place] > label.gap:
                break
            if hop.place < shop.slots and pasts[ahead, hop.place] > hop.gap:
                break
            start = max(free, _arrival(shop, graph, ways, signed(hop.depth), vehicle, turn))
            back = start + carry(shop, label.place, hop.place)
            back += shop.travel[hop.place, graph.rides[follower].source]
            harm = max(label.harm, _harm(graph, ways, goal, follower, back))
            if harm <= goal.limit and harm + label.extra < hop.bar:
                ride = VehicleGap(
                    vehicle, signed(turn), start, harm, max(back - graph.nodes[follower].head, 0)
                )
                top = _offer(shop, graph, ways, goal, dice, hop, ride, top)
    return top


@inlined
def _expand(
    shop: Shop, graph: Graph, ways: Ways, goal: Goal, dice: RandomState, depth: int, top: int, bar: int
) -> int:
    """Offers each gap after `ways.way[depth]` that closes no cycle."""
    label, pasts = ways.way[depth], graph.pasts
    row, here = unsigned(len(graph.nodes) + depth), label.place
    lane, allowed = (here, label.gap) if here < shop.slots else (np.uint16(0), np.uint16(0xFFFF))
    waiter = graph.gaps[here, label.gap].behind
    for choice in range(shop.steps[label.step].onward, shop.steps[label.step].onward_end):
        step = shop.onward[choice]
        for place in range(shop.steps[step].slot, shop.steps[step].slot_end):
            ready = max(label.ready, shop.opens[place])
            for gap in range(
                unsigned(pasts[row, place] if place < shop.slots else 0), graph.fronts[place].count
            ):
                before = graph.gaps[place, gap].before
                free = max(ready, graph.nodes[before].head + pick(shop))
                if (pasts[before, lane] > allowed) | (free + graph.nodes[waiter].tail > goal.limit):
                    break
                hop = SlotGap(depth, step, place, gap, waiter, bar)
                if shop.has_fleet:
                    top = _offer_rides(shop, graph, ways, goal, dice, hop, free, top)
                else:
                    top = _offer(
                        shop, graph, ways, goal, dice, hop, VehicleGap(0, 0, free, label.harm, 0), top
                    )
    return top


@inlined
def _cheapest_on_top(ways: Ways, depth: int, bottom: int, top: int) -> None:
    """Trying the cheapest move first finds a good way early, which prunes the others."""
    if top > bottom + 1:
        stack, cheapest = ways.stack, bottom
        for k in range(bottom + 1, top):
            if stack[k].cost < stack[cheapest].cost:
                cheapest = k
        ways.way[depth + 1] = stack[cheapest]  # Records are views, so a swap needs a third.
        stack[cheapest] = stack[top - 1]
        stack[top - 1] = ways.way[depth + 1]


@inner
def find_way(
    shop: Shop, graph: Graph, ways: Ways, goal: Goal, dice: RandomState, parts: Records, part: int
) -> int:
    """Leaves the cheapest way in `ways.best`, and returns its number of moves: 0 if there is none."""
    ways.stamp[0] += 1 << 28
    root, first_row = ways.way[0], len(graph.nodes)
    root.ready, root.step, root.place = parts[part].ready, parts[part].step, parts[part].place
    root.harm, root.extra, root.gap = 0, 0, 0
    bar, length, depth, top = signed(NEVER), 0, signed(0), signed(0)
    for _ in range(_EXPANSIONS):
        bottom = top
        top = _expand(shop, graph, ways, goal, dice, unsigned(depth), top, bar)
        _cheapest_on_top(ways, depth, bottom, top)
        while True:
            if top == 0:
                return length
            top -= 1
            label = ways.stack[top]
            if label.cost < bar:
                depth = signed(label.depth)
                ways.way[depth] = label
                if label.place < shop.slots:
                    break
                bar, length = label.cost, depth
                for k in range(depth + 1):
                    ways.best[k] = ways.way[k]
        row = first_row + depth
        merge(graph.pasts, row, row - 1, graph.gaps[label.place, label.gap].before, -1)
        if shop.has_fleet:
            merge(graph.pasts, row, row, graph.gaps[shop.slots + 2 + label.vehicle, label.turn].before, -1)
    return length


@inner
def last_way(shop: Shop, graph: Graph, ways: Ways, parts: Records, part: int) -> int:
    """The way behind every other part, which is open where nothing follows the window."""
    root = ways.best[0]
    root.ready, root.step, root.place, root.gap = parts[part].ready, parts[part].step, shop.slots, 0
    length = 0
    while ways.best[length].place <= shop.slots:
        label = ways.best[length + 1]
        label.step = shop.onward[shop.steps[ways.best[length].step].onward]
        label.place, label.vehicle = shop.steps[label.step].slot, 0
        label.gap = graph.fronts[label.place].count - 1
        label.turn = graph.fronts[shop.slots + 2].count - 1 if shop.fleet else 0
        length += 1
    return length
