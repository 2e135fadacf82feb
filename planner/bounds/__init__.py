"""Lower bounds that hold under every policy.

A part holds a slot from the start of the move into it until it is picked. So a machine needs its
*load*, shared among its slots, after the earliest part can reach it and before the last can leave the
cell. The fleet is one more such resource. Where routes branch, a weighted sum of the loads of several
machines bounds what no single one does; the weights come from a few multiplicative updates. A set of
pallets must carry, one after the other, the parts that can be on no others.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from planner.bounds.time_rules import grains, under_time_rules
from planner.problem import NEVER, Ints, Problem, Shop

_POOLING_WORK = 4000
"""Steps visited by all rounds of weight updates together, so that a call stays quick."""


class Bound(NamedTuple):
    makespan: int
    tardiness: float


class _Hop(NamedTuple):
    step: int
    resource: int
    """The first slot of the step's machine, or `out`."""
    carry: int
    stay: int
    held: int
    """The least time from its start until the slot is empty again,"""
    tail: int
    """and from then to `out`."""


class _Routes:
    """For one cell and tick, what a part at each step must still ask of each resource."""

    def __init__(self, shop: Shop) -> None:
        steps = shop.steps.tolist()
        edges = shop.edges[["step", "leaves", "lasts"]].tolist()
        onward = [list(dict.fromkeys(edges[first:last])) for _, _, first, last, _, _ in steps]
        self.fleet = shop.slots
        self.capacity = np.ones(shop.slots + 2, np.int64)
        self.capacity[shop.steps["slot"]] = shop.steps["slot_end"] - shop.steps["slot"]
        self.capacity[self.fleet] = max(shop.fleet, 1)

        def arrival(step: int) -> _Hop:
            """A hop to `step` that takes no time."""
            slot, _, _, _, stay, _ = steps[step]
            tails = [lasts - leaves + sum(steps[to][-2:]) for to, leaves, lasts in onward[step]]
            held = stay + min((leaves for _, leaves, _ in onward[step]), default=0)
            return _Hop(step, slot, 0, stay, held, min(tails, default=0))

        arrivals = [arrival(step) for step in range(len(steps))]
        self.hops = [
            [
                arrivals[to]._replace(carry=lasts, held=arrivals[to].held + lasts)
                for to, lasts in dict.fromkeys((to, lasts) for to, _, lasts in own)
            ]
            for own in onward
        ]
        self.has_branches = any(len(hops) > 1 for hops in self.hops)
        self._needs: dict[int, Ints] = {}

    def after(self, step: int) -> list[int]:
        """The steps that can follow, in route order."""
        found: set[int] = set()
        queue = [step]
        while queue:
            fresh = {hop.step for hop in self.hops[queue.pop()]} - found
            found |= fresh
            queue += fresh
        return sorted(found)

    def needs(self, step: int) -> Ints:
        """Rows of a resource that may be visited, its least load, and the least time before and after it."""
        if step not in self._needs:
            route = [step, *self.after(step)]
            resources = sorted({self.fleet} | {hop.resource for at in route for hop in self.hops[at]})
            column = {resource: n for n, resource in enumerate(resources)}
            heads, tails = [NEVER] * len(column), [NEVER] * len(column)
            heads[column[self.fleet]] = tails[column[self.fleet]] = 0
            ready, loads = {step: 0}, {step: np.zeros(len(column), np.int64)}
            for at in route:
                for hop in self.hops[at]:
                    n, load = column[hop.resource], loads[at].copy()
                    load[n] += hop.held
                    load[column[self.fleet]] += hop.carry
                    heads[n], tails[n] = min(heads[n], ready[at]), min(tails[n], hop.tail)
                    ready[hop.step] = min(ready.get(hop.step, NEVER), ready[at] + hop.carry + hop.stay)
                    loads[hop.step] = np.minimum(loads.get(hop.step, load), load)
            # The last resource is `out`, which holds any number of parts.
            self._needs[step] = np.array([resources, loads[route[-1]], heads, tails], np.int64).T[:-1]
        return self._needs[step]


@lru_cache(maxsize=8)
def _routes_of(key: "_ShopKey") -> _Routes:
    return _Routes(key.shop)


class _ShopKey:
    """Problems of one cell and tick share their array of steps."""

    def __init__(self, shop: Shop) -> None:
        self.shop = shop

    def __hash__(self) -> int:
        return id(self.shop.steps)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _ShopKey) and self.shop.steps is other.shop.steps


def lower_bound(problem: Problem) -> Bound:
    shop, parts, orders = problem.shop, problem.demand.parts, problem.demand.orders
    finishes = np.zeros(len(orders), np.int64)
    np.maximum.at(finishes, parts["order"], parts["ready"] + shop.steps["rest"][parts["step"]])
    routes = _routes_of(_ShopKey(shop))
    groups, counts = np.unique(parts["step"] + 1j * parts["ready"], return_counts=True)
    tables = [routes.needs(step) for step in groups.real.astype(int).tolist()]
    sizes = [len(table) for table in tables]
    needs = np.concatenate(tables)
    needs[:, 1] *= np.repeat(counts, sizes)
    needs[:, 2] += np.repeat(groups.imag.astype(np.int64), sizes)
    makespan = max(int(finishes.max()), _busiest(needs, routes.capacity), _on_pallets(problem))
    if routes.has_branches:
        makespan = max(makespan, _pooled(routes, parts["step"], needs, makespan))
    # Some best plan starts every move as early as it can, and so ends at a sum of these times.
    times = [shop.steps["stay"], shop.travel.ravel(), shop.opens, parts["ready"]]
    times += [shop.edges[field] for field in ("leaves", "lasts", "opens")]
    if problem.time_rules:
        makespan = max(makespan, under_time_rules(problem, problem.time_rules, needs))
        times += grains(problem, makespan)
    grain = int(np.gcd.reduce(np.concatenate([*times, problem.demand.vehicles["free"]]))) or 1
    tardiness = float((orders["weight"] * np.maximum(finishes - orders["due"], 0)).sum())
    return Bound(-(-makespan // grain) * grain, tardiness)


def _busiest(needs: Ints, capacity: Ints) -> int:
    """Over each resource and each moment, the load that cannot begin before that moment."""
    needs = needs[needs[:, 1] > 0]
    needs = needs[np.lexsort([-needs[:, 2], needs[:, 0]])]
    bound = 0
    for rows in np.split(needs, np.flatnonzero(np.diff(needs[:, 0])) + 1) if len(needs) else []:
        resource, load, head, tail = rows.T
        shared = -(-load.cumsum() // capacity[resource[0]])
        bound = max(bound, int((head + shared + np.minimum.accumulate(tail)).max()))
    return bound


def _on_pallets(problem: Problem) -> int:
    shop, parts = problem.shop, problem.demand.parts
    if not problem.network.pallets:
        return 0
    waiting = parts[parts["place"] == shop.slots]
    loads: dict[frozenset[int], int] = {}
    for step, count in zip(*np.unique(waiting["step"], return_counts=True), strict=True):
        _, _, first, last, _, rest = shop.steps[step].tolist()
        sources = set(shop.edges[["source", "source_end"]][first:last].tolist())
        pallets = frozenset(place for source in sources for place in range(*source))
        if shop.slots not in pallets:
            loads[pallets] = loads.get(pallets, 0) + int(count) * rest
    shares = [sum(load for own, load in loads.items() if own <= pool) // len(pool) for pool in loads]
    return int(waiting["ready"].min()) + max(shares) if shares else 0


def _pooled(routes: _Routes, steps: Ints, needs: Ints, known: int) -> int:
    heads, tails = np.full((2, len(routes.capacity)), known)
    np.minimum.at(heads, needs[:, 0], needs[:, 2])
    np.minimum.at(tails, needs[:, 0], needs[:, 3])
    idle = np.minimum(heads + tails, known)  # A machine that no part visits is idle only until the end.
    starts, counts = (array.tolist() for array in np.unique(steps, return_counts=True))
    work = sum(len(routes.needs(step)) for step in starts)
    rounds = min(200, _POOLING_WORK // work)
    if rounds < 2:
        return 0
    later = sorted({after for step in starts for after in routes.after(step)}, reverse=True)
    order = [*later, *(step for step in starts if step not in set(later))]
    weights = np.zeros(len(idle))
    weights[needs[:, 0]] = 1
    bound = 0.0
    for done in range(rounds):
        weights /= weights.sum()
        busy = (
            idle
            + _cheapest_loads(
                routes, order, dict(zip(starts, counts, strict=True)), (weights / routes.capacity).tolist()
            )
            / routes.capacity
        )
        bound = max(bound, float(weights @ busy))
        weights *= np.exp(4 / math.sqrt(done + 1) * busy / max(busy[weights > 0].max(), 1) * (weights > 0))
    return math.floor(bound * (1 - 1e-12))


def _cheapest_loads(routes: _Routes, order: list[int], counts: dict[int, int], prices: list[float]) -> Ints:
    """The loads when every part takes the branches that cost least. `order` has later steps first."""
    costs: dict[int, float] = {}
    chosen: dict[int, _Hop] = {}
    for step in order:
        costs[step] = math.inf if routes.hops[step] else 0.0
        for hop in routes.hops[step]:
            held = prices[hop.resource] * hop.held
            if (cost := held + prices[routes.fleet] * hop.carry + costs[hop.step]) < costs[step]:
                costs[step], chosen[step] = cost, hop
    loads = [0] * len(prices)
    for step, count in counts.items():
        while step in chosen:
            hop = chosen[step]
            loads[hop.resource] += count * hop.held
            loads[routes.fleet] += count * hop.carry
            step = hop.step
    return np.array(loads, np.int64)
