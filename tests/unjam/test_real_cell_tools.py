"""Analysis, charts, what-if questions, order files and the gate's API, on real cells."""

import csv
import io
import tomllib
from collections import Counter
from itertools import pairwise
from random import Random

import pytest

import unjam
from cell_model.analysis.states import StateSpace
from cell_model.analysis.text import describe
from cell_model.cell.model import OUTSIDE
from cell_model.cell.random_cells import random_real_tables
from cell_model.orders.reader import read_order_file
from cell_model.plans.situation import Situation
from cell_model.plans.timing import movements, time_movements
from planner.gantt import plan_csv, render
from planner.gantt.timeline import bars, rows
from planner.what_if import carried_over, changes
from tests.cell_model.real_rules import Rules
from tests.helpers import CONFIG, ROOT, small_tables
from unjam import PartState
from unjam.soak.random_plans import random_plan

TENDER, POOL, ARMS = (
    unjam.load_cell(CONFIG / f"real/{n}.toml") for n in ("tender", "pallet-pool", "two-arms")
)


def cells(count, first=0):
    for seed in range(first, first + count):
        rng = Random(seed)
        tables = random_real_tables(rng, machines=3)
        yield tables, unjam.build_cell(tables), rng


def test_an_example_jam_keeps_to_the_rules_and_leaves_no_move():
    jams = 0
    for tables, cell, _ in cells(15, first=6):
        if not (jam := unjam.analyze(cell).example):
            continue
        jams, rules, inside = jams + 1, Rules(tables), {}
        for move in jam.moves:
            product, count = move.part.split("-")
            fresh = (p for p in rules.releases(product, int(count)) if p[2:4] == (move.pallet, move.source))
            assert move.target not in (part[3] for part in inside.values())
            inside[move.part] = dict(rules.moves(inside.get(move.part) or next(fresh)))[move.target]
        taken = {part[3] for part in inside.values()}
        free = [there for part in inside.values() for to, there in rules.moves(part) if to not in taken]
        assert not any(there is None or rules.can_empty(frozenset([there])) for there in free)
        used = Counter(move.pallet for move in jam.moves if move.pallet)
        assert all(used[name] <= cell.spec.pallets[name].count for name in used)
    assert jams > 3


@pytest.mark.parametrize(("count", "states", "can_jam"), [(1, 5, False), (2, 9, True)])
def test_pallets_limit_the_states_and_can_rule_out_a_jam(count, states, can_jam):
    tables = small_tables({"P": "A B", "Q": "B A"}, pallets={"vise": {"count": count}})
    for product in tables["products"].values():
        product["pallet"] = "vise"
    analysis = unjam.analyze(unjam.build_cell(tables), states=True)
    assert (analysis.can_jam, analysis.cycles) == (can_jam, ())
    # With two, every pair but that of two parts on their last machines, who would have had to swap.
    assert analysis.states.reachable == states - (count == 2)
    assert "do not apply to a cell with pallets" in describe(analysis)
    assert analysis.to_dict()["cycles_do_not_apply"] == "pallets"


def test_a_part_gives_way_to_one_that_has_no_other_pallet():
    tables = small_tables({"P": "A", "Q": "B", "R": "C"}, pallets={"x": {}, "y": {}})
    for name, pallets in {"P": ["x", "y"], "Q": "x", "R": "x"}.items():
        tables["products"][name]["pallet"] = pallets
    assert StateSpace(unjam.build_cell(tables)).reachable() == {(), (0,), (1,), (2,), (0, 1), (0, 2)}


def test_every_bar_has_a_row_and_none_overlaps_another():
    sections = set()
    for _, cell, rng in cells(15):
        plan = random_plan(cell, rng)
        spans = {row: [] for row in rows(cell)}
        for bar in bars(cell, plan):
            spans[bar.row].append((bar.start, bar.end))
            sections.add((bar.row.section, bar.kind))
        assert all(a[1] <= b[0] + 1e-6 for own in spans.values() for a, b in pairwise(own))
        assert render(cell, plan, ".svg").startswith("<svg")
        table = list(csv.DictReader(io.StringIO(plan_csv(cell, plan).decode("utf-8-sig"))))
        pallets = {move.part: move.pallet for move in plan.moves if move.pallet}
        assert [row["pallet"] for row in table] == [pallets.get(move.part, "") for move in plan.moves]
        assert sum(row["stay"] == "" for row in table) == len(cell.parts)
    assert {
        ("buffer", "working"),
        *((name, "holding") for name in ("buffer", "gripper", "pallet")),
    } < sections


def test_a_plan_carries_over_to_the_cell_with_one_more_of_anything():
    kinds = set()
    for _, cell, rng in cells(10):
        plan = random_plan(cell, rng)
        for change in changes(cell):
            variant = change.applied_to(cell)
            start = Situation.at_start(variant)
            timed = time_movements(
                variant, start, movements(variant, start, carried_over(plan, cell, variant)), in_turn=True
            )
            moves = [unjam.Move(m.part, m.source, m.target, m.vehicle, m.start, m.pallet) for m in timed]
            again = unjam.Plan(policy="exact", makespan=max(m.end for m in timed), moves=moves)
            assert unjam.verify(variant, again) is None and variant.fingerprint != cell.fingerprint
            kinds.add(change.kind)
    assert len(kinds) == 6


def test_one_more_is_like_what_the_cell_has():
    arms = {change.label: change.applied_to(ARMS) for change in changes(ARMS)}
    assert arms["vehicle like right"].places.reach["spare0"] == ARMS.places.reach["right"]
    pallets = [change for change in changes(POOL) if change.kind == "pallet"]
    assert [change.name for change in pallets] == ["p1", "p3", "p5", "p6", "p7", "p8"]
    assert next(changes(POOL)).applied_to(POOL).vehicles == {"cart": "rack", "spare0": "rack"}
    pool = pallets[0].applied_to(POOL)
    assert (pool.places.homes["spare0"], pool.spec.products["aaa"].pallet) == (
        "rack.10",
        ["p1", "p2", "spare0"],
    )


def test_the_gate_allows_each_move_of_a_valid_plan():
    for _, cell, rng in cells(15):
        gate, parts, steps = unjam.Gate(cell), {}, {}
        for move in random_plan(cell, rng).moves:
            product, number = move.part.split("-")
            assert gate.ask(
                parts, move.source, move.target, product=product, number=int(number), pallet=move.pallet
            )
            was = parts.pop(move.source, PartState(product, 0, int(number), move.pallet))
            step = steps[move.part] = cell.step_into(
                product, steps.get(move.part, OUTSIDE), move.target, move.part, move.source
            )
            if step != OUTSIDE:
                own = cell.steps[step]
                has_parked = own.kind == "parked" or (own.kind == "gripped" and bool(was.has_parked))
                parts[move.target] = was._replace(step=own.number, has_parked=has_parked)


def test_the_gate_keeps_a_gripper_free_and_counts_pallets():
    gate, parts = unjam.Gate(TENDER), {"lathe": PartState("bush", 1, 1), "robot.1": PartState("bush", 0, 2)}
    assert gate.ask(parts, "lathe", "robot.2")
    assert gate.ask(parts, "drawer", "robot.2", product="bush", number=3).cycle == ("robot", "lathe")
    assert gate.ask({"robot.1": PartState("bush", 2, failed=True)}, "robot.1", "bin")
    loaded = {"load.1": PartState("aaa", 1, pallet="p1")}
    assert unjam.Gate(POOL).ask(loaded, "rack.2", "load.2", product="aaa")
    assert unjam.Gate(POOL).ask(loaded, "rack.1", "load.2", product="aaa").reason == "no pallet p1 is free"


@pytest.mark.parametrize(
    ("cell", "parts", "source", "target", "words"),
    [
        (
            TENDER,
            {"lathe": ("bush", 1)},
            "lathe",
            "robot.1",
            "parts, lathe: not every part .* Give its number",
        ),
        (TENDER, {"robot.1": PartState("bush", 1, 1)}, "robot.1", "tray", "does not go from robot.1 to tray"),
        (TENDER, {"gauge": PartState("bush", 2, 2)}, "gauge", "robot.1", "does not bring such a part here"),
        (TENDER, {}, "in", "robot.1", 'no occupied slot named "in"'),
        (POOL, {"mc1": ("aaa", 2)}, "mc1", "load.1", 'could be on "p1" or "p2". Give its pallet'),
        (POOL, {"mc1": PartState("aaa", 2, pallet="p9")}, "mc1", "load.1", 'no pallet named "p9"'),
        (
            POOL,
            dict.fromkeys(["mc1", "mc2"], PartState("aaa", 2, pallet="p1")),
            "mc1",
            "load.1",
            "more parts",
        ),
    ],
)
def test_the_gate_asks_for_what_it_cannot_know(cell, parts, source, target, words):
    with pytest.raises(unjam.InputError, match=words):
        unjam.Gate(cell).ask(parts, source, target)


def test_the_manuals_examples_hold(monkeypatch):
    monkeypatch.chdir(ROOT)
    exec((ROOT / "docs/python-api.md").read_text().split("```python\n")[2].split("```")[0], {"unjam": unjam})
    tables = tomllib.loads((ROOT / "README.md").read_text().split("```toml\n")[1].split("```")[0])
    assert len(unjam.build_cell(tables).parts) == 20


def orders_in(text, **options):
    tables = small_tables({"P": "A"})
    tables["products"]["P"]["parameters"] = {"program": "O1", "feed": 0.5, "coolant": True}
    return read_order_file(text.encode(), "orders.csv", unjam.build_cell(tables), **options)


def test_a_column_gives_a_parameter_of_the_type_that_the_cell_file_has():
    found = orders_in(
        "id;product;qty;Parameters.program;parameters.feed (mm);Wet;parameters.lot\n"
        "A;P;1;007;0,25;no;12\nB;P;1;;;;\n",
        means={"Wet": "parameters.coolant"},
    )
    assert [order.parameters for order in found.orders] == [
        {"program": "007", "feed": 0.25, "coolant": False, "lot": "12"},
        None,
    ]
    assert found.remarks == []
    assert orders_in("id,product,qty,program\nA,P,1,O2\n").orders[0].parameters is None


@pytest.mark.parametrize(
    ("heading", "words"),
    [
        ("parameters.feed", 'row 2, "parameters.feed": found "fast". Write a number'),
        ("parameters.coolant", "Write true or false"),
        ("parameter.feed", "a parameter"),
        ("parameters.a,parameters.a", "could both be"),
    ],
)
def test_a_wrong_parameter_column_is_named(heading, words):
    with pytest.raises(unjam.InputError, match=words):
        orders_in(f"id,product,qty,{heading}\nA,P,1,fast\n")


def test_places_between_steps_do_not_count_toward_the_limit_on_an_order_file():
    found = read_order_file(b"id,product,qty\nA,aaa,100000\n", "orders.csv", POOL)
    assert found.orders[0].quantity == 100_000
