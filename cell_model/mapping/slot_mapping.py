"""One slot's or vehicle's mapping, ready to use: what the device's own signals mean, and what starts it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Literal

from cell_model.errors import InputError, quote
from cell_model.mapping.readings import DecodedPayload as DecodedPayload
from cell_model.mapping.readings import Meaning, Reading, Result, follow, spelling
from cell_model.mapping.signals import Signals
from cell_model.mapping.templates import PARAMETER, Template, Values, as_text
from cell_model.mapping.writes import WriteList

Action = Literal["start", "setup", "move", "goto", "reset"]
Instruction = Template | WriteList

PLACEHOLDERS: dict[str, tuple[str, ...]] = {
    "start": ("part", "product", "step", "program", "id", "pallet"),
    "setup": ("family", "id"),
    "move": ("part", "product", "program", "id", "pallet", "from", "to", "position"),
    "goto": ("to", "id"),
}
"""Beside those that name the device. A reset has those of the command that it comes before."""
WORK_PLACEHOLDERS = tuple(dict.fromkeys(word for words in PLACEHOLDERS.values() for word in words))


def _timestamp(stamp: object) -> float:
    try:
        if isinstance(stamp, str) and not stamp.replace(".", "", 1).isdecimal():
            time = datetime.fromisoformat(stamp)
            return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
        if isinstance(stamp, str | int | float) and math.isfinite(float(stamp)):
            return float(stamp)
    except (ValueError, OverflowError):
        pass
    raise InputError(f"the stamp {quote(stamp)} is neither a number nor an ISO 8601 time.")


def _count(data: Any, path: str | None) -> float | None:
    """None where there is no such number: the stamp alone then orders the values."""
    try:
        return _timestamp(follow(data, path)) if path else None
    except InputError:
        return None


@dataclass(frozen=True)
class SlotMapping:
    slot: str
    """Or the vehicle's name."""
    preset: str | None
    names: Values
    """What the placeholders that name the slot stand for."""
    topics: tuple[str, ...]
    where: Mapping[str, object]
    path: str | None
    quality: str | None
    good: tuple[object, ...]
    stamp: str | None
    on_change: bool
    will: tuple[str, object] | None
    values: Mapping[Meaning, tuple[object, ...]]
    meanings: Mapping[str, Meaning]
    """By spelling. A value that is both done and idle is here as done."""
    instructions: Mapping[Action, Instruction]
    start_within_s: float
    programs: Mapping[str, Any]
    sequence: str | None = None
    instance: str | None = None
    """The key, anywhere in a payload, of the number that rises when the sequence begins again."""
    name_topic: str | None = None
    """Where the machine may also send its state by name."""
    halted: frozenset[str | None] = frozenset()
    hints: Mapping[str, str] = field(default_factory=dict)
    results: Mapping[str, Result] = field(default_factory=dict)
    """All three by spelling."""
    is_vehicle: bool = False
    signals: Signals | None = None
    """If it has them, they give its state, and `topics` and `meanings` are empty."""
    connection: str | None = None
    codes: Mapping[str, Mapping[str, object]] = field(default_factory=dict)
    """For "place", "pallet" and "family", the value that stands for each name. Absent: the name itself."""

    @property
    def key(self) -> str:
        return f"{'vehicle' if self.is_vehicle else 'machine'}/{self.slot}"

    @property
    def is_self_starting(self) -> bool:
        return not self.is_vehicle and "start" not in self.instructions

    @property
    def gives_results(self) -> bool:
        return bool(self.results or (self.signals and self.signals.results))

    def read(self, decoded: DecodedPayload) -> list[Reading]:
        """Oldest first. Empty if `where` finds nothing. Raises InputError."""
        if self.path is None:
            return [self._interpret(decoded.bare)]
        if not self.where:
            return [self._read(decoded.data)]
        key, wanted = next(iter(self.where.items()))
        readings = [
            self._read(found)
            for found in decoded.by(key).get(as_text(wanted), ())
            if all(as_text(found.get(k)) == as_text(value) for k, value in self.where.items())
        ]
        if all(reading.sequence is not None for reading in readings):
            readings.sort(key=lambda reading: (reading.sequence, reading.stamp or 0))
        elif all(reading.stamp is not None for reading in readings):
            readings.sort(key=lambda reading: reading.stamp or 0)
        if self.instance and (headers := next(iter(decoded.by(self.instance).values()), None)):
            return [reading._replace(instance=_count(headers[0], self.instance)) for reading in readings]
        return readings

    @property
    def wanted(self) -> str:
        """`where` in words."""
        return " and ".join(f"{key} = {quote(value)}" for key, value in self.where.items())

    def is_will(self, topic: str, decoded: DecodedPayload) -> bool:
        will = self.will
        return will is not None and topic == will[0] and spelling(decoded.bare) == spelling(will[1])

    @cached_property
    def parameters(self) -> tuple[str, ...]:
        """The names of those that its start and its reset use."""
        used = (word for instruction in self.instructions.values() for word in instruction.used)
        return tuple(dict.fromkeys(w.removeprefix(PARAMETER) for w in used if w.startswith(PARAMETER)))

    @property
    def work_placeholders(self) -> tuple[str, ...]:
        """Those whose value depends on the command."""
        return (*WORK_PLACEHOLDERS, *(PARAMETER + name for name in self.parameters))

    def lacking(self, parameters: Values) -> list[str]:
        return [name for name in self.parameters if name not in parameters]

    def code(self, kind: str, name: str | None) -> object:
        """What stands for a place, a pallet or a family. For none, 0 or empty text."""
        if kind not in self.codes:
            return name or ""
        return self.codes[kind].get(name or "", 0)

    def start_values(
        self,
        command_id: int,
        part: str,
        product: str,
        step: int,
        parameters: Values | None = None,
        pallet: str | None = None,
    ) -> Values:
        """What every placeholder stands for in a start."""
        program = self.programs.get(product, "")
        return {
            **self.names,
            **{PARAMETER + name: value for name, value in (parameters or {}).items()},
            "id": command_id,
            "part": part,
            "product": product,
            "step": step,
            "program": program.get(str(step), "") if isinstance(program, dict) else program,
            "pallet": self.code("pallet", pallet),
        }

    def setup_values(self, command_id: int, family: str | None) -> Values:
        return {**self.names, "id": command_id, "family": self.code("family", family)}

    def goto_values(self, command_id: int, target: str) -> Values:
        return {**self.names, "id": command_id, "to": self.code("place", target)}

    def move_values(
        self, command_id: int, part: str, product: str, way: tuple[str, str], pallet: str | None, nest: int
    ) -> Values:
        """`nest` is 0 where neither end has nests."""
        ends = {"from": self.code("place", way[0]), "to": self.code("place", way[1]), "position": nest}
        return {**self.start_values(command_id, part, product, 0, pallet=pallet), **ends}

    def _read(self, data: Any) -> Reading:
        assert self.path
        if self.quality:
            try:
                quality = follow(data, self.quality)
            except InputError:
                follow(data, self.path)  # With neither, it is some other message.
                quality = None
            if spelling(quality) not in map(spelling, self.good):
                return Reading("offline", f"a value of bad quality ({self.quality} is {quote(quality)})")
        reading = self._interpret(follow(data, self.path))._replace(sequence=_count(data, self.sequence))
        # A gateway stamps "unavailable" by its own clock, and values by the machine's.
        if self.stamp and reading.meaning != "offline":
            return reading._replace(stamp=_timestamp(follow(data, self.stamp)))
        return reading

    def _interpret(self, value: object) -> Reading:
        word = spelling(value)
        meaning = "unknown" if word is None else self.meanings.get(word, "unknown")
        also_idle = meaning == "done" and word in map(spelling, self.values["idle"])
        hint, result, halted = (
            self.hints.get(word or "", ""),
            self.results.get(word or ""),
            word in self.halted,
        )
        return Reading(meaning, quote(value), None, also_idle, halted=halted, hint=hint, result=result)
