"""Messages with placeholders such as {part}.

A payload is filled in as a structure and then encoded, and a topic gets its values escaped, so no
value can add a key, a topic level or a placeholder.
"""

import json
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from cell_model.errors import InputError, quote, unknown

Values = Mapping[str, object]

PARAMETER = "parameters."
"""Begins a placeholder for one of a step's parameters."""

_PLACEHOLDER = re.compile(r"\{\{|\}\}|\{(\w*|parameters\.[^{}]*)\}")
_SPECIAL_IN_TOPICS = re.compile(r"[/+#%$\x00-\x1f\x7f]")


def as_text(value: object) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def fill(text: str, values: Values, escape: Callable[[str], str] = str) -> str:
    return _PLACEHOLDER.sub(
        lambda found: found[0][0] if found[1] is None else escape(as_text(values[found[1]])), text
    )


def fill_topic(topic: str, values: Values) -> str:
    return fill(topic, values, lambda text: _SPECIAL_IN_TOPICS.sub(lambda c: f"%{ord(c[0]):02X}", text))


def fill_data(data: Any, values: Values) -> Any:
    """Text that is one placeholder and nothing else takes the value's type, so "{step}" is a number."""
    if isinstance(data, dict):
        return {key: fill_data(item, values) for key, item in data.items()}
    if isinstance(data, list):
        return [fill_data(item, values) for item in data]
    if not isinstance(data, str):
        return data
    whole = _PLACEHOLDER.fullmatch(data)
    return values[whole[1]] if whole and whole[1] else fill(data, values)


def placeholders(data: Any) -> Iterator[str]:
    if isinstance(data, dict | list):
        for item in data.values() if isinstance(data, dict) else data:
            yield from placeholders(item)
    elif isinstance(data, str):
        yield from (found[1] for found in _PLACEHOLDER.finditer(data) if found[1] is not None)


def check_placeholders(data: Any, known: Collection[str]) -> None:
    for name in placeholders(data):
        if name not in known and not (name.startswith(PARAMETER) and PARAMETER in known):
            raise InputError(unknown("placeholder", name, known))


def check_topic(topic: str) -> None:
    for sign in "+#":
        if sign in topic:
            raise InputError(f'{quote(topic)} has the wildcard "{sign}". Write one whole topic.')
    if not topic.isprintable():
        raise InputError(f"{quote(topic)} has an invisible character. Remove it.")
    if topic.startswith("$"):
        raise InputError('topics that begin with "$" are the broker\'s own. Choose another.')


class Rendered(NamedTuple):
    topic: str
    payload: bytes


@dataclass(frozen=True)
class Template:
    topic: str
    payload: Any
    then: Any = None
    """The payload that takes it back, once the device has reacted."""

    def check(self, known: Collection[str]) -> None:
        """Raises InputError."""
        check_topic(self.topic)
        check_placeholders([self.topic, self.payload], known)
        text = self.payload if isinstance(self.payload, str) else ""
        if re.match(r'\s*(\{+\s*"|\[|")', text) and _PLACEHOLDER.search(text):
            raise InputError(
                "the payload is JSON written as text, which a value could break. "
                'Write it as a table or a list, such as { part = "{part}" }.'
            )

    @property
    def used(self) -> list[str]:
        """Its placeholders."""
        return list(placeholders([self.topic, self.payload]))

    @property
    def afterwards(self) -> "Template | None":
        return None if self.then is None else Template(self.topic, self.then)

    def render(self, values: Values) -> Rendered:
        data = fill_data(self.payload, values)
        text = data if isinstance(data, str) else json.dumps(data, ensure_ascii=False, separators=(",", ":"))
        return Rendered(fill_topic(self.topic, values), text.encode())
