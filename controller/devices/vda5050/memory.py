"""What must survive a crash about one vehicle. It is stored as JSON: a new field needs a default."""

import re
from dataclasses import dataclass, field
from typing import Literal

from pydantic import TypeAdapter
from pydantic_core import to_json

from cell_link.messages import Phase

PREFIX = "unjam-"


@dataclass(slots=True)
class Stop:
    node: str
    action: str = ""
    """Empty for a node that is only to be reached."""
    place: str = ""
    part: str = ""
    index: int | None = None
    """Its place in the base, once it is released. -1: it was in an earlier order of the trip."""
    done: bool = False
    pallet: str | None = None
    position: int | None = None
    """The nest, at an input or output that has them."""


@dataclass(slots=True)
class Trip:
    """The way to some stops, and the order that the vehicle has for it, with its updates.

    An order ends with its first action, and the trip goes on under a new one. So no update begins on a
    node with an action, which some vehicles would carry out again and others want repeated.
    """

    serial: int
    base: list[str]
    """Every node released so far. The one at index n has the sequenceId 2 (n + approach)."""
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
    approach: int = 0
    """1 if the first node is sent twice: as where the vehicle stands, and as the exact pose of an action."""
    exact: bool = False
    """The vehicle stands in the pose of the action on the first node."""
    origin: tuple[float, float] | None = None
    """Where the first node is said to be, for a vehicle that takes no deviation."""
    continued: bool = False
    """The vehicle has had an earlier order of this trip."""

    @property
    def id(self) -> str:
        return f"{PREFIX}{self.serial}"

    @property
    def goal(self) -> Stop | None:
        return next((stop for stop in self.stops if stop.index is None), None)

    @property
    def has_begun(self) -> bool:
        return self.echoed >= 0 or self.continued

    @property
    def has_picked(self) -> bool:
        return any(stop.action == "pick" and stop.done for stop in self.stops)

    @property
    def open_action(self) -> Stop | None:
        """One that is released and has not succeeded."""
        return next((s for s in self.stops if s.action and s.index is not None and not s.done), None)

    @property
    def is_closed(self) -> bool:
        """Its base ends with an action, so this order gets no update."""
        return any(stop.action and stop.index == len(self.base) - 1 for stop in self.stops)

    @property
    def needs_next_order(self) -> bool:
        return self.is_closed and not self.open_action and self.goal is not None and not self.ending

    def action_id(self, action: str) -> str:
        return f"{self.id}-{action}"

    def extend(self, nodes: list[str]) -> None:
        self.base += nodes
        while (stop := self.goal) and stop.node == self.base[-1] and not self.is_closed:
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
    hands_off: bool = False
    """Its last known operating mode allows no stateRequest."""
    breaks: int = 0
    """How many drives in a row a CRITICAL error has ended."""

    def nodes(self) -> set[str]:
        trip = self.trip or Trip(0, [])
        return {*self.standing, *trip.base, *(stop.node for stop in trip.stops)}


Stamp = tuple[float | None, int]
"""A state's timestamp and headerId."""
_NOTE = TypeAdapter(tuple[Memory, Stamp | None])


def serial_of(order_id: str) -> int | None:
    found = re.fullmatch(f"{PREFIX}([0-9]{{1,15}})", order_id)
    return int(found[1]) if found else None


class MemoryNote:
    """Writes a note only when the memory has changed, so that heartbeats cost no disk."""

    def __init__(self, note: str | None) -> None:
        self.memory, self.stamp = _NOTE.validate_json(note) if note else (Memory(), None)
        self._kept = to_json(self.memory)

    def new_note(self) -> str | None:
        if (now := to_json(self.memory)) == self._kept:
            return None
        self._kept = now
        return to_json((self.memory, self.stamp)).decode()
