"""The topics and payloads of unjam's own protocol; see docs/protocol.md."""

from typing import Annotated, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, Field, StrictBool, StrictInt, StrictStr, ValidationError

from cell_model import limits
from cell_model.errors import InputError, quote
from cell_model.validation import plain_place

Kind = Literal["vehicle", "machine"]
Status = Literal["ok", "fault", "offline"]
Phase = Literal["accepted", "picked", "working", "done", "failed"]
Result = Literal["pass", "fail"]
CommandId = Annotated[int, Field(ge=0, le=2**53)]
Text = Annotated[StrictStr, Field(max_length=2 * limits.NAME_LENGTH)]
Boot = Text | StrictInt

OFFLINE = b'{"status":"offline"}'


def device_key(kind: Kind, name: str) -> str:
    """Names a device in topics, alarms and the journal. A vehicle and a slot may share a name."""
    return f"{kind}/{name}"


class Topics:
    def __init__(self, cell_name: str) -> None:
        self.root = f"unjam/{cell_name}"
        self.status = f"{self.root}/status"
        self.alarm = f"{self.root}/alarm"
        self.occupancy = f"{self.root}/occupancy"
        self.request = f"{self.root}/request"
        self.answer = f"{self.root}/answer"

    def state(self, device: str) -> str:
        return f"{self.root}/{device}/state"

    def command(self, device: str) -> str:
        return f"{self.root}/{device}/command"


class Payload(BaseModel):
    """Unknown keys are ignored, so that either side can grow."""

    model_config = ConfigDict(strict=True, frozen=True, populate_by_name=True)


class DeviceState(Payload):
    status: Status
    command: CommandId | None = Field(None, description="The last id accepted; 0 before the first.")
    phase: Phase | None = None
    part: Text | StrictBool | None = Field(
        False, description="The id held, true for an unknown part, null for none. Leave out without a sensor."
    )
    boot: Boot | None = Field(None, description="Changes when the device loses its memory.")
    detail: object = Field(None, description="Text for the alarm that a fault or a failure raises.")


class VehicleState(DeviceState):
    phase: Literal["accepted", "picked", "done", "failed"] | None = None


class MachineState(DeviceState):
    phase: Literal["working", "done", "failed"] | None = None
    result: object = Field(None, description='"pass" or "fail", when a step with reject is done.')


class VehicleCommand(Payload):
    id: CommandId
    action: Literal["move", "goto"]
    part: str | None = None
    source: str | None = Field(None, alias="from")
    target: str = Field(alias="to")
    position: int | None = Field(None, description="The nest, from 1, in an input or output with a capacity.")
    pallet: str | None = None
    boot: Boot | None = None


class MachineCommand(Payload):
    id: CommandId
    action: Literal["start", "setup"]
    part: str | None = None
    product: str | None = None
    step: int | None = None
    pallet: str | None = None
    parameters: dict[str, str | bool | int | float] | None = None
    family: str | None = Field(None, description="For setup, which has none of the keys above.")
    boot: Boot | None = None


class Task(Payload):
    """Work for a person, who ends it with the request `confirm`."""

    id: int
    slot: str
    action: Literal["start", "setup"]
    part: str | None = None
    product: str | None = None
    step: int | None = None
    pallet: str | None = None
    parameters: dict[str, str | bool | int | float] | None = None
    family: str | None = Field(None, description="For setup, which has none of the keys above.")
    needs_result: bool = False
    overdue: bool = False


class Alarm(Payload):
    name: str
    key: str = Field(description="The same for as long as this alarm lasts.")
    text: str
    remedy: str
    device: str | None = None
    part: str | None = None
    place: str | None = Field(None, description="An input or an output.")
    target: str | None = Field(None, description="Of a move in doubt.")
    step: int | None = Field(None, description="The number of a step in doubt.")


class ControllerStatus(Payload):
    state: str
    controller: Text | None = None
    parts: dict[str, int] = {}
    alarms: list[Alarm] = []
    stock: dict[str, int] | None = Field(None, description="Unused nests of each input and output.")
    tasks: list[Task] | None = Field(None, description="In a cell with manual work.")
    families: dict[str, str] | None = Field(None, description="What slots are set up for, where known.")
    began: float | None = Field(None, description="With calendars: the run's start, in seconds since 1970.")
    standstill: str | None = Field(None, description="Why nothing is under way, though there is work.")


class Occupancy(Payload):
    """What the last controller knew. Unlike the status, no last will replaces it."""

    controller: Text
    entry: int = Field(description="The number of its journal's latest entry.")
    in_cell: int


Model = TypeVar("Model", bound=BaseModel)


def parse(model: type[Model], payload: bytes, limit_bytes: int = limits.MESSAGE_BYTES) -> Model:
    """Raises InputError, with a cause that is safe to log."""
    if len(payload) > limit_bytes:
        raise InputError(f"{len(payload):,} bytes, past the limit of {limit_bytes:,}")
    try:
        return model.model_validate_json(payload)
    except ValidationError as error:
        problem = error.errors(include_url=False)[0]
        if problem["type"] == "json_invalid":
            raise InputError(f"not JSON: {quote(payload[:60].decode(errors='replace'))}") from None
        place = plain_place(problem["loc"]) or "the payload"
        found = "" if problem["type"] == "missing" else f"found {quote(problem['input'])}. "
        raise InputError(f"{place}: {found}{problem['msg'].removeprefix('Value error, ')}") from None
