"""What an operator or an ERP can ask of a running controller; see docs/operating.md."""

import zlib
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cell_link.messages import Payload, Result, Text
from cell_model.cell.spec import Order
from cell_model.spec_types import Label, Priority

Action = Literal[
    "status",
    "why",
    "tasks",
    "pause",
    "resume",
    "drain",
    "add",
    "cancel",
    "priority",
    "hold",
    "unhold",
    "disable",
    "tow",
    "enable",
    "here",
    "done",
    "retry",
    "scrap",
    "lift",
    "refill",
    "empty",
    "confirm",
    "family",
]
QUESTIONS = ("status", "why", "tasks")
"""They change nothing, so they are not journalled."""

_NEEDS = {
    "add": ("orders",),
    "cancel": ("order",),
    "priority": ("order", "priority"),
    "disable": ("device",),
    "tow": ("device",),
    "enable": ("device",),
    "refill": ("place",),
    "empty": ("place",),
    "confirm": ("task",),
    "family": ("place", "family"),
    "here": ("part", "place"),
    **dict.fromkeys(("why", "hold", "unhold", "done", "retry", "scrap", "lift"), ("part",)),
}


class Request(Payload):
    id: Annotated[Text, Field(min_length=1, description="A repeat gets the first answer and does nothing.")]
    action: Action
    part: Text | None = None
    order: Text | None = None
    device: Text | None = Field(None, description="A vehicle, a slot, or a machine with all its slots.")
    place: Text | None = Field(None, description="A slot, an input or an output.")
    pallet: Text | None = Field(None, description="For here: the pallet of a part that has none yet.")
    result: Result | None = Field(None, description="For done and confirm, on a step with reject.")
    task: int | None = Field(None, ge=0, le=2**53)
    family: Label | None = Field(None, description="What the slot is set up for now.")
    step: int | None = Field(None, description="For here: the step that the part needs next.")
    priority: Priority | None = None
    orders: list[Order] | None = Field(None, description="Their times count from the start of the run.")
    alarm: str | None = Field(
        None, max_length=1000, description="Refuse the request unless the alarm with this key is active."
    )

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        for key in _NEEDS.get(self.action, ()):
            if getattr(self, key) is None:
                raise ValueError(f'the action {self.action} needs the key "{key}"')
        return self

    @property
    def digest(self) -> int:
        """The same for a repeat. Orders' times are left out: a sender may work them out anew from now."""
        content = self.model_dump_json(
            exclude={"id": True, "orders": {"__all__": {"release", "due"}}}, exclude_defaults=True
        )
        return zlib.crc32(content.encode()) or 1


class RequestId(Payload):
    """Enough of a bad request to answer it."""

    id: Text


class Answer(Payload):
    id: str
    ok: bool
    text: str
    data: dict[str, Any] | None = None
