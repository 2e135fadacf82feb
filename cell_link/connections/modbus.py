"""Modbus TCP: polls the signals in blocks, and writes between two reads."""

import asyncio
from collections.abc import Awaitable, Callable, Iterable
from dataclasses import dataclass
from functools import partial

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ConnectionException, ModbusIOException
from pymodbus.pdu import ModbusPDU

from cell_link.connections.carrier import Carrier, ReadyWrite, RefusedError, UnansweredError, silence
from cell_link.connections.exchange import Changes
from cell_link.tasks import until_first_ends
from cell_model.mapping.addresses import ModbusAddress, ModbusTable, WordOrder, modbus_address
from cell_model.mapping.connection import Connection
from cell_model.mapping.value_types import Value, fit
from cell_model.mapping.writes import Write

_MOST_REGISTERS, _MOST_BITS = 125, 2000
"""That one request may ask for."""
_GAP_REGISTERS, _GAP_BITS = 32, 512
"""Unused ones that are read along, to save a request."""
_EXCEPTIONS = {
    1: "it lacks this function",
    2: "it has no such address",
    3: "it does not take this value or quantity",
    4: "it has failed",
    5: "it needs more time",
    6: "it is busy",
    10: "the gateway has no path to this unit",
    11: "the unit does not answer its gateway",
}
_CLOSED = "the server has closed the connection"
_ABOUT_ADDRESSES, _BUSY = (2, 3), 6
_OUTCOME_UNKNOWN = (4, 5, 11)


class _ExceptionReplyError(Exception):
    def __init__(self, code: int) -> None:
        super().__init__(f"{_EXCEPTIONS.get(code, 'it refuses')} (Modbus exception {code})")
        self.code = code


@dataclass
class Block:
    """What one request reads."""

    table: ModbusTable
    span: range
    addresses: dict[str, ModbusAddress]
    last: list[int] | str | None = None
    """Its words, or why there were none."""

    def changes(self, words: list[int], order: WordOrder) -> dict[str, Value]:
        """The values of the addresses in whose registers it differs from the last."""
        last = self.last if isinstance(self.last, list) else [-1] * len(words)
        first = self.span.start
        changed = {first + at for at, word in enumerate(words) if word != last[at]}
        return {
            text: address.decode([words[number - first] for number in address.span], order)
            for text, address in self.addresses.items()
            if address.first in changed or (address.first + 1 in changed and len(address.span) > 1)
        }

    def split(self) -> list["Block"]:
        """For a server that lacks some of it: without the gaps, or else in halves."""
        texts = list(self.addresses)
        if len(parts := blocks_of(texts, gaps=False)) > 1:
            return parts
        return [*blocks_of(texts[: len(texts) // 2]), *blocks_of(texts[len(texts) // 2 :])]


def blocks_of(texts: Iterable[str], *, gaps: bool = True) -> list[Block]:
    blocks: list[Block] = []
    for text, address in sorted(
        ((text, modbus_address(text)) for text in texts), key=lambda each: each[1][:2]
    ):
        most, gap = (_MOST_REGISTERS, _GAP_REGISTERS) if address.is_register else (_MOST_BITS, _GAP_BITS)
        last, span = blocks[-1] if blocks else None, address.span
        is_near = last and last.table == address.table and span.start <= last.span.stop + gap * gaps
        if last and is_near and span.stop - last.span.start <= most:
            last.span, last.addresses[text] = range(last.span.start, max(span.stop, last.span.stop)), address
        else:
            blocks.append(Block(address.table, span, {text: address}))
    return blocks


class ModbusCarrier(Carrier):
    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        silence("pymodbus")
        self._unit, self._order = connection.spec.unit, connection.spec.word_order
        self._client: AsyncModbusTcpClient
        self._bit_lock = asyncio.Lock()

    async def _session(self) -> None:
        connection, closed = self.connection, asyncio.Event()
        # The library must neither repeat a write nor connect again by itself.
        self._client = client = AsyncModbusTcpClient(
            connection.host,
            port=connection.port,
            timeout=connection.spec.timeout,
            retries=0,
            reconnect_delay=0,
            trace_connect=lambda up: None if up else closed.set(),
        )
        try:
            if not await client.connect():
                raise ConnectionError("nothing answers there. Check that the server runs, and its address")
            await until_first_ends(self._poll(), closed.wait())
            raise ConnectionError(_CLOSED)
        finally:
            client.close()

    async def _poll(self) -> None:
        connection, loop = self.connection, asyncio.get_running_loop()
        # With no signal to read, only a request of some kind shows that the server is there.
        blocks = blocks_of(connection.reads or connection.writes[:1])
        types = {text: modbus_address(text).kind for text in (*connection.reads, *connection.writes)}
        known: dict[str, Value] = {}
        due = loop.time()
        while True:
            values, bad = await self._read_all(blocks)
            values = {text: value for text, value in values.items() if known.get(text) != value}
            known = {text: value for text, value in known.items() if text not in bad} if bad else known
            known |= values
            if values or bad or types:
                self._report(Changes(values, bad, types))
                types = {}
            due = max(due + connection.spec.poll, loop.time())
            await asyncio.sleep(due - loop.time())

    async def _read_all(self, blocks: list[Block]) -> tuple[dict[str, Value], dict[str, str]]:
        """Of the blocks that have changed. A block that is refused is split, so that the others go on."""
        values: dict[str, Value] = {}
        bad: dict[str, str] = {}
        index = 0
        while index < len(blocks):
            block = blocks[index]
            words: list[int] | str
            try:
                words = await self._read_twice(block)
            except _ExceptionReplyError as error:
                if error.code in _ABOUT_ADDRESSES and len({a.span for a in block.addresses.values()}) > 1:
                    blocks[index : index + 1] = block.split()
                    continue
                words = str(error)
            if isinstance(words, str):
                bad |= dict.fromkeys(block.addresses, words) if words != block.last else {}
            elif words != block.last:
                values |= block.changes(words, self._order)
            block.last, index = words, index + 1
        return values, bad

    async def _read_twice(self, block: Block) -> list[int]:
        """Unlike a write, a read can be repeated."""
        try:
            return await self._read(block.table, block.span)
        except (TimeoutError, _ExceptionReplyError) as error:
            if isinstance(error, _ExceptionReplyError) and error.code != _BUSY:
                raise
        try:
            return await self._read(block.table, block.span)
        except TimeoutError:
            raise ConnectionError(f"it does not answer. Check that its unit is {self._unit}") from None

    async def _read(self, table: ModbusTable, span: range) -> list[int]:
        client = self._client
        read = {
            "coil": client.read_coils,
            "discrete": client.read_discrete_inputs,
            "holding": client.read_holding_registers,
            "input": client.read_input_registers,
        }[table]
        reply = await _ask(partial(read, span.start, count=len(span), device_id=self._unit))
        words = list(map(int, reply.registers if table in ("holding", "input") else reply.bits[: len(span)]))
        if len(words) != len(span):
            raise ConnectionError(f"it gave {len(words)} values where {len(span)} were asked for")
        return words

    def _prepare(self, write: Write) -> ReadyWrite:
        address = modbus_address(write.address)
        return partial(self._write, address, fit(write.value, address.kind))

    async def _write(self, address: ModbusAddress, value: Value) -> None:
        client, first, unit = self._client, address.first, self._unit
        try:
            if address.table == "coil":
                await _ask(partial(client.write_coil, first, bool(value), device_id=unit))
            elif address.bit is not None:  # Few servers have the function that masks a register.
                async with self._bit_lock:
                    (word,) = address.encode(value, self._order, *await self._read("holding", address.span))
                    await _ask(partial(client.write_register, first, word, device_id=unit))
            elif len(words := address.encode(value, self._order)) == 1:
                await _ask(partial(client.write_register, first, words[0], device_id=unit))
            else:
                await _ask(partial(client.write_registers, first, words, device_id=unit))
        except _ExceptionReplyError as error:
            raise (UnansweredError if error.code in _OUTCOME_UNKNOWN else RefusedError)(str(error)) from None


async def _ask(request: Callable[[], Awaitable[ModbusPDU]]) -> ModbusPDU:
    try:
        reply = await request()
    except ModbusIOException:
        raise TimeoutError from None
    except ConnectionException:
        raise ConnectionError(_CLOSED) from None
    if reply.isError():
        raise _ExceptionReplyError(reply.exception_code)
    return reply
