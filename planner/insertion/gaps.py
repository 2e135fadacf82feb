"""Finds the cheapest way of one part through the gaps of a graph.

The search is depth-first. A *label* is a move of the part into a gap of a slot, in a gap of a vehicle.
Along a way it carries the maximum of the pasts of all the moves that the part waits for. Invariant: the
way is deadlock-free exactly when that past, taken when the part leaves a gap g, holds at most g entries
to the gap's resource. Heads and pasts only grow with g, so each loop over gaps can stop early.

The *root* of a way is where the part is, or a gap of a pallet, which the part leaves only with its exit.
"""

from typing import NamedTuple

import numpy as np

from planner.compiled import inlined, inner, signed, unsigned
from planner.insertion.graph import Graph, is_pallet, lane_of, lasts, leaves
from planner.insertion.vectors import merge
from planner.insertion.ways import SEEN_SIZE, STACK_SIZE, Goal, PalletGap, Ways, pallet_gap
from planner.problem import NEVER, Records, Shop
from planner.random_numbers import RandomState, spread
from planner.time_rules.lookup import set_up_by, setup_time, stay_ends

_EXPANSIONS = 4000
"""One search stops there, with the best way so far."""

# What breaks ties between ways, in 1024ths of a tick per tick.
_DELAY = 150
"""Of making the parts behind start later."""
_BLOCKED = 40
"""Of the part's own waiting in a slot."""
_SETUP = 400
"""Of the set-up time that it adds."""
_GREED = 50
"""Expected of the rest of the route. It prunes more, at the risk of missing the cheapest way."""


class SlotGap(NamedTuple):
    """A gap for the next step of a way."""

    depth: int
    edge: int
    step: int
    place: int
    gap: int
    waiter: int
    """The node that enters the part's present slot after it."""
    pallet: PalletGap
    bar: int
    """The cost of the cheapest way so far."""


class VehicleGap(NamedTuple):
    """A gap on a vehicle for a hop."""

    vehicle: int
    turn: int
    start: int
    harm: int
    delay: int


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
    seen = ways.seen[unsigned((step * 101 + place * 37 + gap) & SEEN_SIZE - 1)]
    key = ways.stamp[0] + (step << 10) + place
    if seen.key == key and seen.ready <= ready and seen.cost <= cost:
        return False
    if seen.key != key or cost < seen.cost:
        seen.key, seen.ready, seen.cost = key, ready, cost
    return True


@inlined
def _arrival(shop: Shop, graph: Graph, ways: Ways, depth: int, site: int, vehicle: int, turn: int) -> int:
    """When a vehicle can be at a site, given the delay that its last ride with this part caused."""
    r = lane_of(shop, vehicle)
    before = graph.gaps[r, turn].before
    ride = graph.rides[before]
    end: int = ride.end
    while depth and ways.way[depth].vehicle != vehicle:
        depth -= 1
    if depth:
        own = ways.way[depth]
        dropped, stands = own.arrival, shop.edges[own.edge].ends
        if own.turn == turn:
            return signed(dropped + shop.travel[stands, site])
        after = graph.rides[graph.gaps[r, own.turn].behind]
        start = dropped + shop.travel[stands, after.begins] + ride.driven - after.driven
        end += max(start - graph.nodes[before].head, 0)
    return signed(end + shop.travel[ride.ends, site])


@inlined
def _under_time_rules(
    shop: Shop, graph: Graph, ways: Ways, hop: SlotGap, start: int
) -> tuple[int, int, int, int]:
    """When the slot left is ready for its next part, when the stay ends, when the slot entered can be
    ready for its next, and how much set-up time that slot gains."""
    tables, rides, step = graph.tables, graph.rides, shop.steps[hop.step]
    gap, stay = graph.gaps[hop.place, hop.gap], tables.stays[hop.edge]
    had = stay.family_left if hop.depth else rides[ways.way[0].place].family_left
    left = set_up_by(tables, had, rides[hop.waiter].family, start + leaves(shop, hop.edge))
    done = stay_ends(tables, hop.edge, start + lasts(shop, hop.edge), step.stay)
    before, behind = rides[gap.before].family_left, rides[gap.behind].family
    cleared = set_up_by(tables, stay.family, behind, done + leaves(shop, step.edge))
    setups = setup_time(tables, before, stay.family) + setup_time(tables, stay.family, behind)
    return left, done, cleared, max(setups - setup_time(tables, before, behind), 0)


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
    left = ride.start + leaves(shop, hop.edge)
    done = ride.start + lasts(shop, hop.edge) + step.stay
    cleared, setups = done + leaves(shop, step.edge), 0
    if graph.tables.apply:
        left, done, cleared, setups = _under_time_rules(shop, graph, ways, hop, ride.start)
    harm = max(
        ride.harm,
        _harm(graph, ways, goal, hop.waiter, left),
        _harm(graph, ways, goal, graph.gaps[hop.place, hop.gap].behind, cleared),
        done + step.rest,
    )
    if hop.pallet.lane:
        harm = max(harm, _harm(graph, ways, goal, hop.pallet.heir, done + step.rest))
    if harm > goal.limit:
        return top
    delay = ride.delay + max(left - graph.nodes[hop.waiter].head, 0)
    if hop.pallet.lane and hop.place > shop.slots:
        delay += max(done - graph.nodes[hop.pallet.heir].head, 0)
    blocked = ride.start - label.ready if label.place < shop.slots else 0
    extra = (
        label.extra + (_DELAY * delay + _BLOCKED * blocked + _SETUP * setups >> 10) + spread(dice, goal.noise)
    )
    cost = harm + extra + (_GREED * step.rest >> 10)
    if goal.weight:
        cost += _weighted(goal.weight, done + step.rest - goal.due)
    if cost >= hop.bar or top == STACK_SIZE or not _is_new(ways, hop.step, hop.place, hop.gap, done, cost):
        return top
    new = ways.stack[unsigned(top)]
    new.ready, new.harm, new.extra, new.cost = done, harm, extra, cost
    new.step, new.place, new.gap, new.depth = hop.step, hop.place, hop.gap, hop.depth + 1
    new.edge, new.vehicle, new.turn = hop.edge, ride.vehicle, ride.turn
    if shop.has_fleet:
        new.arrival = ride.start + lasts(shop, hop.edge)
    return top + 1


@inlined
def _offer_rides(
    shop: Shop, graph: Graph, ways: Ways, goal: Goal, dice: RandomState, hop: SlotGap, free: int, top: int
) -> int:
    """Offers a hop in each gap of each vehicle that closes no cycle."""
    label, pasts, edge = ways.way[hop.depth], graph.pasts, shop.edges[hop.edge]
    row, before = unsigned(len(graph.nodes) + hop.depth), graph.gaps[hop.place, hop.gap].before
    for vehicle in range(shop.fleet):
        if not shop.carriers[edge.carriers, vehicle]:
            continue
        r = lane_of(shop, vehicle)
        for turn in range(unsigned(max(pasts[row, r], pasts[before, r])), graph.fronts[r].count):
            ahead, follower = graph.gaps[r, turn].before, graph.gaps[r, turn].behind
            if label.place < shop.slots and pasts[ahead, label.place] > label.gap:
                break
            if hop.place < shop.slots and pasts[ahead, hop.place] > hop.gap:
                break
            if pasts[ahead, hop.pallet.lane] > hop.pallet.gap:
                break
            start = max(free, _arrival(shop, graph, ways, signed(hop.depth), edge.begins, vehicle, turn))
            back = start + edge.lasts + shop.travel[edge.ends, graph.rides[follower].begins]
            harm = max(label.harm, _harm(graph, ways, goal, follower, back))
            if harm <= goal.limit and harm + label.extra < hop.bar:
                ride = VehicleGap(
                    vehicle, signed(turn), start, harm, max(back - graph.nodes[follower].head, 0)
                )
                top = _offer(shop, graph, ways, goal, dice, hop, ride, top)
    return top


@inlined
def _expand(
    shop: Shop,
    graph: Graph,
    ways: Ways,
    goal: Goal,
    dice: RandomState,
    pallet: PalletGap,
    depth: int,
    top: int,
    bar: int,
) -> int:
    """Offers each gap after `ways.way[depth]` that closes no cycle."""
    label, pasts = ways.way[depth], graph.pasts
    row, here = unsigned(len(graph.nodes) + depth), label.place
    lane, allowed = (here, label.gap) if here < shop.slots else (np.uint16(0), np.uint16(0xFFFF))
    waiter = graph.gaps[here, label.gap].behind if here < shop.slots else graph.gaps[shop.slots, 0].behind
    for edge in range(shop.steps[label.step].edge, shop.steps[label.step].edge_end):
        if not shop.edges[edge].source <= here < shop.edges[edge].source_end:
            continue
        step = shop.edges[edge].step
        for place in range(shop.steps[step].slot, shop.steps[step].slot_end):
            ready = max(label.ready, shop.opens[place], shop.edges[edge].opens)
            for gap in range(
                unsigned(pasts[row, place] if place < shop.slots else 0), graph.fronts[place].count
            ):
                before = graph.gaps[place, gap].before
                emptied = graph.rides[before].left if shop.has_fleet else graph.nodes[before].head
                free = max(ready, emptied)
                if (pasts[before, lane] > allowed) | (free + graph.nodes[waiter].tail > goal.limit):
                    break
                if pallet.lane and pasts[before, pallet.lane] > pallet.gap:
                    break
                if graph.tables.apply:  # Not before the breaks: a later gap may need no set-up.
                    had, family = graph.rides[before].family_left, graph.tables.stays[edge].family
                    free = max(free, set_up_by(graph.tables, had, family, max(emptied, shop.opens[place])))
                hop = SlotGap(depth, edge, step, place, gap, waiter, pallet, bar)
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


@inlined
def _offer_roots(
    shop: Shop, graph: Graph, ways: Ways, goal: Goal, dice: RandomState, parts: Records, part: int
) -> int:
    """Pushes where the part is, or else each gap of each pallet that it can take. Returns their number."""
    at, top, last = parts[part], 0, -1
    step = shop.steps[at.step]
    for edge in range(step.edge, step.edge_end):
        first, end = signed(shop.edges[edge].source), signed(shop.edges[edge].source_end)
        if at.place < shop.slots:
            first, end = signed(at.place), signed(at.place) + 1
        if first == last:
            continue
        last = first
        for place in range(first, end):
            for gap in range(graph.fronts[place].count if is_pallet(shop, place) else 1):
                root = ways.stack[top]
                root.ready, root.harm, root.extra, root.cost = at.ready, 0, 0, 0
                root.step, root.place, root.gap, root.depth = at.step, place, gap, 0
                if is_pallet(shop, place):
                    before, heir = graph.gaps[place, gap].before, graph.gaps[place, gap].behind
                    back = graph.rides[before].end if shop.has_fleet else graph.nodes[before].head
                    root.ready = max(at.ready, back)
                    done = root.ready + step.rest
                    root.harm = max(done, _harm(graph, ways, goal, heir, done))
                    root.extra = spread(dice, goal.noise)
                    root.cost = root.harm + root.extra
                top += root.harm <= goal.limit and top < STACK_SIZE // 2
    return top


@inner
def find_way(
    shop: Shop, graph: Graph, ways: Ways, goal: Goal, dice: RandomState, parts: Records, part: int
) -> int:
    """Leaves the cheapest way in `ways.best`, and returns its number of moves: 0 if there is none."""
    ways.stamp[0] += 1 << 28
    bar, length, depth, bottom = signed(NEVER), 0, signed(-1), signed(0)
    top = _offer_roots(shop, graph, ways, goal, dice, parts, part)
    pallet = PalletGap(unsigned(0), signed(0), signed(0))
    for _ in range(_EXPANSIONS):
        _cheapest_on_top(ways, depth, bottom, top)
        while True:
            if top == 0:
                return length
            top -= 1
            label = ways.stack[top]
            if label.cost < bar:
                depth = signed(label.depth)
                ways.way[depth] = label
                if label.place < shop.slots or not depth:
                    break
                bar, length = label.cost, depth
                for k in range(depth + 1):
                    ways.best[k] = ways.way[k]
        row, before = len(graph.nodes) + depth, graph.gaps[label.place, label.gap].before
        merge(graph.pasts, row, row - 1 if depth else signed(before), before, -1)
        if not depth:
            pallet = pallet_gap(shop, graph, ways.way, parts[part].outlet)
        elif shop.has_fleet:
            merge(graph.pasts, row, row, graph.gaps[lane_of(shop, label.vehicle), label.turn].before, -1)
        bottom = top
        top = _expand(shop, graph, ways, goal, dice, pallet, unsigned(depth), top, bar)
    return length
