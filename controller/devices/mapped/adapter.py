"""Machines with their own topics, as the cell file maps them; see docs/machines.md."""

from collections.abc import Sequence

from cell_link.messages import device_key
from cell_link.node import NEVER, Message
from cell_model.errors import InputError, quote
from cell_model.mapping.slot_mapping import Parcel
from controller.core.ledger import Device
from controller.devices.adapter import Adapter, Delay, Sign, Site
from controller.devices.mapped.state_reader import Ear


class MappedAdapter(Adapter):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        cell = site.cell
        self.ears = {device_key("machine", slot): Ear(site, each) for slot, each in cell.mappings.items()}
        self.heartbeats = {
            key: None if ear.mapping.on_change else cell.heartbeats[key] for key, ear in self.ears.items()
        }
        self._bookmarks = {ear.bookmark_topic: ear for ear in self.ears.values() if ear.bookmark_topic}
        self._wills: dict[str, list[Ear]] = {}
        self._states: dict[str, list[Ear]] = {}
        self._names = {ear.mapping.name_topic: ear for ear in self.ears.values() if ear.mapping.name_topic}
        for ear in self.ears.values():
            if ear.mapping.will:
                self._wills.setdefault(ear.mapping.will[0], []).append(ear)
            for topic in ear.mapping.topics:
                self._states.setdefault(topic, []).append(ear)
        # Brokers hand over retained messages in this order: first what says whether to believe a state.
        self.subscriptions = list(
            dict.fromkeys([*self._bookmarks, *self._wills, *self._names, *self._states])
        )
        self.optional_subscriptions = list(self._names)

    def topics(self, device: str) -> Sequence[str]:
        mapping = self.ears[device].mapping
        return (*mapping.topics, mapping.name_topic) if mapping.name_topic else mapping.topics

    def delay(self, device: str) -> Delay | None:
        return self.ears[device].delay()

    def sign(self, device: str) -> Sign | None:
        return self.ears[device].sign()

    def receive(self, message: Message, now: float) -> None:
        if not message.payload:  # It only clears a retained message.
            return
        if ear := self._bookmarks.get(message.topic):
            ear.hear_bookmark(message, now)
            return
        parcel, gone = Parcel(message.payload), set()
        for ear in self._wills.get(message.topic, ()):
            if ear.mapping.is_will(message.topic, parcel):
                gone.add(ear)
            ear.hear_will(now, gone=ear in gone, retained=message.retain)
        if (named := self._names.get(message.topic)) and named not in gone:
            named.hear(named.mapping.read(parcel)[0], message, now)
        ears = [ear for ear in self._states.get(message.topic, ()) if ear not in gone]
        errors, understood = [], False
        for ear in ears:
            try:
                readings = ear.mapping.read(parcel)
            except InputError as error:
                errors.append((ear, error))
                continue
            if not readings:
                wanted = " and ".join(f"{key} = {quote(value)}" for key, value in ear.mapping.where.items())
                ear.miss(f"nothing on {quote(message.topic)} has {wanted}")
            understood = understood or bool(readings)
            # Of a retained history, only the end is the machine's state, and none of it need be this part's.
            for reading in readings[-1:] if message.retain else readings:
                ear.hear(reading, message, now)
        if errors and not understood:  # On a shared topic, a message need not be about every machine.
            raise errors[0][1]
        for ear, unread in errors:
            ear.miss(str(unread))

    def commanded(self, device: Device, now: float) -> None:
        """Each cycle reads its command from the ledger."""

    def step(self, now: float) -> list[Message]:
        ears = [ear for ear in self.ears.values() if not ear.is_at_rest]
        messages = [message for ear in ears for message in ear.step(now)]
        self.wake_at = min((ear.wake_at for ear in ears), default=NEVER)
        return messages
