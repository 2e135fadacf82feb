"""A Modbus TCP server with a unit for each simulated PLC. Every address exists."""

from collections.abc import AsyncIterator, Mapping, Sequence
from contextlib import asynccontextmanager
from functools import partial

from pymodbus.constants import ExcCodes
from pymodbus.server import ModbusTcpServer
from pymodbus.simulator import SimData, SimDevice

from cell_model.mapping.addresses import modbus_address
from cell_model.mapping.value_types import Value
from cell_model.mapping.writes import Write
from sim_cell.servers.plc_client import PlcClient

_TABLES = {1: "coil", 5: "coil", 15: "coil", 2: "discrete", 4: "input"}
"""By function code. All others are for holding registers."""


class _Units:
    """Stands in for the library's own store, whose two methods it has."""

    def __init__(self, clients: Sequence[PlcClient]) -> None:
        self._clients: dict[int, list[PlcClient]] = {}
        self._words: dict[tuple[int, str, int], int] = {}
        for client in clients:
            self._clients.setdefault(client.connection.spec.unit, []).append(client)
            client.follow(partial(self._show, client))

    def _show(self, client: PlcClient, values: Mapping[str, Value] | None) -> None:
        spec = client.connection.spec
        for text, value in (values or {}).items():
            address = modbus_address(text)
            keys = [(spec.unit, address.table, number) for number in address.span]
            words = address.encode(value, spec.word_order, self._words.get(keys[0], 0))
            self._words |= zip(keys, words, strict=True)

    def _problem(self, unit: int) -> ExcCodes | None:
        if unit not in self._clients:
            return ExcCodes.GATEWAY_PATH_UNAVIABLE
        return None if all(client.is_up for client in self._clients[unit]) else ExcCodes.GATEWAY_NO_RESPONSE

    async def async_getValues(
        self, unit: int, function: int, first: int, count: int = 1
    ) -> list[int] | list[bool] | ExcCodes:
        table = _TABLES.get(function, "holding")
        words = [self._words.get((unit, table, number), 0) for number in range(first, first + count)]
        return self._problem(unit) or (words if table in ("holding", "input") else list(map(bool, words)))

    async def async_setValues(
        self, unit: int, function: int, first: int, values: Sequence[int]
    ) -> ExcCodes | None:
        table = _TABLES.get(function, "holding")
        new = {(unit, table, number): int(value) for number, value in enumerate(values, first)}
        for client in self._clients.get(unit, ()):
            writes, order = [], client.connection.spec.word_order
            for text in client.connection.writes:
                address = modbus_address(text)
                keys = [(unit, address.table, number) for number in address.span]
                before = [self._words.get(key, 0) for key in keys]
                value = address.decode(
                    [new.get(key, word) for key, word in zip(keys, before, strict=True)], order
                )
                # A write to one bit of a register carries the others along, unchanged.
                is_carried = address.bit is not None and value == address.decode(before, order)
                if not new.keys().isdisjoint(keys) and not is_carried:
                    writes.append(Write(text, value))
            if (answer := await client.write(writes)) is None or answer.cause:
                return ExcCodes.DEVICE_BUSY if answer and answer.is_refused else ExcCodes.GATEWAY_NO_RESPONSE
        return self._problem(unit)


@asynccontextmanager
async def modbus_server(host: str, port: int, clients: Sequence[PlcClient]) -> AsyncIterator[None]:
    server = ModbusTcpServer(SimDevice(0, SimData(0)), address=(host, port))
    server.context = _Units(clients)  # type: ignore[assignment]
    await server.serve_forever(background=True)
    try:
        yield
    finally:
        await server.shutdown()  # type: ignore[no-untyped-call]
