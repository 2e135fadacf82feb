"""The adapter for all mapped machines: hands each message to the state readers that it concerns."""

from collections.abc import Sequence

from cell_link.messages import device_key
from cell_link.node import NEVER, Message
from cell_model.errors import InputError, quote
from cell_model.mapping.slot_mapping import DecodedPayload
from controller.devices.adapter import Adapter, AdapterHost, Delay, Sign
from controller.devices.mapped.state_reader import StateReader


class MappedAdapter(Adapter):
    def __init__(self, host: AdapterHost) -> None:
        super().__init__(host)
        cell = host.cell
        self.readers = {
            device_key("machine", slot): StateReader(host, each) for slot, each in cell.mappings.items()
        }
        self.heartbeats = {
            key: None if reader.mapping.on_change else cell.heartbeats[key]
            for key, reader in self.readers.items()
        }
        self._bookmarks = {r.bookmark_topic: r for r in self.readers.values() if r.bookmark_topic}
        self._names = {r.mapping.name_topic: r for r in self.readers.values() if r.mapping.name_topic}
        self._wills: dict[str, list[StateReader]] = {}
        self._states: dict[str, list[StateReader]] = {}
        for reader in self.readers.values():
            if reader.mapping.will:
                self._wills.setdefault(reader.mapping.will[0], []).append(reader)
            for topic in reader.mapping.topics:
                self._states.setdefault(topic, []).append(reader)
        # Brokers hand over retained messages in this order: first what says whether to believe a state.
        self.subscriptions = list({**self._bookmarks, **self._wills, **self._names, **self._states})
        self.optional_subscriptions = list(self._names)

    def topics(self, device: str) -> Sequence[str]:
        mapping = self.readers[device].mapping
        return (*mapping.topics, mapping.name_topic) if mapping.name_topic else mapping.topics

    def delay(self, device: str) -> Delay | None:
        return self.readers[device].delay()

    def sign(self, device: str) -> Sign | None:
        return self.readers[device].sign()

    def receive(self, message: Message, now: float) -> None:
        if not message.payload:  # It only clears a retained message.
            return
        if reader := self._bookmarks.get(message.topic):
            reader.receive_bookmark(message, now)
            return
        decoded, gone = DecodedPayload(message.payload), set()
        for reader in self._wills.get(message.topic, ()):
            if reader.mapping.is_will(message.topic, decoded):
                gone.add(reader)
            reader.receive_will(now, gone=reader in gone, retained=message.retain)
        if (named := self._names.get(message.topic)) and named not in gone:
            named.receive(named.mapping.read(decoded)[0], message, now)
        readers = [reader for reader in self._states.get(message.topic, ()) if reader not in gone]
        errors, understood = [], False
        for reader in readers:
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
        if errors and not understood:  # On a shared topic, a message need not be about every machine.
            raise errors[0][1]
        for reader, unread in errors:
            reader.miss(str(unread))

    def step(self, now: float) -> list[Message]:
        readers = [reader for reader in self.readers.values() if not reader.is_at_rest]
        messages = [message for reader in readers for message in reader.step(now)]
        self.wake_at = min((reader.wake_at for reader in readers), default=NEVER)
        return messages
