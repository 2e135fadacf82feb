"""The shape of a cell file. What its names refer to is checked in `build`."""

from collections import Counter
from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cell_model import limits
from cell_model.calendars.spec import CalendarSpec, SetupSpec, TimeZone
from cell_model.cell.vda5050_spec import Vda5050Spec
from cell_model.errors import quote
from cell_model.mapping.connection_spec import ConnectionSpec
from cell_model.mapping.spec import MappingSpec
from cell_model.spec_types import Heartbeat, Label, Parameters, Priority, Table, Time, TopicName
from cell_model.track.spec import LayoutSpec

PolicyName = Literal["rp1", "rp2", "rp3", "rp4", "rp5", "exact"]
Objective = Literal["makespan", "tardiness"]
TimeUnit = Literal["s", "min", "h"]


def _check_names(value: object) -> object:
    names = [value] if isinstance(value, str) else value
    if not isinstance(names, list) or not names or not all(isinstance(name, str) for name in names):
        raise ValueError(f"found {quote(value)}. Write text in quotes, or a list of one or more names.")
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise ValueError(f"{quote(twice[0])} is listed twice. Remove one.")
    return value


Names = Annotated[str | list[str], BeforeValidator(_check_names)]


def as_list(names: str | list[str] | None) -> list[str]:
    return [names] if isinstance(names, str) else names or []


class PlaceSpec(Table):
    pick: Time | None = Field(None, description="Default: that of [transport].")
    drop: Time | None = Field(None, description="Default: that of [transport].")


class MachineSpec(PlaceSpec):
    capacity: int = Field(1, ge=1, le=limits.SLOTS, description="How many parts it holds at once.")
    heartbeat: Heartbeat | None = None
    mapping: MappingSpec | None = Field(None, description="For a machine with its own topics or signals.")
    manual: bool = Field(False, description="It has no device: a person does its steps, and confirms them.")
    calendar: str | None = Field(None, description="Each step must fit into one of this calendar's periods.")
    setup: SetupSpec | None = Field(None, description="Needed whenever a slot's family changes.")


class BufferSpec(PlaceSpec):
    capacity: int = Field(1, ge=1, le=limits.SLOTS, description="How many parts it holds at once.")
    park: bool = Field(True, description="False: only for routes that name it.")


class StockSpec(PlaceSpec):
    """An input or an output."""

    capacity: int | None = Field(None, ge=1, le=limits.PARTS, description="Its nests. Default: no limit.")


class PalletSpec(Table):
    count: int = Field(1, ge=1, le=limits.PALLETS)
    home: str | None = Field(None, description="The buffer slot of a pallet pool's pallet.")


class VehicleSpec(Table):
    start: str = Field("in", description="Where it stands at first. Default: the first input.")
    capacity: int = Field(1, ge=1, le=limits.GRIPPERS, description="Above 1, its number of grippers.")
    reach: Names | None = Field(None, description="The places that it serves. Default: all.")
    heartbeat: Heartbeat | None = None
    vda5050: Vda5050Spec | None = None
    mapping: MappingSpec | None = Field(None, description="For a robot with its own topics or signals.")


class TransportSpec(Table):
    pick: Time = 0
    drop: Time = 0
    places: list[str] | None = Field(None, description="The rows and columns of travel.")
    travel: list[list[Time]] | None = Field(None, description="Row: from. Column: to.")


class RouteItem(Table):
    """A step, or a choice between branches."""

    machine: Names | None = Field(
        None, description="A machine or a buffer, or a list of which any one will do."
    )
    time: Time | None = None
    park: bool = Field(True, description="False: the part goes straight on to its next step.")
    every: int = Field(1, ge=1, le=limits.PARTS, description="Only parts 1, n + 1, ... of an order take it.")
    reject: str | None = Field(None, description="The output for a part that fails this step.")
    family: Label | None = Field(
        None, description="What its slot is set up for. Default: the product's name."
    )
    parameters: Parameters | None = None
    one_of: Annotated[list[Annotated[list["RouteItem"], Field(min_length=1)]], Field(min_length=1)] | None = (
        None
    )

    @model_validator(mode="after")
    def _is_step_or_choice(self) -> Self:
        if self.one_of is not None and self.model_dump(exclude={"one_of"}, exclude_defaults=True):
            raise ValueError("a choice has only one_of. Move machine and time into a branch.")
        for key in ("machine", "time"):
            if self.one_of is None and getattr(self, key) is None:
                raise ValueError(f'the key "{key}" is missing. Write {{ machine = "...", time = ... }}.')
        return self


class ProductSpec(Table):
    route: list[RouteItem] = Field(min_length=1)
    inputs: Names | None = Field(None, alias="from", description="Default: any input.")
    outputs: Names | None = Field(None, alias="to", description="Default: any output but those for rejects.")
    pallet: Names | None = Field(None, description="A pallet, or a list of which any one will do.")
    parameters: Parameters | None = None


class Order(Table):
    """Times count from the start of the run, in the cell's unit."""

    id: Label | None = Field(None, description="Default: the product's name.")
    product: str
    quantity: int = Field(1, ge=1, le=limits.PARTS)
    release: Time = Field(0, description="No part enters the cell earlier.")
    due: float | None = Field(None, ge=-limits.TIME, le=limits.TIME, allow_inf_nan=False)
    priority: Priority = 1
    parameters: Parameters | None = Field(None, description="They go before the product's and the step's.")

    @property
    def name(self) -> str:
        return self.id or self.product


class CellSpec(Table):
    name: TopicName
    time_unit: TimeUnit = "s"
    policy: PolicyName = "exact"
    loem: bool = True
    objective: Objective = "makespan"
    heartbeat: Heartbeat = 5
    overrun: float = Field(
        1.5, ge=1, le=1e6, description="An alarm is raised when work takes this many times as long as stated."
    )
    timezone: TimeZone | None = Field(None, description='Such as "Europe/Berlin". Needed with calendars.')
    calendars: dict[Label, CalendarSpec] = Field({}, max_length=limits.CALENDARS)
    connections: dict[TopicName, ConnectionSpec] = Field({}, max_length=limits.CONNECTIONS)
    machines: dict[TopicName, MachineSpec] = Field({}, max_length=limits.SLOTS)
    buffers: dict[TopicName, BufferSpec] = Field({}, max_length=limits.SLOTS)
    inputs: dict[TopicName, StockSpec] = Field({}, max_length=limits.PORTS, description='Default: "in".')
    outputs: dict[TopicName, StockSpec] = Field({}, max_length=limits.PORTS, description='Default: "out".')
    pallets: dict[Label, PalletSpec] = Field({}, max_length=limits.PALLETS)
    vehicles: dict[TopicName, VehicleSpec] = Field(
        {"handler": VehicleSpec()}, min_length=1, max_length=limits.VEHICLES
    )
    transport: TransportSpec = TransportSpec()
    layout: LayoutSpec | None = None
    products: dict[Label, ProductSpec] = Field({})
    orders: list[Order] = Field([])
