"""The shape of the `layout` table."""

from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from cell_model import limits
from cell_model.spec_types import Label, Parameters, Table

Metres = Annotated[float, Field(ge=-1e7, le=1e7, allow_inf_nan=False)]
Speed = Annotated[float, Field(ge=1e-3, le=1e3, description="Metres per second.")]
Angle = Annotated[float, Field(ge=-3.14159265359, le=3.14159265359, description="Radians.")]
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
    one_way: list[Lane] = Field([])
    two_way: list[Lane] = Field([])
    edges: list[EdgeSpec] = Field([], max_length=limits.TRACK_EDGES)
    stations: dict[str, str] = Field({}, description="Each place's node. Default: the node of its name.")
    parameters: dict[str, Parameters] = Field({}, description="More for pick and drop at each place.")
    chargers: list[str] = Field([])
