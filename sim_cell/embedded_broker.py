"""A broker inside this process, on a free loopback port, for dry runs."""

import asyncio
import contextlib
import logging
import socket
import warnings
from collections.abc import AsyncIterator

from cell_link.broker import Broker

LOOPBACK = "127.0.0.1"


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])


@contextlib.asynccontextmanager
async def embedded_broker(port: int | None = None) -> AsyncIterator[Broker]:
    from amqtt.broker import Broker as Server

    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    port = port or free_port()
    with warnings.catch_warnings(action="ignore"):
        server = Server(
            {
                "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
                "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
            }
        )
        await server.start()
    try:
        yield Broker(LOOPBACK, port)
    finally:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(3):
                await server.shutdown()
