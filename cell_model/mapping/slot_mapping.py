"""One slot's mapping, ready to use: what a machine's own messages mean, and what starts it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import Any, Literal, NamedTuple, get_args

from pydantic_core import from_json

from cell_model import limits
from cell_model.errors import InputError, quote, suggest
from cell_model.mapping.templates import PARAMETER, Template, Values, as_text

Meaning = Literal["idle", "working", "waiting", "done", "failed", "fault", "passing", "offline", "unknown"]
MEANINGS: tuple[Meaning, ...] = get_args(Meaning)[:-1]
"""Those that a cell file gives values for."""
SLOT_PLACEHOLDERS = ("machine", "slot", "number")
STEP_PLACEHOLDERS = ("part", "product", "step", "program", "id")

_ABSENT: Any = object()


class Reading(NamedTuple):
    meaning: Meaning
    text: str
    """The value in words, safe to show."""
    stamp: float | None = None
    also_idle: bool = False
    """The value means done after work, and idle otherwise."""
    sequence: float | None = None
    instance: float | None = None
    """Of the agent that gave the sequence number."""
    halted: bool = False
    """The value says that work has begun, and stands still."""
    hint: str = ""
    """A clause for alarms, where the value may mean something else on this machine."""


def spelling(value: object) -> str | None:
    """6, 6.0 and "6" are one value, and so are "Execute" and "EXECUTE"."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return as_text(value).strip().casefold() if isinstance(value, str | int | float) else None


class DecodedPayload:
    """A payload, decoded at most once however many machines share its topic."""

    def __init__(self, payload: bytes) -> None:
        if len(payload) > limits.MAPPED_MESSAGE_BYTES:
            raise InputError(f"{len(payload):,} bytes, past the limit of {limits.MAPPED_MESSAGE_BYTES:,}")
        self._payload = payload
        self._indexes: dict[str, dict[str, list[dict[str, Any]]]] = {}
        try:
            self._data = from_json(payload)
        except ValueError:
            self._data = _ABSENT

    @property
    def bare(self) -> object:
        if isinstance(self._data, str | int | float):
            return self._data
        return self._payload[: 2 * limits.MAPPING_TEXT].decode(errors="replace")

    @property
    def data(self) -> Any:
        """Raises InputError."""
        if self._data is _ABSENT:
            raise InputError(f"not JSON: {quote(self._payload[:60].decode(errors='replace'))}")
        return self._data

    def by(self, key: str) -> dict[str, list[dict[str, Any]]]:
        """The objects that have this key, by its value, each list in the payload's order."""
        if key not in self._indexes:
            index: dict[str, list[dict[str, Any]]] = {}
            for found in _objects(self.data):
                if isinstance(found.get(key), str | int | float):
                    index.setdefault(as_text(found[key]), []).append(found)
            self._indexes[key] = index
        return self._indexes[key]


def _objects(data: Any) -> Iterator[dict[str, Any]]:
    stack = [data]
    while stack:
        item = stack.pop()
        if isinstance(item, dict):
            yield item
            stack += reversed(item.values())
        elif isinstance(item, list):
            stack += reversed(item)


def follow(data: Any, path: str) -> Any:
    """The value at a dotted path, where a key may itself have dots. Raises InputError."""
    rest = path
    while rest:
        head = rest.partition(".")[0]
        if isinstance(data, list) and head.isdecimal() and int(head) < len(data):
            data = data[int(head)]
        elif isinstance(data, dict):
            ends = [end for end, sign in enumerate(rest + ".") if sign == "." and rest[:end] in data]
            if not ends:
                raise InputError(f"the payload has no {quote(path)}. {suggest(head, list(data)[:200])}")
            head = rest[: ends[-1]]
            data = data[head]
        else:
            raise InputError(f"the payload has no {quote(path)}: it ends at {quote(data)}.")
        rest = rest[len(head) + 1 :]
    return data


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
    start: Template | None
    reset: Template | None
    start_within_s: float
    programs: Mapping[str, Any]
    sequence: str | None = None
    instance: str | None = None
    """The key, anywhere in a payload, of the number that rises when the sequence begins again."""
    name_topic: str | None = None
    """Where the machine may also send its state by name."""
    halted: frozenset[str | None] = frozenset()
    hints: Mapping[str, str] = field(default_factory=dict)
    """Both by spelling."""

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
        templates = filter(None, (self.start, self.reset))
        return tuple(dict.fromkeys(name for template in templates for name in template.parameters))

    @property
    def work_placeholders(self) -> tuple[str, ...]:
        """Those whose value depends on the part."""
        return (*STEP_PLACEHOLDERS, *(PARAMETER + name for name in self.parameters))

    def lacking(self, parameters: Values) -> list[str]:
        return [name for name in self.parameters if name not in parameters]

    def start_values(
        self, command_id: int, part: str, product: str, step: int, parameters: Values | None = None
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
        }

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
        hint = self.hints.get(word or "", "")
        return Reading(meaning, quote(value), None, also_idle, halted=word in self.halted, hint=hint)
