"""Sends requests to the controller one at a time, each until it is answered."""

from collections import deque
from random import Random

from cell_link.messages import Topics, parse
from cell_link.node import NEVER, Message, Node
from cell_link.requests import Answer, Request
from sim_cell.world import World


class Requester(Node):
    def __init__(self, world: World, role: str, rng: Random) -> None:
        self._world, self._rng = world, rng
        self._topics = Topics(world.cell.name)
        self.client_id = f"unjam-{role}-{rng.getrandbits(48):012x}"
        self.answers: deque[tuple[Request, Answer]] = deque(maxlen=10_000)
        self._unanswered: deque[Request] = deque()
        self._sent = 0
        self._repeat_at = 0.0

    def link(self, now: float, up: bool) -> None:
        self._repeat_at = now

    def _ask(self, **fields: object) -> None:
        self._sent += 1
        self._unanswered.append(Request.model_validate({"id": f"{self.client_id}-{self._sent}", **fields}))

    def _take_answer(self, payload: bytes, now: float) -> Request | None:
        """The request that it answers, if that is ours. Raises InputError."""
        answer = parse(Answer, payload)
        if not self._unanswered or answer.id != self._unanswered[0].id:
            return None
        self.answers.append((request := self._unanswered.popleft(), answer))
        self._repeat_at = now
        return request

    def _send(self, now: float, *wake_at: float) -> list[Message]:
        """Ends a `step`. `wake_at` are the times of whatever else is due."""
        messages = []
        if self._unanswered and now >= self._repeat_at:
            self._repeat_at = now + min(self._world.cell.spec.heartbeat, 1)
            self._on_sending(request := self._unanswered[0], now)
            messages = [Message(self._topics.request, request.model_dump_json(exclude_none=True).encode())]
        self.wake_at = min((self._repeat_at if self._unanswered else NEVER, *wake_at))
        return messages

    def _on_sending(self, request: Request, now: float) -> None:
        """Also for each repeat."""
