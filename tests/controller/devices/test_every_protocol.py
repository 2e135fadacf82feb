"""One suite for every protocol: the whole controller against the simulated cell, in virtual time."""

from random import Random

import pytest

from cell_model.cell.build import build_cell
from controller.storage.history import history, replay
from controller.storage.runs import RunInput
from sim_cell.scenario import build_scenario
from tests.controller.devices.protocols import PROTOCOLS, mixed, native
from tests.helpers import small_tables
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun
from unjam.soak.random_plans import random_plan

PLACES = ["in", "A", "B", "C", "D", "out"]

pytestmark = pytest.mark.rotate("cell", always=native)
two_of_each = pytest.mark.parametrize("quantity", [2])


@pytest.fixture
def quantity():
    """With one of each product, A, B and the vehicles are still needed again after an early fault."""
    return 1


@pytest.fixture(
    params=[pytest.param(p, marks=[] if p in (native, mixed) else pytest.mark.slow) for p in PROTOCOLS],
    ids=lambda protocol: protocol.__name__,
)
def cell(request, quantity):
    """P and Q cross on A and B. R needs neither."""
    travel = [[2 * abs(a - b) for b in range(len(PLACES))] for a in range(len(PLACES))]
    tables = small_tables(
        {"P": "A:60 B:40", "Q": "B:50 A:30", "R": "C:40 D:20"},
        quantity=quantity,
        heartbeat=5,
        vehicles={"agv1": {"start": "in"}, "agv2": {"start": "out"}},
        transport={"pick": 2, "drop": 2, "places": PLACES, "travel": travel},
    )
    return build_cell(request.param(tables))


def rig(cell, *, planned=True, seed=0, **scenario):
    work = RunInput(cell, random_plan(cell, Random(seed)) if planned else None)
    return VirtualRun(DryRunSetup(work, 0.2, seed, build_scenario(scenario, cell)))


def all_finish(run):
    outcome = run.run()
    assert not outcome.violations
    assert outcome.finished + outcome.scrapped == len(run.session.work.cell.parts)
    return outcome


def when(run, condition):
    """Run until the simulated cell is in a certain state."""
    world = run.session.simulation.world
    run.network.run(lambda: condition(world) or run.session.is_over(run.network.now))
    assert condition(world)
    return world


def alarm_names(run):
    return {alarm.name for alarm in run.session.controller.publisher.alarms.values()}


@two_of_each
@pytest.mark.parametrize("planned", [True, False])
def test_every_part_finishes_and_no_alarm_is_raised(cell, planned):
    assert all_finish(rig(cell, planned=planned)).alarms == {}


def test_each_move_and_step_is_commanded_once_and_replays_alike(cell):
    run = rig(cell)
    all_finish(run)
    run.journal.commit()
    events = [row["event"] for row in history(run.journal, "P-1")]
    assert [event for event in events if event in ("move", "start")] == ["move", "start"] * 2 + ["move"]
    assert all(entry.facts == again for entry, again in replay(run.journal))


@pytest.mark.parametrize(("seed", "quantity"), [(0, 2), (1, 1)])
def test_crashes_lose_and_repeat_nothing(cell, seed):
    crashes = [{"at": at, "kind": "crash", "lasts": 1} for at in range(7 + seed, 400, 37)]
    all_finish(rig(cell, seed=seed, faults=crashes, operator=10))


@pytest.mark.parametrize("kind", ["broker_down", "broker_hang"])
def test_the_cell_goes_on_after_the_broker_is_back(cell, kind):
    outcome = all_finish(rig(cell, faults=[{"at": 30, "kind": kind, "lasts": 25}], operator=10))
    is_unnoticed = kind == "broker_hang" and cell.connections  # No device needs the broker.
    assert bool(outcome.alarms.keys() & {"broker_lost", "device_offline"}) != bool(is_unnoticed)


@pytest.mark.parametrize(("seed", "quantity"), [(0, 2), (1, 1)])
def test_lost_doubled_and_garbled_messages_do_no_harm(cell, seed):
    messages = {"lose": 0.15, "double": 0.15, "garbage": 0.05, "until": 400}
    all_finish(rig(cell, seed=seed, messages=messages, operator=10))


@pytest.mark.parametrize("device", ["A", "agv1"])
def test_a_fault_raises_an_alarm_that_ends_with_it(cell, device):
    run = rig(cell, faults=[{"at": 20, "kind": "fault", "device": device, "lasts": 40}], operator=10)
    assert all_finish(run).alarms["device_fault"] == 1
    assert "device_fault" not in alarm_names(run)


@two_of_each
@pytest.mark.parametrize("kind", ["fault", "silent", "offline"])
def test_work_that_does_not_need_a_dead_machine_is_finished(cell, kind):
    run = rig(cell, faults=[{"at": 1, "kind": kind, "device": "A"}])
    outcome = run.run()
    assert run.session.simulation.referee.finished == {"R-1", "R-2"}
    assert [text.partition(":")[0] for text in outcome.violations] == ["a standstill"]
    # A machine that reports only changes is found out by the start that it does not answer.
    unnoticed = kind != "fault" and "A" in cell.mappings and cell.mappings["A"].on_change
    assert alarm_names(run) & {"device_fault", "device_offline", *["step_in_doubt"] * unnoticed}


def test_one_vehicle_does_the_work_of_one_that_is_out_of_service(cell):
    all_finish(rig(cell, requests=[{"at": 0, "action": "disable", "device": "agv2"}]))


@pytest.mark.parametrize("kind", ["fail", "fail_drop"])
def test_after_a_failed_move_the_part_is_in_doubt_and_its_destination_reserved(cell, kind):
    run = rig(cell, faults=[{"at": 0, "kind": kind, "device": name} for name in cell.vehicles])
    when(run, lambda _: "move_in_doubt" in alarm_names(run))
    ledger = run.session.controller.ledger
    visit = next(visit for visit in ledger.inside.values() if visit.doubt)
    run.run()
    assert ledger.holder[visit.slot] == visit.part
    assert ledger.inside[visit.part].stage == "moving"
    assert visit.part not in run.session.simulation.referee.finished


@pytest.mark.parametrize(("kind", "device"), [("fail", "agv1"), ("fail_drop", "agv1"), ("fail", "A")])
def test_an_operator_ends_the_doubt_and_the_cell_goes_on(cell, kind, device):
    outcome = all_finish(rig(cell, faults=[{"at": 0, "kind": kind, "device": device}], operator=10))
    assert outcome.alarms.keys() & {"move_in_doubt", "step_in_doubt"}


@pytest.mark.parametrize(("device", "doing"), [("machine/A", "working"), ("vehicle/agv1", "carrying")])
def test_work_broken_off_by_a_reboot_is_never_believed_done(cell, device, doing):
    run = rig(cell, operator=10)
    when(run, lambda world: world.devices[device].doing == doing)
    run.session.simulation.links[device].interface.reboot(run.network.now)
    assert all_finish(run).alarms.keys() & {"move_in_doubt", "step_in_doubt"}


def test_an_overrun_raises_an_alarm_and_the_step_still_counts(cell):
    outcome = all_finish(rig(cell, faults=[{"at": 0, "kind": "overrun", "device": "A", "factor": 4}]))
    assert outcome.alarms["overrun"] == 1
