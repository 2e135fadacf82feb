"""The one error that bad input raises, and the words that go into it."""

import difflib
import json
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(Exception):
    """Input that cannot be used. The message says where, what, and what to do."""

    exit_status = 2

    def within(self, place: object) -> "InputError":
        """The same error, placed inside a file or a table."""
        return type(self)(f"{place}: {self}")


class LimitError(InputError):
    """Input past a stated limit."""


class InputWarning(UserWarning):
    """Input that was left out or may have been misread, while the rest could be used."""


@contextmanager
def errors_in(place: object) -> Iterator[None]:
    """Names a file or a table in any InputError of the block."""
    try:
        yield
    except InputError as error:
        raise error.within(place) from None


@contextmanager
def file_errors(path: object, what: str, remedy: str) -> Iterator[None]:
    """Makes an InputError of any OSError of the block. With no `path`, it names the file that failed."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path or error.filename}: {what}: {error.strerror}. {remedy}") from None


def warn(text: str) -> None:
    warnings.warn(text, InputWarning, stacklevel=2)


def quote(value: object) -> str:
    """A user's value as it may appear in a message: short, with no control characters."""
    if isinstance(value, dict | list | tuple):
        return "a table" if isinstance(value, dict) else "a list"
    if isinstance(value, int) and abs(value) > 10**30:
        return "a huge number"
    text = json.dumps(value, ensure_ascii=False, default=str)
    text = "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text[:200])
    return text if len(text) <= 80 else text[:77] + "..."


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence that points to the nearest of `known`, or lists them."""
    names = list(known)
    if slots := [name for name in names if name.startswith(f"{word}.")]:
        names = slots  # The word is a machine, and none of its slots is nearer than another.
    folded = {name.casefold(): name for name in names}
    if not slots and (close := difflib.get_close_matches(word[:200].casefold(), folded, n=1)):
        return f"Did you mean {quote(folded[close[0]])}?"
    if not names:
        return "There are none."
    return f"Choose from {', '.join(map(quote, names[:12]))}{', ...' if len(names) > 12 else '.'}"


def unknown(kind: str, word: str, known: Iterable[str]) -> str:
    """The cause and remedy for a name that refers to nothing."""
    return f"no {kind} named {quote(word)}. {suggest(word, known)}"


def number(value: float) -> str:
    """A time without needless decimals."""
    return f"{value:.6f}".rstrip("0").rstrip(".")
