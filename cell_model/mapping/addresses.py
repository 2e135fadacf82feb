"""The addresses of a PLC's variables, as a cell file writes them."""

import base64
import re
import struct
import uuid
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple, cast
from urllib.parse import unquote

from cell_model.errors import InputError, quote
from cell_model.mapping.value_types import Value, ValueType, from_float32

ModbusTable = Literal["coil", "discrete", "holding", "input"]
WordOrder = Literal["high-first", "low-first"]

_MODBUS = re.compile(r"(coil|discrete|holding|input):([0-9]{1,6})(?:\.([0-9]{1,3})|:(\w+))?")
_FORMATS = {"uint16": ">H", "int16": ">h", "uint32": ">I", "int32": ">i", "float32": ">f"}
_NODE_ID = re.compile(r"(?:ns=([0-9]{1,5});|nsu=([^;]+);)?([isgb])=(.+)")


class ModbusAddress(NamedTuple):
    table: ModbusTable
    first: int
    kind: ValueType
    bit: int | None = None
    """Within a register."""

    @property
    def is_register(self) -> bool:
        return self.table in ("holding", "input")

    @property
    def span(self) -> range:
        return range(self.first, self.first + 1 + self.kind.endswith("32"))

    def decode(self, words: Sequence[int], order: WordOrder) -> Value:
        """`words` are the coils or registers of its span."""
        if self.kind == "bool":
            return bool(words[0] >> (self.bit or 0) & 1)
        data = struct.pack(f">{len(words)}H", *(words if order == "high-first" else words[::-1]))
        value: int | float = struct.unpack(_FORMATS[self.kind], data)[0]
        return from_float32(value) if self.kind == "float32" else value

    def encode(self, value: Value, order: WordOrder, around: int = 0) -> list[int]:
        """The value must fit. `around` has the other bits of a bit's register."""
        if self.kind == "bool":
            mask = 1 << (self.bit or 0)
            return [around | mask if value else around & ~mask]
        words = list(struct.unpack(f">{len(self.span)}H", struct.pack(_FORMATS[self.kind], value)))
        return words if order == "high-first" else words[::-1]


@lru_cache(maxsize=4096)
def modbus_address(text: str) -> ModbusAddress:
    """Raises InputError."""
    if not (found := _MODBUS.fullmatch(text)):
        raise InputError(
            f"{quote(text)} is no Modbus address. Write coil:N, discrete:N, holding:N or input:N, "
            "counted from 0, so that 40001 is holding:0."
        )
    table, first, bit, kind = cast("ModbusTable", found[1]), int(found[2]), found[3], found[4]
    is_register = table in ("holding", "input")
    if not is_register and (bit or kind):
        raise InputError(f"{quote(text)} is one bit. Write {table}:{first}.")
    if kind and kind not in _FORMATS:
        raise InputError(f"{quote(text)} has no known type. Write one of {', '.join(_FORMATS)}.")
    if bit and int(bit) > 15:
        raise InputError(f"{quote(text)} is past its register. Bits count from 0 to 15.")
    kind = (kind or "uint16") if is_register and not bit else "bool"
    address = ModbusAddress(table, first, cast("ValueType", kind), int(bit) if bit else None)
    if address.span[-1] > 0xFFFF:
        raise InputError(f"{quote(text)} is past the last address, 65535. Count from 0, as on the wire.")
    return address


class NodeAddress(NamedTuple):
    """An OPC UA NodeId."""

    namespace: int | str
    """Its index, or its URI."""
    identifier: int | str | uuid.UUID | bytes


def opcua_address(text: str) -> NodeAddress | list[str]:
    """A NodeId, or the browse names on a path from the Objects folder. Raises InputError."""
    if text.startswith("/") and all(names := text[1:].split("/")):
        return names
    if (found := _NODE_ID.fullmatch(text)) and int(found[1] or 0) <= 0xFFFF:
        namespace, kind, name = unquote(found[2]) if found[2] else int(found[1] or 0), found[3], found[4]
        try:
            if kind == "s":
                return NodeAddress(namespace, name)
            if kind != "i":
                return NodeAddress(
                    namespace, uuid.UUID(name) if kind == "g" else base64.b64decode(name, validate=True)
                )
            if name.isdecimal() and int(name) < 1 << 32:
                return NodeAddress(namespace, int(name))
        except ValueError:
            pass
    raise InputError(
        f'{quote(text)} is no OPC UA address. Write a NodeId such as "ns=2;s=Lathe.Busy" or '
        '"nsu=urn:plc;i=7", as `unjam browse` lists them.'
    )
