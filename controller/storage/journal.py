"""The journal: every input that changed anything, with its facts, and now and then the whole ledger.

A restart reads the last snapshot and the entries after it, so its time does not grow with history.
The format is described in docs/recovery.md.
"""

import json
import sqlite3
import time
import zlib
from collections import UserDict
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from cell_model.errors import InputError
from controller.core.facts import Fact
from controller.core.inputs import Input
from controller.core.ledger import Ledger
from controller.storage import codec
from controller.storage.run_clock import Uptime

FORMAT = 1
APPLICATION_ID = int.from_bytes(b"unjm")
SNAPSHOT_EVERY = 5_000
KEEP_DAYS = 90
KEEP_ENTRIES = 1_000_000
_NOTE_COMMITS = "commits"
"""The journal's own row among the notes: how many commits have changed them."""

Tables = dict[str, Any]

SCHEMA = f"""
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {FORMAT};
CREATE TABLE runs (run INTEGER PRIMARY KEY, began REAL, signature TEXT, forced INTEGER, cell TEXT, plan BLOB);
CREATE TABLE entries (seq INTEGER PRIMARY KEY, run INTEGER, time REAL, wall REAL, body BLOB, crc INTEGER);
CREATE TABLE snapshots (
    id INTEGER PRIMARY KEY, seq INTEGER, run INTEGER, time REAL, wall REAL, ledger BLOB, crc INTEGER
);
CREATE TABLE revisions (run INTEGER, seq INTEGER, cell TEXT);
CREATE TABLE notes (key TEXT PRIMARY KEY, value TEXT);
"""


class JournalError(InputError):
    """The journal cannot be trusted."""


class JournalWriteError(JournalError):
    """The journal cannot be written to for now."""

    exit_status = 1  # Not bad input, so systemd tries again.


@dataclass(frozen=True)
class Run:
    number: int
    began: float
    signature: str
    forced: bool
    """Whether `--new-run` began it."""


@dataclass(frozen=True)
class Entry:
    seq: int
    run: int
    time: float
    wall: float
    event: Input
    facts: list[Fact]


class Notes(UserDict[str, str]):
    """The adapters' memory."""

    def __init__(self, stored: dict[str, str]) -> None:
        self.data = stored
        self.changed: set[str] = set()

    def __setitem__(self, key: str, value: str) -> None:
        if self.data.get(key) != value:
            self.data[key] = value
            self.changed.add(key)

    def __delitem__(self, key: str) -> None:
        del self.data[key]
        self.changed.add(key)


class Journal:
    def __init__(self, db: sqlite3.Connection, name: str, wall: Callable[[], float] = time.time) -> None:
        self.db = db
        self.name = name
        self.wall = wall
        self.uptime: Callable[[], Uptime | None] = lambda: None
        self.snapshot_every = SNAPSHOT_EVERY
        self.on_stored: Callable[[int], object] = lambda _: None
        """Told of `progress` after each write. It may raise OSError."""
        self.check_files: Callable[[], None] = lambda: None
        """Raises JournalError. It is a chore, since it would add to the reaction time."""
        self._pending: list[tuple[int, int, float, float, bytes, int]] = []
        with self._reading():
            self._check_format()
            self.notes = Notes(dict(db.execute("SELECT key, value FROM notes")))
            self._note_commits = int(self.notes.data.pop(_NOTE_COMMITS, 0))
            query = "SELECT run, began, signature, forced FROM runs ORDER BY run DESC LIMIT 1"
            row = db.execute(query).fetchone()
            self.run = Run(*row) if row else None
            self._snapshot_seq = self._one("SELECT seq FROM snapshots ORDER BY id DESC LIMIT 1") or 0
            if self.run is None and self._one("SELECT count(*) FROM (SELECT 1 FROM snapshots LIMIT 1)"):
                raise ValueError("its runs are missing")
            self.seq: int = max(self._one("SELECT max(seq) FROM entries") or 0, self._snapshot_seq)
            self._stored_seq = self.seq

    @staticmethod
    def in_memory(wall: Callable[[], float] = time.time) -> "Journal":
        db = sqlite3.connect(":memory:")
        db.executescript(SCHEMA)
        return Journal(db, "the journal", wall)

    # Reading

    @property
    def progress(self) -> int:
        """Rises with each stored change that a command may rest on."""
        return self._stored_seq + self._note_commits + (self.run.number if self.run else 0)

    def restore(self) -> tuple[Ledger, tuple[float, float]]:
        """The ledger of the latest run, with the run's clock and the wall clock at its last change."""
        with self._reading():
            ledger, seq, clock, wall = self.snapshot(self._one("SELECT max(id) FROM snapshots"))
            for entry in self.entries(seq):
                for fact in entry.facts:
                    fact.apply(ledger, entry.time)
                clock, wall = entry.time, entry.wall
        return ledger, (clock, wall)

    def snapshot(self, snapshot_id: int | None) -> tuple[Ledger, int, float, float]:
        """A stored ledger, the last entry that it includes, and its two times."""
        with self._reading():
            query = "SELECT seq, time, wall, ledger, crc FROM snapshots WHERE id = ?"
            seq, clock, wall, data, crc = self.db.execute(query, (snapshot_id,)).fetchone()
            if _checksum(seq, clock, data) != crc:
                raise ValueError(f"the snapshot at entry {seq} fails its checksum")
            return codec.decode_ledger(zlib.decompress(data)), seq, clock, wall

    def entries(self, after: int | None = None) -> Iterator[Entry]:
        """By default from the oldest that is kept."""
        with self._reading():
            query = "SELECT seq, run, time, wall, body, crc FROM entries WHERE seq > ? ORDER BY seq"
            for seq, run, clock, wall, body, crc in self.db.execute(query, (after or 0,)):
                if after is not None and seq != after + 1:
                    raise ValueError(f"entry {after + 1} is missing")
                if _checksum(seq, clock, body) != crc:
                    raise ValueError(f"entry {seq} fails its checksum")
                after = seq
                yield Entry(seq, run, clock, wall, *codec.decode(body))

    def runs(self) -> list[tuple[int, Tables, int]]:
        """Each run's number, its cell, and the id of its oldest snapshot."""
        with self._reading():
            query = "SELECT run, cell, min(id) FROM runs JOIN snapshots USING (run) GROUP BY run ORDER BY run"
            return [(run, json.loads(cell), first) for run, cell, first in self.db.execute(query)]

    def revisions(self, run: int) -> list[tuple[int, Tables]]:
        """Each change to the run's cell that allowed it to resume, with the last entry before it."""
        with self._reading():
            query = "SELECT seq, cell FROM revisions WHERE run = ? ORDER BY rowid"
            return [(seq, json.loads(cell)) for seq, cell in self.db.execute(query, (run,))]

    def _check_format(self) -> None:
        if self._one("PRAGMA application_id") != APPLICATION_ID:
            raise ValueError("it is empty, or not a journal of unjam")
        if (found := self._one("PRAGMA user_version")) != FORMAT:
            raise JournalError(
                f"{self.name}: has format {found}, and this unjam reads {FORMAT}. Upgrade unjam."
            )

    def _one(self, query: str, *values: object) -> int | None:
        row = self.db.execute(query, values).fetchone()
        return None if row is None or row[0] is None else int(row[0])

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (sqlite3.Error, ValueError, TypeError, LookupError, zlib.error) as error:
            name = getattr(error, "sqlite_errorname", "")
            if name.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_CANT")):
                raise write_error(self.name, error) from None
            raise damaged(self.name, str(error).splitlines()[0][:200]) from None

    # Writing

    @property
    def is_dirty(self) -> bool:
        return bool(self._pending or self.notes.changed)

    def begin_run(
        self, ledger: Ledger, signature: str, forced: bool, cell_json: str, plan: Iterable[str]
    ) -> None:
        run = Run(self.run.number + 1 if self.run else 1, self.wall(), signature, forced)
        with self._writing():
            values = (run.number, run.began, signature, forced, cell_json, _packed(plan))
            self.db.execute("INSERT INTO runs VALUES (?, ?, ?, ?, ?, ?)", values)
            self._store_notes()
            self.run = run
            self._store(ledger, 0.0)
        self.notes.changed.clear()

    def revise(self, cell_json: str) -> None:
        """Note the cell that a run resumes with, if it differs, so that a replay decides with it too."""
        assert self.run
        with self._reading():
            (first,) = self.db.execute("SELECT cell FROM runs WHERE run = ?", (self.run.number,)).fetchone()
            cells = [json.loads(first), *(cell for _, cell in self.revisions(self.run.number))]
        if cells[-1] != json.loads(cell_json):
            with self._writing():
                values = (self.run.number, self.seq, cell_json)
                self.db.execute("INSERT INTO revisions VALUES (?, ?, ?)", values)

    def append(self, clock: float, event: Input, facts: Sequence[Fact]) -> None:
        assert self.run
        self.seq += 1
        body = codec.encode(event, facts)
        self._pending.append(
            (self.seq, self.run.number, clock, self.wall(), body, _checksum(self.seq, clock, body))
        )

    def commit(self) -> None:
        """Returns once everything appended is on disk. Raises JournalWriteError."""
        if not self.is_dirty:
            return
        with self._writing():
            self.db.executemany("INSERT INTO entries VALUES (?, ?, ?, ?, ?, ?)", self._pending)
            self._store_notes()
            self._stored_seq = self.seq
        self._pending.clear()
        self.notes.changed.clear()

    def tidy(self, ledger: Ledger, clock: float) -> None:
        """Take a snapshot if one is due, and then prune. A large ledger is stored less often."""
        self.check_files()
        if self.seq - self._snapshot_seq >= max(self.snapshot_every, ledger.waiting):
            self.commit()
            with self._writing():
                self._store(ledger, clock)
                self._prune()

    def _store_notes(self) -> None:
        for key in self.notes.changed:
            if key in self.notes:
                self.db.execute("REPLACE INTO notes VALUES (?, ?)", (key, self.notes[key]))
            else:
                self.db.execute("DELETE FROM notes WHERE key = ?", (key,))
        if self.notes.changed:
            self._note_commits += 1
            self.db.execute("REPLACE INTO notes VALUES (?, ?)", (_NOTE_COMMITS, self._note_commits))

    def _store(self, ledger: Ledger, clock: float) -> None:
        assert self.run
        data = zlib.compress(codec.encode_ledger(ledger), 1)
        values = (self.seq, self.run.number, clock, self.wall(), data, _checksum(self.seq, clock, data))
        self.db.execute("INSERT INTO snapshots VALUES (NULL, ?, ?, ?, ?, ?, ?)", values)
        self._snapshot_seq = self.seq

    def _prune(self) -> None:
        """Drop whole stretches between snapshots, a few at a time, so that what is kept can be replayed."""
        cut = self._one(
            "SELECT max(id) FROM snapshots WHERE (wall < ? OR seq <= ?) AND id <= (SELECT "
            "min(id) FROM snapshots) + 4",
            self.wall() - KEEP_DAYS * 86_400,
            self.seq - KEEP_ENTRIES,
        )
        if cut is not None:
            self.db.execute(
                "DELETE FROM entries WHERE seq <= (SELECT seq FROM snapshots WHERE id = ?)", (cut,)
            )
            self.db.execute("DELETE FROM snapshots WHERE id < ?", (cut,))
            self.db.execute("DELETE FROM runs WHERE run < (SELECT run FROM snapshots WHERE id = ?)", (cut,))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            with self.db:
                yield
            self.on_stored(self.progress)
        except (sqlite3.Error, OSError) as error:
            raise write_error(self.name, error) from None


def damaged(name: object, cause: str) -> JournalError:
    return JournalError(
        f"{name}: the journal is damaged: {cause}. It is left as it is, and nothing is commanded. "
        "Take every part out of the cell, then move the state directory away."
    )


def write_error(name: object, error: Exception) -> JournalWriteError:
    return JournalWriteError(
        f"{name}: cannot write the journal: {error}. No further command is sent, and what was written "
        "is kept. Free some space or mend the disk, then start the controller again."
    )


def _packed(pieces: Iterable[str]) -> bytes:
    packer = zlib.compressobj(1)
    return b"".join(filter(None, (packer.compress(piece.encode()) for piece in pieces))) + packer.flush()


def _checksum(seq: int, clock: float, data: bytes) -> int:
    return zlib.crc32(data, zlib.crc32(f"{seq} {clock:.6f}".encode()))
