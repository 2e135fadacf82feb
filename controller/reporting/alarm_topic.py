"""Sends each alarm's beginning and its end, also across a restart or a lost connection."""

from collections.abc import Mapping, MutableMapping

from pydantic import TypeAdapter
from pydantic_core import to_json

from cell_link.messages import Alarm
from cell_link.node import Message

_NOTE = "alarms"
_ALARMS = TypeAdapter(list[Alarm])


class AlarmTopic:
    def __init__(self, topic: str, notes: MutableMapping[str, str], linger_s: float) -> None:
        """An end is sent again if the connection turns out to be lost within `linger_s` of it."""
        self._topic, self._notes, self._linger_s = topic, notes, linger_s
        self._open = {alarm.key: alarm for alarm in _ALARMS.validate_json(notes.get(_NOTE, "[]"))}
        """Those that a listener may take to be active."""
        self._begun: set[str] = set()
        self._ended: dict[str, float] = {}

    def link_lost(self) -> None:
        self._ended.clear()

    def note(self, alarms: Mapping[str, Alarm]) -> None:
        """Call with the active alarms whenever they change, also with no connection."""
        is_new = not alarms.keys() <= self._open.keys()
        self._open |= alarms
        if is_new:
            self._store()

    def messages(self, alarms: Mapping[str, Alarm], now: float, *, knows_all: bool) -> list[Message]:
        """Until the controller `knows_all` devices again, an alarm from before its start may still hold."""
        changes = []
        for key, alarm in list(self._open.items()):
            if key in alarms:
                continue
            if key not in self._ended and (knows_all or key in self._begun):
                self._ended[key] = now
                self._begun.discard(key)
                changes.append((alarm, False))
            elif now >= self._ended.get(key, now) + self._linger_s:
                del self._open[key], self._ended[key]
                self._store()
        for key in [key for key in alarms if key not in self._begun]:
            self._begun.add(key)
            self._ended.pop(key, None)
            changes.append((alarms[key], True))
        return [
            Message(self._topic, to_json(alarm.model_dump(exclude_none=True) | {"active": active}))
            for alarm, active in changes
        ]

    def _store(self) -> None:
        self._notes[_NOTE] = _ALARMS.dump_json(list(self._open.values()), exclude_none=True).decode()
