"""The scans of `graph` for a cell with calendars or set-ups, apart so that other cells pay nothing for them.

A set-up lies on the arc from a slot's exit to its next entry. Heads are exact. With calendars no path has
a length of its own, so a *tail* is a deadline less the latest start that still meets it: head plus tail
tells exactly whether a delay misses that deadline, and only estimates by how much.

In these scans a slot's front has a family in the place of its node, and a vehicle's has a site.
"""

import numpy as np
from numpy.typing import NDArray

from planner.compiled import inner, unsigned
from planner.insertion.graph import Graph, is_pallet, lane_of, lasts, leaves
from planner.problem import NEVER, Records, Shop
from planner.time_rules.lookup import latest_arrival, latest_emptying, set_up_by, stay_ends


@inner
def time_heads(shop: Shop, graph: Graph, moves: Records, count: int, finishes: NDArray[np.int64]) -> int:
    """Fills in heads, rides and when each part's last move is done, and returns the makespan."""
    fronts, borders, tables = graph.fronts, graph.borders, graph.tables
    resources, places = len(fronts), len(shop.opens)
    for r in range(resources):
        fronts[r].time = borders[r].free
        fronts[r].node = borders[r].family if r < places else borders[r].stands
    entrance, outlet = fronts[shop.slots], fronts[shop.slots + 1]
    latest = 0
    for k in range(count):
        move, node = moves[k], unsigned(2 * resources + k)
        source, target, ride = fronts[move.source], fronts[move.target], graph.rides[node]
        ride.family_left, ride.family = source.node, tables.stays[move.edge].family
        emptied = max(target.time, shop.opens[move.target])
        start = max(move.earliest, source.time, set_up_by(tables, target.node, ride.family, emptied))
        if shop.has_fleet:
            edge, vehicle = shop.edges[move.edge], fronts[lane_of(shop, move.vehicle)]
            start = max(start, vehicle.time + shop.travel[vehicle.node, edge.begins])
            vehicle.time, vehicle.node = start + edge.lasts, edge.ends
        graph.nodes[node].head = start
        source.time = ride.left = start + leaves(shop, move.edge)
        ride.end = start + lasts(shop, move.edge)
        done = stay_ends(tables, move.edge, ride.end, move.span - lasts(shop, move.edge))
        target.time = finishes[move.part] = done
        target.node, latest = ride.family, max(latest, done)
        entrance.time = outlet.time = 0
    for r in range(places):
        front, border = fronts[r], borders[r]
        ready = set_up_by(tables, front.node, border.next_family, max(front.time, shop.opens[r]))
        latest = max(latest, (ready if border.next_family else front.time) + border.tail)
    for r in range(places, resources):
        front, border = fronts[r], borders[r]
        latest = max(latest, front.time + shop.travel[front.node, border.wanted] + border.tail)
    return latest


@inner
def time_tails(
    shop: Shop, graph: Graph, moves: Records, count: int, margins: NDArray[np.int64], deadline: int
) -> None:
    """After `time_heads`. `margins` has, per part, how long before the deadline it should be out."""
    fronts, borders, tables = graph.fronts, graph.borders, graph.tables
    resources = len(fronts)
    for r in range(resources):
        fronts[r].time = borders[r].tail
        fronts[r].node = borders[r].next_family if r < len(shop.opens) else borders[r].wanted
    entrance, outlet = fronts[shop.slots], fronts[shop.slots + 1]
    for back in range(count):
        k = unsigned(count - 1 - back)
        move, node = moves[k], unsigned(2 * resources + k)
        source, target, ride = fronts[move.source], fronts[move.target], graph.rides[node]
        entrance.time, outlet.time = -NEVER, margins[move.part]
        if is_pallet(shop, move.target):
            target.time = max(target.time, outlet.time)
        carry = lasts(shop, move.edge)
        arrival = latest_arrival(tables, move.edge, deadline - target.time, move.span - carry)
        emptied = latest_emptying(tables, ride.family_left, source.node, deadline - source.time)
        tail = deadline - min(arrival - carry, emptied - leaves(shop, move.edge))
        if shop.has_fleet:
            edge, vehicle = shop.edges[move.edge], fronts[lane_of(shop, move.vehicle)]
            tail = max(tail, carry + shop.travel[edge.ends, vehicle.node] + vehicle.time)
            vehicle.time, vehicle.node = tail, edge.begins
        source.time = target.time = graph.nodes[node].tail = tail
        source.node, target.node = 0, ride.family
