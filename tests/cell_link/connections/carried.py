"""A real carrier, and all that it has told."""

import asyncio
from contextlib import asynccontextmanager
from dataclasses import replace
from itertools import count
from pathlib import Path

from cell_link.connections.carriers import make_carrier
from cell_link.connections.exchange import Answer, Changes, Lost, Request
from cell_model.mapping.connection import build_connection
from cell_model.mapping.connection_spec import ConnectionSpec
from cell_model.mapping.signals import Bad
from cell_model.mapping.writes import Write


class Carried:
    def __init__(self, carrier):
        self.carrier = carrier
        self.values, self.types, self.unwritable, self.answers, self.losses = {}, {}, {}, {}, []
        self._numbers = count(1)

    def tell(self, news):
        if isinstance(news, Changes):
            self.values |= {**news.values, **{address: Bad(cause) for address, cause in news.bad.items()}}
            self.types |= news.types
            self.unwritable |= news.unwritable
        elif isinstance(news, Answer):
            self.answers[news.request] = news
        elif isinstance(news, Lost):
            self.values = {}
            self.losses.append(news.cause)

    async def until(self, condition):
        try:
            async with asyncio.timeout(30):
                while not (found := condition()):  # noqa: ASYNC110
                    await asyncio.sleep(0.005)
        except TimeoutError:
            raise AssertionError(f"waited in vain: {self.values} {self.losses}") from None
        return found

    async def has_all(self):
        await self.until(lambda: self.values.keys() >= set(self.carrier.connection.reads))

    async def write(self, *writes):
        number = next(self._numbers)
        self.carrier.send(Request(number, [Write(*write) for write in writes]))
        return await self.until(lambda: self.answers.get(number))


@asynccontextmanager
async def carried(url, reads=(), writes=(), calls=(), folder=Path(), **keys):
    connection = build_connection("peer", ConnectionSpec(url=url, **{"poll": 0.01} | keys), folder)
    connection = replace(connection, reads=tuple(reads), writes=tuple(writes), calls=tuple(calls))
    told = Carried(make_carrier(connection))
    task = asyncio.create_task(told.carrier.run(told.tell, quiet=True))
    try:
        yield told
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)
