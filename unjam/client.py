"""Sends a request to a running controller, and repeats it until it is answered."""

import asyncio
import contextlib
import secrets
from dataclasses import dataclass

from cell_link.broker import Broker
from cell_link.link import MUTE, Link
from cell_link.messages import Topics, parse
from cell_link.node import Message, Node
from cell_link.requests import QUESTIONS, Answer, Request
from cell_link.tasks import until_first_ends
from cell_model import limits
from cell_model.errors import InputError, LimitError
from cell_model.validation import validate

_REPEAT_S = 1


class NoAnswerError(Exception):
    pass


@dataclass(frozen=True)
class Client:
    cell_name: str
    broker: Broker
    timeout_s: float = 10

    def ask(self, action: str, request_id: str | None = None, **fields: object) -> Answer:
        """Raises InputError for a request that makes no sense, and NoAnswerError."""
        request = validate(Request, {"id": request_id or secrets.token_hex(8), "action": action, **fields})
        return asyncio.run(self._ask(request))

    async def _ask(self, request: Request) -> Answer:
        sender = _RequestSender(Topics(self.cell_name), request)
        link = Link(sender, self.broker, quiet=True)
        await until_first_ends(link.run(), sender.answered.wait(), asyncio.sleep(self.timeout_s))
        if sender.answer:
            return sender.answer
        if not sender.was_sent:
            raise NoAnswerError(f"{self.broker}: no connection: {link.problem or MUTE}.")
        text = f"No controller of {self.cell_name} answered on {self.broker} within {self.timeout_s:g} s."
        if self.broker.username:
            text += " A broker drops what its ACL forbids this user, and does not say so."
        if request.action not in QUESTIONS:
            text += f" The request may have been carried out. Repeating it with --id {request.id} is safe."
        raise NoAnswerError(text)


class _RequestSender(Node):
    def __init__(self, topics: Topics, request: Request) -> None:
        self.client_id = f"unjam-ctl-{secrets.token_hex(6)}"
        self.subscriptions = [topics.answer]
        self.answer: Answer | None = None
        self.answered = asyncio.Event()
        self.was_sent = False
        self._id = request.id
        self._message = Message(topics.request, request.model_dump_json(exclude_defaults=True).encode())
        if (size := len(self._message.payload)) > limits.REQUEST_BYTES:
            count = len(request.orders or ())
            raise LimitError(
                f"{count:,} orders make a request of {size:,} bytes, past the limit of "
                f"{limits.REQUEST_BYTES >> 20} MiB for a request. Split the file into parts of "
                f"about {int(0.9 * count * limits.REQUEST_BYTES / size):,} orders."
            )

    def link(self, now: float, up: bool) -> None:
        if up:
            self.wake_at, self.was_sent = now, True

    def receive(self, message: Message, now: float) -> None:
        with contextlib.suppress(InputError):
            answer = parse(Answer, message.payload, 16 * limits.REQUEST_BYTES)
            if answer.id == self._id and not message.retain:
                self.answer = answer
                self.answered.set()

    def step(self, now: float) -> list[Message]:
        if now < self.wake_at:
            return []
        self.wake_at = now + _REPEAT_S
        return [self._message]
