"""A command for a device on a connection: values to write and methods to call, in order."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from cell_model.mapping.templates import Values, fill_data, placeholders


class Write(NamedTuple):
    address: str
    value: Any
    """Of a call, the list of its arguments."""
    owner: str | None = None
    """The object that a method is called on. None: the one that has it."""

    @property
    def is_call(self) -> bool:
        return isinstance(self.value, list)


@dataclass(frozen=True)
class WriteList:
    writes: tuple[Write, ...]
    """With placeholders in their values."""
    afterwards: tuple[Write, ...] = ()
    """Each `then`."""

    @property
    def used(self) -> list[str]:
        """Its placeholders."""
        return list(placeholders([write.value for write in self.writes]))

    def render(self, values: Values) -> list[Write]:
        return [Write(address, fill_data(value, values), owner) for address, value, owner in self.writes]
