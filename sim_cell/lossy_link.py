"""A lossy link between a simulated device and the broker."""

import heapq
from collections import deque
from itertools import count
from random import Random

from cell_link.node import NEVER, Message, Node
from cell_model import limits
from sim_cell.devices.interface import Interface
from sim_cell.scenario import Messages

LATE_BEATS = 2
_GARBAGE = (
    b"",
    b"\xff\xfe\x00",
    b"[]",
    b'{"status": "ok"',
    b'{"status": "fine", "command": -1}',
    b'{"status": "ok", "command": "7", "phase": "done"}',
    b'{"status": "ok", "command": 987654321, "phase": "done"}',
    b"[" * 5000,
    b'{"status": "ok", "command": 1, "detail": "' + b"x" * limits.MESSAGE_BYTES + b'"}',
)


class LossyLink(Node):
    def __init__(self, interface: Interface, faults: Messages, rng: Random) -> None:
        self.interface = interface
        self.client_id, self.subscriptions = interface.client_id, interface.subscriptions
        self.will, self.keepalive_s = interface.will, interface.keepalive_s
        self.silences = 0
        """While above 0 nothing gets through, though the connection stands."""
        self.outages = 0
        self.spared_at = NEVER
        """A moment at which no mishap strikes, since its heartbeat stands for many."""
        self._faults = faults
        self._rng = rng
        world = interface.equipment.world
        until = NEVER if faults.until is None else world.origin + faults.until * world.scale
        self._until = -NEVER if faults == Messages(until=faults.until) else until
        self._late_s = LATE_BEATS * world.cell.heartbeats[interface.equipment.key]
        self._delayed: list[tuple[float, int, bool, Message]] = []
        self._serial = count()
        self._past: deque[Message] = deque(maxlen=20)
        self._queued_until = {True: -NEVER, False: -NEVER}
        interface.poke = lambda: self.poke()

    def link(self, now: float, up: bool) -> None:
        self.interface.link(now, up)

    def receive(self, message: Message, now: float) -> None:
        for copy in self._pass(message, now, outgoing=False):
            self.interface.receive(copy, now)

    def step(self, now: float) -> list[Message]:
        messages = []
        while self._delayed and self._delayed[0][0] <= now:
            _, _, outgoing, message = heapq.heappop(self._delayed)
            if outgoing:
                messages.append(message)
            else:
                with self.interface.equipment.world.referee.hours.delayed_by(self._late_s):
                    self.interface.receive(message, now)
        for message in self.interface.step(now):
            messages += self._pass(message, now, outgoing=True)
        self.wake_at = min(self.interface.wake_at, self._delayed[0][0] if self._delayed else NEVER)
        self.online = not self.outages
        return messages

    def _delay(self, message: Message, until: float, *, outgoing: bool) -> None:
        self._queued_until[outgoing] = until
        heapq.heappush(self._delayed, (until, next(self._serial), outgoing, message))

    def _pass(self, message: Message, now: float, *, outgoing: bool) -> list[Message]:
        if self.silences:
            return []
        if self.interface.in_order and any(queued[2] == outgoing for queued in self._delayed):
            self._delay(message, self._queued_until[outgoing], outgoing=outgoing)
            return []
        if now >= self._until or now == self.spared_at:
            return [message]
        faults, chance, copies = self._faults, self._rng.random, [message]
        if chance() < faults.lose:
            copies = []
        elif chance() < faults.late:
            copies = []
            self._delay(message, now + chance() * self._late_s, outgoing=outgoing)
        elif chance() < faults.double:
            copies.append(message)
        if outgoing:
            if self._past and chance() < faults.stale and not self.interface.in_order:
                copies.append(self._rng.choice(self._past))
            self._past.append(message)
        if chance() < faults.garbage:
            copies.append(Message(message.topic, self._rng.choice(_GARBAGE)))
        return copies
