"""The real controller against simulated cells with shifts, manual stations and set-ups."""

import json
from datetime import UTC, datetime
from random import Random

import pytest
from rich.console import Console

import unjam
from cell_model.calendars.moments import parse_moment
from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from cell_model.errors import InputError
from controller.storage.runs import RunInput
from sim_cell.scenario import build_scenario
from tests.helpers import CONFIG, shared
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.terminal import LiveView
from unjam.dry_runs.virtual_time import VirtualRun
from unjam.soak.random_plans import random_plan

FRIDAY = "2027-01-08T13:00"


def one_machine(quantity=2, hours="Mon-Fri 06:00-14:00", **machine):
    return build_cell(
        {
            "name": "c",
            "time_unit": "min",
            "timezone": "Europe/Berlin",
            "calendars": {"day": {"open": [hours]}},
            "machines": {"M": machine},
            "products": {"A": {"route": [{"machine": "M", "time": 45}]}},
            "orders": [{"product": "A", "quantity": quantity}],
        }
    )


def dry_run(cell, start=FRIDAY, **options):
    plan = random_plan(cell, Random(0), parse_moment(FRIDAY, cell.zone))
    outcome = unjam.dry_run(cell, plan, start=start, replan=False, **options)
    assert outcome.ok, outcome.violations
    return outcome


def rig(cell, speed=60, **scenario):
    work, date = RunInput(cell, None, speed), parse_moment(FRIDAY, cell.zone)
    return VirtualRun(DryRunSetup(work, 0, 0, build_scenario(scenario, cell), date))


@pytest.mark.parametrize("name", ["changeover", "pallet-pool-nights"])
def test_a_dry_run_keeps_to_each_reference_plan(name):
    cell, plan = (
        load_cell(CONFIG / f"real/{name}.toml"),
        unjam.load_plan(shared(f"reference/plans/{name}.json")),
    )
    outcome = unjam.dry_run(cell, plan, replan=False)
    assert (outcome.finished, outcome.violations, outcome.alarms) == (len(cell.parts), (), {})
    assert (outcome.makespan, outcome.starts_at) == (pytest.approx(plan.makespan, rel=0.01), plan.starts_at)


@pytest.mark.parametrize("manual", [True, False])
@pytest.mark.parametrize(
    ("start", "hours_to_monday"),
    [(None, 65), ("2027-03-26T13:00", 64), (datetime(2027, 10, 29, 11, tzinfo=UTC), 66)],
    ids=["the plan's start", "clocks go forward", "clocks go back"],
)
def test_the_second_part_waits_for_monday(start, hours_to_monday, manual):
    outcome = dry_run(one_machine(manual=manual, calendar="day"), start)
    assert (outcome.makespan, outcome.alarms) == (pytest.approx(hours_to_monday * 60 + 45, abs=0.1), {})
    assert (outcome.planned_makespan is None) == bool(start)


@pytest.mark.parametrize("manual", [True, False])
@pytest.mark.parametrize(
    ("saturday", "in_the_night"), [("2027-03-27", 4), ("2027-01-09", 5), ("2027-10-30", 6)]
)
def test_a_night_shift_is_shorter_or_longer_when_the_clocks_change(saturday, in_the_night, manual):
    """Four hours hold five parts, three hold exactly four, and five hold six."""
    cell = one_machine(7, "Sat 23:30-03:30", manual=manual, calendar="day")
    date = parse_moment(f"{saturday}T23:30", cell.zone)
    run = VirtualRun(DryRunSetup(RunInput(cell, None, 60), starts_at=date))
    assert run.run(until=24 * 60).finished == in_the_night
    assert run.run().ok


def test_a_bad_start_is_refused():
    with pytest.raises(InputError, match='start: found "monday"'):
        dry_run(one_machine(manual=True, calendar="day"), "monday")


@pytest.mark.parametrize("messages", [{}, {"double": 0.3, "lose": 0.01}])
def test_a_weekend_costs_few_heartbeats_and_looks_like_no_silence(messages):
    run, heard = rig(one_machine(manual=True, calendar="day"), speed=1, messages=messages), []
    run.network.tap = heard.append
    outcome = run.run()
    assert (outcome.ok, outcome.alarms, outcome.makespan) == (True, {}, pytest.approx(65 * 60 + 45, abs=0.1))
    assert len(heard) < 1000 < 65 * 3600 / 5


@pytest.mark.parametrize("kind", ["fail", "reboot"])
def test_the_operator_has_a_set_up_that_broke_off_made_again(kind):
    run = rig(one_machine(setup={"time": 20}), operator=1, faults=[{"at": 10, "kind": kind, "device": "M"}])
    outcome = run.run()
    assert (outcome.ok, outcome.alarms["setup_failed"]) == (True, 1)
    assert outcome.machines["M"]["setup"] == pytest.approx({"fail": 40, "reboot": 30}[kind])


@pytest.mark.parametrize(
    ("machine", "ruling"), [({"manual": True}, "done"), ({"setup": {"time": 5, "manual": True}}, "family")]
)
def test_the_operator_does_a_task_that_is_overdue(machine, ruling):
    run = rig(one_machine(1, **machine), operator=1, faults=[{"at": 0, "kind": "late"}])
    outcome = run.run()
    assert (outcome.ok, outcome.alarms) == (True, {"task_overdue": 1})
    assert [(asked.action, answer.ok) for asked, answer in run.session.simulation.person.answers] == [
        (ruling, True)
    ]


def test_a_person_who_never_comes_is_a_standstill():
    (violation,) = rig(one_machine(manual=True), faults=[{"at": 0, "kind": "late"}]).run().violations
    assert "a standstill" in violation


def test_a_second_confirm_does_not_end_the_next_task():
    run = rig(one_machine(manual=True), faults=[{"at": 0, "kind": "confirms_twice", "lasts": 5}])
    outcome = run.run()
    assert (outcome.ok, outcome.makespan) == (True, pytest.approx(90, abs=0.1))
    assert [asked.task for asked, _ in run.session.simulation.person.answers] == [1, 1, 2]


def test_the_live_view_shows_the_date_tasks_and_set_ups():
    run, console = rig(load_cell(CONFIG / "real/changeover.toml")), Console(width=120, height=40, record=True)
    run.run(until=2)
    console.print(LiveView(console)._render(run.session, run.network.now))
    text = console.export_text()
    assert "Fri 2027-01-08 13:02" in text
    assert "task 1: set up for" in text


def test_a_dry_run_over_a_broker_keeps_the_calendar():
    cell = one_machine(
        hours="daily 13:00-14:00 and 15:00-16:00", manual=True, calendar="day", setup={"time": 1}
    )
    outcome = dry_run(cell, virtual=False, speed=6000)
    assert outcome.makespan >= 120 + 45


def test_sim_takes_the_date_and_the_remembered_families_from_the_controller(broker, start, tmp_path):
    """An hour passes in a second, so the two clocks would be far apart. The second run needs no set-up."""
    (path := tmp_path / "cell.toml").write_text(
        f"""
        name = "c"
        time_unit = "min"
        timezone = "UTC"
        heartbeat = 1
        calendars.day.open = {[f"daily {hour}:00-{hour}:10" for hour in range(24)]}
        machines.M = {{ calendar = "day", setup = {{ time = 2, manual = true }} }}
        products.A.route = [{{ machine = "M", time = 1 }}]
        orders = [{{ product = "A" }}]
        """
    )
    plan = random_plan(load_cell(path), Random(0), parse_moment(FRIDAY, UTC))
    (tmp_path / "plan.json").write_text(plan.to_json())
    where, setups = [path, "--broker", broker.url, "--speed", 3600], []
    for more in ([], ["--new-run"]):
        sim = start("sim", *where, "--json")
        sim.logs("connected to the broker")
        own = ["--plan", tmp_path / "plan.json", "--state-dir", tmp_path / "state", "--no-replan", "--no-web"]
        assert (start("run", *where, *own, *more, "--exit-when-done").wait(), sim.stop()) == (0, 0)
        setups.append(json.loads(sim.stdout)["machines"]["M"]["setup"])
    assert setups == [pytest.approx(2), 0]
