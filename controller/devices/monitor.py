"""Decides what to believe of each device: drops old states, and notices silence and lost memory.

Its timers start afresh with the process. Only a change in what is believed reaches the core, so
heartbeats, doubles and floods cost no disk.
"""

from collections import deque
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from operator import attrgetter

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
_believed = attrgetter("trouble", "detail", "known", "echo", "phase", "boot", "sensor")
"""What a `Device` and a `Seen` have in common, in the order of the latter's fields."""
_RANK = {None: 0, "accepted": 1, "working": 1, "picked": 2, "done": 3, "failed": 3}


@dataclass(slots=True)
class _Health:
    beat_s: float
    silence_s: float
    offline: bool
    fault: bool
    detail: str
    strict: bool
    """The run is under way, so even its first state may not be ahead of the journal."""
    live: bool = False
    hindrance: Trouble | None = None
    received_at: float = 0
    ok_since: float = NEVER
    old_since: float = NEVER
    mismatch_since: float = NEVER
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
        self._health = {}
        for key, beat_s in heartbeats.items():
            device = ledger.devices[key]
            self._health[key] = _Health(
                beat_s or default_s,
                SILENT_BEATS * beat_s if beat_s else NEVER,
                offline=device.trouble == "offline",
                fault=device.trouble == "fault",
                detail=device.detail,
                strict=bool(ledger.inside and device.last_id),
            )
        self.due = NEVER

    def link(self, now: float, up: bool) -> None:
        for health in self._health.values():
            health.live, health.received_at, health.old_since, health.ok_since = False, now, NEVER, NEVER
        self.due = now if up else NEVER

    def is_live(self, key: str) -> bool:
        health = self._health[key]
        return health.live and not health.offline and health.foreign_at is None

    def ignore(self, key: str, cause: str) -> None:
        """So that a device of which nothing can be used does not pass for a silent one."""
        self._health[key].ignored = cause

    def receive(self, report: Report, now: float) -> Seen | None:
        """What has changed, if anything. Raises InputError for a state that is older than one seen."""
        device, health = self._ledger.devices[report.device], self._health[report.device]
        health.ignored = ""
        if report.status == "offline":
            health.offline, health.live, health.detail = True, False, report.detail
            health.old_since = health.ok_since = NEVER
            return self._change(device, health, now)
        if report.command is None:
            health.received_at = now
            self._take_status(health, report, now)
            return self._change(device, health, now)
        if report.command > device.last_id and (device.known or health.strict):
            if health.foreign_at is None:
                health.foreign_id = report.command
            health.received_at = health.foreign_at = now
            health.live, health.offline, health.strict = True, False, False
            return self._change(device, health, now, known=True)
        health.received_at, forgot = now, report.forgot
        is_old = self.is_old(report, device, health)
        # A first token counts too if its state is behind: until it is taken, commands would go without one.
        if report.boot not in (None, device.boot, *health.retired) and (device.boot is not None or is_old):
            forgot = "has restarted and lost its memory"
        elif not forgot and is_old:
            health.old_since = min(health.old_since, now)
            if now - health.old_since < SILENT_BEATS * health.beat_s:
                phase = report.phase or "no phase"
                raise InputError(f"older than a state already seen (command {report.command}, {phase})")
            forgot = "reports nothing but old states, so it has lost its memory"
        if report.boot not in (None, device.boot) and device.boot is not None:
            health.retired.append(device.boot)
        if not device.known or now - (health.foreign_at or 0) >= LASTING_BEATS * health.beat_s:
            health.foreign_at = None
        health.live, health.strict, health.old_since = True, False, NEVER
        self._take_status(health, report, now)
        boot = device.boot if report.boot is None else report.boot
        seen = Seen(report.device, None, "", True, report.command, report.phase, boot, report.sensor, forgot)
        seen.result = report.result
        if report.sensor != device.sensor:
            health.mismatch_since = NEVER
        return self._change(device, health, now, seen)

    @staticmethod
    def is_old(report: Report, device: Device, health: _Health) -> bool:
        if report.boot != device.boot and report.boot in health.retired:
            return True
        return (report.command or 0, _RANK[report.phase]) < (device.echo, _RANK[device.phase])

    def sweep(self, now: float) -> Iterator[Seen]:
        """What the passing of time has changed."""
        self.due = now + self._default_s
        for key, health in self._health.items():
            silent_at = health.received_at + (health.silence_s if health.live else self._first_wait_s(health))
            if now >= silent_at and not health.offline:
                unheard = _NO_STATE if health.silence_s == NEVER else "not heard since connecting"
                health.offline, health.detail = True, _SILENT if health.live else unheard
                if health.ignored:
                    health.detail = f"{UNUSABLE}{health.ignored}"
                health.old_since = health.ok_since = NEVER
            elif not health.offline:
                self.due = min(self.due, silent_at)
            if seen := self._change(self._ledger.devices[key], health, now):
                yield seen

    def _first_wait_s(self, health: _Health) -> float:
        """The whole cell waits for a device's first state, so one slow heartbeat may not set the time."""
        return min(SILENT_BEATS * health.beat_s, max(SILENT_BEATS * self._default_s, LONGEST_FIRST_WAIT_S))

    @staticmethod
    def _take_status(health: _Health, report: Report, now: float) -> None:
        health.offline, health.hindrance = health.offline and not health.live, report.trouble
        if report.status == "fault":
            health.fault, health.ok_since, health.detail = True, NEVER, report.detail
        elif health.fault:
            health.ok_since = min(health.ok_since, now)
        else:
            health.detail = report.detail if report.phase == "failed" or report.trouble else ""

    def _change(
        self, device: Device, health: _Health, now: float, seen: Seen | None = None, known: bool = False
    ) -> Seen | None:
        seen = seen or Seen(device.key, *_believed(device))
        seen.trouble, seen.known = self._trouble(device, health, now, seen), seen.known or known
        if seen.trouble == "withheld" and health.delay:
            seen.detail, seen.remedy = health.delay.cause, health.delay.remedy or ""
        elif seen.trouble == "foreign_command":
            seen.detail = f"it has reported the id {health.foreign_id}, and the last sent is {device.last_id}"
        else:
            has_detail = seen.trouble in (None, "offline", "fault", health.hindrance)
            seen.detail = health.detail if has_detail else ""
        return seen if _believed(seen) != _believed(device) or seen.forgot else None

    def _trouble(self, device: Device, health: _Health, now: float, seen: Seen) -> Trouble | None:
        delayed_since, health.delayed_since = health.delayed_since, NEVER
        if health.offline:
            return "offline"
        if health.fault and self._is_past(health.ok_since + health.beat_s, now):
            health.fault, health.detail = False, ""
        if health.foreign_at is not None:
            return "foreign_command"
        if health.fault or not health.live:
            return "fault" if health.fault else "unheard"
        if health.hindrance:
            return health.hindrance
        if seen.sensor != device.sensor or not (mismatch := self._ledger.mismatch(device)):
            health.mismatch_since = NEVER
        else:
            health.mismatch_since = min(health.mismatch_since, now)
            if self._is_past(health.mismatch_since + LASTING_BEATS * health.beat_s, now):
                return mismatch
        health.delay = self._delay_of(device.key)
        if health.delay is None or health.delay.remedy is None:
            return None
        health.delayed_since = min(delayed_since, now)
        # The cell's heartbeat, since a vehicle's may be half a minute.
        lasting_s = LASTING_BEATS * min(health.beat_s, self._default_s)
        return "withheld" if self._is_past(health.delayed_since + lasting_s, now) else None

    def _is_past(self, deadline: float, now: float) -> bool:
        if deadline > now and self.due != NEVER:
            self.due = min(self.due, deadline)
        return deadline <= now
