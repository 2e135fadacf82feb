"""The messages that counted for nothing: logged, quoted by `why`, and an alarm when they keep coming."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from cell_link.logs import Log, printable
from cell_link.messages import Alarm
from controller.core.alarms import messages_ignored
from controller.devices.monitor import SILENT_BEATS

_LOGGED_PER_BEAT = 20
_STRANGERS_KEPT = 20


@dataclass(slots=True)
class _Series:
    """Ignored messages from one source, with no gap of three heartbeats."""

    first: float
    last: float
    cause: str


class IgnoredMessages:
    def __init__(
        self, topics: Mapping[str, Sequence[str]], beats_s: Mapping[str, float], default_s: float, log: Log
    ) -> None:
        """`topics` and `beats_s` are by device."""
        self.count = 0
        self._devices_on: dict[str, list[str]] = {}
        for device, own in topics.items():
            for topic in own:
                self._devices_on.setdefault(topic, []).append(device)
        self._beats_s, self._default_s, self._log = beats_s, default_s, log
        self._series: dict[str, _Series] = {}
        self._in_this_beat = 0

    def devices_of(self, source: str) -> list[str]:
        """`source` is a device or a topic."""
        return [source] if source in self._beats_s else self._devices_on.get(source, [])

    def add(self, source: str, cause: str, now: float) -> None:
        self.count += 1
        self._in_this_beat += 1
        if self._in_this_beat <= _LOGGED_PER_BEAT:
            self._log.warning("message ignored", topic=source[:200], cause=cause)
        for key in self.devices_of(source) or [printable(source[:200])]:
            if series := self._current(key, now):
                series.last, series.cause = now, cause
            elif key in self._beats_s or len(self._series) < _STRANGERS_KEPT:
                self._series[key] = _Series(now, now, cause)

    def end_beat(self, now: float) -> None:
        if self._in_this_beat > _LOGGED_PER_BEAT:
            self._log.warning("more messages ignored", count=self._in_this_beat - _LOGGED_PER_BEAT)
        self._in_this_beat = 0
        # A device's last one is kept: it may be why a machine that reports only changes seems to stand.
        self._series = {k: s for k, s in self._series.items() if k in self._beats_s or self._current(k, now)}

    def latest(self, device: str, now: float, since: float) -> str | None:
        """The cause, if one of its messages was ignored lately, or after `since`."""
        series = self._series.get(device)
        return series.cause if series and (series.last > since or self._current(device, now)) else None

    def alarms(self, now: float) -> Iterator[Alarm]:
        for key, series in self._series.items():
            if self._current(key, now) and series.last - series.first >= self._patience_s(key):
                yield messages_ignored(key, key if key in self._beats_s else None, series.cause)

    def _patience_s(self, key: str) -> float:
        return SILENT_BEATS * self._beats_s.get(key, self._default_s)

    def _current(self, key: str, now: float) -> _Series | None:
        series = self._series.get(key)
        return series if series and now - series.last < self._patience_s(key) else None
