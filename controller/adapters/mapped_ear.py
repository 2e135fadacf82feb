"""Decides which of a mapped machine's messages show its present state.

A machine that reports only changes is known after a restart only by its retained message, and a broker
that has crashed may come back with an old one, such as the last part's "complete". Stamps expose that.
Without stamps, the controller leaves a retained bookmark after each change that it hears: if the broker
gives back an older bookmark, what it retains of the machine is not believed.
"""

import json
from typing import NamedTuple

from cell_model.mapping import Reading, SlotMapping
from cell_model.messages import Payload, Topics, parse
from cell_model.node import NEVER, Message
from controller.adapters.base import Site
from controller.adapters.mapped_cycle import Cycle
from controller.watch import SILENT_BEATS

_BOOKMARK_WAIT_S = 1.0
_OLD_STAMPS = 3
"""So many in order, over three heartbeats, show a clock that has been set back."""


class _Bookmark(Payload):
    changes: int


class _Memo(NamedTuple):
    """Of the last change heard. Kept in the journal: a new field goes last, with a default."""

    meaning: str | None = None
    stamp: float | None = None
    changes: int = 0


class Ear:
    def __init__(self, site: Site, mapping: SlotMapping) -> None:
        self.mapping = mapping
        self.cycle = Cycle(site, mapping)
        self.wake_at = NEVER
        self._site = site
        self._key = site.ledger.machine(mapping.slot).key
        self._beat_s = site.cell.heartbeats[self._key]
        self._note = f"mapped state {mapping.slot} {mapping.topics[0]} {mapping.stamp}"
        self._memo = _Memo(*json.loads(site.notes.get(self._note, "[]")))
        self._stamp = self._memo.stamp
        self._old_stamps: list[tuple[float, float]] = []
        self._gone = False
        self.bookmark_topic = None
        if mapping.on_change and not mapping.stamp:
            self.bookmark_topic = f"{Topics(site.cell.name).root}/{self._key}/bookmark"
        self._wait_s = min(_BOOKMARK_WAIT_S, self._beat_s)
        self._bookmark = (-NEVER, 0)
        self._marked = self._memo.changes
        self._retained: tuple[float, Reading] | None = None

    def hear(self, reading: Reading, now: float, *, retained: bool) -> None:
        if not retained:
            self._gone, self._retained = False, None
            self._take(reading, now)
        elif not self.mapping.on_change or self._gone or self._site.is_live(self._key):
            return
        elif self.bookmark_topic and self._memo.meaning not in (None, reading.meaning):
            self._retained = (now, reading)
            self._judge_retained(now)
        else:
            self._take(reading, now)

    def hear_will(self, *, gone: bool, retained: bool) -> None:
        self._gone = gone
        if gone:
            self._retained = None
            which = "the broker retains its last will" if retained else "the broker has sent its last will"
            self.cycle.hear(Reading("offline", which))

    def hear_bookmark(self, message: Message, now: float) -> None:
        if message.retain:
            self._bookmark = (now, parse(_Bookmark, message.payload).changes)
            self._judge_retained(now)

    @property
    def is_at_rest(self) -> bool:
        unmarked = self._marked != self._memo.changes
        return self.wake_at == NEVER and not (unmarked or self._retained) and self.cycle.is_at_rest

    def step(self, now: float) -> list[Message]:
        self._judge_retained(now)
        messages = self.cycle.step(now)
        marked, self._marked = self._marked, self._memo.changes
        if self.bookmark_topic and marked != self._marked:
            payload = _Bookmark(changes=self._marked).model_dump_json().encode()
            messages.insert(0, Message(self.bookmark_topic, payload, retain=True))
        self.wake_at = min(self.cycle.wake_at, self._retained[0] + self._wait_s if self._retained else NEVER)
        return messages

    def _judge_retained(self, now: float) -> None:
        if self._retained is None:
            return
        (came, reading), (marked_at, changes) = self._retained, self._bookmark
        has_bookmark = marked_at >= came - self._wait_s
        if not has_bookmark and now < came + self._wait_s:
            return
        self._retained = None
        if has_bookmark and changes < self._memo.changes:
            cause = "the broker has lost messages, so the state that it retains may be old"
            self.cycle.hear(Reading("offline", cause))
        else:  # With no bookmark the broker has come back empty, so all that it retains is new.
            self._take(reading, now)

    def _take(self, reading: Reading, now: float) -> None:
        set_back = False
        if reading.stamp is not None:
            if self._stamp is not None and reading.stamp < self._stamp:
                if not (set_back := self._is_set_back(reading.stamp, now)):
                    return
                self.cycle.lose_track("its clock has been set back, so its messages cannot be put in order")
            self._stamp, self._old_stamps = reading.stamp, []
        if reading.meaning != self._memo.meaning or set_back:
            self._memo = _Memo(reading.meaning, self._stamp, self._memo.changes + 1)
            self._site.notes[self._note] = json.dumps(self._memo)
        self.cycle.hear(reading)

    def _is_set_back(self, stamp: float, now: float) -> bool:
        old = self._old_stamps
        if old and stamp < old[-1][1]:
            old.clear()
        old[_OLD_STAMPS - 1 :] = [(now, stamp)]
        return len(old) == _OLD_STAMPS and now - old[0][0] >= SILENT_BEATS * self._beat_s
