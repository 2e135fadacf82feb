"""Imports a track from a VDMA Layout Interchange Format (LIF 1.0) file."""

import json
import math
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict
from pydantic.alias_generators import to_camel

from cell_model import limits
from cell_model.errors import InputError, quote, suggest, unknown
from cell_model.files import read_text
from cell_model.layout_spec import LayoutSpec
from cell_model.validation import validate

_OUR_ACTIONS = ("pick", "drop", "startCharging", "stopCharging")


class _Item(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, allow_inf_nan=False, coerce_numbers_to_str=True)


class _Action(_Item):
    action_type: str
    requirement_type: str | None = None


class _Properties(_Item):
    vehicle_type_id: str
    actions: list[_Action] | None = None


class _NodeProperties(_Properties):
    theta: float | None = None


class _Restriction(_Item):
    loaded: bool = True
    unloaded: bool = True


class _EdgeProperties(_Properties):
    max_speed: float | None = None
    vehicle_orientation: float | None = None
    orientation_type: str | None = None
    rotation_allowed: bool | None = None
    load_restriction: _Restriction | None = None


class _Position(_Item):
    x: float
    y: float


class _Node(_Item):
    node_id: str
    map_id: str | None = None
    node_position: _Position
    vehicle_type_node_properties: list[_NodeProperties]


class _Edge(_Item):
    edge_id: str
    start_node_id: str
    end_node_id: str
    vehicle_type_edge_properties: list[_EdgeProperties]


class _Station(_Item):
    station_id: str
    interaction_node_ids: list[str]
    station_name: str | None = None
    station_height: float | None = None


class _Level(_Item):
    nodes: list[_Node]
    edges: list[_Edge]
    stations: list[_Station] = []


class _File(_Item):
    layouts: list[_Level]


Properties = TypeVar("Properties", bound=_Properties)


def import_lif(spec: LayoutSpec, folder: Path, places: Collection[str]) -> LayoutSpec:
    """The layout with the file's track written into it, so that it no longer needs the file."""
    path = folder / str(spec.lif)
    text = read_text(path, limits.LIF_FILE_BYTES)
    try:
        levels = validate(_File, _parse(text)).layouts
        return validate(LayoutSpec, _merge(spec, levels, places))
    except InputError as error:
        raise error.within(path) from None


def _parse(text: str) -> object:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}. Export it again.") from None
    except (RecursionError, ValueError):
        raise InputError("not a LIF file. Export it again.") from None


def _merge(spec: LayoutSpec, levels: list[_Level], places: Collection[str]) -> dict[str, Any]:
    """What the cell file says goes before what the LIF file says."""
    kind = _vehicle_type(spec, levels)
    nodes: dict[str, Any] = {}
    chargers = []
    for node in (node for level in levels for node in level.nodes):
        if own := _own(node.vehicle_type_node_properties, kind, f"node {quote(node.node_id)}"):
            if node.node_id in nodes:
                raise InputError(f"a second node named {quote(node.node_id)}. Give each its own id.")
            nodes[node.node_id] = dict(node.node_position) | {"map": node.map_id, "theta": _angle(own.theta)}
            if any(action.action_type == "startCharging" for action in own.actions or ()):
                chargers.append(node.node_id)
    edges = [
        found
        for level in levels
        for edge in level.edges
        if edge.start_node_id in nodes and edge.end_node_id in nodes and (found := _edge(edge, kind))
    ]
    tables = spec.model_dump(exclude={"lif", "vehicle_type"})
    tables |= {"nodes": nodes | tables["nodes"], "edges": edges + tables["edges"]}
    tables["chargers"] = spec.chargers or chargers
    _add_stations(tables, [station for level in levels for station in level.stations], places)
    return tables


def _vehicle_type(spec: LayoutSpec, levels: list[_Level]) -> str:
    nodes = (node for level in levels for node in level.nodes)
    kinds = sorted({own.vehicle_type_id for node in nodes for own in node.vehicle_type_node_properties})
    if spec.vehicle_type is None and len(kinds) == 1:
        return kinds[0]
    if spec.vehicle_type is None:
        raise InputError(f"has {len(kinds)} vehicle types. Set layout.vehicle_type. {suggest('', kinds)}")
    if spec.vehicle_type not in kinds:
        raise InputError(unknown("vehicle type", spec.vehicle_type, kinds))
    return spec.vehicle_type


def _own(properties: Iterable[Properties], kind: str, place: str) -> Properties | None:
    own = next((each for each in properties if each.vehicle_type_id == kind), None)
    for action in (own and own.actions) or ():
        if action.requirement_type == "REQUIRED" and action.action_type not in _OUR_ACTIONS:
            raise InputError(
                f"{place}: requires the action {quote(action.action_type)}, which unjam does not send. "
                "Remove it, or close that part of the track to this vehicle type."
            )
    return own


def _edge(edge: _Edge, kind: str) -> dict[str, Any] | None:
    own = _own(edge.vehicle_type_edge_properties, kind, f"edge {quote(edge.edge_id)}")
    # A vehicle may have to give way at any time, loaded or not.
    if own is None or (own.load_restriction and not all(dict(own.load_restriction).values())):
        return None
    return {
        "start": edge.start_node_id,
        "end": edge.end_node_id,
        "id": edge.edge_id,
        "speed": own.max_speed or None,
        "orientation": _angle(own.vehicle_orientation),
        "orientation_type": own.orientation_type or None,
        "rotation_allowed": own.rotation_allowed,
    }


def _add_stations(tables: dict[str, Any], stations: list[_Station], places: Collection[str]) -> None:
    named = {s.station_name: s for s in stations} | {s.station_id: s for s in stations}
    for place in places:
        name = tables["stations"].get(place, place)
        if name in tables["nodes"] and (place in tables["stations"] or name not in named):
            continue
        if station := named.get(name):
            node = next((node for node in station.interaction_node_ids if node in tables["nodes"]), None)
            if node is None:
                raise InputError(f"station {quote(name)}: has no node for this vehicle type. Add one.")
            tables["stations"][place] = node
            if station.station_height is not None:
                tables["parameters"].setdefault(place, {}).setdefault("height", station.station_height)


def _angle(radians: float | None) -> float | None:
    return None if radians is None else math.remainder(radians, math.tau)
