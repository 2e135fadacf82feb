"""The simulated machine follows the cell file's mapping, and its referee still sees every mistake."""

from itertools import chain, product

import pytest

from cell_link.node import Message
from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from controller.storage.runs import RunInput
from sim_cell.scenario import build_scenario
from tests.helpers import CONFIG, small_tables
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun, virtual_speed
from unjam.soak.mappings import HABITS, MAPPINGS, mapped


def rig(cell, **scenario):
    return VirtualRun(DryRunSetup(RunInput(cell), scenario=build_scenario(scenario, cell)))


def cell_of(routes, kind, **tables):
    tables = small_tables(routes, 2, **tables)
    return build_cell(mapped(tables, **dict.fromkeys(tables["machines"], kind)))


@pytest.mark.parametrize("name", ["packml", "mtconnect", "gateway"])
def test_each_example_finishes_with_no_alarm(name):
    cell = load_cell(CONFIG / f"{name}.toml")
    outcome = VirtualRun(DryRunSetup(RunInput(cell, None, virtual_speed(cell, None)))).run()
    assert (outcome.finished, outcome.violations, outcome.alarms) == (len(cell.parts), (), {})


@pytest.mark.parametrize("kind", MAPPINGS)
def test_several_slots_steps_of_no_length_and_awkward_names_finish_with_no_alarm(kind):
    again = "" if "self_starting" in kind else "A:0"
    routes = {'P/+#"{id}': f"A:5 {again} B:0", "Q \\ü": "B:3 A:4"}
    outcome = rig(cell_of(routes, kind, machines={"A": {"capacity": 2}})).run()
    assert (outcome.finished, outcome.violations, outcome.alarms) == (4, (), {})


@pytest.mark.parametrize("kind", ["packml", "mtconnect", "mtconnect_streams", "self_starting_mtconnect"])
@pytest.mark.slow
def test_the_habits_of_real_machines_need_no_operator(kind):
    for groups in product(*([(), *group] for group in HABITS[MAPPINGS[kind]["preset"]])):
        run = rig(cell_of({"P": "A:20 B:0", "Q": "B:3 A:4"}, kind))
        for slot in "AB":
            run.session.simulation.links[f"machine/{slot}"].interface.writer.habits = list(chain(*groups))
        outcome = run.run()
        # The very first number comes before any name, and 1 is then taken for Clearing for a moment.
        alarms = {"device_fault": 2} if groups == (("names_last", "own_numbers"),) else {}
        assert (outcome.finished, outcome.violations, outcome.alarms) == (4, (), alarms), groups


@pytest.mark.parametrize("kind", ["packml", "self_starting"])
def test_parts_of_orders_that_the_simulator_was_not_given_finish(kind):
    tables = small_tables({"P": "A:5 B:5 C:5", "Q": "A:5 B:5", "R": "A:5 C:5"}, 2)
    run = rig(build_cell(mapped(tables, A=kind, B=kind)))
    run.session.simulation.referee.orders.clear()
    outcome = run.run()
    assert (outcome.finished, outcome.violations) == (6, ())


@pytest.mark.parametrize("part", ["P-1", "P-2"], ids=["a step done twice", "another part"])
def test_a_start_that_should_not_have_come_is_a_violation(part):
    run = rig(cell_of({"P": "A:5"}, "own_json"), requests=[{"at": 1, "action": "pause"}])
    run.network.run(lambda: False, until=10)
    run.network.publish(Message("own/A/go", b'{"job":9,"part":"%s"}' % part.encode()))
    assert "fits no step" in run.run().violations[0]


def test_a_dry_run_shows_that_a_bare_run_signal_hides_a_broken_off_step():
    run = rig(cell_of({"P": "A:50"}, "run_signal"), faults=[{"at": 10, "kind": "reboot", "device": "A"}])
    assert "before its work there was finished" in run.run().violations[0]


@pytest.mark.parametrize("payload", ["{part}", "{product}", "{step}", "{id}", "{part}{product}{step}"])
def test_noise_on_the_line_is_not_taken_for_a_bare_start(payload):
    mapping = MAPPINGS["own_json"] | {"start": {"topic": "go", "payload": payload}}
    cell = build_cell(small_tables({"P": "A:0"}, 8, machines={"A": {"mapping": mapping}}))
    outcome = rig(cell, messages={"garbage": 0.9, "until": 1000}, operator=1).run()
    assert (outcome.finished, outcome.violations) == (8, ())
