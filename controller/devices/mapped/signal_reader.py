"""Decides what state a device with several signals is in.

A PLC changes its bits in one scan, but they can arrive one by one. A state that the cycle expects counts at
once. Any other may be a mixture of old and new bits, and counts only if it lasts.
"""

from cell_link.node import NEVER, Message
from cell_model.errors import InputError
from cell_model.mapping.readings import DecodedPayload, Reading
from cell_model.mapping.signals import Bad, Condition, TopicSignal
from cell_model.mapping.slot_mapping import SlotMapping
from controller.devices.adapter import AdapterHost, Delay, Sign
from controller.devices.mapped.channel import Channel
from controller.devices.mapped.cycle import Cycle
from controller.devices.monitor import LONGEST_FIRST_WAIT_S, SILENT_BEATS

_LONGEST_SETTLING = 4
"""In settling times. Signals that never come to rest still get a verdict."""


class SignalReader:
    def __init__(self, host: AdapterHost, mapping: SlotMapping, channel: Channel | None) -> None:
        assert mapping.signals
        self.mapping, self.signals = mapping, mapping.signals
        self.cycle = Cycle(host, mapping, channel)
        self.wake_at = NEVER
        sources = {name: self.signals.sources[name] for name in self.signals.needed}
        self.addresses = {name: source for name, source in sources.items() if isinstance(source, str)}
        self.topics = {name: source for name, source in sources.items() if isinstance(source, TopicSignal)}
        self.heartbeat_s = (
            host.cell.heartbeats[mapping.key] if self.topics and not mapping.on_change else None
        )
        self._host, self._channel = host, channel
        self._from_topics: dict[str, object] = {}
        self._silent_at: dict[str, float] = {}
        self._retained: set[str] = set()
        self._was_cut = True
        self._values: dict[str, object] = {}
        """As they were when a state last counted."""
        self._pending: tuple[Reading, dict[str, object]] | None = None
        self._pending_since = self._settled_at = self._unheard_at = NEVER
        self._is_gone = self._must_report = False

    def link(self, now: float) -> None:
        """The broker has been lost, or is back. Either way the controller must hear each device anew."""
        self.cycle.writer.link()
        if self.topics:
            self._from_topics, self._silent_at, self._was_cut = {}, {}, True
            self._end_wait()
        self._must_report = True
        # Just before the monitor would give a cause that fits only a broker.
        wait_s = (SILENT_BEATS - 0.5) * (self.heartbeat_s or self._host.cell.spec.heartbeat)
        self._unheard_at = now + min(wait_s, 0.9 * LONGEST_FIRST_WAIT_S)

    def receive_message(self, message: Message, decoded: DecodedPayload, now: float) -> bool:
        """Whether it had one of its signals. Raises InputError if it had none, and could not be read."""
        if message.retain and (not self.mapping.on_change or self._is_gone):
            return True
        found, errors = {}, []
        for name, signal in self.topics.items():
            if signal.topic == message.topic and not (message.retain and name in self._from_topics):
                try:
                    for value in signal.read(decoded):
                        found[name] = value
                except InputError as error:
                    errors.append(error)
        if not found:
            if errors:
                raise errors[0]
            return False
        self._from_topics |= found
        self._retained = self._retained | found.keys() if message.retain else self._retained - found.keys()
        if self.heartbeat_s:
            self._silent_at |= dict.fromkeys(found, now + SILENT_BEATS * self.heartbeat_s)
        self._is_gone = False
        self.refresh(now)
        return True

    def receive_will(self, now: float, *, gone: bool, retained: bool) -> None:
        self._is_gone = gone
        if gone:
            self._from_topics, self._silent_at = {}, {}
            which = "the broker retains its last will" if retained else "the broker has sent its last will"
            self._take(Reading("offline", which), {})

    def refresh(self, now: float) -> None:
        """Some of its values, or its connection, may have changed."""
        self.cycle.writer.follow_connection()
        if self._channel and self._channel.problem:
            self._take(Reading("offline", self._channel.problem), {})
        elif len(values := self._gather()) == len(self.signals.needed):
            self._judge(self.signals.read(values), values, now)

    def delay(self) -> Delay | None:
        return self.cycle.delay()

    def sign(self) -> Sign | None:
        reading = self.cycle.reading
        if reading is None or self.cycle.explains_work:
            return None
        if reading.meaning == "working" or self.mapping.is_vehicle:
            return self.cycle.sign_of_work()
        if reading.meaning in ("done", "failed") and not reading.also_idle:
            return Sign("ended", f"reports {reading.text}, which means that work has ended on it")
        return None

    @property
    def is_at_rest(self) -> bool:
        has_timer = self._silent_at or self._pending or self._unheard_at != NEVER
        return not has_timer and self.wake_at == NEVER and self.cycle.is_at_rest

    def step(self, now: float) -> list[Message]:
        if silent := [name for name, due in self._silent_at.items() if now >= due]:
            self._from_topics |= dict.fromkeys(silent, Bad("silent for three heartbeats"))
            self._silent_at = {name: due for name, due in self._silent_at.items() if name not in silent}
            self._must_report = True
        if self._must_report:
            self._must_report = False
            self.refresh(now)
        if self._pending and now >= self._settled_at:
            self._take(*self._pending)
        if now >= self._unheard_at:
            self._unheard_at = NEVER
            if not self._pending:
                self._take(Reading("offline", self._why_unheard()), {})
        messages = self.cycle.step(now, may_send=not self._pending)
        self.wake_at = min(self.cycle.wake_at, self._settled_at, self._unheard_at, *self._silent_at.values())
        return messages

    def _gather(self) -> dict[str, object]:
        channel = self._channel
        if channel is None:
            return dict(self._from_topics)
        if not channel.is_trusted:
            return {}
        known = {name: channel.values[at] for name, at in self.addresses.items() if at in channel.values}
        return known | self._from_topics

    def _why_unheard(self) -> str:
        if self._channel and not self._channel.is_trusted:
            waits = "its life bit has not changed yet" if self._channel.is_up else "it has not answered yet"
            return self._channel.problem or f"no connection to {self._channel.connection.name}: {waits}"
        name = next((name for name in self.signals.needed if name not in self._gather()), "")
        return f"no value of {name} has come from {self.signals.sources.get(name)}"

    def _judge(self, reading: Reading, values: dict[str, object], now: float) -> None:
        if reading.also_idle and self._was_cut:  # A PLC that restarts drops its run signal too.
            reading = reading._replace(meaning="idle", also_idle=False)
        pending = self._pending and self._pending[0]
        if pending and pending.meaning == "done" and reading.meaning in ("idle", "passing"):
            assert self._pending  # It was brief. Its result may not have come with it.
            self._take(pending._replace(result=None), self._pending[1])
            pending = None
        if self._is_sure(reading, values):
            self._take(reading, values)
            return
        if pending is None or pending.meaning != reading.meaning:
            self._pending_since = min(self._pending_since, now)
            settle_s = self.signals.settle_s
            self._settled_at = min(now + settle_s, self._pending_since + _LONGEST_SETTLING * settle_s)
        self._pending = (reading, values)
        if self.heartbeat_s:
            self.cycle.repeat_report()

    def _is_sure(self, reading: Reading, values: dict[str, object]) -> bool:
        signals, last = self.signals, self.cycle.reading
        if len(signals.needed) == 1 or not signals.settle_s:
            return True
        if reading.meaning in ("offline", "fault"):  # One signal by itself is no mixture.
            is_lost = any(isinstance(value, Bad) for value in values.values())
            if is_lost or len(self._condition(values)) == 1:
                return True
        progress = self.cycle.progress()
        if progress.expects(reading):
            if reading.meaning != "done" or progress.memo.stage != "working":
                return True
            changed = [name for name, value in values.items() if self._values.get(name, value) != value]
            return not signals.may_yet_fail(values, changed)
        return last is not None and last.meaning == reading.meaning and not progress.has_ended_unseen(reading)

    def _condition(self, values: dict[str, object]) -> Condition:
        return self.signals.meaning(values)[1]

    def _take(self, reading: Reading, values: dict[str, object]) -> None:
        self._end_wait()
        self._values, self._was_cut, self._unheard_at = values, reading.meaning == "offline", NEVER
        is_stored = reading.meaning == "done" and not self._retained.isdisjoint(self._condition(values))
        if is_stored and reading.echo is None and self.cycle.progress().memo.stage == "working":
            self.cycle.lose_track(f"its {reading.text} comes from the broker's store, which may be old")
        self.cycle.receive(reading)

    def _end_wait(self) -> None:
        self._pending, self._pending_since, self._settled_at = None, NEVER, NEVER
