"""A real part, and how far along its route it can be."""

from dataclasses import dataclass
from math import inf
from typing import Literal

from cell_link.messages import Result
from cell_model.cell.model import Cell, Step


@dataclass(slots=True)
class Workpiece:
    place: str
    """A slot, or `vehicle/<name>`."""
    steps: list[Step]
    """Those that it may be at in its last slot. Orders may come from anywhere, so until a start has named
    its product, there is one for each product that fits its way so far. Once released: its first steps."""
    state: Literal["released", "due", "working", "done", "broken off"] = "released"
    pallet: str | None = None
    arrived: float = -inf
    """In its last slot, in the cell's unit."""
    begun: int = 0
    """The number of the last step that a machine began."""
    result: Result | None = None
    """Of that step."""
    may_be_out: bool = False
    """It is at its pallet's home, which ends the route of some of the products that it may be."""

    @property
    def fresh(self) -> bool:
        """It has been put into a machine, and has had no step there yet."""
        return self.state == "due"

    @property
    def is_rejected(self) -> bool:
        return bool(self.steps) and all(step.fate == "rejected" for step in self.steps)

    def steps_to_start(self, cell: Cell) -> list[Step]:
        if self.state in ("due", "broken off"):
            return self.steps
        return [cell.steps[step.then] for step in self.steps if step.then is not None]

    def steps_ahead(self, cell: Cell) -> list[Step]:
        """Those that a move can take it to."""
        if self.state == "released":
            return self.steps
        return [cell.steps[onward] for step in self.steps for onward in step.onward]

    def steps_over(self, now: float) -> list[Step]:
        """Those that let it leave its slot."""
        return [
            step
            for step in self.steps
            if self.state == "done"
            and (step.then is None if step.kind == "work" else now >= self.arrived + step.stay)
        ]


def first_steps(cell: Cell, part: str, source: str) -> list[Step]:
    """Of every product. The part's number says which sampled steps it takes."""
    is_numbered = part.rpartition("-")[2].isdecimal()
    return [
        cell.steps[first]
        for product in cell.products.values()
        for route in (product.routes_of(part) if is_numbered else product.routes)
        for first in route.first
        if source in cell.steps[first].entries
    ]
