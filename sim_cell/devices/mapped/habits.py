"""How a simulated mapped machine words its states, with the habits that real ones of its preset can have."""

from collections.abc import Collection
from random import Random
from typing import Literal

from cell_link.node import Message
from cell_model.mapping.readings import Result, spelling
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.templates import as_text
from sim_cell.devices.mapped.payloads import payload, word_for

Habit = Literal[
    "names",
    "names_last",
    "own_numbers",
    "waits",
    "brief_done",
    "clock_steps",
    "agent_restarts",
    "late_samples",
]
"""
names, names_last: it sends numbers, and each name on a topic of its own, before or after the number.
own_numbers: beside its names, it sends 1 for Idle.
waits: it says WAIT while it is idle, and in the middle of its work.
brief_done: it goes on from done to idle at once.
clock_steps: its clock falls back by two hours, again and again.
agent_restarts: its sequence numbers begin again, once.
late_samples: a Current document shows each change before the Sample does.
"""

_CHANCE = 0.1
_CLOCK_STEP_MS = 7_200_000


class StateWriter:
    def __init__(self, mapping: SlotMapping, rng: Random) -> None:
        self.habits: Collection[Habit] = ()
        self.result: Result | None = None
        self._mapping, self._rng = mapping, rng
        self._stamp_ms = self._behind_ms = 0
        self._sequence, self._instance = 100_000, 1

    def write(self, topic: str, state: str, now: float, *, is_news: bool) -> list[Message]:
        """`is_news`: the state has changed, or someone has asked for it."""
        mapping = self._mapping
        return [
            Message(where, content, retain=mapping.on_change)
            for value in self._values(state, is_news=is_news)
            for where, content in self._payloads(topic, value, now)
        ]

    def _values(self, state: str, *, is_news: bool) -> list[object]:
        mapping = self._mapping
        values = [
            {
                "idle": word_for(mapping, "idle"),
                "passing": word_for(mapping, "passing"),
                "working": word_for(mapping, "working"),
                "done": self._word_for_done(),
                "failed": word_for(mapping, "failed", "idle"),
                "fault": word_for(mapping, "fault"),
            }[state]
        ]
        if state == "done" and "brief_done" in self.habits:
            values.append(word_for(mapping, "idle"))
        if state in ("idle", "working") and "waits" in self.habits:
            values.append(word_for(mapping, "waiting"))
        return values if is_news else values[-1:]

    def _word_for_done(self) -> object:
        mapping = self._mapping
        fitting = (
            value
            for value in mapping.values["done"]
            if mapping.results.get(str(spelling(value))) == self.result
        )
        return next(fitting, word_for(mapping, "done"))

    def _payloads(self, topic: str, value: object, now: float) -> list[tuple[str, bytes]]:
        mapping, habits = self._mapping, self.habits
        if mapping.name_topic and ("names" in habits or "names_last" in habits):
            pair = [(mapping.name_topic, as_text(value).encode()), (topic, b"%d" % self._number(value))]
            return pair if "names" in habits else pair[::-1]
        self._stamp_ms = max(self._stamp_ms + 1, int(now * 1000))
        self._sequence += 1
        if "clock_steps" in habits and self._rng.random() < _CHANCE:
            self._behind_ms += _CLOCK_STEP_MS
        if "agent_restarts" in habits and self._instance == 1 and self._rng.random() < _CHANCE:
            self._sequence, self._instance = 1, 2
        stamp_ms = self._stamp_ms - self._behind_ms
        return [(topic, payload(mapping, value, stamp_ms, sequence=self._sequence, instance=self._instance))]

    def _number(self, name: object) -> int:
        """The preset lists each state's number after its names."""
        if name == "Idle" and "own_numbers" in self.habits:
            return 1
        values = next(values for values in self._mapping.values.values() if name in values)
        return next(value for value in values[values.index(name) :] if isinstance(value, int))
