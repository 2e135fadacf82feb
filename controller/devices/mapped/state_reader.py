"""Decides which of a mapped device's messages show its present state, where that is one value in a topic.

A machine that reports only changes is known after a restart only by its retained message, and a broker
that has crashed may come back with an old one, such as the last part's "complete". Stamps expose that.
Without stamps, the controller leaves a retained bookmark after each change that it hears: if the broker
gives back an older bookmark, what it retains of the machine is not believed.
"""

import json
from collections.abc import Sequence
from typing import NamedTuple

from cell_link.messages import Payload, Topics, parse
from cell_link.node import NEVER, Message
from cell_model.mapping.readings import Meaning, Reading
from cell_model.mapping.slot_mapping import SlotMapping
from controller.devices.adapter import AdapterHost, Delay, Sign
from controller.devices.mapped.cycle import Cycle
from controller.devices.mapped.sequencing import Sequencer
from controller.devices.mapped.state_names import StateNames
from controller.devices.monitor import SILENT_BEATS

_BOOKMARK_WAIT_S = 1.0
_DISORDER = "its clock has been set back or its agent has restarted, so its messages cannot be put in order"


class _Bookmark(Payload):
    changes: int


class _Memo(NamedTuple):
    """Of the last change heard. Kept in the journal: a new field goes last, with a default."""

    meaning: Meaning | None = None
    stamp: float | None = None
    changes: int = 0
    known: Meaning | None = None
    """The last meaning other than offline."""
    sequence: float | None = None
    instance: float | None = None
    falls: Sequence[Sequence[float]] = ()


def _is_before(one: Reading, other: Reading) -> bool:
    if one.sequence is None or other.sequence is None:
        return (one.stamp or 0) < (other.stamp or 0)
    return (one.instance or 0, one.sequence) < (other.instance or 0, other.sequence)


class StateReader:
    def __init__(self, host: AdapterHost, mapping: SlotMapping) -> None:
        self.mapping = mapping
        self.wake_at = NEVER
        self._host = host
        self._key = mapping.key
        self._beat_s = host.cell.heartbeats[self._key]
        self.heartbeat_s = None if mapping.on_change else self._beat_s
        self._note = (
            f"mapped state {mapping.key.removeprefix('machine/')} {mapping.topics[0]} {mapping.stamp}"
        )
        memo = _Memo(*json.loads(host.notes.get(self._note, "[]")))
        self._memo = memo = memo._replace(known=memo.known or memo.meaning)
        self._known_at_start = memo.known
        self.cycle = Cycle(host, mapping)
        last = Reading(
            memo.known or "unknown", "", memo.stamp, sequence=memo.sequence, instance=memo.instance
        )
        self._sequencer = Sequencer(last, memo.falls, SILENT_BEATS * self._beat_s)
        self._gone = False
        self.bookmark_topic = None
        if mapping.on_change and not mapping.stamp:
            self.bookmark_topic = f"{Topics(host.cell.name).root}/{self._key}/bookmark"
        self._wait_s = min(_BOOKMARK_WAIT_S, self._beat_s)
        self._bookmark = (-NEVER, 0)
        self._marked = self._memo.changes
        self._journal_is_behind = False
        self._retained: tuple[float, Reading] | None = None
        self._snapshot: tuple[float, Reading] | None = None
        """A value from a Current document that waits, until then, for the Sample with those before it."""
        self._unknown: tuple[float, str] | None = None
        """When its state counts as unknown, and why, unless a value is taken before."""
        self._names = StateNames(self._wait_s)
        self._heard_live = False

    def receive(self, reading: Reading, message: Message, now: float) -> None:
        if message.retain and not self._is_wanted(reading, now):
            return
        self._heard_live = not message.retain
        is_name = message.topic == self.mapping.name_topic
        choose = self._names.receive_name if is_name else self._names.receive_number
        if (chosen := choose(reading, now)) is None:
            return
        if message.retain:
            self._receive_retained(chosen, now)
        else:
            self._gone, self._retained = False, None
            self._receive_live(chosen, message.topic, now)

    def link(self, now: float) -> None:
        self.cycle.writer.link()

    def miss(self, cause: str) -> None:
        """A message on its topic gave no state of it. That is usual on a shared one, while others do."""
        if not self._host.is_live(self._key):
            self._host.ignore(self._key, cause)

    def delay(self) -> Delay | None:
        if self._snapshot:
            return Delay(f"it reports {self._snapshot[1].text}, and the values before that are yet to come")
        return self.cycle.delay()

    def sign(self) -> Sign | None:
        reading = self.cycle.reading
        if reading is None or self.cycle.explains_work:
            return None
        if reading.meaning == "working" or self.mapping.is_vehicle:
            return self.cycle.sign_of_work()
        if self._memo.known == self._known_at_start and not self._journal_is_behind:
            return None
        if reading.halted and reading.meaning == "fault":
            return Sign("part", f"reports {reading.text}, which means that work has begun on it")
        if reading.meaning in ("done", "failed") and not reading.also_idle:
            return Sign("ended", f"reports {reading.text}, which means that work has ended on it")
        if self._memo.meaning == "waiting":
            return Sign("ended", f"reports {reading.text}, which it may say with a part inside")
        return None

    def receive_will(self, now: float, *, gone: bool, retained: bool) -> None:
        self._gone = gone
        if gone:
            self._retained = None
            self._take_snapshot(now)
            which = "the broker retains its last will" if retained else "the broker has sent its last will"
            self.cycle.receive(Reading("offline", which))

    def receive_bookmark(self, message: Message, now: float) -> None:
        if message.retain:
            self._bookmark = (now, parse(_Bookmark, message.payload).changes)
            self._journal_is_behind |= self._bookmark[1] > self._memo.changes
            self._judge_retained(now)

    @property
    def is_at_rest(self) -> bool:
        unmarked = self._marked != self._memo.changes
        return not unmarked and min(self.wake_at, self._due) == NEVER and self.cycle.is_at_rest

    @property
    def _due(self) -> float:
        return min(
            self._names.wake_at,
            self._retained[0] + self._wait_s if self._retained else NEVER,
            self._snapshot[0] if self._snapshot else NEVER,
            self._unknown[0] if self._unknown else NEVER,
        )

    def step(self, now: float) -> list[Message]:
        self._judge_retained(now)
        if number := self._names.step(now):
            (self._take if self._heard_live else self._receive_retained)(number, now)
        if self._snapshot and now >= self._snapshot[0]:
            self._take_snapshot(now)
        if self._unknown and now >= self._unknown[0]:
            (_, cause), self._unknown = self._unknown, None
            self.cycle.receive(Reading("offline", cause))
        messages = self.cycle.step(now)
        marked, self._marked = self._marked, self._memo.changes
        if self.bookmark_topic and marked != self._marked:
            payload = _Bookmark(changes=self._marked).model_dump_json().encode()
            messages.insert(0, Message(self.bookmark_topic, payload, retain=True))
        self.wake_at = min(self.cycle.wake_at, self._due)
        return messages

    def _is_wanted(self, retained: Reading, now: float) -> bool:
        if self._host.is_live(self._key):  # The other half of a retained pair of name and number still is.
            return bool(self.mapping.name_topic and self.mapping.on_change) and not self._heard_live
        if not self.mapping.on_change:
            cause = "which may be of any age. If it reports only changes, set on_change = true"
            self._expect_a_state(f"all that came is the retained {retained.text}, {cause}", now)
        return self.mapping.on_change and not self._gone

    def _expect_a_state(self, cause: str, now: float) -> None:
        self._unknown = self._unknown or (now + SILENT_BEATS * self._beat_s, cause)

    def _receive_retained(self, reading: Reading, now: float) -> None:
        if self.bookmark_topic and self._memo.meaning not in (None, reading.meaning):
            self._retained = (now, reading)
            self._judge_retained(now)
        else:
            self._take(reading, now)

    def _receive_live(self, reading: Reading, topic: str, now: float) -> None:
        """MTConnect's Current documents have a timer of their own, and can overtake a Sample."""
        is_snapshot = topic == self.mapping.topics[0] and len(self.mapping.topics) > 1
        if self._snapshot:
            waiting = self._snapshot[1]
            if is_snapshot and reading == waiting:
                return
            if is_snapshot or not _is_before(reading, waiting):
                self._take_snapshot(now)
        last = self._sequencer.last
        if is_snapshot and last and _is_before(last, reading) and self.cycle.progress().would_skip(reading):
            self._snapshot = (now + self._beat_s, reading)
            return
        if reading.meaning == "offline":
            self._sequencer.receive_offline(reading)
        self._take(reading, now)

    def _take_snapshot(self, now: float) -> None:
        if self._snapshot:
            (_, reading), self._snapshot = self._snapshot, None
            self._take(reading, now)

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
            self.cycle.receive(Reading("offline", cause))
        else:  # With no bookmark the broker has come back empty, so all that it retains is new.
            self._take(reading, now)

    def _ignore(self, old: Reading, cause: str, now: float) -> None:
        self._host.ignore(self._key, cause)
        # If that was a mistake, no heartbeat will show it.
        if self.mapping.on_change and old.meaning != self._memo.meaning and not self._sequencer.has_had(old):
            self._expect_a_state(f"its last message was ignored, since {cause}", now)

    def _take(self, reading: Reading, now: float) -> None:
        order, begun_again = self._sequencer, False
        falls = order.falls
        if reading.stamp is not None:
            if objection := order.objection(reading):
                if not (begun_again := order.has_begun_again(reading, now)):
                    self._ignore(reading, f"{reading.text} is taken for an old value: {objection}", now)
                    return
                if not order.agent_restarted or reading.meaning != self._memo.known:
                    self.cycle.lose_track(f"{_DISORDER} ({reading.text}: {objection})")
            order.accept(reading)
        self._unknown = None
        if reading.meaning != self._memo.meaning or begun_again or order.falls != falls:
            last = order.last or reading
            known = self._memo.known if reading.meaning == "offline" else reading.meaning
            place = (last.sequence, last.instance, order.falls)
            self._memo = _Memo(reading.meaning, last.stamp, self._memo.changes + 1, known, *place)
            self._host.notes[self._note] = json.dumps(self._memo)
        self.cycle.receive(reading)
