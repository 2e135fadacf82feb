"""The shape of a cell file. What its names refer to is checked in `build`."""

from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from cell_model import limits
from cell_model.errors import quote
from cell_model.mapping_spec import MappingSpec

PolicyName = Literal["rp1", "rp2", "rp3", "rp4", "rp5", "exact"]
Objective = Literal["makespan", "tardiness"]
TimeUnit = Literal["s", "min", "h"]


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


class MachineSpec(Table):
    capacity: int = Field(1, ge=1, le=limits.SLOTS, description="How many parts it holds at once.")
    heartbeat: Heartbeat | None = None
    mapping: MappingSpec | None = Field(None, description="For a machine with its own topics.")


def _check_parameter(value: object) -> object:
    if not isinstance(value, str) and not (isinstance(value, int | float) and abs(value) < 1e300):
        raise ValueError(f"found {quote(value)}. Write text, a finite number, true or false.")
    return value


Metres = Annotated[float, Field(ge=-1e7, le=1e7, allow_inf_nan=False)]
Speed = Annotated[float, Field(ge=1e-3, le=1e3, description="Metres per second.")]
Angle = Annotated[float, Field(ge=-3.14159265359, le=3.14159265359, description="Radians.")]
Parameters = dict[Label, Annotated[str | bool | int | float, BeforeValidator(_check_parameter)]]
Lane = Annotated[list[Label], Field(min_length=2, description="Nodes, each joined to the next.")]


class NodeSpec(Table):
    x: Metres
    y: Metres
    theta: Angle | None = None
    map: Label | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, value: object) -> object:
        if isinstance(value, list) and len(value) != 2:
            raise ValueError("a position has two numbers. Write [x, y].")
        return dict(zip("xy", value, strict=True)) if isinstance(value, list) else value

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> dict[str, Any]:
        pair = {"type": "array", "items": {"type": "number"}, "minItems": 2, "maxItems": 2}
        return {"anyOf": [pair, handler(schema)]}


class EdgeSpec(Table):
    start: Label
    end: Label
    id: Label | None = Field(None, description="Default: start-end.")
    speed: Speed | None = None
    orientation: Angle | None = None
    orientation_type: Literal["GLOBAL", "TANGENTIAL"] | None = None
    rotation_allowed: bool | None = None


class LayoutSpec(Table):
    lif: Annotated[str, Field(pattern=r"^[^\x00]+$")] | None = Field(
        None, description="A LIF file, relative to the cell file."
    )
    vehicle_type: str | None = Field(None, description="Which of the LIF file's to use.")
    map: Label = Field("map", description="The mapId of nodes that name none.")
    speed: Speed = 1
    tolerance: float = Field(0.5, gt=0, le=100, description="A vehicle this near a node is on it. Metres.")
    lookahead: int = Field(2, ge=1, le=100, description="How many nodes are reserved ahead of a vehicle.")
    nodes: dict[Label, NodeSpec] = Field({}, max_length=limits.TRACK_NODES)
    one_way: list[Lane] = []
    two_way: list[Lane] = []
    edges: list[EdgeSpec] = Field([], max_length=limits.TRACK_EDGES)
    stations: dict[str, str] = Field({}, description="Each place's node. Default: the node of its name.")
    parameters: dict[str, Parameters] = Field({}, description="More for pick and drop at each place.")
    chargers: list[str] = []


class Vda5050Spec(Table):
    manufacturer: TopicName
    serial: TopicName | None = Field(None, description="Default: the vehicle's name.")
    version: Literal["2.0", "2.1", "3.0"] = "2.1"
    interface: TopicName | None = Field(None, description="The topics' first level: uagv, or in 3.0 vda5050.")
    node: str | None = Field(None, description="Where the simulator puts it. Default: at or near its start.")
    station_type: Label = "floor"
    load_type: Label = "EPAL"
    parameters: Parameters = Field({}, description="More for every pick and drop.")
    charge_below: float = Field(20, ge=0, le=100, description="Per cent.")
    charge_to: float = Field(80, ge=0, le=100, description="Per cent.")

    @model_validator(mode="after")
    def _charges_upwards(self) -> Self:
        if self.charge_to <= self.charge_below:
            raise ValueError("charge_to is not above charge_below. Raise it.")
        return self

    def topic(self, name: str) -> str:
        """What the vehicle's topics begin with."""
        interface = self.interface or ("vda5050" if self.version == "3.0" else "uagv")
        return f"{interface}/v{self.version[0]}/{self.manufacturer}/{self.serial or name}"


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
    products: dict[Label, ProductSpec] = {}
    orders: list[Order] = []
