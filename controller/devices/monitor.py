"""Decides what to believe of each device: drops old states, and notices silence and lost memory.

Its timers start afresh with the process. Only a change in what is believed reaches the core, so
heartbeats, doubles and floods cost no disk.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field

from cell_link.node import NEVER
from cell_model.errors import InputError
from controller.core.alarms import UNUSABLE
from controller.core.inputs import Seen
from controller.core.ledger import Device, Ledger, Trouble
from controller.devices.adapter import Delay, Report

SILENT_BEATS = 3
LONGEST_FIRST_WAIT_S = 60
LASTING_BEATS = 2
"""How long a mismatch or a delay must last to raise an alarm, and a foreign id stay away to end one."""
_SILENT = "silent for three heartbeats"
_NO_STATE = "it reports only changes, and the broker retains no state of it"
_RANK = {None: 0, "accepted": 1, "working": 1, "picked": 2, "done": 3, "failed": 3}


@dataclass(slots=True)
class _Pulse:
    beat_s: float
    silence_s: float
    offline: bool
    fault: bool
    detail: str
    strict: bool
    """The run is under way, so even its first state may not be ahead of the journal."""
    live: bool = False
    hindrance: Trouble | None = None
    heard: float = 0
    ok_since: float = NEVER
    old_since: float = NEVER
    odd_since: float = NEVER
    delay: Delay | None = None
    delayed_since: float = NEVER
    ignored: str = ""
    """Why its messages since the last good one counted for nothing."""
    foreign_at: float | None = None
    foreign_id: int = 0
    retired: deque[str | int] = field(default_factory=lambda: deque(maxlen=8))


class Monitor:
    def __init__(
        self,
        ledger: Ledger,
        heartbeats: Mapping[str, float | None],
        default_s: float,
        delay_of: Callable[[str], Delay | None] = lambda _: None,
    ) -> None:
        self._ledger = ledger
        self._delay_of = delay_of
        self._default_s = default_s
        self._pulses = {}
        for key, beat_s in heartbeats.items():
            device = ledger.devices[key]
            self._pulses[key] = _Pulse(
                beat_s or default_s,
                SILENT_BEATS * beat_s if beat_s else NEVER,
                offline=device.trouble == "offline",
                fault=device.trouble == "fault",
                detail=device.detail,
                strict=bool(ledger.inside and device.last_id),
            )
        self.due = NEVER

    def link(self, now: float, up: bool) -> None:
        for pulse in self._pulses.values():
            pulse.live, pulse.heard, pulse.old_since, pulse.ok_since = False, now, NEVER, NEVER
        self.due = now if up else NEVER

    def is_live(self, key: str) -> bool:
        pulse = self._pulses[key]
        return pulse.live and not pulse.offline and pulse.foreign_at is None

    def ignore(self, key: str, cause: str) -> None:
        """So that a device of which nothing can be used does not pass for a silent one."""
        self._pulses[key].ignored = cause

    def hear(self, report: Report, now: float) -> Seen | None:
        """What has changed, if anything. Raises InputError for a state that is older than one seen."""
        device, pulse = self._ledger.devices[report.device], self._pulses[report.device]
        pulse.ignored = ""
        if report.status == "offline":
            pulse.offline, pulse.live, pulse.detail = True, False, report.detail
            pulse.old_since = pulse.ok_since = NEVER
            return self._judge(device, pulse, now)
        if report.command is None:
            pulse.heard = now
            self._take_status(pulse, report, now)
            return self._judge(device, pulse, now)
        if report.command > device.last_id and (device.known or pulse.strict):
            if pulse.foreign_at is None:
                pulse.foreign_id = report.command
            pulse.heard = pulse.foreign_at = now
            pulse.live, pulse.offline, pulse.strict = True, False, False
            return self._judge(device, pulse, now, known=True)
        pulse.heard, forgot = now, report.forgot
        if report.boot not in (None, device.boot, *pulse.retired) and device.boot is not None:
            forgot = "has restarted and lost its memory"
        elif not forgot and self.is_old(report, device, pulse):
            pulse.old_since = min(pulse.old_since, now)
            if now - pulse.old_since < SILENT_BEATS * pulse.beat_s:
                raise InputError(
                    f"older than a state already seen (command {report.command}, {report.phase})"
                )
            forgot = "reports nothing but old states, so it has lost its memory"
        if report.boot not in (None, device.boot) and device.boot is not None:
            pulse.retired.append(device.boot)
        if not device.known or now - (pulse.foreign_at or 0) >= LASTING_BEATS * pulse.beat_s:
            pulse.foreign_at = None
        pulse.live, pulse.strict, pulse.old_since = True, False, NEVER
        self._take_status(pulse, report, now)
        boot = device.boot if report.boot is None else report.boot
        seen = Seen(report.device, None, "", True, report.command, report.phase, boot, report.sensor, forgot)
        if report.sensor != device.sensor:
            pulse.odd_since = NEVER
        return self._judge(device, pulse, now, seen)

    @staticmethod
    def is_old(report: Report, device: Device, pulse: _Pulse) -> bool:
        if report.boot != device.boot and report.boot in pulse.retired:
            return True
        return (report.command or 0, _RANK[report.phase]) < (device.echo, _RANK[device.phase])

    def sweep(self, now: float) -> Iterator[Seen]:
        """What the passing of time has changed."""
        self.due = now + self._default_s
        for key, pulse in self._pulses.items():
            silent_at = pulse.heard + (pulse.silence_s if pulse.live else self._first_wait_s(pulse))
            if now >= silent_at and not pulse.offline:
                unheard = _NO_STATE if pulse.silence_s == NEVER else "not heard since connecting"
                pulse.offline, pulse.detail = True, _SILENT if pulse.live else unheard
                if pulse.ignored:
                    pulse.detail = f"{UNUSABLE}{pulse.ignored}"
                pulse.old_since = pulse.ok_since = NEVER
            elif not pulse.offline:
                self.due = min(self.due, silent_at)
            if seen := self._judge(self._ledger.devices[key], pulse, now):
                yield seen

    def _first_wait_s(self, pulse: _Pulse) -> float:
        """The whole cell waits for a device's first state, so one slow heartbeat may not set the time."""
        return min(SILENT_BEATS * pulse.beat_s, max(SILENT_BEATS * self._default_s, LONGEST_FIRST_WAIT_S))

    @staticmethod
    def _take_status(pulse: _Pulse, report: Report, now: float) -> None:
        pulse.offline, pulse.hindrance = pulse.offline and not pulse.live, report.trouble
        if report.status == "fault":
            pulse.fault, pulse.ok_since, pulse.detail = True, NEVER, report.detail
        elif pulse.fault:
            pulse.ok_since = min(pulse.ok_since, now)
        else:
            pulse.detail = report.detail if report.phase == "failed" or report.trouble else ""

    def _judge(
        self, device: Device, pulse: _Pulse, now: float, seen: Seen | None = None, known: bool = False
    ) -> Seen | None:
        was = (
            device.trouble,
            device.detail,
            device.known,
            device.echo,
            device.phase,
            device.boot,
            device.sensor,
        )
        seen = seen or Seen(device.key, *was)
        seen.trouble, seen.known = self._trouble(device, pulse, now, seen), seen.known or known
        if seen.trouble == "withheld" and pulse.delay:
            seen.detail, seen.remedy = pulse.delay.cause, pulse.delay.remedy or ""
        elif seen.trouble == "foreign_command":
            seen.detail = f"it has reported the id {pulse.foreign_id}, and the last sent is {device.last_id}"
        else:
            seen.detail = pulse.detail if seen.trouble in (None, "offline", "fault", pulse.hindrance) else ""
        now_is = (seen.trouble, seen.detail, seen.known, seen.echo, seen.phase, seen.boot, seen.sensor)
        return seen if now_is != was or seen.forgot else None

    def _trouble(self, device: Device, pulse: _Pulse, now: float, seen: Seen) -> Trouble | None:
        delayed_since, pulse.delayed_since = pulse.delayed_since, NEVER
        if pulse.offline:
            return "offline"
        if pulse.fault and self._has_come(pulse.ok_since + pulse.beat_s, now):
            pulse.fault, pulse.detail = False, ""
        if pulse.foreign_at is not None:
            return "foreign_command"
        if pulse.fault or not pulse.live:
            return "fault" if pulse.fault else "unheard"
        if pulse.hindrance:
            return pulse.hindrance
        if seen.sensor != device.sensor or not (mismatch := self._ledger.mismatch(device)):
            pulse.odd_since = NEVER
        else:
            pulse.odd_since = min(pulse.odd_since, now)
            if self._has_come(pulse.odd_since + LASTING_BEATS * pulse.beat_s, now):
                return mismatch
        pulse.delay = self._delay_of(device.key)
        if pulse.delay is None or pulse.delay.remedy is None:
            return None
        pulse.delayed_since = min(delayed_since, now)
        # The cell's heartbeat, since a vehicle's may be half a minute.
        lasting_s = LASTING_BEATS * min(pulse.beat_s, self._default_s)
        return "withheld" if self._has_come(pulse.delayed_since + lasting_s, now) else None

    def _has_come(self, deadline: float, now: float) -> bool:
        if deadline > now and self.due != NEVER:
            self.due = min(self.due, deadline)
        return deadline <= now
