"""What goes into the core. Like the facts, these names are part of the journal's format."""

from dataclasses import dataclass
from typing import NamedTuple

from cell_link.messages import Phase, Result
from cell_link.requests import Request
from cell_model.cell.model import IN
from controller.core.ledger import Sensor, Suspect, Trouble


@dataclass(slots=True)
class Seen:
    """What is now believed of a device. Repeated and stale states never get this far."""

    device: str
    trouble: Trouble | None
    detail: str
    known: bool
    echo: int
    phase: Phase | None
    boot: str | int | None
    sensor: Sensor
    forgot: str | None = None
    """Why the device seems to have lost its memory."""
    remedy: str = ""
    result: Result | None = None


@dataclass(slots=True)
class Deaf:
    """The controller has just started, or has lost the broker."""

    restart: bool


@dataclass(slots=True)
class Standby:
    """The shell forbids commands for a reason, or with None allows them."""

    reason: str | None


class ProposedMove(NamedTuple):
    part: str
    target: str
    step: int
    vehicle: str
    source: str = IN
    """Counts only for a release, as does the pallet."""
    pallet: str | None = None


@dataclass(slots=True)
class Proposal:
    """A plan made from an earlier state."""

    moves: list[ProposedMove]


@dataclass(slots=True)
class Suspicion:
    """The shell has found signs that the journal, or the wall clock, is wrong."""

    suspect: Suspect
    signs: list[str]


@dataclass(slots=True)
class WallClock:
    """When the run began, by the wall clock as it is set now."""

    began: float


@dataclass(slots=True)
class Tick:
    """A time that the core asked to be woken at has come."""


Input = Seen | Deaf | Standby | Proposal | Suspicion | WallClock | Tick | Request
