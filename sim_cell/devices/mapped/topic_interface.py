"""A simulated device whose state is one value in a topic."""

from random import Random

from cell_link.node import NEVER, Message
from cell_model.mapping.slot_mapping import SlotMapping
from sim_cell.devices.mapped.habits import StateWriter
from sim_cell.devices.mapped.interface import MappedInterface
from sim_cell.devices.mapped.payloads import payload, word_for
from sim_cell.world import Equipment, Machine


class TopicInterface(MappedInterface):
    def __init__(self, equipment: Equipment, mapping: SlotMapping, rng: Random) -> None:
        super().__init__(equipment, mapping, rng)
        if not mapping.will and (
            mapping.quality or (mapping.values["offline"] and mapping.preset != "packml")
        ):
            # As its gateway or its agent would say. A PackML machine has nobody to speak for it.
            lost = payload(mapping, word_for(mapping, "offline", "done"), 0, good=False)
            self.will = Message(mapping.topics[-1], lost, retain=mapping.on_change)
        self.in_order = mapping.stamp is None
        self.writer = StateWriter(mapping, rng)
        self._samples: list[Message] = []
        self._samples_at = NEVER

    def _has(self, meaning: str) -> bool:
        values = self.mapping.values
        if meaning == "run signal":
            return word_for(self.mapping, "done") in values["idle"]
        return bool(values["passing" if meaning == "passing" else "failed"])

    def _show(self, now: float) -> tuple[list[Message], float]:
        topics, write = self.mapping.topics, self.writer.write
        self.writer.result = self.equipment.result if isinstance(self.equipment, Machine) else None
        states, self._unsent = self._unsent, []
        messages = [message for state in states for message in write(topics[-1], state, now, is_news=True)]
        if messages and "late_samples" in self.writer.habits:
            self._samples += messages
            self._samples_at = min(self._samples_at, now + self._heartbeat_s / 10)
            messages = [messages[-1]._replace(topic=topics[0])]
        if now >= self._beat_at and not states:
            messages = write(topics[0], self._state, now, is_news=self._asked)
        if now >= self._beat_at or states:
            self._beat_at = NEVER if self.mapping.on_change else now + self._heartbeat_s
        if now >= self._samples_at:
            messages, self._samples, self._samples_at = [*self._samples, *messages], [], NEVER
        return messages, min(self._beat_at, self._samples_at)
