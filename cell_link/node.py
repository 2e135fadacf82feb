"""An MQTT client without I/O or a clock.

The controller and every simulated device are nodes, so the same code runs over a real broker
(`cell_link.link`) and on an event heap in virtual time. Times are seconds on a monotonic clock.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import NamedTuple

NEVER = math.inf
CONNECTIONS = "$connection/"
"""Begins the topics that lead to and from a PLC's connection, and not through the broker."""


class Message(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
    """Sent: the broker keeps it. Received: it comes from the broker's store, so it may be very old."""
    qos: int = 1


class Node(ABC):
    client_id: str
    subscriptions: Sequence[str] = ()
    optional_subscriptions: Sequence[str] = ()
    """Those of its subscriptions that it can work without, if the broker refuses them."""
    expected_topics: Sequence[str] = ()
    """Whole topics that it awaits under a wildcard. Some brokers need them named; see `topic_dots`."""
    will: Message | None = None
    keepalive_s: float = 5
    wake_at: float = NEVER
    """When `step` is next due, if nothing arrives before."""
    online = True
    """A simulated device clears this to fall off the network."""
    poke: Callable[[], None] = staticmethod(lambda: None)
    """Set by whatever drives the node: asks for a `step` after a change from outside."""

    @abstractmethod
    def link(self, now: float, up: bool) -> None:
        """The connection, with its subscriptions, has been made or lost."""

    @abstractmethod
    def receive(self, message: Message, now: float) -> None: ...

    @abstractmethod
    def step(self, now: float) -> list[Message]:
        """What to publish. Called after every batch of the above, and at `wake_at`."""

    def final_messages(self, now: float, failure: BaseException | None = None) -> list[Message]:
        """What to publish before stopping, for which the broker sends no last will."""
        return [self.will] if self.will else []


def matches(pattern: str, topic: str) -> bool:
    """Whether a subscription covers a topic."""
    wanted, levels = pattern.split("/"), topic.split("/")
    if wanted[-1] == "#":
        wanted.pop()
        levels = levels[: len(wanted)]
    return len(wanted) == len(levels) and all(a in ("+", b) for a, b in zip(wanted, levels, strict=True))
