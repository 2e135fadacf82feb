"""The messages between a node and the carrier of a connection. They never reach a broker.

A carrier says what the signals are, first all and then the changes, until it says that the connection is
lost. It answers each request, unless the connection is lost first. It never repeats a write, and no write
outlasts the connection on which it was asked for.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from pydantic_core import from_json, to_json

from cell_link.node import CONNECTIONS, Message
from cell_model.mapping.value_types import Value, ValueType
from cell_model.mapping.writes import Write


class Changes(NamedTuple):
    """All by address."""

    values: Mapping[str, Value]
    bad: Mapping[str, str] = {}
    """Why there is no value."""
    types: Mapping[str, ValueType] = {}
    """Those that have become known, also of addresses that are only written."""
    unwritable: Mapping[str, str] = {}
    """Why a write or a call will fail, where the server shows that beforehand."""


class Lost(NamedTuple):
    cause: str


class Answer(NamedTuple):
    request: int
    written: int
    """How many of its writes are known to have been made. None after the next one was sent."""
    cause: str = ""
    """What became of the next one, if there is one."""
    is_refused: bool = False
    """The next one is known not to have been made."""


class Request(NamedTuple):
    number: int
    writes: Sequence[Write]


News = Changes | Lost | Answer
_KINDS: dict[str, type[Changes] | type[Lost] | type[Answer]] = {
    kind.__name__: kind for kind in (Changes, Lost, Answer)
}


def argument_address(method: str, index: int) -> str:
    """Stands for a method's argument among the types."""
    return f"{method}, argument {index + 1}"


def news_topic(connection: str) -> str:
    return f"{CONNECTIONS}{connection}/news"


def connection_of(message: Message) -> str:
    return message.topic.split("/")[1]


def news_message(connection: str, news: News) -> Message:
    return Message(news_topic(connection), to_json([type(news).__name__, *news]))


def read_news(message: Message) -> News:
    kind, *fields = from_json(message.payload)
    return _KINDS[kind](*fields)


def request_message(connection: str, request: Request) -> Message:
    return Message(f"{CONNECTIONS}{connection}/request", to_json(request))


def read_request(message: Message) -> Request:
    number, writes = from_json(message.payload)
    return Request(number, [Write(*write) for write in writes])
