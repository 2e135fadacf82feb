"""The messages of a simulated vehicle, and how 3.0 words them."""

from typing import Any

from pydantic import BaseModel, ConfigDict, Field
from pydantic.alias_generators import to_camel

_IN_3 = {
    "agvPosition": "mobileRobotPosition",
    "positionInitialized": "localized",
    "batteryState": "powerSupply",
    "batteryCharge": "stateOfCharge",
    "eStop": "activeEmergencyStop",
    "CONNECTIONBROKEN": "CONNECTION_BROKEN",
}
_ERRORS_IN_2 = {
    "VALIDATION_FAILURE": "validationError",
    "OUTDATED_ORDER_UPDATE": "orderUpdateError",
    "ORDER_UPDATE_FOLLOWING_CANCEL": "orderUpdateError",
    "START_NODE_OUT_OF_RANGE": "noRouteError",
    "NO_ROUTE_TO_TARGET": "noRouteError",
    "NO_ORDER_TO_CANCEL": "noOrderToCancel",
    "SAME_ORDER_UPDATE_ID": "orderUpdateError",
}


class Dialect:
    def __init__(self, version: str) -> None:
        self.is_3 = version == "3.0"

    def word(self, in_2: str) -> str:
        return _IN_3[in_2] if self.is_3 else in_2

    def warning(self, type_in_3: str, **references: object) -> dict[str, Any]:
        return {
            "errorType": type_in_3 if self.is_3 else _ERRORS_IN_2.get(type_in_3, "orderError"),
            "errorLevel": "CRITICAL" if self.is_3 and type_in_3 == "UNSUPPORTED_PARAMETER" else "WARNING",
            "errorReferences": [
                {"referenceKey": key, "referenceValue": str(value)} for key, value in references.items()
            ],
        }


class _Item(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, strict=True, extra="allow")


class Parameter(_Item):
    key: str
    value: object


class Action(_Item):
    action_id: str
    action_type: str
    action_parameters: list[Parameter] = []

    def text(self, key: str) -> str:
        return next((str(each.value) for each in self.action_parameters if each.key == key), "")


class Position(_Item):
    x: float
    y: float
    map_id: str
    deviation: float | dict[str, float] = Field(0, alias="allowedDeviationXY")


class Node(_Item):
    node_id: str
    sequence_id: int
    released: bool
    node_position: Position
    actions: list[Action]


class Edge(_Item):
    edge_id: str
    sequence_id: int
    released: bool
    actions: list[Action]
    start_node_id: str | None = None
    end_node_id: str | None = None


class Header(_Item):
    header_id: int
    timestamp: str


class Order(Header):
    order_id: str
    order_update_id: int
    nodes: list[Node] = Field(min_length=1)
    edges: list[Edge]

    @property
    def has_optional_fields(self) -> bool:
        positions = [node.node_position for node in self.nodes]
        return any(item.model_extra for item in (*positions, *self.edges)) or any(
            p.deviation for p in positions
        )

    @property
    def is_well_formed(self) -> bool:
        if len(self.edges) != len(self.nodes) - 1 or not self.nodes[0].released:
            return False
        return all(
            (edge.sequence_id, end.sequence_id) == (start.sequence_id + 1, start.sequence_id + 2)
            and edge.start_node_id in (None, start.node_id)
            and edge.end_node_id in (None, end.node_id)
            and edge.released == end.released <= start.released
            for start, edge, end in zip(self.nodes, self.edges, self.nodes[1:], strict=False)
        )


class InstantActions(Header):
    actions: list[Action]
