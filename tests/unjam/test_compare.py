"""`unjam compare`."""

import json
from concurrent.futures import ThreadPoolExecutor
from random import Random

from cell_model.cell.loading import load_cell
from cell_model.cell.random_cells import random_cell
from planner.compare import Limits, compare
from planner.what_if import changes
from tests.helpers import CONFIG, small_cell, small_tables, unjam


def compared(cell, iterations=30):
    with ThreadPoolExecutor(2) as executor:
        return compare(cell, Limits(None, iterations, 0), executor)


def test_the_papers_table_has_its_pattern():
    found = json.loads(
        unjam(
            "compare", CONFIG / "9j8m.toml", "--iterations", 2000, "--no-what-if", "--json", fresh=True
        ).stdout
    )
    rows = {(row["policy"], row["loem"]): row["makespan"] for row in found["policies"]}
    assert (
        found["infinite_buffers"]
        < rows["exact", False]
        < rows["rp5", True]
        < rows["rp2", False]
        < rows["rp1", False]
    )
    assert (len(rows), rows["rp3", False], found["what_if"]) == (11, None, [])


def test_the_table_names_the_bottleneck_and_why_a_policy_is_missing(tmp_path):
    (tmp_path / "cell.toml").write_text(
        'name = "[bold]"\nmachines = { saw = { capacity = 2 }, oven = {} }\n'
        'orders = [{ product = "A", quantity = 4 }]\n'
        'products.A.route = [{ machine = "saw", time = 1 }, { machine = "oven", time = 10 }]\n'
    )
    table = unjam("compare", tmp_path / "cell.toml", "--iterations", 200).stdout
    lines = [" ".join(line.split()) for line in table.splitlines()]
    assert lines[0].startswith("[bold]: ")
    assert {"rp5 - -", "exact 41", "vehicle 41 0.0%", "slot on saw 41 0.0%", "slot on oven 21 48.8%"} <= set(
        lines
    )
    assert sum("not sound" in line for line in lines) == 1


def test_a_second_vehicle_helps_where_the_first_is_the_bottleneck():
    found = compared(small_cell({"A": "M1:0", "B": "M2:0"}, 2, transport={"pick": 1}), 200)
    assert (found.policies[-1].makespan, found.what_if[0].makespan) == (8, 4)


def test_any_cell_is_compared_and_more_freedom_never_shows_as_a_loss():
    for seed in range(12):
        cell = random_cell(Random(seed), plain=seed % 2 == 0)
        found = compared(cell)
        exact = found.policies[-1].makespan
        assert found.lower_bound <= exact <= min(row.makespan for row in found.policies if not row.refused)
        assert [change.machine for change in found.what_if] == [None, *cell.slots]
        assert max(found.infinite_buffers, *(change.makespan for change in found.what_if)) <= exact


def test_a_change_that_the_limits_forbid_is_named_and_no_orders_are_no_error():
    found = compared(small_cell({"A": "M1"}, vehicles={f"v{n}": {} for n in range(100)}, orders=[]))
    assert found.what_if[0].makespan is None and "vehicles" in found.what_if[0].refused
    assert found.what_if[1].makespan == 0


def test_a_real_cell_is_compared_without_the_papers_rows(write_toml):
    tables = small_tables({"A": "M1:10 M2:10"}, 4, pallets={"vise": {}})
    tables["products"]["A"]["pallet"] = "vise"
    printed = unjam("compare", write_toml(tables), "--iterations", 50).stdout
    lines = {" ".join(line.split()) for line in printed.splitlines()}
    assert {"exact 80", "pallet vise 50 37.5%", "gripper on handler 80 0.0%"} <= lines
    assert "rp2" not in printed and "this one has pallets" in printed


def test_a_buffer_or_a_gripper_helps_where_parts_cross():
    found = compared(small_cell({"A": "M1:5 M2:5", "B": "M2:5 M1:5"}), 100)
    assert found.policies[-1].makespan == 20
    assert [(row.kind, row.makespan) for row in found.what_if_storage] == [("buffer", 10), ("gripper", 10)]


def test_no_change_is_refused_for_how_the_devices_talk():
    cell = load_cell(CONFIG / "plc.toml")
    assert len([change.applied_to(cell) for change in changes(cell)]) >= 5
