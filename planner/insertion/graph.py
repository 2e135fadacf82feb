"""A window of a sequence as a graph, and the passes over it.

A *resource* is a place or a vehicle. Each move touches its source, its target and its vehicle, and
follows the move that last touched each. A sequence is a topological order of that graph, so one scan
gives every move its *head* (earliest start) and its *past* (per resource, how many entries precede it
or are it), and a scan backwards its *tail* (the longest path from its start to the end).

*Gap* g of a resource lets g entries go first. A pallet is entered by the release that has it as its
source, and left by the exit that has it as its target.

All that lies outside the window is folded into one *border* per resource. With R resources, node r
stands for what comes before the window, node R + r for what comes after it, and node 2R + k for move k.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from planner.compiled import inlined, inner, kernel, unsigned
from planner.insertion.vectors import LANES, merge
from planner.problem import NEVER, Problem, Records, Shop
from planner.time_rules.lookup import latest_arrival, latest_emptying, set_up_by, stay_ends
from planner.time_rules.tables import TimeTables, first_families

BORDER = np.dtype(
    [
        ("free", "i8"),  # When a slot is empty or its part ready; when a vehicle is free.
        ("tail", "i8"),  # Of the next move to touch it after the window.
        ("stands", "u2"),  # Where a vehicle is before the window,
        ("wanted", "u2"),  # and where it is needed after it.
        ("is_held", "u2"),  # Whether a slot or pallet holds a part when the window ends.
        ("family", "u2"),  # What a slot is set up for before the window,
        ("next_family", "u2"),  # and after it, if the next move to touch it is an entry.
    ],
    align=True,
)
NODE = np.dtype([("head", "i8"), ("tail", "i8")])
RIDE = np.dtype(
    [
        ("left", "i8"),  # When the source is empty.
        ("end", "i8"),
        ("driven", "i8"),  # The vehicle's time on the road, up to the start of this move.
        ("begins", "u2"),
        ("ends", "u2"),
        ("family_left", "u2"),  # What its source is set up for,
        ("family", "u2"),  # and what its target must be.
    ],
    align=True,
)
GAP = np.dtype([("before", "u2"), ("behind", "u2")])
FRONT = np.dtype([("time", "i8"), ("node", "u4"), ("count", "u4")])
"""How far a scan has come on one resource."""


class Graph(NamedTuple):
    borders: Records
    fronts: Records
    gaps: Records
    """By resource and gap."""
    nodes: Records
    rides: Records
    """Per node, where vehicles or set-ups matter."""
    pasts: NDArray[np.int16]
    """A row per node, then one per move of the part being inserted."""
    tables: TimeTables


def new_graph(problem: Problem, room: int) -> Graph:
    """For windows of up to `room` moves."""
    shop = problem.shop
    resources = len(shop.opens) + shop.fleet
    nodes = 2 * resources + room
    width = -(-(resources if resources > shop.slots + 2 else shop.slots) // LANES) * LANES
    rows = nodes + problem.longest_route + 2
    memory = np.zeros((rows + 2) * width, np.int16)
    aligned = -memory.ctypes.data % (2 * LANES) // 2
    return Graph(
        np.zeros(resources, BORDER),
        np.zeros(resources, FRONT),
        np.zeros((resources, room + 1 | 16), GAP),
        np.zeros(nodes, NODE),
        np.zeros(nodes, RIDE),
        memory[aligned : aligned + rows * width].reshape(rows, width),
        problem.tables,
    )


def first_borders(problem: Problem) -> Records:
    """Those of a window that holds the whole sequence."""
    shop, demand = problem.shop, problem.demand
    borders = np.zeros(len(shop.opens) + shop.fleet, BORDER)
    placed = demand.parts[demand.parts["place"] < shop.slots]
    borders["free"][placed["place"]] = placed["ready"]
    borders["free"][shop.slots : len(shop.opens)] = shop.opens[shop.slots :]
    borders["free"][len(shop.opens) :] = demand.vehicles["free"][: shop.fleet]
    borders["stands"][len(shop.opens) :] = demand.vehicles["site"][: shop.fleet]
    borders["tail"] = -NEVER
    if problem.time_rules:
        borders["family"][: shop.slots] = first_families(problem.time_rules)
    return borders


@inlined
def lasts(shop: Shop, edge: int) -> int:
    return shop.edges[edge].lasts if shop.has_fleet else 0


@inlined
def leaves(shop: Shop, edge: int) -> int:
    return shop.edges[edge].leaves if shop.has_fleet else 0


@inlined
def lane_of(shop: Shop, vehicle: int) -> int:
    """A vehicle as a resource."""
    return unsigned(len(shop.opens) + vehicle)


@inlined
def is_pallet(shop: Shop, place: int) -> bool:
    return place > shop.slots + 1


@kernel
def pass_over(
    shop: Shop,
    tables: TimeTables,
    borders: Records,
    parts: Records,
    moves: Records,
    starts: NDArray[np.int64],
) -> None:
    """Moves the start of a window past `moves`, and notes when each of them starts."""
    for k in range(len(moves)):
        move = moves[k]
        edge, part = shop.edges[move.edge], parts[move.part]
        source, target = borders[move.source], borders[move.target]
        start = max(move.earliest, source.free, target.free)
        if tables.apply:
            family, emptied = tables.stays[move.edge].family, max(target.free, shop.opens[move.target])
            start, target.family = max(start, set_up_by(tables, target.family, family, emptied)), family
        if shop.has_fleet:
            vehicle = borders[lane_of(shop, move.vehicle)]
            start = max(start, vehicle.free + shop.travel[vehicle.stands, edge.begins])
            vehicle.free, vehicle.stands = start + edge.lasts, edge.ends
        done = start + move.span
        if tables.apply:
            done = stay_ends(tables, move.edge, start + edge.lasts, move.span - edge.lasts)
        source.free, target.free = start + edge.leaves, done
        borders[shop.slots].free = borders[shop.slots + 1].free = 0
        part.step, part.place, part.ready = edge.step, move.target, done
        if is_pallet(shop, move.source):
            part.outlet = move.source
        starts[k] = start


@kernel
def pass_back(shop: Shop, tables: TimeTables, borders: Records, moves: Records, deadline: int) -> None:
    """Moves the end of a window back before `moves`. For the deadline, see `timed_scans`."""
    for k in range(len(moves) - 1, -1, -1):
        move = moves[k]
        source, target = borders[move.source], borders[move.target]
        tail = max(move.span + max(target.tail, 0), leaves(shop, move.edge) + source.tail)
        if tables.apply:
            stay, carry = tables.stays[move.edge], lasts(shop, move.edge)
            arrival = latest_arrival(tables, move.edge, deadline - max(target.tail, 0), move.span - carry)
            emptied = latest_emptying(tables, stay.family_left, source.next_family, deadline - source.tail)
            tail = deadline - min(arrival - carry, emptied - leaves(shop, move.edge))
            source.next_family, target.next_family = 0, stay.family
        if shop.has_fleet:
            edge, vehicle = shop.edges[move.edge], borders[lane_of(shop, move.vehicle)]
            tail = max(tail, edge.lasts + shop.travel[edge.ends, vehicle.wanted] + vehicle.tail)
            vehicle.tail, vehicle.wanted = tail, edge.begins
        source.tail, source.is_held = tail, move.source < shop.slots
        target.tail, target.is_held = tail, is_pallet(shop, move.target)
        borders[shop.slots].tail = borders[shop.slots + 1].tail = -NEVER


@inner
def set_borders(graph: Graph) -> None:
    resources = len(graph.borders)
    for r in range(resources):
        border, ride = graph.borders[r], graph.rides[r]
        graph.nodes[r].head = ride.left = ride.end = border.free
        ride.ends, graph.rides[resources + r].begins = border.stands, border.wanted
        ride.family_left, graph.rides[resources + r].family = border.family, border.next_family
        graph.nodes[resources + r].head, graph.nodes[resources + r].tail = NEVER, border.tail


@inlined
def _reach(shop: Shop, graph: Graph, latest: int) -> int:
    """After a scan, the longest path to the end."""
    for r in range(len(shop.opens)):
        latest = max(latest, graph.fronts[r].time + graph.borders[r].tail)
    for r in range(len(shop.opens), len(graph.borders)):
        front, border = graph.fronts[r], graph.borders[r]
        drive = shop.travel[graph.rides[front.node].ends, border.wanted]
        latest = max(latest, front.time + drive + border.tail)
    return latest


@inner
def find_heads(shop: Shop, graph: Graph, moves: Records, count: int) -> int:
    """Fills in heads, pasts and gaps, leaves in each front its number of gaps, and returns the makespan."""
    fronts, gaps, rides = graph.fronts, graph.gaps, graph.rides
    resources = len(fronts)
    for r in range(resources):
        fronts[r].time, fronts[r].node, fronts[r].count = graph.borders[r].free, r, 0
        gaps[r, 0].before = r
    entrance, outlet = fronts[shop.slots], fronts[shop.slots + 1]
    latest = 0
    for k in range(count):
        move, node = moves[k], unsigned(2 * resources + k)
        source, target = fronts[move.source], fronts[move.target]
        start = max(move.earliest, source.time, target.time)
        if is_pallet(shop, move.target):
            merge(graph.pasts, node, source.node, target.node, -1)
            gaps[move.target, target.count].before = node
        else:
            merge(graph.pasts, node, source.node, target.node, move.target)
            gaps[move.target, target.count].behind = node
            target.count += 1
        if is_pallet(shop, move.source):
            merge(graph.pasts, node, node, node, move.source)
            gaps[move.source, source.count].behind = node
            source.count += 1
        else:
            gaps[move.source, source.count].before = node
        if shop.has_fleet:
            r, edge = lane_of(shop, move.vehicle), shop.edges[move.edge]
            vehicle, ride = fronts[r], rides[node]
            last = rides[vehicle.node]
            drive = shop.travel[last.ends, edge.begins]
            start = max(start, vehicle.time + drive)
            merge(graph.pasts, node, node, vehicle.node, r)
            ride.driven = last.driven + vehicle.time - graph.nodes[vehicle.node].head + drive
            ride.left, ride.end = start + edge.leaves, start + edge.lasts
            ride.begins, ride.ends = edge.begins, edge.ends
            gaps[r, vehicle.count].behind = node
            vehicle.time, vehicle.node, vehicle.count = ride.end, node, vehicle.count + 1
            gaps[r, vehicle.count].before = node
        graph.nodes[node].head = start
        source.time, source.node = start + leaves(shop, move.edge), node
        target.time, target.node = start + move.span, node
        latest = max(latest, start + move.span)
        # Cheaper than asking whether the move is a release or an exit.
        entrance.time, entrance.node, outlet.time, outlet.node = 0, 0, 0, 0
    outlet.count, gaps[shop.slots, 0].before = 0, shop.slots
    for r in range(resources):
        gaps[r, fronts[r].count].behind = resources + r
        fronts[r].count += 1 - graph.borders[r].is_held
    return _reach(shop, graph, latest)


@inner
def find_tails(shop: Shop, graph: Graph, moves: Records, count: int, margins: NDArray[np.int64]) -> None:
    """`margins` has, per part, how long before the end it should be out."""
    fronts = graph.fronts
    resources = len(fronts)
    for r in range(resources):
        fronts[r].time, fronts[r].node = graph.borders[r].tail, graph.borders[r].wanted
    entrance, outlet = fronts[shop.slots], fronts[shop.slots + 1]
    for back in range(count):
        k = unsigned(count - 1 - back)
        move = moves[k]
        source, target = fronts[move.source], fronts[move.target]
        entrance.time, outlet.time = -NEVER, margins[move.part]
        if is_pallet(shop, move.target):
            target.time = max(target.time, outlet.time)
        tail = max(move.span + target.time, leaves(shop, move.edge) + source.time)
        if shop.has_fleet:
            edge, vehicle = shop.edges[move.edge], fronts[lane_of(shop, move.vehicle)]
            tail = max(tail, edge.lasts + shop.travel[edge.ends, vehicle.node] + vehicle.time)
            vehicle.time, vehicle.node = tail, edge.begins
        source.time = target.time = graph.nodes[unsigned(2 * resources + k)].tail = tail


@inner
def find_makespan(shop: Shop, graph: Graph, moves: Records, count: int, finishes: NDArray[np.int64]) -> int:
    """Only the makespan, and when each part's last move in the window is done."""
    fronts = graph.fronts
    resources = len(fronts)
    for r in range(resources):
        fronts[r].time, fronts[r].node = graph.borders[r].free, r
    entrance, outlet = fronts[shop.slots], fronts[shop.slots + 1]
    latest = 0
    for k in range(count):
        move = moves[k]
        source, target = fronts[move.source], fronts[move.target]
        start = max(move.earliest, source.time, target.time)
        if shop.has_fleet:
            edge, vehicle = shop.edges[move.edge], fronts[lane_of(shop, move.vehicle)]
            start = max(start, vehicle.time + shop.travel[graph.rides[vehicle.node].ends, edge.begins])
            vehicle.time, vehicle.node = start + edge.lasts, unsigned(2 * resources + k)
            graph.rides[vehicle.node].ends = edge.ends
        source.time = start + leaves(shop, move.edge)
        target.time = finishes[move.part] = start + move.span
        latest = max(latest, start + move.span)
        entrance.time = outlet.time = 0
    return _reach(shop, graph, latest)
