"""Running a few asyncio jobs until one of them, or a signal, ends them all."""

import asyncio
import signal
import threading
from collections.abc import Callable, Coroutine
from typing import Any


async def until_first_ends(*jobs: Coroutine[Any, Any, object]) -> None:
    """Run jobs side by side. When one ends or raises, the others are cancelled and awaited."""
    tasks = [asyncio.create_task(job) for job in jobs]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        results = await asyncio.gather(*tasks, return_exceptions=True)
    for result in results:
        if isinstance(result, Exception):
            raise result


async def until_signal(*jobs: Coroutine[Any, Any, object], armed: Callable[[], None] | None = None) -> None:
    """As `until_first_ends`, but SIGTERM and SIGINT also end it, cleanly. `armed` is told once they would."""
    stop = asyncio.Event()
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    if armed:
        armed()
    await until_first_ends(*jobs, stop.wait())
