"""Builds the `Layout` of a cell from its `layout` table, and checks that the fleet can work on it."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import networkx as nx

from cell_model import limits
from cell_model.cell.building.stations import actions_at, check_node, choose_node, station_nodes
from cell_model.cell.spec import CellSpec
from cell_model.errors import InputError, LimitError, quote
from cell_model.track.geometry import Ends, Geometry
from cell_model.track.graph import LOADS, Demand, Graph, Stand, Track
from cell_model.track.layout import Layout, connected
from cell_model.track.room import check_room
from cell_model.track.spec import EdgeSpec, LayoutSpec
from cell_model.track.unused import Unused


def build_layout(
    cell: CellSpec,
    slots: Mapping[str, Sequence[str]],
    places: Collection[str],
    moves: Collection[Ends],
    unused: Unused,
) -> Layout:
    """`slots` has those of each place that needs a node, and `places` the names of all places and slots.

    `moves` are the drives with a part. Raises InputError.
    """
    spec = cell.layout
    assert spec
    geometry, edges = Geometry(spec), _edges(spec, _load_set(cell, unused), unused)
    track = Track({loaded: _graph(spec, geometry, edges[loaded]) for loaded in LOADS}, geometry)
    picks, drops = {}, {}
    for place, nodes in station_nodes(spec, slots, places).items():
        chosen = [choose_node(spec, track, action, place, nodes) for action in actions_at(cell, place)]
        picks[place], drops[place] = chosen[0], chosen[-1]
        for node in (node for node in nodes if node not in chosen):
            unused.add("not used by their station, since another of its nodes serves", node)
    starts = _start_nodes(cell, geometry)
    graph: Graph = nx.compose(track.graphs[True], track.graphs[False])
    kept = _check_connected(graph, [*picks.values(), *drops.values(), *spec.chargers, *starts])
    for node in (node for node in spec.nodes if node not in kept):
        unused.add("nodes that are not used, since they cannot be both reached and left", node)
        for each in (graph, *track.graphs.values()):
            each.remove_node(node)
    layout = Layout(
        spec,
        {name: (float(node.x), float(node.y)) for name, node in spec.nodes.items() if name in kept},
        {ends: edge for ends, edge in (edges[True] | edges[False]).items() if graph.has_edge(*ends)},
        edges[True],
        picks,
        drops,
        graph,
        track,
    )
    demand = _demand(layout, cell, slots, moves, starts)
    return replace(layout, room=check_room(track, demand)) if demand.fleet > 1 else layout


def _graph(spec: LayoutSpec, geometry: Geometry, edges: Mapping[Ends, EdgeSpec]) -> Graph:
    graph: Graph = nx.DiGraph()
    graph.add_nodes_from(spec.nodes)
    for ends, edge in edges.items():
        graph.add_edge(*ends, weight=geometry.length(edge) / min(edge.speed or spec.speed, spec.speed))
    return graph


def _load_set(cell: CellSpec, unused: Unused) -> str | None:
    """Unless it is stated, it is the vehicles' load type, if an edge has a load set of that name."""
    spec = cell.layout
    assert spec
    types = {vehicle.vda5050.load_type for vehicle in cell.vehicles.values() if vehicle.vda5050}
    carried = spec.load_set or (min(types) if len(types) == 1 else None)
    names = dict.fromkeys(name for edge in spec.edges if edge.loaded for name in edge.load_sets)
    for name in names if carried not in names else ():
        unused.add(
            "edges for these load sets are closed to loaded vehicles, unless layout.load_set names one", name
        )
    return carried


def _edges(spec: LayoutSpec, load_set: str | None, unused: Unused) -> dict[bool, dict[Ends, EdgeSpec]]:
    """For empty and for loaded vehicles. Of several edges that are open to one, it takes the last."""
    edges: dict[bool, dict[Ends, EdgeSpec]] = {loaded: {} for loaded in LOADS}
    stated = {(edge.start, edge.end) for edge in spec.edges}
    for count, (place, edge, of_lane) in enumerate(_stated_edges(spec), 1):
        if count > limits.TRACK_EDGES:
            raise LimitError(f"layout: more edges than the limit of {limits.TRACK_EDGES:,}. Remove some.")
        for node in (ends := (edge.start, edge.end)):
            check_node(spec, node, place)
        if edge.start == edge.end:
            raise InputError(f"{place}: an edge leads from {quote(edge.start)} to itself. Remove it.")
        for loaded in LOADS:
            if edge.is_open(loaded, load_set) and not (of_lane and ends in stated):
                edges[loaded][ends] = edge
    for edge in spec.edges:
        if not any(edge.is_open(loaded, load_set) for loaded in LOADS):
            unused.add("edges that a load restriction closes to loaded and empty vehicles alike", edge.name)
        elif not any(each.get((edge.start, edge.end)) is edge for each in edges.values()):
            unused.add("edges that are not used, since a later one joins the same nodes", edge.name)
    return edges


def _stated_edges(spec: LayoutSpec) -> Iterator[tuple[str, EdgeSpec, bool]]:
    for key, lanes in (("one_way", spec.one_way), ("two_way", spec.two_way)):
        for index, lane in enumerate(lanes, 1):
            for start, end in pairwise(lane):
                yield f"layout.{key}, entry {index}", EdgeSpec(start=start, end=end), True
                if key == "two_way":
                    yield f"layout.{key}, entry {index}", EdgeSpec(start=end, end=start), True
    for index, edge in enumerate(spec.edges, 1):
        yield f"layout.edges, entry {index}", edge, False


def _start_nodes(cell: CellSpec, geometry: Geometry) -> list[str]:
    assert cell.layout
    for node in cell.layout.chargers:
        check_node(cell.layout, node, "layout.chargers")
    starts: dict[str, str] = {}
    for name, vehicle in cell.vehicles.items():
        if vehicle.vda5050 and (start := vehicle.vda5050.node):
            check_node(cell.layout, start, f"vehicles.{name}.vda5050.node")
            if taken := min(geometry.near(start) & starts.keys(), default=None):
                raise InputError(
                    f"vehicles.{name}.vda5050.node: {starts[taken]} stands on {quote(taken)}"
                    f"{f', on one spot with {quote(start)}' * (taken != start)}. Choose another."
                )
            starts[start] = name
    return list(starts)


def _check_connected(graph: Graph, needed: Sequence[str]) -> set[str]:
    hub = needed[0]
    kept = connected(graph, hub)
    for node in needed:
        if node not in kept:
            onward = nx.descendants(graph, hub)
            start, end = (node, hub) if node in onward else (hub, node)
            raise InputError(
                f"layout: no way leads from {quote(start)} to {quote(end)}, so a vehicle would be stuck. "
                "Add an edge, or make one two-way."
            )
    return kept


def _demand(
    layout: Layout,
    cell: CellSpec,
    slots: Mapping[str, Sequence[str]],
    moves: Collection[Ends],
    starts: list[str],
) -> Demand:
    """Raises InputError if load restrictions leave a vehicle with no way."""
    fleet = _fleet_size(cell)
    picks = {place: {layout.stations[slot] for slot in own or [place]} for place, own in slots.items()}
    drops = {place: {layout.drops[slot] for slot in own or [place]} for place, own in slots.items()}
    sources = {node for place in slots if "pick" in actions_at(cell, place) for node in picks[place]}
    targets = {node for place in slots if "drop" in actions_at(cell, place) for node in drops[place]}
    chargers = set(layout.spec.chargers)
    drives = [(False, {*targets, *chargers, *starts}, sources | chargers)]
    for target in dict.fromkeys(target for _, target in moves):
        drives.append(
            (True, {n for source, to in moves if to == target for n in picks[source]}, drops[target])
        )
    for loaded, froms, ends in drives:
        for end in sorted(ends) if len(layout.track.graphs[loaded].edges) < len(layout.edges) else ():
            if stuck := froms - layout.track.hops_to([end], loaded).keys():
                raise InputError(
                    f"layout: load restrictions leave {'a loaded' if loaded else 'an empty'} vehicle no way "
                    f"from {quote(min(stuck))} to {quote(end)}. Open an edge to it, or add one."
                )
    goals = {Stand(node, loaded) for loaded, _, ends in drives for node in ends}
    stops = {Stand(node, loaded) for loaded, froms, _ in drives[1:] for node in froms}
    return Demand(fleet, sorted(goals), stops | {Stand(node, False) for node in targets | chargers})


def _fleet_size(cell: CellSpec) -> int:
    topics: dict[str, str] = {}
    for name, vehicle in cell.vehicles.items():
        if vehicle.vda5050 and topics.setdefault(vehicle.vda5050.topic(name), name) != name:
            twin = topics[vehicle.vda5050.topic(name)]
            raise InputError(f"vehicles.{name}.vda5050: has the topics of {twin}. Give each its own serial.")
    return len(topics)
