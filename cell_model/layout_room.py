"""Whether a track has room for its fleet, so that any vehicle can get to any station from any position.

On a track where every node can reach every other, the vehicles can always be shifted onto any set of
nodes, if it does not matter which ends where. Each of two kinds of room then gives a sure way:

- a **loop** with more nodes than vehicles: all go onto it, and circle until the one is at its exit;
- enough **sidings**, which no other route needs: all go into them, and the one has the track to itself.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from typing import Any

import networkx as nx

from cell_model.errors import InputError, quote

_LOOPS_TRIED = 5_000
Point = tuple[float, float]


def find_loop(graph: "nx.DiGraph[str]", fleet: int) -> list[str] | None:
    """The nodes, in driving order, of a loop that has more of them than the fleet has vehicles."""
    names = list(graph)
    number_of = {name: number for number, name in enumerate(names)}
    # Sets of numbers have the same order in every process, so the same loop is found each time.
    numbered = nx.DiGraph([(number_of[start], number_of[end]) for start, end in graph.edges])
    blocks: Iterable[Any] = nx.biconnected_components(numbered.to_undirected())
    for block in (block for block in blocks if len(block) > fleet):
        for loop in islice(nx.simple_cycles(numbered.subgraph(block)), _LOOPS_TRIED):
            if len(loop) > fleet:
                return [names[number] for number in loop]
    return None


def find_sidings(graph: "nx.DiGraph[str]", wanted: int) -> list[str]:
    """Up to `wanted` nodes that are each entered from and left for the rest, which stays connected."""
    road, sidings = graph.copy(), list[str]()
    cuts = set(nx.articulation_points(graph.to_undirected()))
    for node in sorted(graph, key=lambda node: len({*graph.pred[node], *graph.succ[node]})):
        if len(sidings) == wanted or len(road) == 1:
            break
        if node in cuts:
            continue
        served = all(
            any(other in road and other != node for other in side[siding])
            for siding in (*sidings, node)
            for side in (graph.pred, graph.succ)
        )
        rest = road.subgraph(other for other in road if other != node)
        if served and nx.is_strongly_connected(rest):
            road.remove_node(node)
            sidings.append(node)
    return sidings


def check_room(graph: "nx.DiGraph[str]", fleet: int, goals: Sequence[str]) -> None:
    if find_loop(graph, fleet):
        return
    sidings = find_sidings(graph, fleet + 1)
    needed = fleet + any(siding in goals for siding in sidings)
    if len(sidings) < needed:
        found = f" ({', '.join(map(quote, sidings[:8]))})" if sidings else ""
        raise InputError(
            f"layout: {fleet} vehicles could block each other for good. They need a loop of at least "
            f"{fleet + 1} nodes, or {needed} sidings such as dead ends, and the track has no such loop and "
            f"{len(sidings)}{found}. Add a siding or a loop, or take a vehicle out."
        )


def check_crossings(
    nodes: Mapping[str, Point], maps: Mapping[str, str], edges: Iterable[tuple[str, str]], tolerance: float
) -> None:
    """Reserving nodes keeps vehicles apart only if lanes meet nowhere else."""
    lanes = {(min(ends), max(ends)) for ends in edges if maps[ends[0]] == maps[ends[1]]}
    spread = [
        max(at[axis] for at in nodes.values()) - min(at[axis] for at in nodes.values()) for axis in (0, 1)
    ]
    axis = int(spread[1] > spread[0])
    near: list[tuple[float, str, str]] = []
    for low, a, b in sorted((min(nodes[a][axis], nodes[b][axis]), a, b) for a, b in lanes):
        near = [lane for lane in near if lane[0] + tolerance >= low]
        least, most = sorted((nodes[a][1 - axis], nodes[b][1 - axis]))
        for _, c, d in near:
            across = nodes[c][1 - axis], nodes[d][1 - axis]
            if min(across) > most + tolerance or max(across) < least - tolerance or maps[a] != maps[c]:
                continue
            if {a, b}.isdisjoint((c, d)) and _gap(nodes[a], nodes[b], nodes[c], nodes[d]) < tolerance:
                raise InputError(
                    f"layout: the lane from {quote(a)} to {quote(b)} crosses or touches that from {quote(c)} "
                    f"to {quote(d)}, so two vehicles could collide there. Let them share a node at that spot."
                )
        near.append((max(nodes[a][axis], nodes[b][axis]), a, b))


def distance_to_lane(point: Point, start: Point, end: Point) -> float:
    dx, dy = end[0] - start[0], end[1] - start[1]
    along = ((point[0] - start[0]) * dx + (point[1] - start[1]) * dy) / (dx * dx + dy * dy or 1)
    along = min(max(along, 0), 1)
    return math.dist(point, (start[0] + along * dx, start[1] + along * dy))


def _gap(a: Point, b: Point, c: Point, d: Point) -> float:
    def side(p: Point, q: Point, r: Point) -> float:
        return (q[0] - p[0]) * (r[1] - p[1]) - (q[1] - p[1]) * (r[0] - p[0])

    if side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0:
        return 0
    return min(distance_to_lane(*points) for points in ((a, c, d), (b, c, d), (c, a, b), (d, a, b)))
