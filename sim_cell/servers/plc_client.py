"""A server's hold on one simulated PLC. It is that PLC's client, so every simulated fault shows."""

import asyncio
from collections.abc import Callable, Mapping, Sequence
from itertools import count

from cell_link.connections.exchange import Answer, Changes, News, Request
from cell_model.mapping.value_types import Value
from cell_model.mapping.writes import Write
from sim_cell.devices.mapped.plc import SimulatedPlc


class PlcClient:
    def __init__(self, plc: SimulatedPlc) -> None:
        self.connection, self.types = plc.connection, plc.types
        self.is_up = False
        self._plc, self._numbers = plc, count(1)
        self._open: dict[int, asyncio.Future[Answer | None]] = {}

    def follow(self, show: Callable[[Mapping[str, Value] | None], None]) -> None:
        """`show` gets the values that change, and None when the PLC is out of reach."""

        def tell(news: News) -> None:
            if isinstance(news, Answer):
                self._end(news.request, news)
                return
            self.is_up = isinstance(news, Changes)
            for number in () if self.is_up else list(self._open):
                self._end(number, None)
            show(news.values if isinstance(news, Changes) else None)

        self._plc.is_served = True
        self._plc.connect(tell)

    async def write(self, writes: Sequence[Write]) -> Answer | None:
        """None if the PLC is out of reach."""
        if not self.is_up:
            return None
        number = next(self._numbers)
        self._open[number] = asyncio.get_running_loop().create_future()
        self._plc.send(Request(number, writes))
        return await self._open[number]

    def _end(self, number: int, answer: Answer | None) -> None:
        if (waiting := self._open.pop(number, None)) and not waiting.done():
            waiting.set_result(answer)
