"""The track that vehicles drive on: nodes, directed edges, and the node of each place."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import networkx as nx

from cell_model.track.geometry import Ends
from cell_model.track.graph import Graph, Stand, Track
from cell_model.track.room import Room
from cell_model.track.spec import EdgeSpec, LayoutSpec


@dataclass(frozen=True, eq=False)
class Layout:
    """Only the nodes that a vehicle can both reach from the stations and leave for them."""

    spec: LayoutSpec
    nodes: Mapping[str, tuple[float, float]]
    """In metres."""
    edges: Mapping[Ends, EdgeSpec]
    """Where the load decides between two edges, the one for empty vehicles."""
    loaded_edges: Mapping[Ends, EdgeSpec]
    stations: Mapping[str, str]
    """The node of each place in use, and of its slots. Of two, the one to pick at."""
    drops: Mapping[str, str]
    """The node to drop at."""
    graph: Graph
    """Each edge's `weight` is its drive in seconds."""
    track: Track
    room: Room | None = None
    """A single vehicle needs none."""

    @property
    def hub(self) -> str:
        """The node of the first place in use, which is an input in most cells."""
        return next(iter(self.stations.values()))

    def map_of(self, node: str) -> str:
        return self.spec.nodes[node].map or self.spec.map

    def length(self, start: str, end: str) -> float:
        edge = self.edges.get((start, end))
        return self.track.geometry.length(edge) if edge else math.dist(self.nodes[start], self.nodes[end])

    def seconds_from(self, node: str) -> dict[str, float]:
        """To every node, nearest first."""
        return dict(nx.single_source_dijkstra_path_length(self.graph, node))

    def node_for(self, action: str, place: str) -> str:
        """Where a vehicle stands to pick or to drop at a place."""
        return (self.drops if action == "drop" else self.stations)[place]

    def edge(self, start: str, end: str, *, loaded: bool) -> EdgeSpec:
        return (self.loaded_edges.get((start, end)) if loaded else None) or self.edges[start, end]

    def route(self, start: str, end: str, *, loaded: bool = False) -> list[str]:
        """The quickest. If the load leaves none, it is one that traffic will never release."""
        try:
            return list(nx.dijkstra_path(self.track.graphs[loaded], start, end))
        except nx.NetworkXNoPath:
            return list(nx.dijkstra_path(self.graph, start, end))

    def may_stop(self, node: str, *, loaded: bool = False) -> bool:
        return self.room is None or Stand(node, loaded) in self.room.stands

    def travel_times(self, places: Sequence[str], unit_s: float) -> dict[str, dict[str, float]]:
        """Plans have one time for the loaded and the empty drive between two places: the longer."""
        times = {a: dict.fromkeys(places, 0.0) for a in places}
        for loaded, starts, ends in ((True, self.stations, self.drops), (False, self.drops, self.stations)):
            graph = self.track.graphs[loaded]
            seconds = {
                n: nx.single_source_dijkstra_path_length(graph, n) for n in {starts[a] for a in places}
            }
            for a, row in times.items():
                for b in places:
                    if a != b:
                        row[b] = max(row[b], round(seconds[starts[a]].get(ends[b], 0) / unit_s, 6))
        return times

    def outline(self) -> list[object]:
        """For the fingerprint. Edges with a load restriction count only through the travel times."""
        graph = self.track.graphs[False].copy()
        graph.remove_edges_from(graph.edges - self.track.graphs[True].edges)
        kept = {*self.stations.values(), *connected(graph, self.hub)}
        nodes = {name: at for name, at in self.nodes.items() if name in kept}
        return [nodes, sorted(graph.subgraph(kept).edges), self.stations]


def connected(graph: Graph, hub: str) -> set[str]:
    onward, back = nx.descendants(graph, hub), nx.ancestors(graph, hub)
    return onward & back | {hub}
