"""What a device's state can mean, and how values are found in its payloads."""

from collections.abc import Iterator
from typing import Any, Literal, NamedTuple, get_args

from pydantic_core import from_json

from cell_model import limits
from cell_model.errors import InputError, quote, suggest
from cell_model.mapping.templates import as_text

Meaning = Literal["idle", "working", "waiting", "done", "failed", "fault", "passing", "offline", "unknown"]
MEANINGS: tuple[Meaning, ...] = get_args(Meaning)[:-1]
"""Those that a cell file gives values for."""
Result = Literal["pass", "fail"]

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
    result: Result | None = None
    has_part: bool | None = None
    """What its part sensor says, if it has one."""
    echo: int | None = None
    """The id of the last command that it took, if it shows that."""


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
