"""Reads what a vehicle says. One lenient model serves 2.0, 2.1 and 3.0."""

import re
from datetime import UTC, datetime
from typing import Any

from pydantic import AliasChoices, AliasPath, BaseModel, ConfigDict, Field, field_validator, model_validator
from pydantic.alias_generators import to_camel

from cell_link.logs import printable
from cell_link.messages import parse
from cell_model.cell.vda5050_spec import Vda5050Spec
from cell_model.errors import quote
from controller.devices.vda5050.memory import PREFIX, serial_of

STATE_BYTES = 8 << 20
ENDED = ("FINISHED", "FAILED")
_COMMANDABLE = ("AUTOMATIC", "SEMIAUTOMATIC")
_CLEARING = ("MANUAL", "SERVICE", "TEACHIN", "TEACH_IN", "STARTUP")
_REJECTIONS = (
    *("validationError", "orderError", "orderUpdateError", "noRouteError"),
    *("VALIDATION_FAILURE", "UNSUPPORTED_PARAMETER", "INVALID_ORDER_ACTION", "INSUFFICIENT_MEMORY"),
    *("OUTDATED_ORDER_UPDATE", "SAME_ORDER_UPDATE_ID", "ORDER_UPDATE_FOLLOWING_CANCEL", "OTHER_ORDER_ACTIVE"),
    *("START_NODE_OUT_OF_RANGE", "NO_ROUTE_TO_TARGET", "MOBILE_ROBOT_NOT_AVAILABLE", "UNKNOWN_MAP_ID"),
)
_OF_ONE_ORDER = ("UNSUPPORTED_PARAMETER", "NODE_UNREACHABLE")
"""They stay until the next order, also on a vehicle of 2.x that borrows them."""
_ORDER_ACTION = re.compile(f"{PREFIX}[0-9]+-")


class _Item(BaseModel):
    model_config = ConfigDict(alias_generator=to_camel, coerce_numbers_to_str=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        return {key: value for key, value in data.items() if value is not None}


def _either(old: str | AliasPath, new: str | AliasPath, default: object) -> Any:
    return Field(default, validation_alias=AliasChoices(old, new))


def _words(*texts: str) -> str:
    return printable(": ".join(filter(None, texts))[:150])


def _matters(action: object) -> bool:
    """A vehicle may list thousands of actions that have ended: our polls, and those of others."""
    if not isinstance(action, dict) or action.get("actionStatus") not in ENDED:
        return True
    name = str(action.get("actionId"))
    return name.startswith(PREFIX) and not name.startswith(f"{PREFIX}stateRequest")


class NodeState(_Item):
    node_id: str
    sequence_id: int
    released: bool = True


class ActionState(_Item):
    action_id: str
    action_status: str
    action_type: str = ""
    result: str = _either("resultDescription", "actionResult", "")

    def __str__(self) -> str:
        kind = f" ({_words(self.action_type)})" if self.action_type else ""
        return f"action {quote(self.action_id)}{kind} is {_words(self.action_status, self.result)}"


class Reference(_Item):
    reference_key: str = ""
    reference_value: str = ""

    def __str__(self) -> str:
        return f"{self.reference_key} {self.reference_value}".strip()


class Error(_Item):
    error_type: str = ""
    error_level: str = "FATAL"
    error_description: str = ""
    error_hint: str = ""
    error_references: list[Reference] = []

    def __str__(self) -> str:
        own = ("orderId", "orderUpdateId", "headerId", "actionId")
        named = [str(each) for each in self.error_references if each.reference_key not in own]
        return _words(self.error_type, self.error_description, ", ".join(named), self.error_hint)

    def about(self, key: str) -> str | None:
        values = (each.reference_value for each in self.error_references if each.reference_key == key)
        return next(values, None)


class Position(_Item):
    x: float | None = None
    y: float | None = None
    theta: float | None = None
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

    instants_listed: int = 0
    """The length of instantActionStates."""
    docked: bool = False
    """Set in place of `charging` for a full battery that will not stop."""

    @model_validator(mode="before")
    @classmethod
    def _what_counts(cls, data: object) -> object:
        if not isinstance(data, dict):
            return data
        if data.get("operatingMode") == "STARTUP":  # The rest may be incomplete or invalid.
            header = {"headerId": data["headerId"]} if isinstance(data.get("headerId"), int) else {}
            return header | {key: data.get(key) for key in ("operatingMode", "timestamp")}
        keys = ("actionStates", "instantActionStates")
        lists = {key: each for key in keys if isinstance(each := data.get(key), list)}
        kept = {key: list(filter(_matters, each)) for key, each in lists.items()}
        return data | kept | {"instantsListed": len(lists.get("instantActionStates", ())), "docked": False}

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
    def open_actions(self) -> list[ActionState]:
        return [action for action in self.action_states if action.action_status not in ENDED]

    @property
    def work(self) -> list[ActionState]:
        """The open actions that a new order must wait for: those of our order, and any that move a load."""
        own = f"{self.order_id}-" if serial_of(self.order_id) is not None else PREFIX

        def is_work(action: ActionState) -> bool:
            if _ORDER_ACTION.match(action.action_id):  # It belongs to one of unjam's orders.
                return action.action_id.startswith(own)
            return action.action_type in ("pick", "drop")

        return list(filter(is_work, self.open_actions))

    @property
    def is_idle(self) -> bool:
        """The nodes can run out before the last action ends."""
        return not (self.has_route or self.driving or self.work)

    @property
    def activity(self) -> str:
        """Why it is not idle."""
        if self.work:
            return f"its {self.work[0]}"
        if self.driving:
            return "it reports driving: true"
        return f"it lists {len(self.node_states)} nodeStates and {len(self.edge_states)} edgeStates"

    @property
    def has_only_horizon(self) -> bool:
        waits = all(action.action_status == "WAITING" for action in self.work)
        return waits and not (self.is_idle or self.driving or any(node.released for node in self.node_states))

    @property
    def excuse(self) -> str | None:
        """What is no reason to withhold an order, but may be the vehicle's reason to reject it."""
        if self.docked:
            return "it reports charging: true"
        foreign = (action for action in self.open_actions if not action.action_id.startswith(PREFIX))
        return next((f"its {action}" for action in foreign), None)

    @property
    def stop_charging_answers(self) -> list[ActionState]:
        return self.actions(f"{PREFIX}stopCharging")

    @property
    def is_valid(self) -> bool:
        return self.operating_mode != "STARTUP"

    @property
    def is_commandable(self) -> bool:
        return self.operating_mode in _COMMANDABLE

    @property
    def critical(self) -> Error | None:
        """It cannot go on with its order, but can take a new one."""
        errors = (error for error in self.errors if error.error_type not in _REJECTIONS)
        return next((error for error in errors if error.error_level == "CRITICAL"), None)

    @property
    def has_cleared_orders(self) -> bool:
        return self.operating_mode in _CLEARING

    @property
    def fault(self) -> str | None:
        if not self.is_commandable:
            return f"operating mode {_words(self.operating_mode)}"
        if self.stop.upper() != "NONE":
            return f"emergency stop {_words(self.stop)}"
        for error in self.errors:
            if error.error_level not in ("WARNING", "URGENT", "CRITICAL"):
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
            if named is None and error.error_type in _REJECTIONS:
                unnamed = error
        return unnamed


class _Connection(_Item):
    connection_state: str


def read_state(payload: bytes, spec: Vda5050Spec | None = None) -> State:
    """Raises InputError."""
    state = parse(State, payload, STATE_BYTES)
    if spec and not spec.load_sensor:
        state.loads = None
    for error in state.errors:
        is_unknown = error.error_level == "CRITICAL" and spec and spec.version != "3.0"
        if error.error_type in _OF_ONE_ORDER:
            error.error_level = "CRITICAL"
        elif is_unknown:  # 2.x has no such level, so nothing says that the vehicle can take an order.
            error.error_level = "FATAL"
    return state


def read_connection(payload: bytes) -> str:
    """Raises InputError."""
    return _words(parse(_Connection, payload).connection_state)
