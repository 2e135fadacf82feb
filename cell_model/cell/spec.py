"""The shape of a cell file. What its names refer to is checked in `build`."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from cell_model import limits
from cell_model.cell.vda5050_spec import Vda5050Spec
from cell_model.mapping.spec import MappingSpec
from cell_model.spec_types import Heartbeat, Label, Priority, Table, Time, TopicName
from cell_model.track.spec import LayoutSpec

PolicyName = Literal["rp1", "rp2", "rp3", "rp4", "rp5", "exact"]
Objective = Literal["makespan", "tardiness"]
TimeUnit = Literal["s", "min", "h"]


class MachineSpec(Table):
    capacity: int = Field(1, ge=1, le=limits.SLOTS, description="How many parts it holds at once.")
    heartbeat: Heartbeat | None = None
    mapping: MappingSpec | None = Field(None, description="For a machine with its own topics.")


class VehicleSpec(Table):
    start: str = Field("in", description='Where it stands at first: "in", "out" or a machine.')
    heartbeat: Heartbeat | None = None
    vda5050: Vda5050Spec | None = None


class TransportSpec(Table):
    pick: Time = 0
    drop: Time = 0
    places: list[str] | None = Field(None, description="The rows and columns of travel.")
    travel: list[list[Time]] | None = Field(None, description="Row: from. Column: to.")


class RouteItem(Table):
    """A step, or a choice between branches."""

    machine: str | None = None
    time: Time | None = None
    one_of: Annotated[list[Annotated[list["RouteItem"], Field(min_length=1)]], Field(min_length=1)] | None = (
        None
    )

    @model_validator(mode="after")
    def _is_step_or_choice(self) -> Self:
        if self.one_of is not None and (self.machine is not None or self.time is not None):
            raise ValueError("a choice has only one_of. Move machine and time into a branch.")
        for key in ("machine", "time"):
            if self.one_of is None and getattr(self, key) is None:
                raise ValueError(f'the key "{key}" is missing. Write {{ machine = "...", time = ... }}.')
        return self


class ProductSpec(Table):
    route: list[RouteItem] = Field(min_length=1)


class Order(Table):
    """Times count from the start of the run, in the cell's unit."""

    id: Label | None = Field(None, description="Default: the product's name.")
    product: str
    quantity: int = Field(1, ge=1, le=limits.PARTS)
    release: Time = Field(0, description="No part enters the cell earlier.")
    due: float | None = Field(None, ge=-limits.TIME, le=limits.TIME, allow_inf_nan=False)
    priority: Priority = 1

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
    machines: dict[TopicName, MachineSpec] = Field({}, max_length=limits.SLOTS)
    vehicles: dict[TopicName, VehicleSpec] = Field(
        {"handler": VehicleSpec()}, min_length=1, max_length=limits.VEHICLES
    )
    transport: TransportSpec = TransportSpec()
    layout: LayoutSpec | None = None
    products: dict[Label, ProductSpec] = Field({})
    orders: list[Order] = Field([])
