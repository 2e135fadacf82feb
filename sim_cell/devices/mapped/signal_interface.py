"""A simulated device whose state is several signals, in a PLC's memory or in topics."""

import json
from collections.abc import Mapping
from random import Random
from typing import Any

from cell_link.node import NEVER, Message
from cell_model.mapping.signals import TopicSignal
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.templates import as_text
from sim_cell.devices.mapped.commands import WrittenCommands
from sim_cell.devices.mapped.interface import MappedInterface
from sim_cell.devices.mapped.payloads import put
from sim_cell.devices.mapped.plc import SimulatedPlc
from sim_cell.devices.mapped.signal_values import SignalValues
from sim_cell.world import Equipment, Machine

_SHORTEST_WORK_S = 0.2
"""Beside two polls, on a real server and with no start bit to wait for."""


class SignalInterface(MappedInterface):
    in_order = True

    def __init__(
        self, equipment: Equipment, mapping: SlotMapping, rng: Random, plc: SimulatedPlc | None
    ) -> None:
        super().__init__(equipment, mapping, rng)
        assert mapping.signals
        self._signals, self.plc = mapping.signals, plc
        self._values, self._written = SignalValues(mapping.signals), WrittenCommands(mapping)
        self._shown, self._shown_at = "idle", -NEVER
        self._last: Mapping[str, object] = {}
        self._topics: dict[str, dict[str, TopicSignal]] = {}
        for name, source in self._signals.sources.items():
            if isinstance(source, TopicSignal):
                self._topics.setdefault(source.topic, {})[name] = source
        if plc:
            plc.add_device(self._written.addresses, self._written.at_rest, self._on_write, self._restart)
        self._scan(equipment.world.origin)

    def reboot(self, now: float) -> None:
        if self.plc:
            self.plc.restart(now)
        else:
            super().reboot(now)

    def _restart(self, now: float) -> None:
        super().reboot(now)
        self._shown, self._unsent, self._last = self._state, [], {}
        self._scan(now)

    def _has(self, meaning: str) -> bool:
        states = self._signals.states
        if meaning == "run signal":
            return states["done"][0] in states["idle"]
        return bool(states["passing" if meaning == "passing" else "failed"])

    def _on_write(self, address: str, was_high: bool, now: float) -> None:
        assert self.plc
        self.equipment.advance(now)
        self._queue_state()
        if received := self._written.read(address, self.plc.memory):
            own = self.mapping.instructions[received.action].afterwards
            own_bits = [write.address for write in own] if isinstance(own, tuple) else []
            left = [bit for bit in self._written.high(self.plc.memory) if bit not in own_bits]
            if (left or was_high) and not self.plc.is_served:  # A server's other clients may write too.
                bit = left[0] if left else address
                self.equipment.world.referee.violation(f"{bit} of {self.equipment.name} was left high")
            if not was_high:  # With a start bit, nothing but the controller's care prevents a second start.
                self._obey(received, now, drops_repeats=not own_bits)
        self.poke()

    def _show(self, now: float) -> tuple[list[Message], float]:
        messages, due = [], NEVER
        if self.plc:
            self.plc.notice_faults()
        while self._unsent and (due := self._may_go_on_at()) <= now:
            self._shown, self._shown_at, due = self._unsent.pop(0), now, NEVER
            messages += self._scan(now)
        messages += self._scan(now)
        if self._topics and (messages or now >= self._beat_at):
            messages = messages or self._payloads(self._last)
            self._beat_at = NEVER if self.mapping.on_change else now + self._heartbeat_s
        return messages, min(due, self._beat_at if self._topics else NEVER)

    def _may_go_on_at(self) -> float:
        """A client that polls must get to see the work, however fast the simulation runs."""
        plc = self.plc
        if plc is None or not plc.is_served or self._shown != "working":
            return -NEVER
        if self._written.high(plc.memory):
            return self._shown_at + self.mapping.start_within_s
        waits = not self._written.at_rest or self.mapping.is_self_starting
        return self._shown_at + (_SHORTEST_WORK_S + 2 * plc.connection.spec.poll) * waits

    def _scan(self, now: float) -> list[Message]:
        equipment, signals = self.equipment, self._signals
        result = equipment.result if isinstance(equipment, Machine) and self._shown == "done" else None
        values = self._values.of(self._shown, result, equipment.holds is not None)
        if signals.echo:
            values = {**values, signals.echo: self.taken_id}
        if values == self._last:
            return []
        self._last = values
        if self.plc:
            self.plc.show(
                {at: values[name] for name, at in signals.sources.items() if isinstance(at, str)}, now
            )
        return self._payloads(values)

    def _payloads(self, values: Mapping[str, object]) -> list[Message]:
        return [
            Message(topic, _payload(signals, values), retain=self.mapping.on_change)
            for topic, signals in self._topics.items()
        ]


def _payload(signals: Mapping[str, TopicSignal], values: Mapping[str, object]) -> bytes:
    data: Any = None
    tags: dict[str, Any] = {}
    for name, signal in signals.items():
        if signal.path is None:
            return as_text(values[name]).encode()
        own = tags.get(repr(signal.where), dict(signal.where)) if signal.where else data
        own = put(own, signal.path.split("."), values[name])
        own = put(own, signal.quality.split("."), signal.good[0]) if signal.quality else own
        if signal.where:
            tags[repr(signal.where)] = own
        else:
            data = own
    return json.dumps(put(data, ["values"], list(tags.values())) if tags else data).encode()
