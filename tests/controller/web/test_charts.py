"""The record behind the Gantt chart, use and throughput."""

import asyncio
from random import Random

import pytest

from cell_model.cell.loading import load_cell
from controller.storage.runs import RunInput
from controller.web import device_use as record
from controller.web import outlook
from controller.web.device_use import DeviceUse
from controller.web.pacing import REST, SPACING_S, Pacer
from controller.web.planned_bars import PlanHistory, planned_bars
from sim_cell.scenario import load_scenario
from tests.controller.desk import Desk
from tests.controller.web.served import served
from tests.helpers import CONFIG
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun
from unjam.soak.random_plans import random_plan


def gearbox(seed, faults=False):
    cell = load_cell(CONFIG / "agvs.toml")
    scenario = load_scenario(CONFIG / "faults.toml", cell) if faults else None
    run = VirtualRun(DryRunSetup(RunInput(cell, random_plan(cell, Random(seed)), 60), 0.2, seed, scenario))
    kept = DeviceUse(run.session.controller.core.context, 0)
    run.session.controller.listeners.append(kept.on_facts)
    return run, kept


@pytest.mark.parametrize("seed", range(2))
def test_use_agrees_with_the_simulators_own_account(seed):
    run, kept = gearbox(seed)
    outcome = run.run()
    spent = kept.spent(run.network.now)
    for slot, truth in outcome.machines.items():
        for use in ("working", "blocked"):
            assert spent[f"machine/{slot}"][use] == pytest.approx(truth[use], abs=0.5)
    assert len(kept.finishes) == outcome.finished


@pytest.mark.parametrize("seed", range(3))
def test_the_record_misses_no_change_though_it_looks_at_few_devices(seed):
    run, kept = gearbox(seed, faults=True)
    context, checks = run.session.controller.core.context, []
    run.session.controller.listeners.append(
        lambda now, _: checks.append(
            [s[:3] for s in kept.open_spans(now)] == [s[:3] for s in DeviceUse(context, now).open_spans(now)]
        )
    )
    assert run.run().alarms
    assert len(checks) > 100 and all(checks)


def test_the_record_is_bounded_and_its_totals_are_not(monkeypatch):
    monkeypatch.setattr(record, "SPANS_KEPT", 10)
    monkeypatch.setattr(record, "FINISHES_KEPT", 3)
    run, kept = gearbox(0)
    run.run()
    assert (len(kept.spans), len(kept.finishes)) == (10, 3)
    for uses in kept.spent(run.network.now).values():
        assert sum(uses.values()) == pytest.approx(run.network.now)


async def test_a_late_step_moves_the_expected_bars_and_the_finish_but_not_the_planned_ones():
    desk = Desk({"P": "A:10 B:20"}, plan="P-1:A P-1:B P-1:out")
    async with served(desk) as site:
        desk.finish("handler")
        await site.get("healthz")
        await asyncio.sleep(0.01)  # Timers fire in order, so the plan has been copied.
        desk.wait(14)
        desk.finish("A", "handler")
        desk.wait(1)
        found = await site.get("api/outlook")
    assert found["chart"]["planned"] == [["machine/A", "P-1", 0, 10], ["machine/B", "P-1", 10, 30]]
    assert found["chart"]["actual"] == [
        ["machine/A", "P-1", 0, 14, "working"],
        ["machine/B", "P-1", 14, 15, "working"],
    ]
    assert found["chart"]["expected"] == [["machine/B", "P-1", 14, 34]]
    assert found["orders"][0]["expected"] == found["expected_end"] == 34


def test_a_later_plan_replaces_only_the_work_that_had_not_begun():
    desk = Desk({"P": "A:10 B:20"}, plan="P-1:A P-1:B P-1:out")
    plans = PlanHistory(desk.controller.core.context)
    plans.copy()
    desk.wait(5)
    desk.finish("handler")
    desk.wait(8)
    plans.copy()
    assert [bar[:4] for bar in planned_bars(tuple(plans.stretches))] == [
        ("machine/A", "P-1", 0, 10),
        ("machine/B", "P-1", 15, 35),
    ]


@pytest.mark.parametrize(("days", "unit_s"), [(0.001, 1), (0.3, 60), (400, 3600)])
def test_throughput_is_right_over_any_length_of_run(days, unit_s):
    now = days * 86_400 / unit_s
    found = outlook._throughput([now * n / 1000 for n in range(1, 1001)], 0, now, unit_s)
    assert len(found["parts"]) <= 24
    assert found["per_hour"] == pytest.approx(1000 / (days * 24), rel=0.02)


async def test_readers_rest_in_proportion_to_the_time_that_they_took(monkeypatch):
    cpu, rests = iter([0, 0.5, 0.5, 0.5]), []

    async def sleep(seconds):
        rests.append(seconds)

    monkeypatch.setattr(
        "controller.web.pacing.time", type("Clock", (), {"monotonic": int, "thread_time": cpu.__next__})
    )
    monkeypatch.setattr(asyncio, "sleep", sleep)
    pacer = Pacer(lambda: None)
    assert [await pacer.look(lambda: "a"), await pacer.look(lambda: "b")] == ["a", "b"]
    await pacer.admit()
    await pacer.admit()
    assert rests == [0, 0.5 * REST, 0, SPACING_S]
