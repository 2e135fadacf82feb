"""The shape of a VDMA Layout Interchange Format (LIF 1.0) file. Other keys are kept, to be named."""

from collections.abc import Iterator

from pydantic import BaseModel, ConfigDict, model_validator
from pydantic.alias_generators import to_camel


class Item(BaseModel):
    model_config = ConfigDict(
        alias_generator=to_camel, allow_inf_nan=False, coerce_numbers_to_str=True, extra="allow"
    )

    @model_validator(mode="before")
    @classmethod
    def _without_blanks(cls, data: object) -> object:
        """Editors write null or empty text for what was not filled in."""
        if not isinstance(data, dict):
            return data
        return {
            key: value for key, value in data.items() if value is not None and (value != "" or key == "value")
        }

    def other_keys(self) -> Iterator[str]:
        """Those that hold something and are no field, here and in all that it contains."""
        yield from (key for key, value in (self.model_extra or {}).items() if value not in ([], {}))
        for value in vars(self).values():
            for each in value if isinstance(value, list) else [value]:
                if isinstance(each, Item):
                    yield from each.other_keys()


class Parameter(Item):
    key: str = ""
    value: object = None


class Action(Item):
    action_type: str = ""
    requirement_type: str | None = None
    blocking_type: str = "HARD"
    action_parameters: list[Parameter] = []


class Properties(Item):
    vehicle_type_id: str = ""
    actions: list[Action] = []


class NodeProperties(Properties):
    theta: float | None = None


class Restriction(Item):
    loaded: bool = True
    unloaded: bool = True
    load_set_names: list[str] = []


class Position(Item):
    x: float
    y: float


class ControlPoint(Position):
    weight: float = 1


class Trajectory(Item):
    degree: float | None = None
    knot_vector: list[float] = []
    control_points: list[ControlPoint] = []


class EdgeProperties(Properties):
    vehicle_orientation: float | None = None
    orientation_type: str | None = None
    rotation_allowed: bool | None = None
    rotation_at_start_node_allowed: object = "BOTH"
    rotation_at_end_node_allowed: object = "BOTH"
    max_speed: float | None = None
    max_rotation_speed: float | None = None
    min_height: float | None = None
    max_height: float | None = None
    load_restriction: Restriction = Restriction()
    trajectory: Trajectory = Trajectory()
    reentry_allowed: bool = True


class Node(Item):
    node_id: str
    map_id: str | None = None
    node_position: Position
    vehicle_type_node_properties: list[NodeProperties] = []


class Edge(Item):
    edge_id: str
    start_node_id: str
    end_node_id: str
    vehicle_type_edge_properties: list[EdgeProperties] = []


class Station(Item):
    station_id: str
    interaction_node_ids: list[str]
    station_name: str | None = None
    station_height: float | None = None


class Level(Item):
    nodes: list[Node]
    edges: list[Edge]
    stations: list[Station] = []


class File(Item):
    layouts: list[Level]
