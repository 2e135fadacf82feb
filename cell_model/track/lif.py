"""Imports a track from a LIF file. Each value goes into the layout, or is named as not used."""

import json
import math
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from cell_model import limits
from cell_model.errors import InputError, errors_in, quote, suggest, unknown
from cell_model.files import read_text
from cell_model.track import lif_format as lif
from cell_model.track.spec import LayoutSpec, NodeAction, Trajectory
from cell_model.track.unused import Unused
from cell_model.validation import validate

_NODE_ACTIONS = get_args(NodeAction)
_OUR_ACTIONS = (*_NODE_ACTIONS, "stopCharging")
_DESCRIPTIONS = {
    "metaInformation",
    "layoutId",
    "layoutVersion",
    "layoutLevelId",
    "stationPosition",
    *(f"{item}Name" for item in ("layout", "node", "edge")),
    *(f"{item}Description" for item in ("layout", "node", "edge", "station", "action")),
}
Properties = TypeVar("Properties", bound=lif.Properties)
Tables = dict[str, Any]


def import_lif(
    spec: LayoutSpec, folder: Path, places: Collection[str], load_types: Collection[str], unused: Unused
) -> LayoutSpec:
    """The layout with the file's track written into it, so that it no longer needs the file."""
    path = folder / str(spec.lif)
    text = read_text(path, limits.LIF_FILE_BYTES)
    with errors_in(path):
        file = validate(lif.File, _parse(text))
        return validate(LayoutSpec, _Import(spec, file, load_types, unused).tables(places))


def _parse(text: str) -> object:
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}: not valid JSON: {error.msg}. Export it again.") from None
    except (RecursionError, ValueError):
        raise InputError("not a LIF file. Export it again.") from None


class _Import:
    def __init__(self, spec: LayoutSpec, file: lif.File, load_types: Collection[str], unused: Unused) -> None:
        self._spec, self._load_types, self._name = spec, load_types, unused.add
        self._nodes = [node for level in file.layouts for node in level.nodes]
        self._edges = [edge for level in file.layouts for edge in level.edges]
        self._stations = [station for level in file.layouts for station in level.stations]
        for key in dict.fromkeys(file.other_keys()):
            if key in _DESCRIPTIONS:
                self._name("keys of the LIF file that only describe it, and are not used", key)
            else:
                self._name("keys that LIF 1.0 does not have there, which are not used", key)
        self._kind = self._vehicle_type()

    def tables(self, places: Collection[str]) -> Tables:
        """What the cell file says goes before what the LIF file says."""
        spec, nodes = self._spec, self._node_tables()
        tables = spec.model_dump(exclude={"lif", "vehicle_type"})
        chargers = [name for name, node in nodes.items() if "startCharging" in node["actions"]]
        tables["chargers"] = spec.chargers or chargers
        for name in (name for name in chargers if name not in tables["chargers"]):
            self._name("chargers of the LIF file that layout.chargers leaves out", name)
        for name in (name for name in nodes if name in spec.nodes):
            self._name("nodes of the LIF file that the cell file replaces", name)
        tables["nodes"] = nodes | tables["nodes"]
        tables["edges"] = self._edge_tables(nodes) + tables["edges"]
        self._add_stations(tables, places)
        return tables

    # Vehicle types

    def _vehicle_type(self) -> str:
        on_nodes = {own.vehicle_type_id for node in self._nodes for own in node.vehicle_type_node_properties}
        on_edges = {own.vehicle_type_id for edge in self._edges for own in edge.vehicle_type_edge_properties}
        kinds, kind = sorted(on_nodes - {""} or on_edges - {""}), self._spec.vehicle_type
        if kind is None and len(kinds) > 1:
            raise InputError(f"has {len(kinds)} vehicle types. Set layout.vehicle_type. {suggest('', kinds)}")
        if kind is not None and kinds and kind not in kinds:
            raise InputError(unknown("vehicle type", kind, kinds))
        kind = kind or min(kinds, default="")
        for other in sorted((on_nodes | on_edges) - {kind, ""}):
            self._name("what the LIF file says for other vehicle types is not used", other)
        return kind

    def _own(
        self, item: str, lists: Sequence[tuple[str, list[Properties]]], blank: Properties
    ) -> list[Properties | None]:
        """For each node or edge, its properties for our vehicle type. None if it is closed to that."""
        if not any(properties for _, properties in lists):
            self._name(
                "these lists are all empty, so the track counts as open to every vehicle type",
                f"vehicleType{item.title()}Properties",
            )
            return [blank] * len(lists)
        found: list[Properties | None] = []
        for name, properties in lists:
            kinds = dict.fromkeys((self._kind, ""))
            own = [each for kind in kinds for each in properties if each.vehicle_type_id == kind]
            if not own:
                why = "are for other vehicle types" if properties else "list no vehicle type, as others do"
                self._name(f"{item}s that are closed, since they {why}", name)
            elif len(own) > 1:
                self._name(
                    f"{item}s with several entries for the vehicle type, of which the first is used", name
                )
            found.append(own[0] if own else None)
        return found

    # Nodes and their actions

    def _node_tables(self) -> Tables:
        lists = [(node.node_id, node.vehicle_type_node_properties) for node in self._nodes]
        nodes: Tables = {}
        for node, own in zip(self._nodes, self._own("node", lists, lif.NodeProperties()), strict=True):
            if own is None:
                continue
            if (name := node.node_id) in nodes:
                raise InputError(f"a second node named {quote(name)}. Give each its own id.")
            nodes[name] = {
                "x": node.node_position.x,
                "y": node.node_position.y,
                "map": node.map_id,
                "theta": self._angle(own.theta, "theta", name),
                "actions": self._actions(own.actions, "node", name),
            }
        return nodes

    def _actions(self, actions: list[lif.Action], item: str, name: str) -> Tables:
        """The fixed parameters of those that unjam sends."""

        def is_for_another_load(action: lif.Action) -> bool:
            return not any(
                p.key == "loadType" and str(p.value) in self._load_types for p in action.action_parameters
            )

        def note(kind: str, what: str) -> None:
            self._name(f"the action {quote(kind)} {what}", name)

        sent: Tables = {}
        for action in sorted(actions, key=is_for_another_load):
            kind, required = action.action_type, action.requirement_type == "REQUIRED"
            if required and kind not in _OUR_ACTIONS:
                raise InputError(
                    f"{item} {quote(name)}: requires the action {quote(kind)}, which unjam does not send. "
                    "Remove it, or close that part of the track to this vehicle type."
                )
            if kind == "stopCharging":
                note(kind, f"is sent as an instant action, with no parameters, not on these {item}s")
            elif item == "edge" or kind not in _NODE_ACTIONS:
                note(kind, f"is not sent on these {item}s")
            elif kind in sent:
                note(kind, "is sent in the form for the vehicles' load_type, or else its first, on")
            else:
                sent[kind] = self._parameters(action, name)
                if action.blocking_type != "HARD":
                    note(kind, f"is sent with the blockingType HARD, not {quote(action.blocking_type)}, on")
                if required:
                    note(kind, "is REQUIRED, yet not sent to a vehicle that only passes or waits on")
        return sent

    def _parameters(self, action: lif.Action, node: str) -> Tables:
        values: Tables = {}
        for each in action.action_parameters:
            if each.key and each.key not in values and isinstance(each.value, str | int | float):
                values[each.key] = each.value
            elif each.key or each.value:
                self._name(
                    f"the action parameter {quote(each.key)} is repeated or no plain value, and not sent on",
                    node,
                )
        return values

    def _angle(self, radians: float | None, key: str, name: str) -> float | None:
        if radians and abs(radians) > math.tau + 0.01:
            self._name(f"{key} looks like degrees, yet is read as radians, on", name)
        return None if radians is None else math.remainder(radians, math.tau)

    # Edges

    def _edge_tables(self, nodes: Tables) -> list[Tables]:
        lists = [(edge.edge_id, edge.vehicle_type_edge_properties) for edge in self._edges]
        replaced, edges = {(edge.start, edge.end) for edge in self._spec.edges}, []
        for edge, own in zip(self._edges, self._own("edge", lists, lif.EdgeProperties()), strict=True):
            name, start, end = edge.edge_id, edge.start_node_id, edge.end_node_id
            if own is None:
                continue
            if start not in nodes or end not in nodes:
                self._name("edges that are not used, since a node of theirs is missing or closed", name)
            elif (start, end) in replaced:
                self._name("edges of the LIF file that the cell file replaces", name)
            elif start == end:
                self._name("edges that are not used, since they end where they begin", name)
            else:
                edges.append({"start": start, "end": end, "id": name} | self._edge(own, name))
        return edges

    def _edge(self, own: lif.EdgeProperties, name: str) -> Tables:
        self._actions(own.actions, "edge", name)
        turns = {"Start": own.rotation_at_start_node_allowed, "End": own.rotation_at_end_node_allowed}
        for end in (end for end, allowed in turns.items() if allowed != "BOTH"):
            self._name(
                f"rotationAt{end}NodeAllowed is not kept to in routes, and orders have no such field, on",
                name,
            )
        if not own.reentry_allowed:
            self._name("reentryAllowed is not kept to, so put no vehicle into automatic mode on", name)

        def limit(key: str, value: float | None) -> float | None:
            if value is not None and value <= 0:
                self._name(f"a {key} of 0 or less counts as not filled in, on", name)
            return value if value and value > 0 else None

        return {
            "speed": limit("maxSpeed", own.max_speed),
            "rotation_speed": limit("maxRotationSpeed", own.max_rotation_speed),
            "min_height": own.min_height and limit("minHeight", own.min_height),
            "max_height": limit("maxHeight", own.max_height),
            "orientation": self._angle(own.vehicle_orientation, "vehicleOrientation", name),
            "orientation_type": own.orientation_type,
            "rotation_allowed": own.rotation_allowed,
            "trajectory": self._trajectory(own.trajectory, name),
            "empty": own.load_restriction.unloaded,
            "loaded": own.load_restriction.loaded,
            "load_sets": [each for each in own.load_restriction.load_set_names if each],
        }

    def _trajectory(self, curve: lif.Trajectory, name: str) -> Trajectory | None:
        knots, points = curve.knot_vector, curve.control_points
        if not knots and not points:
            return None
        # Stretching the knots leaves the curve as it is.
        low, high = min([0, *knots]), max([1, *knots])
        table = {
            # The standard and a widespread schema differ on the default. The counts leave no doubt.
            "degree": int(curve.degree or len(knots) - len(points) - 1),
            "knots": [(knot - low) / (high - low) for knot in knots],
            "points": [point.model_dump(include={"x", "y", "weight"}) for point in points],
        }
        try:
            return validate(Trajectory, table)
        except InputError:
            self._name(
                "the trajectory is no valid NURBS curve and is not sent, so these count as straight", name
            )
            return None

    # Stations

    def _add_stations(self, tables: Tables, places: Collection[str]) -> None:
        named = {s.station_name: s for s in self._stations} | {s.station_id: s for s in self._stations}
        used = set()
        for place in places:
            name = tables["stations"].get(place, place)
            is_stated_node = isinstance(name, list) or (
                name in tables["nodes"] and place in tables["stations"]
            )
            if is_stated_node or name not in named:
                continue
            used.add(id(station := named[name]))
            if not (nodes := [node for node in station.interaction_node_ids if node in tables["nodes"]]):
                raise InputError(f"station {quote(name)}: has no node for this vehicle type. Add one.")
            tables["stations"][place] = nodes if len(nodes) > 1 else nodes[0]
            if station.station_height is not None:
                self._add_height(tables, place, nodes, station)
        for station in (station for station in self._stations if id(station) not in used):
            self._name("stations of the LIF file that are no place of the cell", station.station_id)

    def _add_height(self, tables: Tables, place: str, nodes: list[str], station: lif.Station) -> None:
        of_nodes = (tables["nodes"][node]["actions"] for node in nodes)
        actions = [fixed for own in of_nodes for kind, fixed in own.items() if kind != "startCharging"]
        stated = "height" in tables["parameters"].get(place, {})
        if stated or any("height" in fixed for fixed in actions):
            self._name("stationHeight gives way to a parameter named height, at", station.station_id)
            for fixed in actions:
                fixed.setdefault("height", station.station_height)
        else:
            tables["parameters"].setdefault(place, {})["height"] = station.station_height
