"""The state directory's files as a crash leaves them, and then spoilt."""

import shutil
from itertools import product
from pathlib import Path
from random import Random

import pytest
import structlog
from structlog.testing import LogCapture

from cell_link.logs import silent
from controller.core import facts, inputs
from controller.storage.journal import JournalError
from controller.storage.progress_file import MARK
from controller.storage.runs import RunInput, open_run
from controller.storage.state_dir import ID, JOURNAL, claim, read_journal
from tests.helpers import small_cell

WAL = f"{JOURNAL}-wal"


def an_entry(journal):
    journal.append(1.0, inputs.Standby(None), [facts.StoodBy(None)])
    journal.commit()


def a_note(journal):
    journal.notes["driver"] = journal.notes.get("driver", "") + "+"
    journal.commit()


def a_run(journal):
    open_run(journal, RunInput(small_cell({"P": "A"}, journal.run.number + 1)))


def known(journal):
    return journal.run and (journal.run.number, journal.seq, dict(journal.notes), journal.restore()[0])


def crashed(tmp_path, *writes):
    """A copy of the folder while it is in use, and what its journal held."""
    with claim(tmp_path / "live", silent()) as (_, journal):
        open_run(journal, RunInput(small_cell({"P": "A"})))
        for write in writes:
            write(journal)
        shutil.copytree(tmp_path / "live", tmp_path / "state")
        return tmp_path / "state", known(journal)


def contents(folder):
    return {name: (folder / name).read_bytes() for name in (JOURNAL, WAL, MARK) if (folder / name).exists()}


def reopened(folder, logs=None):
    with claim(folder, structlog.wrap_logger(structlog.ReturnLogger(), [logs or LogCapture()])) as (
        _,
        journal,
    ):
        return known(journal)


@pytest.mark.parametrize("last", [an_entry, a_note, a_run])
def test_the_loss_of_even_the_last_write_is_noticed_and_nothing_is_touched(tmp_path, last):
    folder, _ = crashed(tmp_path, an_entry, a_note, last)
    (folder / WAL).write_bytes((folder / WAL).read_bytes()[:-1])
    before = contents(folder)
    for _ in range(2):
        with pytest.raises(JournalError, match="damaged: its latest entries are lost"):
            reopened(folder)
    assert contents(folder) == before
    with read_journal(folder) as journal:
        assert len(list(journal.entries())) == 1


@pytest.mark.parametrize("seed", range(30))
def test_a_spoilt_file_is_refused_or_has_lost_nothing(tmp_path, seed):
    rng = Random(seed)
    folder, held = crashed(tmp_path, *rng.choices([an_entry, an_entry, a_note, a_run], k=rng.randint(0, 12)))
    path = folder / rng.choice([WAL, WAL, WAL, JOURNAL, MARK, f"{JOURNAL}-shm"])
    data = path.read_bytes()
    at = rng.choice([0, rng.randrange(len(data))])
    spoilt = rng.choice([None, data[:at], data[:at] + rng.randbytes(16) + data[at + 16 :]])
    path.unlink() if spoilt is None else path.write_bytes(spoilt)
    before = contents(folder)
    try:
        found = reopened(folder)
    except JournalError:
        assert path.name in (WAL, JOURNAL)
        assert contents(folder).items() >= before.items()
    else:
        assert found == held


@pytest.mark.parametrize("mark", [None, b"", bytes(21), b"%020d\n" % 1])
def test_a_mark_that_is_missing_or_lags_as_after_a_power_cut_stops_nothing(tmp_path, mark):
    folder, held = crashed(tmp_path, an_entry, a_note)
    whole = (folder / MARK).read_bytes()
    (folder / MARK).unlink() if mark is None else (folder / MARK).write_bytes(mark)
    assert reopened(folder, logs := LogCapture()) == held
    assert [entry["log_level"] for entry in logs.entries] == ([] if mark and mark[0] else ["warning"])
    assert (folder / MARK).read_bytes() == whole


def test_the_log_beside_an_emptied_journal_is_kept(tmp_path):
    folder, _ = crashed(tmp_path, an_entry)
    (folder / JOURNAL).write_bytes(b"")
    before = contents(folder)
    with pytest.raises(JournalError, match="damaged: it is empty"):
        reopened(folder)
    assert contents(folder) == before


@pytest.mark.parametrize("left", [ID, MARK])
def test_any_trace_of_a_journal_keeps_a_fresh_one_from_taking_its_place(tmp_path, left):
    folder, _ = crashed(tmp_path, an_entry)
    for path in folder.iterdir():
        if path.name != left:
            path.unlink()
    with pytest.raises(JournalError, match="the journal is missing"):
        reopened(folder)


def replace_with_a_copy(path):
    Path(shutil.copy(path, f"{path}.copy")).replace(path)


@pytest.mark.parametrize(
    ("mishap", "name"),
    [
        (shutil.rmtree, ""),
        (lambda path: path.rename(f"{path}.moved"), ""),
        *product((Path.unlink, replace_with_a_copy), (JOURNAL, WAL)),
    ],
)
def test_a_journal_that_a_restart_would_not_find_is_given_up(tmp_path, mishap, name):
    with claim(tmp_path / "state", silent()) as (_, journal):
        ledger, clock, _ = open_run(journal, RunInput(small_cell({"P": "A"})))
        journal.tidy(ledger, clock)
        mishap(tmp_path / "state" / name)
        with pytest.raises(JournalError, match="deleted, moved or replaced") as error:
            journal.tidy(ledger, clock)
    assert error.value.exit_status == 2  # Or systemd would begin afresh, with parts in the cell.
