"""What an order says of the track: a node's position, an edge's limits and an action's parameters."""

from typing import Any

from cell_model.cell import Cell

Fields = dict[str, Any]


class TrackFields:
    def __init__(self, cell: Cell, vehicle: str) -> None:
        spec = cell.spec.vehicles[vehicle].vda5050
        assert spec and cell.layout
        self._cell, self._layout, self._spec = cell, cell.layout, spec

    def position(self, node: str) -> Fields:
        (x, y), theta = self._layout.nodes[node], self._layout.spec.nodes[node].theta
        position: Fields = {"x": x, "y": y, "mapId": self._layout.map_of(node)}
        return position if theta is None else position | {"theta": theta}

    def edge(self, start: str, end: str, *, loaded: bool) -> Fields:
        edge, version = self._layout.edges[start, end], self._spec.version
        fields: Fields = {
            "edgeId": edge.id or f"{start}-{end}",
            "actions": [],
            "orientation": edge.orientation,
        }
        if version != "2.0":
            fields["orientationType"] = edge.orientation_type
        if version == "3.0":
            fixed = None if edge.rotation_allowed is None else not edge.rotation_allowed
            fields |= {"maximumSpeed": edge.speed, "reachOrientationBeforeEntering": fixed}
        else:
            fields |= {"startNodeId": start, "endNodeId": end}
            fields |= {"maxSpeed": edge.speed, "rotationAllowed": edge.rotation_allowed}
        return {key: value for key, value in fields.items() if value is not None}

    def parameters(self, action: str, node: str, place: str, part: str) -> Fields:
        if not part:
            return {}
        spec, by_place = self._spec, self._layout.spec.parameters
        return {
            "stationType": spec.station_type,
            "stationName": place,
            "loadType": spec.load_type,
            "loadId": part,
            **spec.parameters,
            **by_place.get(self._cell.machine_of.get(place, ""), {}),
            **by_place.get(place, {}),
        }
