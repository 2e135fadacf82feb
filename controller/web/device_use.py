"""What each device has done since the controller started. The record is bounded, and quick to keep."""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from controller.core import facts
from controller.core.ledger import Device, Ledger
from controller.reporting.report import activity

SPANS_KEPT = 2_000
FINISHES_KEPT = 2_000
USES = {
    "machine": ("working", "blocked", "starved", "idle", "down"),
    "vehicle": ("carrying", "driving", "idle", "down"),
}
"""A machine is starved when it is empty though orders are open, and idle when none is."""

_OF_A_DEVICE = {facts.Observed, facts.StepSent, facts.StepDone, facts.GotoSent, facts.Drove, facts.Overran}
_OF_NO_DEVICE = {facts.Proved, facts.Answered, facts.Planned, facts.Confirmed}


class Span(NamedTuple):
    device: str
    use: str
    part: str | None
    start: float
    end: float


class DeviceUse:
    """Times are seconds since the run began."""

    def __init__(self, ledger: Ledger, now: float) -> None:
        self.since = now
        self.spans: deque[Span] = deque(maxlen=SPANS_KEPT)
        """Those that have ended, other than waiting empty."""
        self.finishes: deque[float] = deque(maxlen=FINISHES_KEPT)
        self.origins: dict[str, str | None] = {}
        """Where each vehicle stood when it got its last command."""
        self.moves = 0
        self.plans = 0
        self._ledger = ledger
        self._places = {key: device.place for key, device in ledger.devices.items()}
        self._finished = ledger.finished
        self._has_orders = bool(ledger.orders)
        self._spent = {key: dict.fromkeys(USES[device.kind], 0.0) for key, device in ledger.devices.items()}
        self._open = {key: (*self._use(device), now) for key, device in ledger.devices.items()}

    def on_facts(self, now: float, recorded: Sequence[facts.Fact]) -> None:
        """Runs within the reaction time, so it looks only at the devices that the facts name."""
        ledger, everything = self._ledger, False
        for fact in recorded:
            if isinstance(fact, facts.MoveSent | facts.GotoSent):
                ends = fact.ends if isinstance(fact, facts.MoveSent) else None
                self.origins[fact.device] = self._places[fact.device]
                self._places[fact.device] = ends or fact.target
            if isinstance(fact, facts.MoveSent | facts.Delivered):
                self.moves += isinstance(fact, facts.Delivered)
                self._look(now, fact.device, "machine/" + fact.source, "machine/" + fact.target)
            elif isinstance(fact, facts.Picked):
                self._look(now, fact.device, "machine/" + fact.source)
            elif type(fact) in _OF_A_DEVICE:
                self._look(now, fact.device)  # type: ignore[attr-defined]
            else:
                self.plans += isinstance(fact, facts.Planned)
                everything = everything or type(fact) not in _OF_NO_DEVICE
        if everything or bool(ledger.orders) != self._has_orders:
            self._has_orders = bool(ledger.orders)
            self._look(now, *ledger.devices)
        if ledger.finished != self._finished:
            self.finishes += [now] * (ledger.finished - self._finished)
            self._finished = ledger.finished

    def open_spans(self, now: float) -> list[Span]:
        return [Span(key, *state, now) for key, state in self._open.items()]

    def spent(self, now: float) -> dict[str, dict[str, float]]:
        """Each device's seconds in each use."""
        found = {}
        for key, (use, _, since) in self._open.items():
            found[key] = dict(self._spent[key])
            found[key][use] += now - since
        return found

    def _use(self, device: Device) -> tuple[str, str | None]:
        doing, part = activity(self._ledger, device)
        if device.trouble == "unheard" and not device.known:
            return "idle", None  # Not heard from since the start, which says nothing against it.
        if device.kind == "machine" and doing in ("idle", "reserved"):
            return "starved" if self._ledger.orders else "idle", None
        return doing, part

    def _look(self, now: float, *keys: str) -> None:
        for key in keys:
            if (device := self._ledger.devices.get(key)) is None:  # It has no device, such as a buffer.
                continue
            use, part, since = self._open[key]
            if (state := self._use(device)) != (use, part):
                self._open[key] = (*state, now)
                self._spent[key][use] += now - since
                if use not in ("idle", "starved") and now > since:
                    self.spans.append(Span(key, use, part, since, now))
