"""Keeps readers, however many, from taking the loop away from the cell."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Generic, TypeVar

REST = 20
"""After work on the loop, readers wait this many times as long as it took."""
SPACING_S = 0.005
"""Between two requests to read. Even an answer that is ready takes the loop a moment to send."""

T = TypeVar("T")


class Pacer:
    def __init__(self, before: Callable[[], object]) -> None:
        self._before = before
        self._turn = asyncio.Lock()
        self._free_at = 0.0
        self._queue = asyncio.Lock()
        self._next_at = 0.0

    async def admit(self) -> None:
        async with self._queue:
            await asyncio.sleep(max(self._next_at - time.monotonic(), 0))
            self._next_at = time.monotonic() + SPACING_S

    async def look(self, read: Callable[[], T]) -> T:
        """Call `read` on the loop, when it is its turn."""
        async with self._turn:
            await asyncio.sleep(max(self._free_at - time.monotonic(), 0))
            began = time.thread_time()
            try:
                self._before()
                return read()
            finally:
                self._free_at = time.monotonic() + REST * (time.thread_time() - began)


class CachedView(Generic[T]):
    """A value that is made when someone asks, and then serves everyone for a moment."""

    def __init__(self, make: Callable[[], Awaitable[T]], fresh_s: float) -> None:
        self._make = make
        self._fresh_s = fresh_s
        self._turn = asyncio.Lock()
        self._kept: tuple[T, int, float] | None = None
        self._edition = 0

    def expire(self) -> None:
        self._edition += 1

    async def get(self) -> T:
        async with self._turn:
            if self._kept is None or self._kept[1] != self._edition or time.monotonic() >= self._kept[2]:
                edition = self._edition
                self._kept = (await self._make(), edition, time.monotonic() + self._fresh_s)
            return self._kept[0]
