"""An adapter speaks one protocol to some of the devices, so that the core speaks to all alike."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, MutableMapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from cell_link.logs import Log
from cell_link.messages import Phase, Result, Status
from cell_link.node import NEVER, Message
from cell_model.cell.model import Cell
from controller.core.ledger import Device, Ledger, Sensor, Trouble


class Report(NamedTuple):
    """A device's state, in the terms of unjam's own protocol."""

    device: str
    status: Status
    command: int | None = None
    """The id of the last command that it took. None: the report says only how the device is."""
    phase: Phase | None = None
    sensor: Sensor = None
    boot: str | int | None = None
    detail: str = ""
    forgot: str | None = None
    """Set when the adapter can tell that the device has lost its command: completes "agv1 ..."."""
    trouble: Trouble | None = None
    """Why a device that has no fault can take no work."""
    result: Result | None = None


class Delay(NamedTuple):
    """Why a device's command is withheld or makes no progress, or why its next one would be."""

    cause: str
    """A clause that quotes the device, such as `it reports fieldViolation: true`."""
    remedy: str | None = None
    """What a person can do, in sentences. None: it is part of normal work, and raises no alarm of its own."""


class Sign(NamedTuple):
    """Something in a device's own state that the journal does not explain."""

    kind: Literal["part", "ended", "ahead"]
    """It works on a part; one may have been left in it; or it knows a command that the journal lacks."""
    text: str
    """Completes "lathe ...", and quotes the device."""


@dataclass(frozen=True)
class AdapterHost:
    """What an adapter may use."""

    cell: Cell
    ledger: Ledger
    """To read, never to change."""
    notes: MutableMapping[str, str]
    """The adapter's own memory. A note is on disk before the messages of the same step are published."""
    report: Callable[[Report], None]
    """Hands over a state. When it returns, the ledger shows the result."""
    is_live: Callable[[str], bool]
    """Whether a device has been heard on this connection, and still is. Only then may it be commanded."""
    log: Log
    wall: Callable[[], float] = time.time
    """For the timestamps of a protocol, never for a decision."""
    ignore: Callable[[str, str], None] = lambda device, cause: None
    """Says that a device's message counts for nothing, and why, where `receive` cannot raise for it."""
    out_of_hours: Callable[[str], str | None] = lambda device: None
    """Why a command that its machine has not taken yet must not be sent now. `step` follows its end."""
    is_alone: Callable[[], bool] = lambda: False
    """Whether it is clear that no other controller has the cell. Until then, nothing may be written."""


class Adapter(ABC):
    """Has no I/O or clock. Times are those of the ledger.

    `Device.command` is the command that should be under way. It may be there from before a restart,
    and it becomes None when the command has ended or has been given up.
    """

    heartbeats: dict[str, float | None]
    """Its devices, each with the most seconds between two states, or None if it reports only changes."""
    subscriptions: Sequence[str]
    optional_subscriptions: Sequence[str] = ()
    connection_topics: Sequence[str] = ()
    """Those that it hears from the carriers of connections, and not from the broker."""
    works_on_standby = False
    """It is stepped on standby too, as when the broker is lost, and then begins no command."""
    wake_at: float = NEVER

    def __init__(self, host: AdapterHost) -> None:
        self.host = host

    def position(self, device: str) -> tuple[float, float] | None:
        """Of the node where a vehicle was last known to be, if it drives on the cell's layout."""
        return None

    def topics(self, device: str) -> Sequence[str]:
        """Where one device reports, its state first and with no wildcard. For `unjam doctor`."""
        return self.subscriptions

    def describe(self, device: str) -> str | None:
        """What its last state says that a `Report` has no place for. For `unjam doctor`."""
        return None

    def delay(self, device: str) -> Delay | None:
        """Asked of live devices at any time, so it changes nothing.

        One with a remedy that lasts two heartbeats becomes the trouble "withheld", with an alarm, until it
        ends. The adapter must go on with the open command as soon as it can, whatever that trouble says.
        """
        return None

    def sign(self, device: str) -> Sign | None:
        """Asked after the first states since a start, to find out whether the journal can be right."""
        return None

    def link(self, now: float) -> None:
        """The broker has been lost, or is back. No device is live until it is reported again."""
        return

    def final_messages(self, now: float) -> list[Message]:
        """What to send before the controller stops."""
        return []

    @abstractmethod
    def receive(self, message: Message, now: float) -> None:
        """A message on one of its subscriptions. Raises InputError for one that it cannot read."""

    def commanded(self, device: Device, now: float) -> None:
        """`device.command` is new, which `step` can also see. May come from within `host.report`."""
        return

    @abstractmethod
    def step(self, now: float) -> list[Message]:
        """What to publish. Called after every batch of inputs, and at `wake_at`."""
