"""The adapter for all mapped devices: hands each message to the readers that it concerns."""

from collections.abc import Sequence
from typing import TypeVar

from cell_link.connections.exchange import news_topic, read_news
from cell_link.node import NEVER, Message
from cell_model.errors import InputError, quote
from cell_model.mapping.readings import DecodedPayload
from controller.core.ledger import Command, Device
from controller.devices.adapter import Adapter, AdapterHost, Delay, Sign
from controller.devices.mapped.channel import Channel
from controller.devices.mapped.signal_reader import SignalReader
from controller.devices.mapped.state_reader import StateReader

Reader = StateReader | SignalReader
AnyReader = TypeVar("AnyReader", bound=Reader)


class MappedAdapter(Adapter):
    def __init__(self, host: AdapterHost) -> None:
        super().__init__(host)
        cell = host.cell
        self._channels = {news_topic(name): Channel(host, each) for name, each in cell.connections.items()}
        self.readers: dict[str, Reader] = {
            key: SignalReader(host, each, self._channels.get(news_topic(each.connection or "")))
            if each.signals
            else StateReader(host, each)
            for key, each in cell.mapped_devices.items()
        }
        self.heartbeats = {key: reader.heartbeat_s for key, reader in self.readers.items()}
        self._plain = plain = [reader for reader in self.readers.values() if isinstance(reader, StateReader)]
        self._awake: dict[Reader, None] = {r: None for r in self.readers.values() if r not in plain}
        """Of the readers of signals, which can be many."""
        self._asleep: dict[Reader, tuple[Device, Command | None]] = {}
        """The others. Each wakes when it gets a value, or its device's command changes."""
        self._bookmarks = {r.bookmark_topic: r for r in plain if r.bookmark_topic}
        self._names = {r.mapping.name_topic: r for r in plain if r.mapping.name_topic}
        self._wills: dict[str, list[Reader]] = {}
        self._states: dict[str, list[StateReader]] = {}
        self._signals: dict[str, list[SignalReader]] = {}
        self._on_channel: dict[Channel, dict[str | None, list[SignalReader]]] = {}
        """By address. None has all."""
        for reader in self.readers.values():
            self._index(reader)
        # Brokers hand over retained messages in this order: first what says whether to believe a state.
        self.subscriptions = list(
            {**self._bookmarks, **self._wills, **self._names, **self._states, **self._signals}
        )
        self.optional_subscriptions = list(self._names)
        self.connection_topics = list(self._channels)
        self.works_on_standby = bool(self._awake)

    def _index(self, reader: Reader) -> None:
        mapping = reader.mapping
        if mapping.will:
            self._wills.setdefault(mapping.will[0], []).append(reader)
        if isinstance(reader, StateReader):
            for topic in mapping.topics:
                self._states.setdefault(topic, []).append(reader)
            return
        for topic in self.topics(mapping.key):
            self._signals.setdefault(topic, []).append(reader)
        if mapping.connection:
            own = self._on_channel.setdefault(self._channels[news_topic(mapping.connection)], {})
            for address in (None, *reader.addresses.values()):
                own.setdefault(address, []).append(reader)

    def topics(self, device: str) -> Sequence[str]:
        reader = self.readers[device]
        if isinstance(reader, SignalReader):
            return list(dict.fromkeys(signal.topic for signal in reader.topics.values()))
        mapping = reader.mapping
        return (*mapping.topics, mapping.name_topic) if mapping.name_topic else mapping.topics

    def delay(self, device: str) -> Delay | None:
        return self.readers[device].delay()

    def sign(self, device: str) -> Sign | None:
        return self.readers[device].sign()

    def link(self, now: float) -> None:
        for reader in self.readers.values():
            self._woken(reader).link(now)

    def _woken(self, reader: AnyReader) -> AnyReader:
        if self._asleep.pop(reader, None):
            self._awake[reader] = None
        return reader

    def receive(self, message: Message, now: float) -> None:
        if channel := self._channels.get(message.topic):
            changed, own = channel.receive(read_news(message), now), self._on_channel[channel]
            concerned = own[None] if changed is None else (r for at in changed for r in own.get(at, ()))
            for each in dict.fromkeys(concerned):
                self._woken(each).refresh(now)
        elif not message.payload:  # It only clears a retained message.
            return
        elif reader := self._bookmarks.get(message.topic):
            reader.receive_bookmark(message, now)
        else:
            self._receive_state(message, now)

    def _receive_state(self, message: Message, now: float) -> None:
        decoded, gone = DecodedPayload(message.payload), set()
        for each in self._wills.get(message.topic, ()):
            if each.mapping.is_will(message.topic, decoded):
                gone.add(each)
            self._woken(each).receive_will(now, gone=each in gone, retained=message.retain)
        if (named := self._names.get(message.topic)) and named not in gone:
            named.receive(named.mapping.read(decoded)[0], message, now)
        errors: list[tuple[Reader, InputError]] = []
        understood = False
        for reader in (reader for reader in self._states.get(message.topic, ()) if reader not in gone):
            try:
                readings = reader.mapping.read(decoded)
            except InputError as error:
                errors.append((reader, error))
                continue
            if not readings:
                reader.miss(f"nothing on {quote(message.topic)} has {reader.mapping.wanted}")
            understood = understood or bool(readings)
            # Of a retained history, only the end is the machine's state, and none of it need be this part's.
            for reading in readings[-1:] if message.retain else readings:
                reader.receive(reading, message, now)
        for other in (other for other in self._signals.get(message.topic, ()) if other not in gone):
            try:
                understood = self._woken(other).receive_message(message, decoded, now) or understood
            except InputError as error:
                errors.append((other, error))
        if errors and not understood:  # On a shared topic, a message need not be about every machine.
            raise errors[0][1]
        for each, unread in errors:
            if isinstance(each, StateReader):
                each.miss(str(unread))

    def step(self, now: float) -> list[Message]:
        for channel in self._channels.values():
            for each in self._on_channel[channel][None] if channel.has_stopped(now) else ():
                self._woken(each).refresh(now)
        for changed in [r for r, (device, command) in self._asleep.items() if device.command is not command]:
            self._woken(changed)
        plain = () if self.host.ledger.standby else self._plain
        readers = [reader for reader in (*plain, *self._awake) if not reader.is_at_rest]
        messages = [message for reader in readers for message in reader.step(now)]
        # One that starts by itself follows its part, and not a command.
        for reader in [r for r in self._awake if r.is_at_rest and not r.mapping.is_self_starting]:
            device = self.host.ledger.devices[reader.mapping.key]
            del self._awake[reader]
            self._asleep[reader] = (device, device.command)
        self.wake_at = min((reader.wake_at for reader in readers), default=NEVER)
        for channel in self._channels.values():
            messages += channel.step(now)
            self.wake_at = min(self.wake_at, channel.wake_at)
        return messages

    def final_messages(self, now: float) -> list[Message]:
        return [
            message for reader in self.readers.values() for message in reader.cycle.writer.final_messages(now)
        ]
