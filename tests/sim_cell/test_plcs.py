"""Simulated PLCs and robots against the whole controller, in virtual time."""

import tomllib
from collections import Counter
from random import Random

import pytest

from cell_model.cell.build import build_cell
from controller.core.facts import GotoSent
from controller.devices.mapped import progress, writer
from controller.storage.runs import RunInput
from sim_cell.scenario import build_scenario
from tests.helpers import CONFIG, ROOT
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun
from unjam.soak.check import check
from unjam.soak.mappings import CODES
from unjam.soak.random_plans import random_plan


@pytest.fixture
def tables():
    shipped = tomllib.loads((CONFIG / "plc.toml").read_text())
    return shipped | {"orders": [{"product": name} for name in shipped["products"]]}


def rig(tables, speed=20, starts_at=0, **scenario):
    cell = build_cell(tables)
    work = RunInput(cell, random_plan(cell, Random(0), starts_at), speed)
    return VirtualRun(DryRunSetup(work, scenario=build_scenario(scenario, cell), starts_at=starts_at))


def test_the_shipped_cell_needs_no_person_even_for_a_reject(tables):
    outcome = rig(tables, faults=[{"at": 0, "kind": "reject", "device": "gauge"}]).run()
    assert (outcome.ok, outcome.finished, outcome.rejected, outcome.alarms) == (True, 2, 1, {})


def test_the_manuals_plain_mappings_do_the_same_with_no_echo(tables):
    manual = (ROOT / "docs/plc.md").read_text()
    plain = tomllib.loads("[connections]" + manual.partition("```toml\n[connections]")[2].partition("```")[0])
    tables["machines"]["lathe"] = plain["machines"]["lathe"]
    tables["vehicles"]["robot"] |= plain["vehicles"]["robot"]
    outcome = rig(tables | {"connections": plain["connections"]}, messages={"late": 0.5}).run()
    assert (outcome.ok, outcome.finished, outcome.alarms) == (True, 2, {})


@pytest.mark.parametrize("has_goto", [True, False])
def test_a_robot_drives_ahead_only_if_it_can_be_told_to(tables, has_goto):
    mapping = tables["vehicles"]["robot"]["mapping"]
    tables["vehicles"]["robot"]["start"] = "bin"
    tables["orders"] = [{"product": "bush", "release": 50}]
    if has_goto:
        mapping["goto"] = [*mapping["move"][1::2], {"write": "coil:2", "value": True, "then": False}]
    run, recorded = rig(tables), []
    run.session.controller.listeners.append(lambda _, facts: recorded.extend(map(type, facts)))
    outcome = run.run()
    assert (outcome.ok, outcome.alarms, GotoSent in recorded) == (True, {}, has_goto)


def test_a_robot_and_a_gauge_with_one_topic_each_take_moves_results_and_setups(tables):
    def own(name, action, payload):
        return {
            "topic": f"own/{name}",
            **CODES,
            action: {"topic": f"own/{name}/{action}", "payload": payload},
        }

    tables["vehicles"]["robot"]["mapping"] = own(
        "robot", "move", {"a": "{from}", "b": "{to}", "nest": "{position}"}
    )
    tables["machines"]["gauge"] |= {"setup": {"time": 5}}
    tables["machines"]["gauge"]["mapping"] = (
        own("gauge", "start", "{part}")
        | own("gauge", "setup", "{family}")
        | {"done": [2, 4], "result": {"pass": [2], "fail": [4]}}
    )
    del tables["connections"]["arm"]
    outcome = rig(tables, faults=[{"at": 0, "kind": "reject", "device": "gauge"}]).run()
    assert (outcome.ok, outcome.rejected, outcome.alarms) == (True, 1, {})
    assert outcome.machines["gauge"]["setup"] >= 10


def test_life_bits_outlast_the_skipped_hours_of_a_night(tables):
    tables |= {"timezone": "UTC", "calendars": {"day": {"open": ["daily 06:00-14:00"]}}}
    tables["machines"]["lathe"]["calendar"] = "day"
    outcome = rig(tables, starts_at=1_800_000_000 + 12 * 3600).run()
    assert (outcome.ok, outcome.alarms, outcome.makespan > 3600) == (True, {}, True)


def test_seeds_meet_every_mishap_of_a_connection_and_repeat_nothing():
    counted = Counter()
    for seed in range(30):
        failure, outcome = check(seed, cells="plc")
        assert failure is None, f"python -m unjam.soak --cells plc --replay {seed}"
        counted.update(outcome.alarms)
    assert counted.keys() >= {"lost_writes", "lost_answers", "split_scans", "plc_restarts"}


def fails_with(words):
    return any(words in (check(seed, cells="plc")[0] or "") for seed in range(100))


def test_the_seeds_catch_a_controller_that_forgets_what_it_has_started(monkeypatch):
    usual = progress.Progress.__init__

    def forgetful(self, *arguments):
        usual(self, *arguments)
        self.memo = self.memo._replace(started=False, stage=None)

    monkeypatch.setattr(progress.Progress, "__init__", forgetful)
    assert fails_with("twice")


def test_the_seeds_catch_a_controller_that_leaves_a_bit_high(monkeypatch):
    monkeypatch.setattr(writer.Writer, "release", lambda self: setattr(self, "held", None))
    assert fails_with("was left high")
