"""The seeded fault simulation, and the proof that it can fail."""

import subprocess
import sys

import pytest

from controller.core.dispatching.move_rules import MoveRules
from controller.core.gate import Gate
from controller.core.hours import Hours
from controller.core.ledger import Ledger
from controller.devices.monitor import Monitor
from controller.node import Controller
from unjam.soak.check import check
from unjam.soak.runs import devices_of


@pytest.mark.parametrize("first", [0, 20])
def test_no_seed_breaks_safety_or_leaves_a_part_unfinished(first):
    alarms = set()
    for seed in range(first, first + 20):
        failure, outcome = check(seed)
        assert failure is None, f"{failure}\nReplay it: python -m unjam.soak --replay {seed}"
        alarms |= outcome.alarms.keys()
    assert alarms >= {"step_in_doubt", "device_fault", "device_offline"}


def test_no_seed_of_a_real_cell_does_either():
    """The seeds have each kind of device. Few fill an output: 43 does."""
    alarms, rejected = set(), 0
    for seed in range(30, 50):
        failure, outcome = check(seed, cells="real")
        assert failure is None, f"{failure}\nReplay it: python -m unjam.soak --cells real --replay {seed}"
        alarms, rejected = alarms | outcome.alarms.keys(), rejected + outcome.rejected
    assert rejected
    assert alarms >= {"move_in_doubt", "step_in_doubt", "input_empty", "output_full"}


def test_no_seed_with_shifts_people_and_set_ups_does_either():
    alarms = set()
    for seed in range(12):
        failure, outcome = check(seed, cells="people")
        assert failure is None, f"{failure}\nReplay it: python -m unjam.soak --cells people --replay {seed}"
        alarms |= outcome.alarms.keys()
    assert alarms >= {"setup_failed", "step_in_doubt", "plan_dead"}


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(7300, id="a stray state without a boot token comes before the device's own"),
        pytest.param(10827, id="a part is found at a step in its pallet's home"),
    ],
)
def test_rare_coincidences_in_real_cells(seed):
    assert check(seed, cells="real")[0] is None


def test_a_machine_that_starts_by_itself_gets_a_part_just_after_its_family_was_changed():
    failure, outcome = check(976, cells="people")
    assert (failure, outcome.alarms["wrong_family"]) == (None, 1)


def test_a_seed_replays_the_same_run():
    assert check(7) == check(7)
    command = [sys.executable, "-m", "unjam.soak", "--replay", "7"]
    result = subprocess.run(command, capture_output=True, text=True, check=False)
    assert (result.returncode, result.stdout) == (0, "no violation\n")
    assert "delivered" in result.stderr


def publish_before_writing(self):
    if self._clock >= self._commit_at:
        self.journal.commit()
        self._commit_at = float("inf")


def is_caught(words, seeds, cells="basic"):
    native = (seed for seed in seeds if devices_of(seed, cells) == "native")
    return any(words in (check(seed, cells=cells)[0] or "") for seed in native)


# The known seed saves a search, until a change makes it draw another run.
@pytest.mark.parametrize(
    ("owner", "name", "sabotage", "caught_as", "known"),
    [
        (Gate, "ask", lambda *_: (), "wait for each other", 11),
        (Controller, "_commit", publish_before_writing, "twice", 163),
        (Monitor, "is_old", staticmethod(lambda *_: False), "a standstill", 18),
    ],
    ids=["the gate", "the write before publishing", "the stale-state rule"],
)
def test_the_simulation_catches_the_removal_of(owner, name, sabotage, caught_as, known, monkeypatch):
    monkeypatch.setattr(owner, name, sabotage)
    assert is_caught(caught_as, [known, *range(1200)])


@pytest.mark.parametrize(
    ("owner", "name", "sabotage", "caught_as"),
    [
        (MoveRules, "is_free", lambda *_: True, "which is in use"),
        (Ledger, "nest_for", lambda *_: 2, "nest 2 of"),
    ],
    ids=["pallets", "nests"],
)
def test_on_real_cells_it_catches_a_wrong_count_of(owner, name, sabotage, caught_as, monkeypatch):
    monkeypatch.setattr(owner, name, sabotage)
    assert is_caught(caught_as, range(300), "real")


@pytest.mark.parametrize(
    ("owner", "name", "sabotage", "caught_as"),
    [
        (MoveRules, "is_set_up", lambda *_: True, "which is not set up"),
        (Hours, "begins", lambda _self, _calendar, at, _lasts_s: at, "outside its calendar"),
    ],
    ids=["set-ups", "calendars"],
)
def test_with_people_it_catches_a_controller_that_ignores(owner, name, sabotage, caught_as, monkeypatch):
    monkeypatch.setattr(owner, name, sabotage)
    assert is_caught(caught_as, range(100), "people")
