"""Bounds the number and the age of connections, so that browsers cannot use up memory or descriptors."""

import asyncio
import logging
import socket
import time
from collections.abc import Awaitable, Callable

from aiohttp import web

MOST = 64
SILENCE_S = 60
"""Also for sending a request or reading its answer."""
# The library's log quotes the lines of a malformed request, and one may hold the token.
_SILENT = logging.Logger("http", logging.CRITICAL + 1)


async def serve_http(
    listener: socket.socket, answer: Callable[[web.BaseRequest], Awaitable[web.StreamResponse]]
) -> None:
    heard: dict[web.RequestHandler, float] = {}

    async def handle(request: web.BaseRequest) -> web.StreamResponse:
        if heard.pop(request.protocol, None) is not None:
            heard[request.protocol] = time.monotonic()
        return await answer(request)

    def drop_oldest() -> None:
        for connection, since in list(heard.items()):
            if connection.transport is None and time.monotonic() - since > 1:  # Closed, not merely new.
                del heard[connection]
        live = [connection for connection in heard if connection.transport]
        for index, connection in enumerate(live):
            if len(live) - index >= MOST or time.monotonic() - heard[connection] > SILENCE_S:
                assert connection.transport
                connection.transport.abort()
                del heard[connection]

    def admit() -> web.RequestHandler:
        drop_oldest()
        heard[connection := http()] = time.monotonic()
        return connection

    http = web.Server(
        handle, logger=_SILENT, access_log=None, auto_decompress=False, handler_cancellation=True
    )
    server = await asyncio.get_running_loop().create_server(admit, sock=listener, backlog=MOST)
    try:
        while True:
            await asyncio.sleep(SILENCE_S / 4)
            drop_oldest()
    finally:
        server.close()
        for connection in heard:
            if connection.transport:
                connection.transport.abort()
