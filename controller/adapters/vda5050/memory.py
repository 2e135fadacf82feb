"""What must survive a crash about one vehicle. It is stored as JSON: a new field needs a default."""

import re
from dataclasses import dataclass, field
from typing import Literal

from pydantic import TypeAdapter
from pydantic_core import to_json

from cell_model.messages import Phase

PREFIX = "unjam-"


@dataclass(slots=True)
class Stop:
    node: str
    action: str = ""
    """Empty for a node that is only to be reached."""
    place: str = ""
    part: str = ""
    index: int | None = None
    """Its place in the base, once it is released."""
    done: bool = False


@dataclass(slots=True)
class Trip:
    """One order with its updates."""

    serial: int
    base: list[str]
    """Every node released so far. The one at index n has the sequenceId 2n."""
    stops: list[Stop] = field(default_factory=list)
    command: int = 0
    """The core's command that it has yet to end, if any."""
    before: str = ""
    """The orderId that the vehicle had when this one was made."""
    last_node: str = ""
    """Its lastNodeId then."""
    deviation: float = 0
    """How far from the first node the vehicle may stand."""
    update: int = 0
    first: int = 0
    """The index at which the latest update begins."""
    echoed: int = -1
    reached: int = 0
    ending: bool = False
    """It is being cancelled. Its nodes stay reserved until the vehicle has stopped."""
    cancels: int = 0

    @property
    def id(self) -> str:
        return f"{PREFIX}{self.serial}"

    @property
    def goal(self) -> Stop | None:
        return next((stop for stop in self.stops if stop.index is None), None)

    def action_id(self, action: str) -> str:
        return f"{self.id}-{action}"

    def extend(self, nodes: list[str]) -> None:
        self.base += nodes
        while (stop := self.goal) and stop.node == self.base[-1]:
            stop.index = len(self.base) - 1


@dataclass(slots=True)
class Memory:
    standing: list[str] = field(default_factory=list)
    """Its node, or the two that it stands between. Empty: not known, or as its order says."""
    parked_at: tuple[float, float] | None = None
    """Where it said it was when it last ended an order on a node."""
    trip: Trip | None = None
    serial: int = 0
    command: int = 0
    phase: Phase | None = None
    failure: str = ""
    stuck: str = ""
    """Why it gets no order until an operator has looked at it."""
    looked_at: bool = False
    leaving: Literal["due", "driving"] | None = None
    """It was taken out of service while at work, and then clears the way before it stands for good."""
    low: bool = False
    charges: int = 0
    """How often it has reached a charger since its battery ran low. Once it charges, that counts as one."""
    headers: dict[str, int] = field(default_factory=dict)

    def nodes(self) -> set[str]:
        trip = self.trip or Trip(0, [])
        return {*self.standing, *trip.base, *(stop.node for stop in trip.stops)}


Stamp = tuple[float | None, int]
"""A state's timestamp and headerId."""
_NOTE = TypeAdapter(tuple[Memory, Stamp | None])


def serial_of(order_id: str) -> int | None:
    found = re.fullmatch(f"{PREFIX}([0-9]{{1,15}})", order_id)
    return int(found[1]) if found else None


class Keeper:
    """Writes a note only when the memory has changed, so that heartbeats cost no disk."""

    def __init__(self, note: str | None) -> None:
        self.memory, self.stamp = _NOTE.validate_json(note) if note else (Memory(), None)
        self._kept = to_json(self.memory)

    def new_note(self) -> str | None:
        if (now := to_json(self.memory)) == self._kept:
            return None
        self._kept = now
        return to_json((self.memory, self.stamp)).decode()
