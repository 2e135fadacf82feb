"""Reads what a vehicle says. One lenient model serves 2.0, 2.1 and 3.0."""

from datetime import UTC, datetime
from typing import Any

from pydantic import AliasChoices, AliasPath, BaseModel, ConfigDict, Field, field_validator, model_validator
from pydantic.alias_generators import to_camel

from cell_model.logs import printable
from cell_model.messages import parse

STATE_BYTES = 1 << 20
ENDED = ("FINISHED", "FAILED")
_COMMANDABLE = ("AUTOMATIC", "SEMIAUTOMATIC")
_CLEARING = ("MANUAL", "SERVICE", "TEACHIN", "TEACH_IN", "STARTUP")
_REJECTIONS = ("validationError", "orderError", "orderUpdateError", "noRouteError", "VALIDATION_FAILURE")
_OF_ONE_ORDER = ("UNSUPPORTED_PARAMETER", "NODE_UNREACHABLE")
"""They are CRITICAL, yet stay until the next order."""


class _Item(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, coerce_numbers_to_str=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, data: object) -> object:
        return (
            {key: value for key, value in data.items() if value is not None}
            if isinstance(data, dict)
            else data
        )


def _either(old: str | AliasPath, new: str | AliasPath, default: object) -> Any:
    return Field(default, validation_alias=AliasChoices(old, new))


def _words(*texts: str) -> str:
    return printable(": ".join(filter(None, texts))[:150])


class NodeState(_Item):
    node_id: str
    sequence_id: int
    released: bool = True


class ActionState(_Item):
    action_id: str
    action_status: str
    result: str = _either("resultDescription", "actionResult", "")


class Reference(_Item):
    reference_key: str = ""
    reference_value: str = ""


class Error(_Item):
    error_type: str = ""
    error_level: str = "FATAL"
    error_description: str = ""
    error_references: list[Reference] = []

    def __str__(self) -> str:
        return _words(self.error_type, self.error_description)

    def about(self, key: str) -> str | None:
        return next(
            (each.reference_value for each in self.error_references if each.reference_key == key), None
        )


class Position(_Item):
    x: float | None = None
    y: float | None = None
    map_id: str | None = None
    known: bool = _either("positionInitialized", "localized", True)


class State(_Item):
    operating_mode: str
    order_id: str = ""
    order_update_id: int = 0
    header_id: int = 0
    timestamp: float | None = None
    last_node_id: str = ""
    last_node_sequence_id: int = 0
    node_states: list[NodeState] = []
    edge_states: list[object] = []
    action_states: list[ActionState] = []
    instant_action_states: list[ActionState] = []
    errors: list[Error] = []
    loads: list[object] | None = None
    driving: bool = False
    paused: bool = False
    position: Position | None = _either("agvPosition", "mobileRobotPosition", None)
    charge: float | None = _either(
        AliasPath("batteryState", "batteryCharge"), AliasPath("powerSupply", "stateOfCharge"), None
    )
    charging: bool = _either(
        AliasPath("batteryState", "charging"), AliasPath("powerSupply", "charging"), False
    )
    stop: str = _either(
        AliasPath("safetyState", "eStop"), AliasPath("safetyState", "activeEmergencyStop"), "NONE"
    )
    field_violation: bool = Field(False, validation_alias=AliasPath("safetyState", "fieldViolation"))

    @field_validator("timestamp", mode="before")
    @classmethod
    def _seconds(cls, text: object) -> float | None:
        try:
            time = datetime.fromisoformat(str(text))
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        except ValueError:
            return None

    @property
    def point(self) -> tuple[float, float] | None:
        at = self.position
        return (at.x, at.y) if at and at.known and at.x is not None and at.y is not None else None

    @property
    def has_route(self) -> bool:
        return bool(self.node_states or self.edge_states)

    @property
    def is_idle(self) -> bool:
        """The nodes can run out before the last action ends."""
        working = any(action.action_status not in ENDED for action in self.action_states)
        return not (self.has_route or self.driving or working)

    @property
    def has_cleared_orders(self) -> bool:
        return self.operating_mode in _CLEARING

    @property
    def fault(self) -> str | None:
        if self.operating_mode not in _COMMANDABLE:
            return f"operating mode {_words(self.operating_mode)}"
        if self.stop.upper() != "NONE":
            return f"emergency stop {_words(self.stop)}"
        for error in self.errors:
            if error.error_level not in ("WARNING", "URGENT") and error.error_type not in _OF_ONE_ORDER:
                return str(error) or "an error"
        if self.position and not self.position.known:
            return "it does not know its position"
        return "paused" if self.paused else None

    def actions(self, id_start: str) -> list[ActionState]:
        both = (*self.action_states, *self.instant_action_states)
        return [action for action in both if action.action_id.startswith(id_start)]

    def failure_of(self, action: ActionState) -> str:
        errors = (error for error in self.errors if error.about("actionId") == action.action_id)
        return _words(action.result) or str(next(errors, ""))

    def has_refused(self, action_id_start: str) -> bool:
        """Some vehicles refuse an instant action with an error and no action state."""
        return any((error.about("actionId") or "").startswith(action_id_start) for error in self.errors)

    def rejection(self, order_id: str, update: int) -> Error | None:
        """Old rejections stay in the list, so one that names another message does not count."""
        unnamed = None
        for error in self.errors:
            named = error.about("orderId")
            if named == order_id and error.about("orderUpdateId") in (None, str(update)):
                return error
            if named is None and error.error_type in (*_REJECTIONS, *_OF_ONE_ORDER):
                unnamed = error
        return unnamed


class _Connection(_Item):
    connection_state: str


def read_state(payload: bytes) -> State:
    """Raises InputError."""
    return parse(State, payload, STATE_BYTES)


def read_connection(payload: bytes) -> str:
    """Raises InputError."""
    return _words(parse(_Connection, payload).connection_state)
