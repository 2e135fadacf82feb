"""What the carriers of all protocols share: staying connected, and making writes in order."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import Awaitable, Callable

import structlog

from cell_link.connections.exchange import Answer, Changes, Lost, News, Request
from cell_link.logs import printable
from cell_model.errors import InputError
from cell_model.mapping.connection import Connection
from cell_model.mapping.writes import Write

FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 2
_LASTING_S = 10

ReadyWrite = Callable[[], Awaitable[None]]
"""Raises RefusedError or UnansweredError."""


class RefusedError(Exception):
    """The server has turned a request down, and has not acted on it."""


class UnansweredError(Exception):
    """It is not known whether the server has acted on a request."""


def silence(library: str) -> None:
    """Its log says nothing that we do not, and says it with tracebacks."""
    logger = logging.getLogger(library)
    logger.setLevel(logging.CRITICAL + 1)
    logger.propagate = False


def explain(error: BaseException) -> str:
    if isinstance(error, ConnectionRefusedError):
        return "nothing listens there. Check that the server runs, and its address"
    if isinstance(error, TimeoutError):
        return "it does not answer"
    text = error.strerror if isinstance(error, OSError) else None
    return printable(text or str(error) or type(error).__name__)[:300]


class Carrier(ABC):
    """Keeps to the promises in `exchange`. Each request is a task, so that none waits for another."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self.requests: set[asyncio.Task[None]] = set()
        self._log = structlog.get_logger().bind(connection=connection.name)
        self._tell: Callable[[News], None] = lambda _: None
        self._is_up = self._is_quiet = False
        self._cause = ""

    @abstractmethod
    async def _session(self) -> None:
        """Connects, and calls `_report` until it raises. Leaves nothing open."""

    @abstractmethod
    def _prepare(self, write: Write) -> ReadyWrite:
        """Raises InputError if the write cannot be made."""

    async def run(self, tell: Callable[[News], None], *, quiet: bool = False) -> None:
        """Until it is cancelled."""
        self._tell, self._is_quiet = tell, quiet
        loop, pause_s = asyncio.get_running_loop(), FIRST_RETRY_S
        while True:
            began = loop.time()
            try:
                await self._session()
            except Exception as error:  # Whatever a server makes its library raise must not stop the cell.
                self._give_up(error)
            finally:
                self._end_requests()
            pause_s = FIRST_RETRY_S if loop.time() - began > _LASTING_S else min(2 * pause_s, LONGEST_RETRY_S)
            await asyncio.sleep(pause_s)

    def send(self, request: Request) -> None:
        if self._is_up:  # Otherwise the node has been told of the loss, which is its answer.
            task = asyncio.create_task(self._carry_out(request))
            self.requests.add(task)
            task.add_done_callback(self.requests.discard)

    def _give_up(self, error: Exception) -> None:
        is_news, self._cause = self._is_up or explain(error) != self._cause, explain(error)
        self._end_requests()
        if is_news:
            self._tell(Lost(self._cause))
            if not self._is_quiet:
                self._log.warning("no connection; trying again", cause=self._cause)

    def _end_requests(self) -> None:
        self._is_up = False
        for task in self.requests:
            task.cancel()

    def _report(self, changes: Changes) -> None:
        if not self._is_up and not self._is_quiet:
            self._log.info("connected", url=self.connection.spec.url)
        self._is_up = True
        self._tell(changes)

    async def _carry_out(self, request: Request) -> None:
        written, address = 0, ""
        try:
            ready = []
            for write in request.writes:  # A list that is bound to fail is not begun.
                address = write.address
                ready.append(self._prepare(write))
            for write, make in zip(request.writes, ready, strict=True):
                address = write.address
                await make()
                written += 1
            answer = Answer(request.number, written)
        except InputError as error:
            answer = Answer(request.number, 0, f"{address} cannot be written: {error}", is_refused=True)
        except RefusedError as error:
            answer = Answer(request.number, written, f"{address} was refused: {error}", is_refused=True)
        except Exception as error:
            answer = Answer(request.number, written, f"{address} was not confirmed: {explain(error)}")
        self._tell(answer)
