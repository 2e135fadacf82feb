"""Logs go to standard error: JSON under systemd, readable lines anywhere else."""

import logging
import os
import sys
from collections.abc import Callable, MutableMapping
from contextlib import suppress
from typing import Any

import structlog

Log = structlog.typing.FilteringBoundLogger


def configure_logs(
    level: int = logging.INFO, *, as_json: bool | None = None, sink: Callable[[str], None] | None = None
) -> None:
    """`sink` takes the lines in place of standard error."""
    if as_json is None:
        as_json = "JOURNAL_STREAM" in os.environ and not sys.stderr.isatty()
    processors: list[structlog.typing.Processor] = [structlog.processors.add_log_level]
    if as_json:
        processors += [structlog.processors.TimeStamper("iso"), structlog.processors.JSONRenderer()]
    else:
        processors += [structlog.processors.TimeStamper("%H:%M:%S", utc=False), _readable]
    structlog.configure(
        processors,
        wrapper_class=structlog.make_filtering_bound_logger(level),
        logger_factory=lambda: _Writer(sink or _to_stderr),
    )


def silent() -> Log:
    quiet = structlog.make_filtering_bound_logger(logging.CRITICAL)
    log: Log = structlog.wrap_logger(structlog.ReturnLogger(), [], quiet).bind()
    return log


def printable(text: str) -> str:
    """Text from outside, made harmless for a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _readable(_logger: object, _method: str, entry: MutableMapping[str, Any]) -> str:
    head = f"{entry.pop('timestamp')} {entry.pop('level'):7} {entry.pop('event')}"
    fields = (f"{key}={value}" for key, value in entry.items() if value is not None)
    return printable("  ".join([head, *fields]))


def _to_stderr(line: str) -> None:
    with suppress(OSError):  # A full disk or a closed pipe under the log must not stop the cell.
        sys.stderr.write(line + "\n")
        sys.stderr.flush()


class _Writer:
    def __init__(self, write: Callable[[str], None]) -> None:
        self.debug = self.info = self.warning = self.error = self.critical = write
