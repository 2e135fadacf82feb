"""The real controller against simulated real cells, in every protocol."""

import json
from random import Random

import pytest

import unjam
from cell_link.requests import Request
from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell, parse_toml
from cell_model.errors import InputError
from controller.storage.runs import RunInput
from sim_cell.scenario import build_scenario
from tests.helpers import CONFIG, shared
from unjam.dry_runs.page import apply_ruling
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun
from unjam.soak.mappings import MAPPINGS
from unjam.soak.random_plans import random_plan


def tender(quantity, **changes):
    tables = parse_toml((CONFIG / "real/tender.toml").read_text())
    return tables | {"orders": [{"product": "bush", "quantity": quantity}]} | changes


def rig(tables, **scenario):
    cell = build_cell(tables)
    run = VirtualRun(DryRunSetup(RunInput(cell), scenario=build_scenario(scenario, cell)))
    publish, run.sent = run.network.publish, []
    run.network.publish = lambda message, *more: (run.sent.append(message), publish(message, *more))
    return run


@pytest.mark.parametrize("name", ["pallet-pool", "rail-1", "rail-2", "tender", "two-arms"])
def test_a_dry_run_keeps_to_each_reference_plan(name):
    cell, plan = (
        load_cell(CONFIG / f"real/{name}.toml"),
        unjam.load_plan(shared(f"reference/plans/{name}.json")),
    )
    outcome = unjam.dry_run(cell, plan, replan=False)
    assert (outcome.finished, outcome.violations) == (len(cell.parts), ())
    assert outcome.makespan == pytest.approx(plan.makespan, rel=0.01)


def test_a_person_refills_and_empties_at_once_or_after_the_operators_delay():
    cell = build_cell(
        tender(7, inputs={"drawer": {"capacity": 1}}, outputs={"tray": {"capacity": 2}, "bin": {}})
    )
    plan = random_plan(cell, Random(1))
    prompt, slow = (
        unjam.dry_run(cell, plan, replan=False, faults=faults) for faults in (None, {"operator": 400})
    )
    assert (prompt.ok, prompt.finished, slow.ok, slow.finished) == (True, 7, True, 7)
    assert prompt.makespan <= 1.01 * plan.makespan < 6 * 400 < slow.makespan


def test_the_operator_gives_a_missing_result_and_enables_a_gauge_after_repeated_rejects():
    faults = [{"at": 0, "kind": "no_result", "device": "gauge"}]
    outcome = rig(tender(10), operator=5, rejects=0.9, faults=faults).run()
    assert (outcome.ok, outcome.finished, outcome.as_json()["rejected"] >= 3) == (True, 10, True)
    assert outcome.alarms.keys() >= {"step_in_doubt", "repeated_rejects"}


def test_a_scrap_on_the_page_leaves_the_simulated_pallet_to_be_carried_home():
    tables = {
        "name": "pool",
        "machines": {"mill": {}},
        "buffers": {"rack": {}},
        "pallets": {"p1": {"home": "rack"}},
        "products": {"P": {"pallet": "p1", "route": [{"machine": "mill", "time": 9}]}},
        "orders": [{"product": "P", "quantity": 2}],
    }
    requests = [{"at": 0.5, "action": "pause"}, {"at": 20, "action": "scrap", "part": "P-1"}]
    run = rig(tables, requests=[*requests, {"at": 30, "action": "resume"}])
    run.run(until=25)
    session = run.session
    apply_ruling(
        session.simulation.world, session.controller.ledger, Request(id="r", action="scrap", part="P-1"), 25
    )
    assert session.simulation.referee.at == {"mill": "P-1"}
    outcome = run.run()
    assert (outcome.finished, outcome.scrapped, outcome.violations) == (1, 1, ())


def with_mapping(tables, machine="lathe", name="program"):
    start = {"topic": "plc/{slot}/go", "payload": {"part": "{part}", "run": f"{{parameters.{name}}}"}}
    tables["machines"][machine]["mapping"] = MAPPINGS["own_json"] | {"start": start}
    return tables


def starts(run):
    return [json.loads(message.payload) for message in run.sent if message.topic.endswith("/go")]


@pytest.mark.parametrize("is_told", [True, False])
def test_a_mapping_sends_the_orders_parameter_before_the_steps(is_told):
    orders = [{"id": "A", "product": "bush"}, {"id": "B", "product": "bush", "parameters": {"program": 7}}]
    run = rig(with_mapping(tender(1, orders=orders)))
    if not is_told:
        run.session.simulation.referee.orders.clear()
    assert run.run().ok
    assert starts(run) == [{"part": "A-1", "run": "O1001"}, {"part": "B-1", "run": 7}]


def test_a_missing_parameter_is_refused_or_warned_of_when_the_file_is_read():
    with pytest.raises(InputError, match=r'machines.lathe.mapping: .* "feed", which step 1 of "bush" lacks'):
        build_cell(with_mapping(tender(1), name="feed"))
    (warning,) = build_cell(with_mapping(tender(1, orders=[]), name="feed")).warnings
    assert 'no parameter "feed", so each of its orders must give one' in warning


def test_a_part_that_lacks_a_parameter_is_never_started_and_an_alarm_says_why():
    orders = [{"id": "A", "product": "bush"}, {"id": "B", "product": "bush", "parameters": {"feed": 2}}]
    requests = [
        {"at": at, "action": "add", "orders": [order]} for at, order in zip((0, 900), orders, strict=True)
    ]
    tables = with_mapping(tender(1, orders=[]), name="feed")
    run = rig(tables, requests=[*requests, {"at": 400, "action": "scrap", "part": "A-1"}])
    run.run(until=399)
    assert not starts(run)
    alarms = run.session.controller.publisher.alarms.values()
    assert any('needs the parameter "feed", which A-1 lacks' in alarm.text for alarm in alarms)
    run.session.simulation.world.carry_by_hand("A-1", None, 399)
    outcome = run.run()
    assert (outcome.ok, outcome.scrapped, starts(run)) == (True, 1, [{"part": "B-1", "run": 2}])


def test_a_mapped_gauge_is_warned_of_and_needs_a_person():
    tables = tender(1)
    tables["machines"]["gauge"]["mapping"] = MAPPINGS["packml"]
    (warning,) = build_cell(tables).warnings
    assert "a mapping cannot read a result" in warning
    outcome = rig(tables, operator=1).run()
    assert (outcome.ok, outcome.alarms) == (True, {"step_in_doubt": 1})


def on_a_track():
    nodes = ["drawer", "lathe", "gauge", "rack", "tray", "bin"]
    tables = tender(
        3,
        buffers={"rack": {}, "spare": {"park": False}},
        pallets={"vise": {"count": 2}},
        vehicles={"agv": {"vda5050": {"manufacturer": "acme"}}},
        transport={},
        layout={"nodes": {node: [3 * n, 0] for n, node in enumerate(nodes)}, "two_way": [nodes]},
    )
    tables["products"]["bush"]["pallet"] = "vise"
    return tables


def test_a_vda5050_vehicle_is_told_the_pallet_and_the_nest():
    run = rig(on_a_track())
    assert run.run().ok
    told = {
        tuple(given.get(key) for key in ("stationName", "pallet", "position"))
        for message in run.sent
        if message.topic.endswith("/order")
        for node in json.loads(message.payload)["nodes"]
        for action in node["actions"]
        for given in [{each["key"]: each["value"] for each in action["actionParameters"]}]
    }
    nests = {(place, "vise", nest) for place in ("drawer", "tray") for nest in (1, 2, 3)}
    assert told - {("rack", "vise", None)} == nests | {("lathe", "vise", None), ("gauge", "vise", None)}


def test_only_a_place_in_use_needs_a_node():
    tables = on_a_track()
    tables["layout"]["stations"] = {"spare": "rack"}
    assert "spare" in build_cell(tables).warnings[0]
    tables["layout"]["stations"], tables["buffers"]["spare"] = {}, {}
    with pytest.raises(InputError, match='"spare" has no node'):
        build_cell(tables)
