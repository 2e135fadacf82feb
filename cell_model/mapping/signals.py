"""A state that is made of several signals, each an address on a connection or a value in a topic."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from cell_model.errors import InputError, quote
from cell_model.mapping.readings import DecodedPayload, Meaning, Reading, Result, follow, spelling
from cell_model.mapping.templates import as_text
from cell_model.mapping.value_types import as_number

ORDER: tuple[Meaning, ...] = ("offline", "fault", "failed", "working", "done", "passing", "idle")
"""The first that holds counts."""
SETTLE_S = 0.5

Condition = Mapping[str, object]
"""The value that each of some signals must have."""
Conditions = tuple[Condition, ...]
"""Any one will do."""


class Bad(NamedTuple):
    """In place of a value that is not known."""

    cause: str


def same(one: object, other: object) -> bool:
    """As in `spelling`, and true is also 1, since PLCs keep flags in bits and in words alike."""
    if isinstance(one, str) or isinstance(other, str):
        number = as_number(one)
        return spelling(one) == spelling(other) if number is None else number == as_number(other)
    return one == other


def holding(conditions: Conditions, values: Mapping[str, object]) -> Condition | None:
    """The first that holds."""
    for condition in conditions:
        if all(same(values[name], value) for name, value in condition.items()):
            return condition
    return None


@dataclass(frozen=True)
class TopicSignal:
    topic: str
    path: str | None
    where: Mapping[str, object]
    quality: str | None
    good: tuple[object, ...]

    def __str__(self) -> str:
        where = "".join(f" {key}={as_text(value)}" for key, value in self.where.items())
        return f"{self.topic}{where} {self.path or ''}".strip()

    def read(self, decoded: DecodedPayload) -> Iterator[object]:
        """Oldest first, and nothing if `where` finds nothing. Raises InputError."""
        if self.path is None:
            yield decoded.bare
            return
        key, wanted = next(iter(self.where.items()), ("", None))
        for data in decoded.by(key).get(as_text(wanted), ()) if key else [decoded.data]:
            if any(as_text(data.get(k)) != as_text(value) for k, value in self.where.items()):
                continue
            try:
                quality = follow(data, self.quality) if self.quality else self.good[0]
            except InputError:
                follow(data, self.path)  # With neither, it is some other message.
                quality = None
            if spelling(quality) not in map(spelling, self.good):
                yield Bad(f"its quality is {quote(quality)}")
            elif isinstance(value := follow(data, self.path), str | int | float):
                yield value
            else:
                yield Bad(f"it is {quote(value)}, and no single value")


@dataclass(frozen=True)
class Signals:
    sources: Mapping[str, str | TopicSignal]
    """By name, each with its address or its topic."""
    states: Mapping[Meaning, Conditions]
    settle_s: float
    """How long a mixture of old and new values can be seen."""
    results: Mapping[Result, Conditions] = field(default_factory=dict)
    part: Conditions = ()
    echo: str | None = None

    @cached_property
    def of_state(self) -> tuple[str, ...]:
        """The names of those that the state depends on."""
        used = {name for conditions in self.states.values() for each in conditions for name in each}
        return tuple(name for name in self.sources if name in used)

    @cached_property
    def needed(self) -> tuple[str, ...]:
        """All but those that are only there for `unjam doctor` to show."""
        more = (*self.part, *(each for conditions in self.results.values() for each in conditions))
        used = {*self.of_state, self.echo, *(name for each in more for name in each)}
        return tuple(name for name in self.sources if name in used)

    def wanted(self, name: str) -> list[object]:
        """The values that conditions compare a signal with."""
        every = (*self.states.values(), *self.results.values(), self.part)
        return list(dict.fromkeys(each[name] for conditions in every for each in conditions if name in each))

    def meaning(self, values: Mapping[str, object]) -> tuple[Meaning, Condition]:
        """With the condition that gives it."""
        for meaning in ORDER:
            if condition := holding(self.states[meaning], values):
                return meaning, condition
        return "unknown", {}

    def read(self, values: Mapping[str, object]) -> Reading:
        """`values` has every signal that is needed."""
        for name in self.needed:
            if isinstance(value := values[name], Bad):
                return Reading("offline", f"{name} at {self.sources[name]}: {value.cause}")
        meaning, condition = self.meaning(values)
        results = [result for result, conditions in self.results.items() if holding(conditions, values)]
        echo = as_number(values[self.echo] or 0) if self.echo else None
        return Reading(
            meaning,
            ", ".join(f"{name} = {quote(values[name])}" for name in self.of_state),
            also_idle=meaning == "done" and condition in self.states["idle"],
            result=results[0] if len(results) == 1 else None,
            has_part=holding(self.part, values) is not None if self.part else None,
            echo=int(echo or 0) if self.echo else None,
        )

    def may_yet_fail(self, values: Mapping[str, object], changed: Collection[str]) -> bool:
        """Whether more signals of the scan that has changed these could still make it `failed`."""
        return any(
            all(same(values[name], value) for name, value in condition.items() if name in changed)
            for condition in self.states["failed"]
        )
