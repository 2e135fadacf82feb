"""A cell's connections, each with the carrier of its protocol. Only a library that is needed is loaded."""

import asyncio
from collections.abc import Callable, Iterable
from importlib.util import find_spec

from cell_link.connections.carrier import Carrier
from cell_link.connections.exchange import News, connection_of, news_message, read_request
from cell_link.node import Message
from cell_link.tasks import until_first_ends
from cell_model.errors import InputError, errors_in
from cell_model.mapping.connection import PROTOCOL_NAMES, Connection, Protocol

_LIBRARIES = {"opcua": "asyncua", "modbus": "pymodbus"}


def require_extra(protocol: Protocol) -> None:
    """Raises InputError."""
    if find_spec(_LIBRARIES[protocol]) is None:
        raise InputError(
            f"{PROTOCOL_NAMES[protocol]} needs the library {_LIBRARIES[protocol]}, which is in the extra "
            f'"{protocol}". In the folder of unjam\'s source, run: pip install ".[{protocol}]"'
        )


def make_carrier(connection: Connection) -> Carrier:
    """Raises InputError for a missing library, or a secret that cannot be read."""
    require_extra(connection.protocol)
    if connection.protocol == "opcua":
        from cell_link.connections.opcua import OpcUaCarrier

        return OpcUaCarrier(connection)
    from cell_link.connections.modbus import ModbusCarrier

    return ModbusCarrier(connection)


class NetworkCarriers:
    """The `Carriers` of a link that leads to real servers. Nothing is opened before `run`."""

    def __init__(self, connections: Iterable[Connection], *, quiet: bool = False) -> None:
        """Raises InputError."""
        self._quiet = quiet
        self._carriers: dict[str, Carrier] = {}
        for connection in connections:
            with errors_in(f"connections.{connection.name}"):
                self._carriers[connection.name] = make_carrier(connection)

    async def run(self, deliver: Callable[[Message], None]) -> None:
        async def carry(name: str, carrier: Carrier) -> None:
            def tell(news: News) -> None:
                deliver(news_message(name, news))

            await carrier.run(tell, quiet=self._quiet)

        await until_first_ends(*(carry(name, carrier) for name, carrier in self._carriers.items()))

    def send(self, message: Message) -> None:
        self._carriers[connection_of(message)].send(read_request(message))

    async def flush(self) -> None:
        if requests := [task for carrier in self._carriers.values() for task in carrier.requests]:
            await asyncio.wait(requests)
