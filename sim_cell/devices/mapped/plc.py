"""A simulated PLC with its connection: the memory that its devices share, and what goes wrong on the way."""

import asyncio
import heapq
from collections import Counter, deque
from collections.abc import Callable, Collection, Mapping
from itertools import count
from random import Random
from typing import Protocol

from cell_link.connections.exchange import (
    Answer,
    Changes,
    Lost,
    News,
    Request,
    connection_of,
    news_message,
    read_request,
)
from cell_link.node import NEVER, Message, Node
from cell_model.errors import InputError
from cell_model.mapping.connection import Connection
from cell_model.mapping.signals import same
from cell_model.mapping.value_types import Value, ValueType, fit
from cell_model.mapping.writes import Write
from sim_cell.devices.mapped.variable_types import variable_types
from sim_cell.scenario import Messages
from sim_cell.world import World

RESTART_S = 1.0
_RECONNECT_S = 0.1

OnWrite = Callable[[str, bool, float], None]
"""Takes the address, whether it is a start bit that was high already, and the time."""


class Line(Protocol):
    silences: int
    outages: int


class SimulatedPlc(Node):
    """It is the carrier of `exchange` and the server in one. It needs a clock, and no broker.

    Of a scenario's `messages`, `lose` strikes a write or its answer, `garbage` has a write refused, and
    `late` takes the bits of one scan apart.
    """

    online = False

    def __init__(self, world: World, connection: Connection, faults: Messages, rng: Random) -> None:
        self.client_id, self.connection = connection.name, connection
        self.types: dict[str, ValueType] = variable_types(world.cell, connection)
        self.memory: dict[str, object] = {}
        self.is_served = False
        """A real server shows its memory."""
        self.lines: list[Line] = []
        """Of its devices. When one is cut, so is the connection."""
        self.mishaps: Counter[str] = Counter()
        self._faults, self._rng = faults, rng
        self._until = NEVER if faults.until is None else world.origin + faults.until * world.scale
        own = (m.signals for m in world.cell.mapped_devices.values() if m.connection == connection.name)
        self._apart_s = 0.85 * min(signals.settle_s for signals in own if signals)
        self._at_rest: dict[str, object] = {}
        self._on_write: dict[str, list[OnWrite]] = {}
        self._on_restart: list[Callable[[float], None]] = []
        self._tell: Callable[[News], None] | None = None
        self._is_up = self._told_loss = False
        self._condition = (False, False)
        self._requests: deque[Request] = deque()
        self._news: list[tuple[float, int, News]] = []
        self._serial = count()
        self._connects_at = self._changed_at = -NEVER
        self._silent_since = NEVER
        life = connection.spec.life
        self._beat_at = world.origin if life and life.read else NEVER
        self._clear()

    # Its devices

    def add_device(
        self,
        addresses: Collection[str],
        at_rest: Mapping[str, object],
        on_write: OnWrite,
        on_restart: Callable[[float], None],
    ) -> None:
        for address in addresses:
            self._on_write.setdefault(address, []).append(on_write)
        self._on_restart.append(on_restart)
        self._at_rest |= at_rest
        self.memory |= {address: fit(value, self.types[address]) for address, value in at_rest.items()}

    def show(self, values: Mapping[str, object], now: float) -> None:
        """The outputs of one scan. A signal that the controller writes is left alone."""
        typed = ((at, fit(value, self.types[at])) for at, value in values.items() if at not in self._on_write)
        self._change({address: value for address, value in typed if self.memory[address] != value}, now)

    def restart(self, now: float) -> None:
        self.mishaps["plc_restarts"] += 1
        self._drop("the PLC is restarting", now + RESTART_S, now)
        self._clear()
        for on_restart in self._on_restart:
            on_restart(now)
        self.poke()

    def notice_faults(self) -> None:
        if self._condition != self._cuts():
            self.poke()

    def _cuts(self) -> tuple[bool, bool]:
        return any(line.silences for line in self.lines), any(line.outages for line in self.lines)

    # Its client

    def connect(self, tell: Callable[[News], None] | None) -> None:
        """A new client takes the place of the last. What that one has sent still arrives."""
        self._tell, self._is_up, self._told_loss, self._news = tell, False, False, []
        self.poke()

    def send(self, request: Request) -> None:
        if self._is_up:
            self._requests.append(request)
            self.poke()

    # The node

    def link(self, now: float, up: bool) -> None:
        raise AssertionError("it is never online")

    def receive(self, message: Message, now: float) -> None:
        raise AssertionError("it is never online")

    def step(self, now: float) -> list[Message]:
        spec = self.connection.spec
        self._condition = is_silent, is_unplugged = self._cuts()
        self._silent_since = min(self._silent_since, now) if is_silent else NEVER
        if spec.life and spec.life.read and now >= self._beat_at:
            self._beat_at = now + spec.life.every
            self.show({spec.life.read: not self.memory[spec.life.read]}, now)
        times_out_at = self._silent_since + spec.timeout
        if is_unplugged or now >= times_out_at:
            self._drop("it does not answer", now + _RECONNECT_S, now)
        while self._requests and not is_silent:
            self._carry_out(self._requests.popleft(), now)
        may_connect = self._tell and not (self._is_up or is_silent or is_unplugged)
        if may_connect and now >= self._connects_at:
            self._is_up, self._told_loss, may_connect = True, False, False
            shown = self.memory if self.is_served else self.connection.reads
            self._queue(
                now, Changes({at: self._value(at) for at in shown if at in self.types}, {}, self.types)
            )
            self._beat_at = now if spec.life and spec.life.read else NEVER  # Or a fast run would begin late.
        is_held = is_silent and self._is_up
        while self._tell and self._news and self._news[0][0] <= now and not is_held:
            self._tell(heapq.heappop(self._news)[2])
        self.wake_at = min(
            self._beat_at,
            self._connects_at if may_connect else NEVER,
            times_out_at if times_out_at > now else NEVER,
            self._news[0][0] if self._news and not is_held else NEVER,
        )
        return []

    def _value(self, address: str) -> Value:
        value = self.memory[address]
        assert isinstance(value, str | int | float)
        return value

    def _clear(self) -> None:
        own = (*self.connection.reads, *self.connection.writes)
        self.memory.clear()
        for address in own:
            self.memory[address] = fit(
                self._at_rest.get(address, "" if self.types[address] == "text" else 0), self.types[address]
            )

    def _drop(self, cause: str, until: float, now: float) -> None:
        self._requests.clear()
        self._connects_at, self._is_up = max(self._connects_at, until), False
        if not self._told_loss:
            self._news, self._told_loss = [], True
            self._queue(now, Lost(cause))

    def _queue(self, at: float, news: News) -> None:
        if self._tell:
            heapq.heappush(self._news, (at, next(self._serial), news))

    def _strikes(self, share: float, now: float) -> bool:
        return bool(share) and now < self._until and self._rng.random() < share

    def _change(self, values: dict[str, Value], now: float) -> None:
        self.memory |= values
        if not values or not self._is_up:
            return
        pieces = [(0.0, values)]
        if len(values) > 1 and self._strikes(2 * self._faults.late, now):
            self.mishaps["split_scans"] += 1
            delays = sorted((self._rng.random() * self._apart_s, address) for address in values)
            pieces = [(delay_s, {address: values[address]}) for delay_s, address in delays]
        for delay_s, piece in pieces:  # No scan overtakes the one before.
            self._changed_at = max(self._changed_at, now + delay_s)
            self._queue(self._changed_at, Changes(piece))
        self.poke()

    def _carry_out(self, request: Request, now: float) -> None:
        answer, at = Answer(request.number, len(request.writes)), now
        try:
            writes = [self._typed(write) for write in request.writes]
        except InputError as error:
            answer, writes = Answer(request.number, 0, str(error), is_refused=True), []
        for written, write in enumerate(writes):
            if self._strikes(self._faults.garbage / 2, now):
                answer = Answer(request.number, written, f"{write.address} was refused: it is busy", True)
                break
            mishap = self._strikes(self._faults.lose / 2, now) and self._rng.choice(
                ["lost_writes", "lost_answers"]
            )
            if mishap != "lost_writes":
                self._write(write, now)
            if mishap:
                self.mishaps[mishap] += 1
                cause = f"{write.address} was not confirmed: it does not answer"
                answer, at = Answer(request.number, written, cause), now + self.connection.spec.timeout
                break
        if self._is_up:
            self._queue(at, answer)

    def _typed(self, write: Write) -> Write:
        try:
            return (
                write if write.is_call else Write(write.address, fit(write.value, self.types[write.address]))
            )
        except InputError as error:
            raise InputError(f"{write.address} cannot be written: {error}") from None

    def _write(self, write: Write, now: float) -> None:
        address, before = write.address, self.memory.get(write.address)
        if (
            not write.is_call
            and before != write.value
            and (self.is_served or address in self.connection.reads)
        ):
            self._change({address: write.value}, now)
        self.memory[address] = write.value
        was_high = address in self._at_rest and not same(before, self._at_rest[address])
        for on_write in self._on_write.get(address, ()):
            on_write(address, was_high, now)


class PlayedConnections:
    """The `Carriers` of a dry run. They lead to simulated PLCs, and open nothing."""

    def __init__(self, plcs: Mapping[str, SimulatedPlc]) -> None:
        self._plcs = plcs

    def connect(self, deliver: Callable[[Message], None]) -> None:
        for name, plc in self._plcs.items():
            plc.connect(lambda news, name=name: deliver(news_message(name, news)))  # type: ignore[misc]

    def disconnect(self) -> None:
        for plc in self._plcs.values():
            plc.connect(None)

    async def run(self, deliver: Callable[[Message], None]) -> None:
        self.connect(deliver)
        await asyncio.Event().wait()

    def send(self, message: Message) -> None:
        self._plcs[connection_of(message)].send(read_request(message))

    async def flush(self) -> None:
        return
