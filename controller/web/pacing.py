"""Keeps readers, however many, from taking the loop away from the cell."""

import asyncio
import time
from collections.abc import Awaitable, Callable, Generator
from typing import Generic, TypeVar

REST = 20
"""After work on the loop, readers wait this many times as long as it took."""
SPACING_S = 0.005
"""Between two requests to read. Even an answer that is ready takes the loop a moment to send."""
SLICE_S = 0.001
"""Long work gives the loop back after this long, and leaves it alone for three times as long."""
UNCHANGED = 10
"""While the cell does not change, a forecast is kept this many times as long."""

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


class ForecastView:
    """A value that is costly to make. It is made in slices, and seldom unless the cell has changed.

    `version` changes with the cell. The work goes on if its reader gives up, so that the next one has it.
    """

    def __init__(
        self, steps: Callable[[], Generator[None, None, bytes]], version: Callable[[], int], fresh_s: float
    ) -> None:
        self._steps, self._version, self._fresh_s = steps, version, fresh_s
        self._making: asyncio.Task[bytes] | None = None
        self._made_of: int | None = None
        self._made_at = self._cost_s = 0.0

    def expire(self) -> None:
        self._made_of = None

    def close(self) -> None:
        if self._making:
            self._making.cancel()

    async def get(self) -> bytes:
        if self._making is None or (self._making.done() and self._is_old()):
            self._making = asyncio.create_task(self._make())
        return await asyncio.shield(self._making)

    def _is_old(self) -> bool:
        fresh_s = self._fresh_s * (UNCHANGED if self._made_of == self._version() else 1)
        return self._made_of is None or time.monotonic() - self._made_at > max(fresh_s, REST * self._cost_s)

    async def _make(self) -> bytes:
        self._made_of, self._cost_s, steps = self._version(), 0.0, self._steps()
        while True:
            began = time.thread_time()
            try:
                next(steps)
                while time.thread_time() - began < SLICE_S:
                    next(steps)
            except StopIteration as end:
                made: bytes = end.value
                return made
            finally:
                took_s = time.thread_time() - began
                self._made_at, self._cost_s = time.monotonic(), self._cost_s + took_s
            await asyncio.sleep(3 * took_s)
