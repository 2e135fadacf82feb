"""Starts a server for each address that the cell's connections lead to."""

import ipaddress
from collections.abc import AsyncIterator, Callable, Iterable, Mapping, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager
from functools import partial

import structlog

from cell_link.connections.carrier import silence
from cell_link.connections.carriers import require_extra
from cell_model.errors import InputError, errors_in
from cell_model.mapping.connection import Connection
from sim_cell.devices.mapped.plc import SimulatedPlc
from sim_cell.servers.plc_client import PlcClient

_Opener = Callable[[str, int, Sequence[PlcClient]], AbstractAsyncContextManager[None]]


def _loopback_host(connection: Connection) -> str:
    """Raises InputError for any other: a controller with the same cell file would move the real machines."""
    host = "127.0.0.1" if connection.host == "localhost" else connection.host
    try:
        is_loopback = ipaddress.ip_address(host).is_loopback
    except ValueError:
        is_loopback = False
    if not is_loopback:
        raise InputError(
            f"{connection.host} is not this computer's loopback, and the simulator serves only there. "
            "Give it and the controller a copy of the cell file with 127.0.0.1, or use `unjam dry-run`."
        )
    return host


class Servers:
    def __init__(self, connections: Iterable[Connection]) -> None:
        """Raises InputError."""
        self._names: dict[tuple[str, str, int], list[str]] = {}
        self._openers: dict[tuple[str, str, int], _Opener] = {}
        for connection in connections:
            with errors_in(f"connections.{connection.name}"):
                address = (connection.protocol, _loopback_host(connection), connection.port)
                require_extra(connection.protocol)
                if connection.spec.security:
                    raise InputError('the simulator has no certificate. Remove "security" and its files.')
            self._names.setdefault(address, []).append(connection.name)

    async def prepare(self) -> None:
        """The slow part, to be done before the simulation's clock begins."""
        for address in self._names:
            if address[0] == "opcua":
                from sim_cell.servers.opcua import new_server, opcua_server

                silence("asyncua")
                self._openers[address] = partial(opcua_server, await new_server())
            else:
                from sim_cell.servers.modbus import modbus_server

                silence("pymodbus")
                self._openers[address] = modbus_server

    @asynccontextmanager
    async def serving(self, plcs: Mapping[str, SimulatedPlc]) -> AsyncIterator[None]:
        """Raises InputError."""
        async with AsyncExitStack() as stack:
            for address, names in self._names.items():
                (_, host, port), clients = address, [PlcClient(plcs[name]) for name in names]
                try:
                    await stack.enter_async_context(self._openers[address](host, port, clients))
                except (OSError, RuntimeError):
                    cause = "is taken, or needs root" if port < 1024 else "is taken"
                    raise InputError(
                        f"connections.{names[0]}: the port {port} {cause}. Choose another."
                    ) from None
                structlog.get_logger().info(
                    "serving", connection=names[0], url=clients[0].connection.spec.url
                )
            yield
