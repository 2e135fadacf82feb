"""What each device has done since the controller started. The record is bounded, and quick to keep."""

from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from controller.core import facts
from controller.core.context import Context
from controller.core.ledger import Device
from controller.reporting.report import activity
from controller.web.people import Shift, shift_of

SPANS_KEPT = 2_000
FINISHES_KEPT = 2_000
USES = {
    "machine": ("working", "blocked", "starved", "idle", "down"),
    "vehicle": ("carrying", "driving", "idle", "down"),
}
"""A machine is starved when it is empty though orders are open, and idle when none is. One with set-ups
also has "setup", and one with a calendar "off_shift"."""

_OF_A_DEVICE = {facts.Observed, facts.StepSent, facts.StepDone, facts.GotoSent, facts.Drove, facts.Overran}
_OF_A_DEVICE |= {facts.SetupSent, facts.SetupEnded, facts.TaskListed}
_OF_NO_DEVICE = {facts.Proved, facts.Answered, facts.Planned, facts.Confirmed}


class Span(NamedTuple):
    device: str
    use: str
    part: str | None
    """For a set-up, the family."""
    start: float
    end: float


class _State(NamedTuple):
    use: str
    part: str | None
    shift: Shift | None = None


class DeviceUse:
    """Times are seconds since the run began."""

    def __init__(self, context: Context, now: float) -> None:
        ledger = context.ledger
        self.since = now
        self.spans: deque[Span] = deque(maxlen=SPANS_KEPT)
        """Those that have ended, other than waiting empty."""
        self.finishes: deque[float] = deque(maxlen=FINISHES_KEPT)
        self.origins: dict[str, str | None] = {}
        """Where each vehicle stood when it got its last command."""
        self.moves = 0
        self.plans = 0
        self._context, self._ledger = context, ledger
        self._places = {key: device.place for key, device in ledger.devices.items()}
        self._finished = ledger.finished
        self._has_orders = bool(ledger.orders)
        devices = [*ledger.devices.values(), *map(ledger.machine, context.cell.manual_slots)]
        self._spent = {device.key: dict.fromkeys(self._uses(device), 0.0) for device in devices}
        self._open = {device.key: (self._state(device), now) for device in devices}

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
            self._look(now, *self._open)
        if ledger.finished != self._finished:
            self.finishes += [now] * (ledger.finished - self._finished)
            self._finished = ledger.finished

    def open_spans(self, now: float) -> list[Span]:
        return [span for key in self._open for span in self._spans_until(key, now)]

    def spent(self, now: float) -> dict[str, dict[str, float]]:
        """Each device's seconds in each use."""
        found = {key: dict(uses) for key, uses in self._spent.items()}
        for span in self.open_spans(now):
            found[span.device][span.use] += span.end - span.start
        return found

    def _uses(self, device: Device) -> list[str]:
        cell, uses = self._context.cell, list(USES[device.kind])
        if device.kind == "machine":
            name = cell.machine_of[device.name]
            setup = cell.setups.get(name)
            uses += ["setup"] * bool(setup)
            uses += ["off_shift"] * bool(cell.spec.machines[name].calendar or (setup and setup.calendar))
        return uses

    def _state(self, device: Device) -> _State:
        doing, part = activity(self._ledger, device)
        if device.trouble == "unheard" and not device.known:
            return _State("idle", None)  # Not heard from since the start, which says nothing against it.
        if device.kind == "machine" and doing in ("idle", "reserved"):
            return _State("starved" if self._ledger.orders else "idle", None)
        if doing == "setup":
            part = self._ledger.coming_family(device.name)
        return _State(doing, part, shift_of(self._context, device))

    def _spans_until(self, key: str, now: float) -> Iterator[Span]:
        """No fact says that a shift has begun or ended, so the calendar divides a wait from the work."""
        (use, part, shift), at = self._open[key]
        if shift is None:
            yield Span(key, use, part, at, now)
        while shift and at < now:
            opens, closes = self._context.hours.period(shift.calendar, max(at, shift.begins))
            opens = max(opens, shift.begins)
            if opens > at:
                span = Span(key, "off_shift", None if use == "setup" else part, at, min(opens, now))
            else:
                span = Span(key, use, part, at, min(closes, now))
            yield span
            at = span.end

    def _look(self, now: float, *keys: str) -> None:
        for key in keys:
            if key not in self._open:  # No work is done there, as in a buffer.
                continue
            if (state := self._state(self._ledger.device(key))) != self._open[key][0]:
                for span in self._spans_until(key, now):
                    self._spent[key][span.use] += span.end - span.start
                    if span.use not in ("idle", "starved") and span.end > span.start:
                        self.spans.append(span)
                self._open[key] = (state, now)
