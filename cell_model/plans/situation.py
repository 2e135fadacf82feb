"""Where planning starts: an empty cell with its orders, or a running cell as it is now.

Times are in the cell's unit and count from now. A move under way counts as made: its part is at
the destination, and its vehicle and source become free a little later. A device that is down is one
that becomes free when its repair is expected.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cell_model.cell.model import Cell, Part


@dataclass(frozen=True, slots=True)
class Placed:
    """A part in the cell."""

    slot: str
    step: int
    """The id of any step of its present stay."""
    ready: float
    """When that stay ends."""
    pallet: str | None = None


@dataclass(frozen=True, slots=True)
class Leg:
    """A move without its time. Its source is wherever the part's previous leg ended."""

    part: str
    target: str
    vehicle: str
    source: str | None = None
    """Of a release. Default: the first that its route allows."""
    pallet: str | None = None
    """The one that a release takes."""


@dataclass(frozen=True)
class Situation:
    parts: tuple[Part, ...]
    """Every part to plan, in the cell or waiting."""
    vehicles: Mapping[str, tuple[str, float]]
    """Where and when each vehicle is free."""
    placed: Mapping[str, Placed] = field(default_factory=dict)
    """The parts in the cell, by id."""
    slots_free: Mapping[str, float] = field(default_factory=dict)
    """The earliest start of any move into a slot or an output, or from an input, where that is not now."""
    pallets_free: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """When each pallet comes back that is neither free now nor under a placed part."""
    warm: tuple[Leg, ...] = ()
    """Moves that take every placed part, and any of the others, to `out`, in an order in which they can
    be made one at a time. The search starts from them. Needed whenever parts are placed."""
    starts_at: float = 0
    """Now, in seconds since the epoch. Only calendars need it."""
    families: Mapping[str, str] = field(default_factory=dict)
    """What each slot is set up for by the time that it is free, where that is known. Its next set-up can
    begin then."""

    @staticmethod
    def at_start(cell: Cell, starts_at: float = 0) -> "Situation":
        vehicles = {name: (start, 0.0) for name, start in cell.vehicles.items()}
        return Situation(cell.parts, vehicles, starts_at=starts_at)
