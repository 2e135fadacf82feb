"""The shape of the `layout` table."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from cell_model import limits
from cell_model.spec_types import Label, Parameters, Table

Metres = Annotated[float, Field(ge=-1e7, le=1e7, allow_inf_nan=False)]
Speed = Annotated[float, Field(ge=1e-3, le=1e3, description="Metres per second.")]
Angle = Annotated[float, Field(ge=-3.14159265359, le=3.14159265359, description="Radians.")]
Lane = Annotated[list[Label], Field(min_length=2, description="Nodes, each joined to the next.")]
Height = Annotated[float, Field(ge=0, le=1e7, description="Metres.")]
NodeAction = Literal["pick", "drop", "startCharging"]


class NodeSpec(Table):
    x: Metres
    y: Metres
    theta: Angle | None = None
    map: Label | None = None
    actions: dict[NodeAction, Parameters] = Field(
        {}, description="Fixed parameters. With only one of pick and drop, the other is not allowed here."
    )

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


class ControlPoint(Table):
    x: Metres
    y: Metres
    weight: float = Field(1, ge=1e-9, le=1e9)


class Trajectory(Table):
    """A NURBS curve."""

    degree: int = Field(1, ge=1, le=10)
    knots: list[Annotated[float, Field(ge=0, le=1)]]
    points: list[ControlPoint] = Field(min_length=2, max_length=1000)

    @model_validator(mode="after")
    def _is_a_curve(self) -> Self:
        count, knots = len(self.points), self.knots
        if len(knots) != (wanted := count + self.degree + 1):
            raise ValueError(f"{len(knots)} knots for {count} points of degree {self.degree}. Give {wanted}.")
        if knots != sorted(knots) or knots[self.degree] >= knots[count]:
            raise ValueError("the knots do not rise, or the degree needs more points. Correct them.")
        return self


class EdgeSpec(Table):
    start: Label
    end: Label
    id: Label | None = Field(None, description="Default: start-end.")
    speed: Speed | None = None
    orientation: Angle | None = None
    orientation_type: Literal["GLOBAL", "TANGENTIAL"] | None = None
    rotation_allowed: bool | None = None
    rotation_speed: float | None = Field(None, gt=0, le=1e7, description="At most. Radians per second.")
    min_height: Height | None = None
    max_height: Height | None = None
    trajectory: Trajectory | None = None
    empty: bool = Field(True, description="Whether a vehicle with no load may use it.")
    loaded: bool = Field(True, description="Whether a vehicle with a load may use it.")
    load_sets: list[str] = Field([], description="The only ones that may be carried on it. Default: all.")

    @property
    def name(self) -> str:
        return self.id or f"{self.start}-{self.end}"

    def is_open(self, loaded: bool, load_set: str | None) -> bool:
        return self.loaded and (not self.load_sets or load_set in self.load_sets) if loaded else self.empty


class LayoutSpec(Table):
    lif: Annotated[str, Field(pattern=r"^[^\x00]+$")] | None = Field(
        None, description="A LIF file, relative to the cell file."
    )
    vehicle_type: str | None = Field(None, description="Which of the LIF file's to use.")
    map: Label = Field("map", description="The mapId of nodes that name none.")
    speed: Speed = 1
    tolerance: float = Field(0.5, gt=0, le=100, description="A vehicle this near a node is on it. Metres.")
    clearance: float | None = Field(
        None, gt=0, le=100, description="Two vehicles' centres stay this far apart. Default: the tolerance."
    )
    load_set: str | None = Field(None, description="The one that vehicles carry, for edges that name some.")
    lookahead: int = Field(2, ge=1, le=100, description="How many nodes are reserved ahead of a vehicle.")
    nodes: dict[Label, NodeSpec] = Field({}, max_length=limits.TRACK_NODES)
    one_way: list[Lane] = Field([])
    two_way: list[Lane] = Field([])
    edges: list[EdgeSpec] = Field([], max_length=limits.TRACK_EDGES)
    stations: dict[str, str | Annotated[list[str], Field(min_length=1)]] = Field(
        {}, description="Each place's node, or several to choose from. Default: the node of its name."
    )
    parameters: dict[str, Parameters] = Field({}, description="More for pick and drop at each place.")
    chargers: list[str] = Field([])
