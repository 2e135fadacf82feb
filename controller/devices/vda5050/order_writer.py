"""Writes orders and instant actions, strictly by the schemas of the vehicle's version."""

from collections import defaultdict
from collections.abc import Callable, MutableMapping
from datetime import UTC, datetime
from itertools import pairwise, takewhile

from pydantic_core import to_json

from cell_link.node import Message
from cell_model.cell.model import Cell
from controller.devices.vda5050.memory import PREFIX, Stop, Trip
from controller.devices.vda5050.track_fields import Fields, TrackFields

_REQUIRED = ("x", "y", "mapId", "edgeId", "startNodeId", "endNodeId", "actions")
"""Of a node's position, and of an edge."""


class OrderWriter:
    def __init__(
        self, cell: Cell, name: str, headers: MutableMapping[str, int], wall: Callable[[], float]
    ) -> None:
        spec = cell.spec.vehicles[name].vda5050
        assert spec and cell.layout
        self._layout, self._spec, self._name = cell.layout, spec, name
        self._headers, self._wall = headers, wall
        self._track = TrackFields(cell, name)

    def order(self, trip: Trip) -> Message:
        """The latest update. A repeat has the same content."""
        route, actions = list(trip.base), defaultdict(list)
        for stop in trip.stops:
            if stop.action and stop.index is not None and not stop.done:
                actions[stop.index].append(self._action(trip, stop))
        if (horizon := self.horizon(trip)) and (goal := trip.goal):
            route += horizon
            if route[-1] == goal.node:
                actions[len(route) - 1].append(self._action(trip, goal))
        indices = range(trip.first - trip.approach, len(route))
        nodes = [
            self._node(trip, index, route[max(index, 0)]) | {"actions": actions[index]} for index in indices
        ]
        edges = [
            self._edge(trip, route[max(index - 1, 0)], route[index])
            | {"sequenceId": 2 * (index + trip.approach) - 1, "released": index < len(trip.base)}
            for index in indices[1:]
        ]
        fields = {"orderId": trip.id, "orderUpdateId": trip.update, "nodes": nodes, "edges": edges}
        return self._message("order", fields)

    def unsent_fields(self) -> list[str]:
        """What the layout says, and this vehicle is not told."""
        if self._spec.optional_fields:
            return []
        fields = [self._track.position(node) for node in self._layout.nodes]
        fields += [
            self._track.edge(*ends, loaded=loaded) for ends in self._layout.edges for loaded in (False, True)
        ]
        return sorted({key for each in fields for key in each if key not in _REQUIRED} - {"orientationType"})

    def instant(self, kind: str, id_start: str | None = None) -> Message:
        action_id = f"{id_start or PREFIX + kind}-{self._headers.get('instantActions', 0)}"
        action = {"actionType": kind, "actionId": action_id, "blockingType": "NONE"}
        if self._spec.version != "2.0":
            return self._message("instantActions", {"actions": [action]})
        # The 2.0 schema says actionName where its text says actionType, and some vehicles keep 1.1's key.
        action["actionName"] = kind
        return self._message("instantActions", {"actions": [action], "instantActions": [action]})

    def _message(self, topic: str, fields: Fields) -> Message:
        spec, header_id = self._spec, self._headers.get(topic, 0)
        self._headers[topic] = (header_id + 1) % 2**32
        time = datetime.fromtimestamp(self._wall(), UTC).isoformat(timespec="milliseconds")
        header = {
            "headerId": header_id,
            "timestamp": time.replace("+00:00", "Z"),
            "version": f"{spec.version}.0",
            "manufacturer": spec.manufacturer,
            "serialNumber": spec.serial or self._name,
        }
        return Message(f"{spec.topic(self._name)}/{topic}", to_json(header | fields), qos=0)

    def horizon(self, trip: Trip) -> list[str]:
        """It ends before an edge that is in the message already: some vehicles want each edgeId once."""
        if not (self._spec.horizon and (goal := trip.goal) and goal.action) or trip.is_closed:
            return []
        used = set(pairwise(trip.base[trip.first :]))
        ahead = pairwise(self._layout.route(trip.base[-1], goal.node, loaded=trip.has_picked))
        return [end for _, end in takewhile(lambda ends: ends not in used, ahead)]

    def _node(self, trip: Trip, index: int, name: str) -> Fields:
        position = self._track.position(name)
        if index == -trip.approach:
            if not trip.exact:
                position.pop("theta", None)
            position |= self._deviation(trip.deviation)
            if trip.origin and not self._spec.optional_fields:
                position |= {"x": trip.origin[0], "y": trip.origin[1]}
        return {
            "nodeId": name,
            "sequenceId": 2 * (index + trip.approach),
            "released": index < len(trip.base),
            "nodePosition": self._supported(position),
        }

    def _edge(self, trip: Trip, start: str, end: str) -> Fields:
        if start != end:
            return self._supported(self._track.edge(start, end, loaded=trip.has_picked))
        ends = {} if self._spec.version == "3.0" else {"startNodeId": start, "endNodeId": end}
        return {"edgeId": f"{start}-{end}", "actions": [], **ends}

    def _supported(self, fields: Fields) -> Fields:
        return {key: value for key, value in fields.items() if self._spec.optional_fields or key in _REQUIRED}

    def _deviation(self, metres: float) -> Fields:
        if self._spec.version == "3.0":
            return {"allowedDeviationXY": {"a": metres, "b": metres, "theta": 0}}
        keys = ["allowedDeviationXY", *["allowedDeviationXy"] * (self._spec.version == "2.0")]
        return dict.fromkeys(keys, metres)  # The text and the schema of 2.0 spell it differently.

    def _action(self, trip: Trip, stop: Stop) -> Fields:
        fields: Fields = {
            "actionType": stop.action,
            "actionId": trip.action_id(stop.action),
            "blockingType": "HARD",
        }
        if parameters := self._track.parameters(stop):
            fields["actionParameters"] = [{"key": key, "value": value} for key, value in parameters.items()]
        return fields
