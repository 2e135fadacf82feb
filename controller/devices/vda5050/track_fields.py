"""What an order says of the track: a node's position, an edge's limits and an action's parameters."""

from typing import Any

from cell_model.cell.model import Cell
from cell_model.track.spec import Trajectory
from controller.devices.vda5050.memory import Stop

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
        edge = self._layout.edge(start, end, loaded=loaded)
        fields: Fields = {
            "edgeId": edge.name,
            "actions": [],
            "orientation": edge.orientation,
            "orientationType": edge.orientation_type,  # The text of 2.0 has it, though its schema does not.
            "maxRotationSpeed": edge.rotation_speed,
            "trajectory": edge.trajectory and _trajectory(edge.trajectory),
        }
        if self._spec.version == "3.0":
            fixed = None if edge.rotation_allowed is None else not edge.rotation_allowed
            fields |= {"maximumSpeed": edge.speed, "reachOrientationBeforeEntering": fixed}
            fields["maximumMobileRobotHeight"] = edge.max_height
            fields["minimumLoadHandlingDeviceHeight"] = edge.min_height
            # Its text and its schema spell it differently.
            fields["maximumRotationSpeed"] = edge.rotation_speed
        else:
            fields |= {"startNodeId": start, "endNodeId": end}
            fields |= {"maxSpeed": edge.speed, "rotationAllowed": edge.rotation_allowed}
            fields |= {"maxHeight": edge.max_height, "minHeight": edge.min_height}
        return {key: value for key, value in fields.items() if value is not None}

    def parameters(self, stop: Stop) -> Fields:
        place, actions = stop.place, self._layout.spec.nodes[stop.node].actions
        fixed = next((own for kind, own in actions.items() if kind == stop.action), {})
        if not stop.part:
            return dict(fixed)
        spec, by_place = self._spec, self._layout.spec.parameters
        own = {"pallet": stop.pallet, "position": stop.position}
        return {
            "stationType": spec.station_type,
            "stationName": place,
            "loadType": spec.load_type,
            "loadId": stop.part,
            **spec.parameters,
            **fixed,
            **by_place.get(self._cell.places.place_of.get(place, ""), {}),
            **by_place.get(place, {}),
            **{key: value for key, value in own.items() if value is not None},
        }


def _trajectory(curve: Trajectory) -> Fields:
    points = [point.model_dump() for point in curve.points]
    return {"degree": curve.degree, "knotVector": curve.knots, "controlPoints": points}
