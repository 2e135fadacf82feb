"""Writes orders and instant actions, strictly by the schemas of the vehicle's version."""

from collections.abc import Callable, MutableMapping
from datetime import UTC, datetime
from itertools import pairwise

from pydantic_core import to_json

from cell_model.cell import Cell
from cell_model.node import Message
from controller.adapters.vda5050.memory import PREFIX, Stop, Trip
from controller.adapters.vda5050.track_fields import Fields, TrackFields


class Writer:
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
        route, stops = list(trip.base), []
        for stop in trip.stops:
            if stop.index is None and stop.action:
                route += self._layout.route(route[-1], stop.node, loaded=stop.action == "drop")[1:]
            stops.append((len(route) - 1 if stop.index is None else stop.index, stop))
        nodes = []
        for index in range(trip.first, len(route)):
            # Some vehicles would carry out the actions of an update's first node a second time.
            known = trip.update > 0 and index == trip.first
            actions = [self._action(trip, stop) for at, stop in stops if at == index and stop.action]
            nodes.append(self._node(trip, index, route[index]) | {"actions": [] if known else actions})
        picks_at = next((index for index, stop in stops if stop.action == "pick"), len(route))
        edges = [
            self._track.edge(start, end, loaded=index > picks_at)
            | {"sequenceId": 2 * index - 1, "released": index < len(trip.base)}
            for index, (start, end) in enumerate(pairwise(route[trip.first :]), trip.first + 1)
        ]
        fields = {"orderId": trip.id, "orderUpdateId": trip.update, "nodes": nodes, "edges": edges}
        return self._message("order", fields)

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

    def _node(self, trip: Trip, index: int, name: str) -> Fields:
        position = self._track.position(name)
        if index == 0:
            position = {key: value for key, value in position.items() if key != "theta"}
            position |= self._deviation(trip.deviation)
        released = index < len(trip.base)
        return {"nodeId": name, "sequenceId": 2 * index, "released": released, "nodePosition": position}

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
        if parameters := self._track.parameters(stop.action, stop.node, stop.place, stop.part):
            fields["actionParameters"] = [{"key": key, "value": value} for key, value in parameters.items()]
        return fields
