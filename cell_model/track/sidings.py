"""Sidings for the whole fleet: all go into them, and the one has the track to itself.

Each siding is entered from the road and left for it while all others are occupied, and the road stays
connected. Any free siding can be filled from any position. Each goal's way leaves enough of them clear.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import networkx as nx

from cell_model.track.graph import LOADS, Demand, Graph, Stand, Track, order_of_leaving

_SPARE = 3


@dataclass(frozen=True)
class Sidings:
    stands: set[Stand]
    """Where on the whole track vehicles may stop."""
    nodes: list[str]
    to_clear: Mapping[Stand, set[str]]
    """The sidings that the way to each goal covers."""


def find_sidings(track: Track, stands: set[Stand], demand: Demand) -> Sidings | None:
    for nodes, roads in grow_sidings(track, stands, demand.fleet + _SPARE):
        if len(nodes) >= demand.fleet and (found := _as_sidings(track, set(stands), demand, nodes, roads)):
            return found
    return None


def grow_sidings(
    track: Track, stands: set[Stand], most: int
) -> Iterator[tuple[list[str], dict[bool, set[str]]]]:
    """Ever more sidings, each time with the road that is left for empty and for loaded vehicles."""
    graph, swept = nx.compose(*track.graphs.values()), track.geometry.swept
    cuts = set(nx.articulation_points(graph.to_undirected()))
    sidings: list[str] = []
    roads = {loaded: _road(track, loaded, set(graph), set()) for loaded in LOADS}
    for node in sorted(graph, key=lambda node: len({*graph.pred[node], *graph.succ[node]})):
        if node in cuts or not all(node in roads[load] and Stand(node, load) in stands for load in LOADS):
            continue
        more = {*sidings, node}
        rest = {loaded: _road(track, loaded, road - {node}, more) for loaded, road in roads.items()}
        approach = {end for ends in graph.edges if node not in ends and node in swept(*ends) for end in ends}
        if all(roads[loaded] - rest[loaded] <= approach | {node} for loaded in LOADS) and all(
            track.find_way(stand, rest[stand.loaded].__contains__, more, backwards=backwards)
            for stand in track.stands(more)
            for backwards in (False, True)
        ):
            sidings, roads = [*sidings, node], rest
            yield sidings, roads
        if len(sidings) == most:
            return


def _road(track: Track, loaded: bool, nodes: set[str], sidings: set[str]) -> set[str]:
    """The most of these nodes that can all reach each other while the sidings are occupied."""
    clear: Graph = nx.DiGraph()
    clear.add_nodes_from(nodes)
    edges = ((start, end) for start in nodes for end in track.graphs[loaded].succ[start] if end in nodes)
    clear.add_edges_from(ends for ends in edges if sidings.isdisjoint(track.geometry.swept(*ends)))
    parts = nx.strongly_connected_components(clear)
    return set(max(parts, key=lambda part: (len(part), min(part)), default=()))


def _as_sidings(
    track: Track, stands: set[Stand], demand: Demand, nodes: list[str], roads: Mapping[bool, set[str]]
) -> Sidings | None:
    to_clear = {}
    for goal in demand.goals:
        on_road = roads[goal.loaded].__contains__
        ways = (track.find_way(goal, on_road, taken, backwards=True) for taken in (nodes, ()))
        if not (way := next(filter(None, ways), None)):
            return None
        to_clear[goal] = track.geometry.covered(way[::-1]).intersection(nodes)
        if len(nodes) - len(to_clear[goal]) < demand.fleet:
            return None
    # With nothing but road and sidings, and no shared spot, the vehicle nearest to a free siding can go.
    is_plain = all(
        len(roads[loaded]) + len(nodes) == len(graph)
        and all(len(track.geometry.swept(*ends)) == 2 for ends in graph.edges)
        for loaded, graph in track.graphs.items()
    )
    for node in () if is_plain else nodes:
        others = {*nodes} - {node}
        if order_of_leaving(track, stands, demand, {node}, exempt=set(nodes), taken=others) is None:
            return None
    return Sidings(stands, nodes, to_clear)
