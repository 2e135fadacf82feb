"""Running a few coroutines until one of them, or a signal, ends them all."""

import asyncio
import signal
import threading
from collections.abc import Callable, Coroutine
from typing import Any


async def until_first_ends(*coroutines: Coroutine[Any, Any, object]) -> None:
    """Run them side by side. When one ends or raises, the others are cancelled and awaited."""
    tasks = [asyncio.create_task(one) for one in coroutines]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
        results = await asyncio.gather(*tasks, return_exceptions=True)
    for result in results:
        if isinstance(result, Exception):
            raise result


async def until_signal(
    *coroutines: Coroutine[Any, Any, object], armed: Callable[[], None] | None = None
) -> None:
    """As `until_first_ends`, but SIGTERM and SIGINT also end it, cleanly. `armed` is told once they would."""
    stop = asyncio.Event()
    if threading.current_thread() is threading.main_thread():
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
    if armed:
        armed()
    await until_first_ends(*coroutines, stop.wait())
