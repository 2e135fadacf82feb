"""What becomes known of a device."""

from dataclasses import dataclass

from cell_link.messages import Phase
from controller.core.facts.fact import Fact
from controller.core.ledger import Ledger, Sensor, Trouble


@dataclass(slots=True)
class Deafened(Fact):
    """The controller has started or lost the broker, so what it last heard may be out of date."""

    restart: bool

    def apply(self, ledger: Ledger, now: float) -> None:
        if self.restart:
            ledger.rewind(now)
        for device in ledger.devices.values():
            device.known = device.known and not self.restart
            if device.trouble is None:
                device.trouble, device.since = "unheard", now
            if device.command:
                device.command.disturbed = True


@dataclass(slots=True)
class Observed(Fact):
    device: str
    trouble: Trouble | None
    detail: str
    known: bool
    echo: int
    phase: Phase | None
    boot: str | int | None
    sensor: Sensor
    remedy: str = ""

    def apply(self, ledger: Ledger, now: float) -> None:
        device = ledger.devices[self.device]
        if bool(self.trouble) != bool(device.trouble):
            device.since = ledger.stirred = now
        if self.trouble and device.command:
            device.command.disturbed = True
        device.trouble, device.detail, device.known = self.trouble, self.detail, self.known
        device.echo, device.phase, device.boot, device.sensor = self.echo, self.phase, self.boot, self.sensor
        device.last_id, device.remedy = max(device.last_id, self.echo), self.remedy
        device.heard = device.heard or self.known


@dataclass(slots=True)
class Rebooted(Fact):
    device: str
    recently: bool = True

    def apply(self, ledger: Ledger, now: float) -> None:
        device = ledger.devices[self.device]
        device.rebooted = now if self.recently else None
        if self.recently:
            device.place = None


@dataclass(slots=True)
class Serviced(Fact):
    """A device is taken out of service, or with no reason put back."""

    device: str
    reason: str | None

    def apply(self, ledger: Ledger, now: float) -> None:
        device = ledger.device(self.device)
        if self.reason is None and device.kind == "machine":
            ledger.failures.pop(device.name, None)
            device.failed_setup = None
        device.disabled, device.since, ledger.stirred = self.reason, now, now
        if self.reason is None and device.trouble == "foreign_command":
            device.trouble, device.known = "offline", False  # Its next state sets a new baseline.


@dataclass(slots=True)
class Overran(Fact):
    device: str
    is_overdue: bool = True
    """A task stops being so when its people go home."""

    def apply(self, ledger: Ledger, now: float) -> None:
        device = ledger.device(self.device)
        assert device.work
        device.work.overrun, device.since = self.is_overdue, now
