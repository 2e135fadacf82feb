"""The track that vehicles drive on: nodes, directed edges, and the node of each place."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TypeAlias

import networkx as nx

from cell_model import limits
from cell_model.errors import InputError, LimitError, quote, unknown
from cell_model.layout_room import check_crossings, check_room
from cell_model.layout_spec import EdgeSpec, LayoutSpec
from cell_model.spec import CellSpec

Graph: TypeAlias = "nx.DiGraph[str]"


@dataclass(frozen=True, eq=False)
class Layout:
    """Only the nodes that a vehicle can both reach from the stations and leave for them."""

    spec: LayoutSpec
    nodes: Mapping[str, tuple[float, float]]
    """In metres."""
    edges: Mapping[tuple[str, str], EdgeSpec]
    stations: Mapping[str, str]
    """The node of `in`, `out`, and each machine and slot."""
    graph: Graph
    """Each edge's `weight` is its drive in seconds."""

    def map_of(self, node: str) -> str:
        return self.spec.nodes[node].map or self.spec.map

    def length(self, start: str, end: str) -> float:
        return math.dist(self.nodes[start], self.nodes[end])

    def seconds_from(self, node: str) -> dict[str, float]:
        """To every node, nearest first."""
        return dict(nx.single_source_dijkstra_path_length(self.graph, node))

    def node_for(self, action: str, place: str) -> str:
        """Where a vehicle stands to pick or to drop at a place."""
        return self.stations[place]

    def route(self, start: str, end: str, *, loaded: bool = False) -> list[str]:
        return list(nx.dijkstra_path(self.graph, start, end))

    def travel_times(self, places: Sequence[str], unit_s: float) -> dict[str, dict[str, float]]:
        seconds = {node: self.seconds_from(node) for node in {self.stations[place] for place in places}}
        return {
            a: {b: round(seconds[self.stations[a]][self.stations[b]] / unit_s, 6) for b in places}
            for a in places
        }


def build_layout(cell: CellSpec, slots: Mapping[str, Sequence[str]]) -> Layout:
    """`slots` also has `in` and `out`, with none. Raises InputError."""
    spec = cell.layout
    assert spec
    nodes = {name: (float(node.x), float(node.y)) for name, node in spec.nodes.items()}
    edges = _edges(spec)
    stations = _stations(spec, slots)
    graph: Graph = nx.DiGraph()
    graph.add_nodes_from(nodes)
    for (start, end), edge in edges.items():
        speed = min(edge.speed or spec.speed, spec.speed)
        graph.add_edge(start, end, weight=math.dist(nodes[start], nodes[end]) / speed)
    _keep_connected(graph, _needed_nodes(cell, stations))
    layout = Layout(
        spec,
        {name: at for name, at in nodes.items() if name in graph},
        {ends: edge for ends, edge in edges.items() if graph.has_edge(*ends)},
        stations,
        graph,
    )
    if (fleet := _fleet_size(cell)) > 1:
        maps = {name: layout.map_of(name) for name in layout.nodes}
        check_crossings(layout.nodes, maps, layout.edges, spec.tolerance)
        check_room(graph, fleet, [*stations.values(), *spec.chargers])
    return layout


def _edges(spec: LayoutSpec) -> dict[tuple[str, str], EdgeSpec]:
    edges = {}
    for count, (place, edge) in enumerate(_stated_edges(spec), 1):
        if count > limits.TRACK_EDGES:
            raise LimitError(f"layout: more edges than the limit of {limits.TRACK_EDGES:,}. Remove some.")
        for node in (edge.start, edge.end):
            _check_node(spec, node, place)
        if edge.start == edge.end:
            raise InputError(f"{place}: an edge leads from {quote(edge.start)} to itself. Remove it.")
        edges[edge.start, edge.end] = edge
    return edges


def _stated_edges(spec: LayoutSpec) -> Iterator[tuple[str, EdgeSpec]]:
    for key, lanes in (("one_way", spec.one_way), ("two_way", spec.two_way)):
        for index, lane in enumerate(lanes, 1):
            for start, end in pairwise(lane):
                yield f"layout.{key}, entry {index}", EdgeSpec(start=start, end=end)
                if key == "two_way":
                    yield f"layout.{key}, entry {index}", EdgeSpec(start=end, end=start)
    for index, edge in enumerate(spec.edges, 1):
        yield f"layout.edges, entry {index}", edge


def _check_node(spec: LayoutSpec, node: str, place: str) -> None:
    if node not in spec.nodes:
        raise InputError(f"{place}: {unknown('node', node, spec.nodes)}")


def _stations(spec: LayoutSpec, slots: Mapping[str, Sequence[str]]) -> dict[str, str]:
    places = [*slots, *(slot for each in slots.values() for slot in each)]
    for key, table in (("stations", spec.stations), ("parameters", spec.parameters)):
        for place in table:
            if place not in places:
                raise InputError(f"layout.{key}: {unknown('place', place, dict.fromkeys(places))}")
    given = {place: place for place in places if place in spec.nodes} | spec.stations
    stations = {}
    for name, own in slots.items():
        for place in own or [name]:
            if (node := given.get(place, given.get(name))) is None:
                raise InputError(f"layout.stations: {quote(place)} has no node. Add it.")
            stations[place] = node
        stations[name] = given.get(name, stations[own[0] if own else name])
    for place, node in stations.items():
        _check_node(spec, node, f"layout.stations.{place}")
    return stations


def _needed_nodes(cell: CellSpec, stations: Mapping[str, str]) -> list[str]:
    assert cell.layout
    for node in cell.layout.chargers:
        _check_node(cell.layout, node, "layout.chargers")
    starts: dict[str, str] = {}
    for name, vehicle in cell.vehicles.items():
        if vehicle.vda5050 and (start := vehicle.vda5050.node):
            _check_node(cell.layout, start, f"vehicles.{name}.vda5050.node")
            if starts.setdefault(start, name) != name:
                raise InputError(
                    f"vehicles.{name}.vda5050.node: {starts[start]} stands on {quote(start)}. Choose another."
                )
    return [*stations.values(), *cell.layout.chargers, *starts]


def _keep_connected(graph: Graph, needed: Sequence[str]) -> None:
    hub = needed[0]
    onward, back = nx.descendants(graph, hub) | {hub}, nx.ancestors(graph, hub) | {hub}
    for node in needed:
        if node not in onward or node not in back:
            start, end = (node, hub) if node in onward else (hub, node)
            raise InputError(
                f"layout: no way leads from {quote(start)} to {quote(end)}, so a vehicle would be stuck. "
                "Add an edge, or make one two-way."
            )
    graph.remove_nodes_from([node for node in graph if node not in onward or node not in back])


def _fleet_size(cell: CellSpec) -> int:
    topics: dict[str, str] = {}
    for name, vehicle in cell.vehicles.items():
        if vehicle.vda5050 and topics.setdefault(vehicle.vda5050.topic(name), name) != name:
            twin = topics[vehicle.vda5050.topic(name)]
            raise InputError(f"vehicles.{name}.vda5050: has the topics of {twin}. Give each its own serial.")
    return len(topics)
