"""What is known through one connection: its signals' values, and whether the PLC's program is running."""

from collections.abc import Callable, Collection, Sequence
from itertools import count

from cell_link.connections.exchange import Answer, Changes, Lost, News, Request, request_message
from cell_link.node import NEVER, Message
from cell_model.errors import quote
from cell_model.mapping.connection import Connection
from cell_model.mapping.signals import Bad
from cell_model.mapping.value_types import ValueType
from cell_model.mapping.writes import Write
from controller.devices.adapter import AdapterHost
from controller.devices.monitor import SILENT_BEATS


class Channel:
    def __init__(self, host: AdapterHost, connection: Connection) -> None:
        self.connection = connection
        self.values: dict[str, object] = {}
        self.types: dict[str, ValueType] = {}
        self.is_up = False
        self.problem: str | None = None
        """Why its values count for nothing."""
        self.wake_at = NEVER
        self._host, self._life = host, connection.spec.life
        self._numbers = count(1)
        self._open: dict[int, Callable[[Answer, float], None]] = {}
        self._is_running = False
        self._stands_at = self._toggle_at = NEVER
        self._bit: bool | None = None
        self._life_failure = ""

    @property
    def is_trusted(self) -> bool:
        """A PLC that is stopped may go on serving its last values, so its life bit must have changed."""
        return self.is_up and self._is_running

    def receive(self, news: News, now: float) -> Collection[str] | None:
        """The addresses whose values have changed. None: all is new."""
        if isinstance(news, Answer):
            if on_answer := self._open.pop(news.request, None):
                on_answer(news, now)
            return ()
        if isinstance(news, Lost):
            self.is_up, self.problem = False, f"no connection to {self.connection.name}: {news.cause}"
            self.values, self._open = {}, {}
            self._stands_at = self._toggle_at = NEVER
            return None
        before = (self.is_up, self._is_running)
        self._follow_life(news, now)
        self.values |= news.values
        self.values |= {address: Bad(cause) for address, cause in news.bad.items()}
        self.types |= news.types
        return [*news.values, *news.bad] if before == (True, self._is_running) else None

    def _follow_life(self, changes: Changes, now: float) -> None:
        life, read = self._life, (self._life and self._life.read) or ""
        last, new = self.values.get(read), changes.values.get(read)
        if not self.is_up:
            self.is_up, self._is_running, self._bit = True, not read, None
            self._toggle_at = now if life and life.write else NEVER
        elif None not in (last, new) and not isinstance(last, Bad) and new != last:
            self._is_running = True
        else:
            return
        if self._is_running:
            self.problem = None
        if life and read:
            self._stands_at = now + SILENT_BEATS * life.every + self.connection.spec.poll

    def has_stopped(self, now: float) -> bool:
        """True once, when the PLC's life bit has stood for too long."""
        if now < self._stands_at:
            return False
        assert self._life
        value = self.values.get(str(self._life.read))
        why = (
            value.cause if isinstance(value, Bad) else f"it stays {quote(value)}. Check that its program runs"
        )
        self._is_running, self._stands_at = False, NEVER
        self.problem = f"the life bit of {self.connection.name} at {self._life.read}: {why}"
        return True

    def request(self, writes: Sequence[Write], on_answer: Callable[[Answer, float], None]) -> Message:
        """No answer comes if the connection is lost."""
        number = next(self._numbers)
        self._open[number] = on_answer
        return request_message(self.connection.name, Request(number, writes))

    def step(self, now: float) -> list[Message]:
        """Call after the devices' steps: a bit that was left high is lowered before any sign of life."""
        messages = []
        may_toggle = (
            self._toggle_at != NEVER and self._host.is_alone() and not (self._bit is None and self._open)
        )
        if may_toggle and now >= self._toggle_at:
            assert self._life
            self._bit, self._toggle_at = not self._bit, NEVER
            messages.append(self.request([Write(str(self._life.write), self._bit)], self._toggled))
        self.wake_at = min(self._stands_at, self._toggle_at if may_toggle else NEVER)
        return messages

    def _toggled(self, answer: Answer, now: float) -> None:
        assert self._life
        self._toggle_at = now + self._life.every
        if answer.cause and answer.cause != self._life_failure:
            self._host.log.warning(
                "the life bit was not written", connection=self.connection.name, cause=answer.cause
            )
        self._life_failure = answer.cause
