"""The kinds of value that the tables of a cell file share."""

import json
from typing import Annotated

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from cell_model import limits
from cell_model.errors import quote


def _check_label(name: str) -> str:
    if not name or name != name.strip():
        raise ValueError(f"the name {quote(name)} is empty or has space around it. Rename it.")
    if len(name) > limits.NAME_LENGTH:
        raise ValueError(f"the name is longer than the limit of {limits.NAME_LENGTH} characters. Shorten it.")
    if not name.isprintable():
        raise ValueError(f"the name {quote(name)} has an invisible character. Remove it.")
    return name


def _check_topic_level(name: str) -> str:
    for sign in "/+#":
        if sign in name:
            raise ValueError(
                f'the name {quote(name)} goes into MQTT topics, where "{sign}" is special. Rename it.'
            )
    return name


Label = Annotated[str, AfterValidator(_check_label)]
TopicName = Annotated[Label, AfterValidator(_check_topic_level)]
Time = Annotated[float, Field(ge=0, le=limits.TIME, allow_inf_nan=False)]
Heartbeat = Annotated[float, Field(ge=0.05, le=3600, description="Most seconds between two reports.")]
Priority = Annotated[float, Field(gt=0, le=1e6, description="Weight of lateness; higher is more urgent.")]


class Table(BaseModel):
    """A table of a cell file: no unknown keys, and no text where a number belongs."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True)


def _check_parameter(value: object) -> object:
    if not isinstance(value, str) and not (isinstance(value, int | float) and abs(value) < 1e300):
        raise ValueError(f"found {quote(value)}. Write text, a finite number, true or false.")
    return value


def _check_size(parameters: dict[str, object]) -> dict[str, object]:
    """Those of a product, a step and an order together must fit into one command."""
    if len(json.dumps(parameters)) > limits.PARAMETER_BYTES:
        raise ValueError(
            f"larger than the limit of {limits.PARAMETER_BYTES >> 10} KiB. Shorten or remove some."
        )
    return parameters


Parameters = Annotated[
    dict[Label, Annotated[str | bool | int | float, BeforeValidator(_check_parameter)]],
    AfterValidator(_check_size),
]
