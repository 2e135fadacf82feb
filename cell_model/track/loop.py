"""A loop that holds the whole fleet: all go onto it, and circle until the one is at its exit.

A vehicle on the loop waits for those that stand on the nodes that its next edge covers. If no circle of
such waits is as short as the fleet is large, some vehicle can always go on. The loop needs that, a gap
for each vehicle that joins it, and for each goal an exit that the queue behind does not cover.
"""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from itertools import islice, pairwise
from typing import Any

import networkx as nx

from cell_model.track.graph import Demand, Graph, Stand, Track, order_of_leaving

_LOOPS_SEEN = 5_000
_LOOPS_TRIED = 30


@dataclass(frozen=True)
class Loop:
    stands: set[Stand]
    """Where on the whole track vehicles may stop."""
    next: Mapping[str, str]
    beside: Mapping[Stand, list[str]]
    """The ways onto it from stands that it passes too near. These are cleared first."""
    entries: Mapping[Stand, list[str]]
    """From all other stands, as `order_of_leaving` gives them."""
    exits: Mapping[Stand, list[str]]
    """The way from it to each goal."""


def find_loop(track: Track, stands: set[Stand], demand: Demand) -> Loop | None:
    tried = islice(_cycles(track, stands, demand.fleet), _LOOPS_TRIED)
    return next(filter(None, (_as_loop(track, set(stands), demand, nodes) for nodes in tried)), None)


def _cycles(track: Track, stands: set[Stand], fleet: int) -> Iterator[list[str]]:
    names = [node for node in track.graphs[False] if track.stands([node]) <= stands]
    number_of = {name: number for number, name in enumerate(names)}
    # Sets of numbers have the same order in every process, so the same loop is found each time.
    numbered = nx.DiGraph(
        (number_of[start], number_of[end])
        for start, end in track.graphs[False].edges
        if start in number_of and end in number_of and track.graphs[True].has_edge(start, end)
    )
    blocks: Iterable[Any] = nx.biconnected_components(numbered.to_undirected())
    for block in (block for block in blocks if len(block) > fleet):
        for cycle in islice(nx.simple_cycles(numbered.subgraph(block)), _LOOPS_SEEN):
            if len(cycle) > fleet:
                yield [names[number] for number in cycle]


def _as_loop(track: Track, stands: set[Stand], demand: Demand, nodes: list[str]) -> Loop | None:
    geometry, others = track.geometry, demand.fleet - 1
    following = dict(pairwise([*nodes, nodes[0]]))
    passed = geometry.covered([*nodes, nodes[0]])
    beside = {}
    for stand in sorted(track.stands(passed - following.keys()) & {*demand.stops}):
        if not (way := track.find_way(stand, following.__contains__)):
            return None
        beside[stand] = way
    covers = [(node, geometry.swept(node, after) - geometry.near(node)) for node, after in following.items()]
    covers += [
        (node, frozenset(geometry.covered(way)) - geometry.near(node)) for (node, _), way in beside.items()
    ]
    in_the_way = (
        track.stands(passed.union(*(cover for _, cover in covers)) - following.keys()) - beside.keys()
    )
    if not in_the_way.isdisjoint(demand.stops):
        return None
    stands -= in_the_way
    waits: Graph = nx.DiGraph((node, other) for node, cover in covers for other in cover)
    waits.add_nodes_from(nodes)

    @cache
    def queue_behind(node: str, length: int) -> set[str]:
        return set(nx.single_source_shortest_path_length(waits.reverse(copy=False), node, length))

    @cache
    def has_gap(gap: frozenset[str]) -> bool:
        halts = [node for node in nodes if node not in gap and following[node] in gap]
        return bool(halts) and all(gap.isdisjoint(queue_behind(node, others - 1)) for node in halts)

    if any(not queue_behind(node, others).isdisjoint(waits[node]) for node in waits):
        return None
    entries = order_of_leaving(track, stands, demand, following, exempt=passed, fits=has_gap)
    if entries is None:
        return None
    exits = {}
    for goal in demand.goals:
        hops = track.hops_to([goal.node], goal.loaded)
        ways = (
            track.find_way(
                Stand(node, goal.loaded), goal.node.__eq__, queue_behind(node, others) & following.keys()
            )
            for node in sorted(hops.keys() & following.keys(), key=lambda node: (hops[node], node))
        )
        if not (way := next(filter(None, ways), None)):
            return None
        exits[goal] = way
    return Loop(stands, following, beside, entries, exits)
