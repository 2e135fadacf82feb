"""How far the journal had come, kept beside it.

SQLite takes a damaged or missing write-ahead log for one that ends early, and opens an older journal
without a word. The mark shows that. It is written after each commit and never synced, so it costs
little, and can lag behind the journal but never lead it.
"""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

MARK = "journal-mark"


def read_mark(folder: Path) -> int | None:
    """None if it is missing or unreadable, as a power cut may leave a new one. Raises OSError."""
    with suppress(FileNotFoundError), (folder / MARK).open("rb") as file:
        if found := re.fullmatch(rb"\d{20}\n", file.read(100)):
            return int(found[0])
    return None


@contextmanager
def marker(folder: Path, progress: int) -> Iterator[Callable[[int], object]]:
    """Sets the mark, and gives the function that moves it. Both raise OSError."""
    descriptor = os.open(folder / MARK, os.O_WRONLY | os.O_CREAT, 0o666)

    def move(to: int) -> int:
        # One size and one place, so that a full disk does not stop it.
        return os.pwrite(descriptor, b"%020d\n" % to, 0)

    try:
        os.ftruncate(descriptor, move(progress))
        yield move
    finally:
        os.close(descriptor)
