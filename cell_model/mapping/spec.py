"""The shape of a device's `mapping` table. `cell.building.mappings` fills in presets and checks the whole."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, RootModel, WithJsonSchema, model_validator

from cell_model import limits
from cell_model.errors import quote
from cell_model.spec_types import Label, Table

PresetName = Literal["packml", "mtconnect", "mtconnect-streams", "gateway", "umati"]


def _check_scalar(value: Any) -> Any:
    if not isinstance(value, str | int | float) or (isinstance(value, float) and not math.isfinite(value)):
        raise ValueError(f"found {quote(value)}. Write text, a finite number, true or false.")
    if isinstance(value, int) and abs(value) >= 2**63:
        raise ValueError(f"found {quote(value)}, which is past 64 bits. Write it in quotes.")
    if isinstance(value, str) and len(value) > limits.MAPPING_TEXT:
        raise ValueError(f"longer than the limit of {limits.MAPPING_TEXT:,} characters. Shorten it.")
    return value


def _check_payload(payload: Any) -> Any:
    values = [(payload, 0)]
    for value, depth in values:
        if depth > limits.MAPPING_DEPTH or len(values) > limits.MAPPING_VALUES:
            raise ValueError(
                f"past the limit of {limits.MAPPING_VALUES:,} values or {limits.MAPPING_DEPTH} levels. "
                "Make it smaller."
            )
        if isinstance(value, dict | list):
            values += [(item, depth + 1) for item in (value.values() if isinstance(value, dict) else value)]
        else:
            _check_scalar(value)
    return payload


def _check_program(program: Any) -> Any:
    for value in program.values() if isinstance(program, dict) else [program]:
        _check_scalar(value)
    return program


def _check_state(state: Any) -> Any:
    if state == {}:
        raise ValueError("an empty condition always holds. Name a signal and its value.")
    return _check_program(state)


_SCALAR = {"type": ["string", "number", "boolean"]}
Scalar = Annotated[Any, AfterValidator(_check_scalar), WithJsonSchema(_SCALAR)]
Values = Annotated[list[Scalar], Field(max_length=limits.MAPPING_VALUES)]
_State = Annotated[
    Any,
    AfterValidator(_check_state),
    WithJsonSchema({"anyOf": [_SCALAR, {"type": "object", "additionalProperties": _SCALAR}]}),
]
States = Annotated[list[_State], Field(max_length=limits.MAPPING_VALUES)]
"""Values or, with signals, conditions."""
Payload = Annotated[Any, AfterValidator(_check_payload)]
Text = Annotated[str, Field(min_length=1), AfterValidator(_check_scalar)]


Where = Annotated[dict[Text, Scalar], Field(max_length=limits.MAPPING_DEPTH)]

_KINDS = {"topic": ("payload", "then"), "write": ("value", "then"), "call": ("arguments", "on")}


class MessageSpec(Table):
    """An MQTT message, a value to write, or a method to call."""

    topic: Text | None = None
    payload: Payload = Field(None, description="A table or a list is sent as JSON, anything else as text.")
    write: Text | None = Field(None, description="An address on the mapping's connection.")
    value: Scalar = None
    then: Payload = Field(None, description="Written once the device has reacted, or has been given up.")
    call: Text | None = Field(None, description="The address of an OPC UA method.")
    arguments: Values | None = None
    on: Text | None = Field(None, description="The object to call it on. Default: the one that has it.")

    @model_validator(mode="before")
    @classmethod
    def _without_nulls(cls, data: Any) -> Any:
        return {key: item for key, item in data.items() if item is not None} if type(data) is dict else data

    @model_validator(mode="after")
    def _is_of_one_kind(self) -> Self:
        given = self.model_fields_set
        kind = next((kind for kind in _KINDS if kind in given), None)
        if kind is None:
            missing = "topic" if "payload" in given else "call" if "arguments" in given else "write"
            raise ValueError(f"the key {quote(missing)} is missing. Add it.")
        if other := sorted(given - {kind, *_KINDS[kind]}):
            raise ValueError(f"{quote(other[0])} does not go with {quote(kind)}. Remove one.")
        if kind != "call" and _KINDS[kind][0] not in given:
            raise ValueError(f"the key {quote(_KINDS[kind][0])} is missing. Add it.")
        if kind == "write" and self.then is not None:
            _check_scalar(self.then)
        return self


class TopicSignalSpec(Table):
    topic: Text
    path: Text | None = Field(None, description="To the value, in a JSON payload. Default: a bare value.")
    where: Where | None = Field(None, description="Read the object that has these keys and values.")
    quality: Text | None = Field(None, description="The path to the value's quality.")


_Writes = RootModel[Annotated[list[MessageSpec], Field(min_length=1, max_length=limits.WRITES)]]


def _by_shape(value: Any) -> Any:
    """So that an error is about the shape that was written, and not about each that may be."""
    if value is None:
        return None
    return (
        _Writes.model_validate(value).root if isinstance(value, list) else MessageSpec.model_validate(value)
    )


def _address_or_topic(value: Any) -> Any:
    if isinstance(value, dict | TopicSignalSpec):
        return TopicSignalSpec.model_validate(value)
    if not isinstance(value, str) or not value:
        raise ValueError(f'found {quote(value)}. Write an address in quotes, or {{ topic = "..." }}.')
    return _check_scalar(value)


Instruction = Annotated[MessageSpec | list[MessageSpec] | None, BeforeValidator(_by_shape)]
SignalSpec = Annotated[str | TopicSignalSpec, BeforeValidator(_address_or_topic)]


class WillSpec(Table):
    topic: Text
    payload: Scalar


class MappingSpec(Table):
    """How a device with its own signals is read and started. A key left out comes from the preset."""

    preset: PresetName | None = None
    prefix: Text | None = Field(None, description="For packml: the topic levels before Status and Command.")
    device: Text | None = Field(None, description="For mtconnect: its uuid. For umati: its name.")
    item: Text | None = Field(None, description="For mtconnect: the id of its EXECUTION data item.")
    tag: Text | None = Field(None, description="For gateway: the id of the tag that holds the state.")

    connection: str | None = Field(None, description="The entry of [connections] that has its addresses.")
    signals: Annotated[dict[Label, SignalSpec], Field(min_length=1, max_length=limits.SIGNALS)] | None = (
        Field(None, description="By a name of your choice. Each state is then a list of conditions on them.")
    )
    settle: float | None = Field(
        None, ge=0, le=60, description="Seconds that signals of one scan may lie apart. Default: 0.5."
    )

    topic: Text | None = Field(None, description="Where the machine reports its state.")
    where: Where | None = Field(
        None, description="Read the objects, at any depth of the payload, that have these keys and values."
    )
    path: Text | None = Field(None, description="To the state, such as status.state. Default: a bare value.")
    quality: Text | None = Field(None, description="The path to the value's quality.")
    good: Values | None = Field(None, description='The good qualities. Default: true, "good" and 192.')
    stamp: Text | None = Field(None, description="The path to a time or a counter that orders the values.")
    sequence: Text | None = Field(
        None, description="The path to a counter that orders them beside the stamp."
    )
    on_change: bool | None = Field(None, description="It reports only changes, so silence means nothing.")
    will: WillSpec | None = Field(None, description="The message that says that it is offline.")

    idle: States | None = Field(None, description="It can be started.")
    working: States | None = None
    waiting: States | None = Field(None, description="Working once work has begun, and idle otherwise.")
    done: States | None = Field(None, description="Counts only after working was seen on the same part.")
    failed: States | None = Field(None, description="The step has ended badly.")
    fault: States | None = Field(None, description="It is down. Its work may go on afterwards.")
    passing: States | None = Field(None, description="It is between two states, and cannot be started.")
    offline: States | None = Field(None, description="Its state is not known.")
    result: dict[Literal["pass", "fail"], States] | None = Field(None, description="Of a step with reject.")
    part: States | None = Field(None, description="The conditions under which it holds a part.")
    echo: str | None = Field(None, description="The signal that shows the {id} of the last command it took.")

    start: Instruction = Field(None, description="Left out: it starts by itself on each new part.")
    setup: Instruction = Field(None, description="Begins a set-up for {family}.")
    move: Instruction = Field(None, description="For a vehicle: carries a part {from} a place {to} another.")
    goto: Instruction = Field(None, description="For a vehicle: drives {to} a place. Left out: it waits.")
    reset: Instruction = Field(None, description="Takes it from done to idle, before a command.")
    self_starting: bool = Field(False, description="Drops the preset's start and reset.")
    start_within: float | None = Field(
        None, ge=0.05, le=86400, description="Seconds until it must be seen working. Default: 3 heartbeats."
    )
    programs: dict[str, Annotated[Any, AfterValidator(_check_program)]] = Field(
        {}, description="What {program} stands for: by product, or by product and step."
    )
    codes: dict[str, Scalar] = Field({}, description="What {from} and {to} stand for, by slot and place.")
    pallets: dict[str, Scalar] = Field({}, description="What {pallet} stands for. No pallet is 0.")
    families: dict[str, Scalar] = Field({}, description="What {family} stands for.")
