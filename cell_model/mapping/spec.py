"""The shape of a machine's `mapping` table. `cell.build_mappings` fills in presets and checks the whole."""

import math
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, Field, WithJsonSchema

from cell_model import limits
from cell_model.errors import quote
from cell_model.spec_types import Table

PresetName = Literal["packml", "mtconnect", "mtconnect-streams", "gateway"]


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


Scalar = Annotated[
    Any, AfterValidator(_check_scalar), WithJsonSchema({"type": ["string", "number", "boolean"]})
]
Values = Annotated[list[Scalar], Field(max_length=limits.MAPPING_VALUES)]
Text = Annotated[str, Field(min_length=1), AfterValidator(_check_scalar)]


class MessageSpec(Table):
    topic: Text
    payload: Annotated[Any, AfterValidator(_check_payload)] = Field(
        description="A table or a list is sent as JSON, anything else as bare text."
    )


class WillSpec(Table):
    topic: Text
    payload: Scalar


class MappingSpec(Table):
    """How a machine with its own topics is read and started. A key left out comes from the preset."""

    preset: PresetName | None = None
    prefix: Text | None = Field(None, description="For packml: the topic levels before Status and Command.")
    device: Text | None = Field(None, description="For mtconnect: the device's uuid.")
    item: Text | None = Field(None, description="For mtconnect: the id of its EXECUTION data item.")
    tag: Text | None = Field(None, description="For gateway: the id of the tag that holds the state.")

    topic: Text | None = Field(None, description="Where the machine reports its state.")
    where: Annotated[dict[Text, Scalar], Field(max_length=limits.MAPPING_DEPTH)] | None = Field(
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

    idle: Values | None = Field(None, description="It can be started.")
    working: Values | None = None
    waiting: Values | None = Field(None, description="Working once work has begun, and idle otherwise.")
    done: Values | None = Field(None, description="Counts only after working was seen on the same part.")
    failed: Values | None = Field(None, description="The step has ended badly.")
    fault: Values | None = Field(None, description="It is down. Its work may go on afterwards.")
    passing: Values | None = Field(None, description="It is between two states, and cannot be started.")
    offline: Values | None = Field(None, description="Its state is not known.")

    start: MessageSpec | None = Field(None, description="Left out: it starts by itself on each new part.")
    reset: MessageSpec | None = Field(None, description="Takes it from done to idle, before a start.")
    self_starting: bool = Field(False, description="Drops the preset's start and reset.")
    start_within: float | None = Field(
        None, ge=0.05, le=86400, description="Seconds until it must be seen working. Default: 3 heartbeats."
    )
    programs: dict[str, Annotated[Any, AfterValidator(_check_program)]] = Field(
        {}, description="What {program} stands for: by product, or by product and step."
    )
