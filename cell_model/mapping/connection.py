"""A connection to a PLC or a robot: where it leads, and what is read and written there."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal
from urllib.parse import urlsplit

from cell_model.errors import InputError, errors_in, quote
from cell_model.mapping.addresses import modbus_address, opcua_address
from cell_model.mapping.connection_spec import ConnectionSpec
from cell_model.mapping.value_types import ValueType

Protocol = Literal["opcua", "modbus"]

PROTOCOL_NAMES = {"opcua": "OPC UA", "modbus": "Modbus"}
FILES = ("password_file", "cert_file", "key_file", "server_cert_file")
_SCHEMES: dict[str, tuple[Protocol, int]] = {"opc.tcp": ("opcua", 4840), "modbus": ("modbus", 502)}
_OWN_KEYS = {"modbus": ("unit", "word_order"), "opcua": ("username", "security", "encrypt", *FILES)}


@dataclass(frozen=True)
class Connection:
    name: str
    spec: ConnectionSpec
    protocol: Protocol
    host: str
    port: int
    files: Mapping[str, Path] = field(default_factory=dict)
    """By key. None is opened before the connection is."""
    reads: tuple[str, ...] = ()
    writes: tuple[str, ...] = ()
    calls: tuple[tuple[str, str | None], ...] = ()
    """Each method, with its object if that is stated."""

    def check_address(self, address: str, *, written: bool = False) -> None:
        """Raises InputError."""
        if self.protocol == "opcua":
            opcua_address(address)
        elif modbus_address(address).table in ("discrete", "input") and written:
            raise InputError(f"{quote(address)} can only be read. Write to a coil or a holding register.")

    def type_of(self, address: str) -> ValueType | None:
        """None where only the server knows."""
        return modbus_address(address).kind if self.protocol == "modbus" else None

    def storage(self, address: str) -> set[object]:
        """What it occupies on its server. Addresses overlap if these do."""
        server = (self.host, self.port, self.spec.unit)
        if self.protocol == "opcua":
            return {(server, repr(opcua_address(address)))}
        own = modbus_address(address)
        bits = range(16) if own.bit is None else [own.bit]
        return {(server, own.table, number, bit) for number in own.span for bit in bits}


def build_connection(name: str, spec: ConnectionSpec, folder: Path = Path()) -> Connection:
    """With only its life bits to read and write. Raises InputError, which never quotes the address."""
    with errors_in("url"):
        protocol, host, port = _address(spec.url)
    stated = spec.model_dump(exclude_defaults=True)
    for other, keys in _OWN_KEYS.items():
        if other != protocol and (key := next((key for key in keys if key in stated), None)):
            raise InputError(f"{quote(key)} is for {PROTOCOL_NAMES[other]}. Remove it.")
    if spec.password_file and not spec.username:
        raise InputError('a password needs a user name. Add "username".')
    for key in ("encrypt", *FILES[1:]):
        if key in stated and not spec.security:
            raise InputError(f'{quote(key)} needs a secure session. Add security = "Basic256Sha256".')
    files = {key: folder / stated[key] for key in FILES if key in stated}
    read, write = (spec.life.read, spec.life.write) if spec.life else (None, None)
    connection = Connection(
        name, spec, protocol, host, port, files, (read,) if read else (), (write,) if write else ()
    )
    with errors_in("life"):
        if spec.life and read == write:
            raise InputError('give "read", "write" or both, each with an address of its own.')
        for address in filter(None, (read, write)):
            connection.check_address(address, written=address == write)
    return connection


def _address(url: str) -> tuple[Protocol, str, int]:
    if "@" in url:
        raise InputError("it holds a user name or password. Use username and password_file.")
    wrong = InputError("not a PLC's address. Write opc.tcp://HOST:PORT or modbus://HOST:PORT.")
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, parts.port
        (host or "").encode("idna")
    except ValueError:
        raise wrong from None
    if parts.scheme not in _SCHEMES or not host or port == 0 or not url.isprintable() or " " in url:
        raise wrong
    protocol, usual = _SCHEMES[parts.scheme]
    if protocol == "modbus" and (parts.path.strip("/") or parts.query):
        raise wrong
    return protocol, host, port or usual
