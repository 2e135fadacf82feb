"""Serves the page beside a controller."""

import asyncio
import gc
import importlib
import socket
import sys
import time
from collections.abc import Callable

from cell_link.requests import Answer, Request
from cell_link.tasks import until_first_ends
from controller.node import Controller
from controller.web.device_use import DeviceUse
from controller.web.endpoint import Endpoint
from controller.web.planned_bars import PlanHistory

_SWITCH_S = 0.0001
"""How long the loop waits for one of the page's threads to let it run. Python's default is 5 ms."""


async def serve_page(
    controller: Controller,
    endpoint: Endpoint,
    on_action: Callable[[Request, Answer], None] | None = None,
    now: Callable[[], float] = time.monotonic,
) -> None:
    """Until it is cancelled. Raises only what a request raised within the core or the journal."""
    record, plans = (
        DeviceUse(controller.core.context, controller.clock(now())),
        PlanHistory(controller.core.context),
    )
    controller.listeners += [record.on_facts, plans.on_facts]

    async def serve() -> None:
        await _first_connection(endpoint.listener)
        usual_s = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_S)
        try:
            # The HTTP library takes half as long to load as all the rest, so a restart does not wait for it.
            try:
                await asyncio.to_thread(importlib.import_module, "controller.web.api")
                from controller.web.api import Api
                from controller.web.connections import serve_http

                api = Api(controller, record, plans, endpoint.token, now)
            except Exception as error:  # Such as an upgrade under way. The cell can do without its page.
                controller.log.error("the page cannot be served until a restart", cause=repr(error))
                endpoint.listener.close()
                await asyncio.Event().wait()
                raise
            gc.freeze()
            api.on_action = on_action or api.on_action
            try:
                await until_first_ends(serve_http(endpoint.listener, api.answer), api.failed())
            finally:
                api.close()
        finally:
            sys.setswitchinterval(usual_s)

    with endpoint.listener:
        await until_first_ends(serve(), plans.keep_copies())


async def _first_connection(listener: socket.socket) -> None:
    """Wait for the first connection, and leave it in the queue."""
    loop, connected = asyncio.get_running_loop(), asyncio.Event()
    loop.add_reader(listener, connected.set)
    try:
        await connected.wait()
    finally:
        loop.remove_reader(listener)
