"""The state directory: the controller's id, the lock against a second controller, and the journal."""

import fcntl
import os
import re
import secrets
import socket
import sqlite3
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import Path

from cell_link.logs import Log
from cell_model.errors import InputError, file_errors
from controller.core.ledger import Ledger
from controller.storage.journal import SCHEMA, Journal, JournalError, JournalWriteError, damaged, write_error
from controller.storage.progress_file import MARK, marker, read_mark
from controller.storage.run_clock import read_uptime

JOURNAL = "journal.sqlite"
ID = "controller-id"


@contextmanager
def claim(folder: Path, log: Log) -> Iterator[tuple[str, Journal]]:
    """The controller's id and its journal, for as long as no other process may have them."""
    with file_errors(folder, "cannot be the state directory", "Choose another."):
        folder.mkdir(parents=True, exist_ok=True)
        lock = os.open(folder, os.O_RDONLY)
    with ExitStack() as stack:
        stack.callback(os.close, lock)
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"{folder}: another controller is running with this state directory. Stop it first."
            ) from None
        is_new = not os.path.lexists(folder / JOURNAL)
        controller_id = _prepare(folder, lock)
        try:
            _check(folder, mark := read_mark(folder))
            db = stack.enter_context(closing(_connect(folder / JOURNAL, "rw")))
            journal = Journal(db, str(folder / JOURNAL))
            journal.uptime = read_uptime
            journal.on_stored = stack.enter_context(marker(folder, journal.progress))
            paths = (folder / JOURNAL, folder / f"{JOURNAL}-wal")
            journal.check_files = partial(_check_files, {p: p.stat() for p in paths if p.exists()})
        except OSError as error:
            raise write_error(folder, error) from None
        if is_new:
            log.info("a new journal: the cell is taken to be empty")
        elif mark is None:
            log.warning(f"{MARK} is missing or spoilt, so a loss of the latest entries would not show")
        db.execute("PRAGMA synchronous = FULL")
        yield controller_id, journal


def _check(folder: Path, mark: int | None) -> None:
    """Reads without the right to write, so that a damaged journal is never touched."""
    with read_journal(folder) as journal:
        if journal.progress < (mark or 0):
            cause = f"its latest entries are lost. {JOURNAL}-wal is spoilt or gone, or this is an old copy"
            raise damaged(journal.name, cause)
        if journal.run:
            journal.restore()


def _check_files(files: dict[Path, os.stat_result]) -> None:
    """Writing to a file that was deleted or replaced still succeeds, but no restart would find it."""
    for path, opened in files.items():
        with suppress(OSError):
            if os.path.samestat(opened, path.stat()):
                continue
        raise JournalError(
            f"{path}: was deleted, moved or replaced while in use. No further command is sent. "
            "If it was moved, put it back. Otherwise take every part out of the cell before a new start."
        )


def last_ledger(folder: Path) -> Ledger | None:
    """What the latest run knew, if there is one and it can be read."""
    with suppress(InputError), read_journal(folder) as journal:
        return journal.restore()[0] if journal.run else None
    return None


@contextmanager
def read_journal(folder: Path) -> Iterator[Journal]:
    """Safe beside a running controller."""
    path = folder / JOURNAL
    if not os.path.isfile(path):  # noqa: PTH113 - Path.is_file raises where it may not look.
        raise InputError(
            f"{folder}: holds no journal that this user can read. Give the controller's --state-dir."
        )
    if not path.stat().st_size:  # SQLite would delete the write-ahead log beside it.
        raise damaged(path, "it is empty")
    with closing(_connect(path, "ro")) as db:
        yield Journal(db, str(path))


def _connect(path: Path, mode: str) -> sqlite3.Connection:
    try:
        return sqlite3.connect(f"{path.absolute().as_uri()}?mode={mode}", uri=True)
    except sqlite3.Error as error:
        raise InputError(
            f"{path}: cannot open the journal: {error}. Check who may read and write it."
        ) from None


def _prepare(folder: Path, descriptor: int) -> str:
    """The journal appears whole, and the id after it, so a crash at any moment leaves a usable folder."""
    journal, id_file = folder / JOURNAL, folder / ID
    try:
        if not journal.exists():
            if id_file.exists() or (folder / MARK).exists():
                raise JournalError(
                    f"{journal}: the journal is missing, so where the parts are is not known. Put it back, "
                    "or take every part out of the cell and then remove the state directory."
                )
            draft = folder / f"{JOURNAL}.new"
            for leftover in folder.glob(f"{draft.name}*"):
                leftover.unlink()
            with closing(sqlite3.connect(draft)) as db:
                db.executescript(f"BEGIN; {SCHEMA} COMMIT; PRAGMA journal_mode = WAL;")
            draft.replace(journal)
        # A copy of the folder must not pass for this controller, so the id is tied to where it was made.
        place = f"{socket.gethostname()} {journal.stat().st_ino}".encode()
        found = re.fullmatch(rb"(\w{1,40})\n(.*)\n", id_file.read_bytes() if id_file.exists() else b"")
        if found and found[2] == place:
            return found[1].decode()
        controller_id = secrets.token_hex(4)
        with id_file.open("wb") as file:
            file.write(b"%s\n%s\n" % (controller_id.encode(), place))
            file.flush()
            os.fsync(file.fileno())
        os.fsync(descriptor)
        return controller_id
    except (OSError, sqlite3.Error) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise JournalWriteError(
            f"{folder}: cannot write there: {cause}. Check its owner, and the disk."
        ) from None
