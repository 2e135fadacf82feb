"""`--start`, and charts and tables of cells with calendars and set-ups."""

import csv
import io
import json
import time
from datetime import UTC, datetime
from itertools import pairwise
from random import Random

import pytest

import unjam as api
from cell_model.cell.random_cells import random_real_tables, with_people
from cell_model.plans.timetable import Timetable
from planner.gantt import plan_csv, render
from planner.gantt.dates import date_ticks
from planner.gantt.timeline import bars, rows
from tests.helpers import CONFIG, unjam
from tests.planner.support import MIDNIGHT
from unjam.soak.random_plans import random_plan

SHIFT = """
name = "shift"
time_unit = "min"
timezone = "Europe/Berlin"
calendars.day.open = ["Mon-Fri 06:00-14:00"]
machines.load = { manual = true, calendar = "day", setup = { time = 20 } }
products.A.route = [{ machine = "load", time = 30 }, { machine = "load", time = 60 }]
orders = [{ product = "A" }]
"""
FRIDAY = "2027-01-08T13:00"
"""The set-up and the first step fit, and the second waits for Monday."""


@pytest.fixture
def shift(tmp_path):
    (tmp_path / "shift.toml").write_text(SHIFT)
    return tmp_path / "shift.toml"


def test_a_plan_and_its_orders_count_from_the_start(shift, tmp_path):
    orders, path = tmp_path / "orders.csv", tmp_path / "plan.json"
    orders.write_text("id,product,quantity,due\nA,A,1,2027-01-08T15:00+01:00\n")
    said = unjam("plan", shift, "-o", path, "--start", FRIDAY, "--orders", orders, "--iterations", 5).stdout
    assert "From Fri 2027-01-08 13:00 to Mon 2027-01-11 07:00 (Europe/Berlin)." in said
    assert "out at 3960 (Mon 2027-01-11 07:00), due 120 (Fri 2027-01-08 15:00)" in said
    assert api.load_plan(path).starts_at == "2027-01-08T13:00:00+01:00"
    assert "makespan 3960 from 2027-01-08T13:00:00+01:00" in unjam("verify", shift, path).stdout


def test_a_start_that_is_wrong_or_of_no_use_is_named(shift, tmp_path):
    command = ("-o", tmp_path / "plan.json", "--iterations", 0, "--policy", "exact", "--start")
    wrong = unjam("plan", shift, *command, "Friday")
    assert wrong.returncode == 2 and '--start: found "Friday". Write a time such as' in wrong.stderr
    assert "--start has no effect" in unjam("plan", CONFIG / "9j8m.toml", *command, FRIDAY).stderr
    assert api.load_plan(tmp_path / "plan.json").starts_at is None


def test_every_variant_of_a_comparison_has_the_same_start(shift):
    found = json.loads(unjam("compare", shift, "--start", FRIDAY, "--iterations", 5, "--json").stdout)
    assert found["starts_at"] == "2027-01-08T13:00:00+01:00"
    assert {row["makespan"] for row in (found["policies"][-1], *found["what_if"])} == {3960}


def test_the_api_takes_a_datetime_or_text_and_else_starts_now(shift):
    cell = api.load_cell(shift)
    for start in (FRIDAY, datetime(2027, 1, 8, 13), datetime(2027, 1, 8, 12, tzinfo=UTC)):
        assert api.plan(cell, start=start, iterations=0).makespan == 3960
    before = time.time()
    assert before - 1 <= api.plan(cell, iterations=0).origin <= time.time() + 1
    with pytest.raises(api.InputError, match=r"start: found 5\. Give a datetime"):
        api.plan(cell, start=5)
    with pytest.warns(api.InputWarning, match="start has no effect"):
        api.plan(api.load_cell(CONFIG / "9j8m.toml"), policy="exact", start=FRIDAY, iterations=0)


def test_a_chart_and_a_table_show_the_set_up_the_wait_and_the_dates(shift):
    cell = api.load_cell(shift)
    plan = api.plan(cell, start=FRIDAY, iterations=0)
    assert sorted((bar.start, bar.end, bar.kind) for bar in bars(cell, plan) if bar.row.name == "load") == [
        (0, 20, "setup"),
        (20, 50, "working"),
        (50, 3900, "waiting"),
        (3900, 3960, "working"),
    ]
    svg = render(cell, plan, ".svg")
    assert "day is closed: 60 to 3900 min (Fri 2027-01-08 14:00 to Mon 2027-01-11 06:00)" in svg
    assert "load is set up for A: 0 to 20 min" in svg and ">Sun 2027-01-10 00:00<" in svg
    assert render(cell, plan, ".png").startswith(b"\x89PNG")
    row = next(csv.DictReader(io.StringIO(plan_csv(cell, plan).decode("utf-8-sig"))))
    assert [row[key] for key in ("family", "setup_start", "setup_end", "waits", "done", "done_date")] == [
        *("A", "0", "20", "3850", "3960", "2027-01-11T07:00:00+01:00")
    ]


@pytest.mark.parametrize(
    ("start", "hours"),
    [("2027-03-28T00:00+01:00", "01 03 04 05"), ("2027-10-31T00:00+02:00", "01 02 02 03")],
)
def test_the_axis_follows_the_clocks_when_they_change(shift, start, hours):
    cell = api.load_cell(shift)
    ticks = list(date_ticks(cell, Timetable(cell, datetime.fromisoformat(start).timestamp()), 0, 240, 60))
    assert [at for at, _ in ticks] == [0, 60, 120, 180, 240]
    assert [text for _, text in ticks] == [f"Sun {start[:10]} 00:00", *(f"{h}:00" for h in hours.split())]


def test_no_two_bars_of_a_slot_overlap():
    kinds = set()
    for seed in range(12):
        rng = Random(seed)
        cell = api.build_cell(with_people(rng, random_real_tables(rng)))
        drawn = list(bars(cell, random_plan(cell, rng, starts_at=MIDNIGHT)))
        assert {bar.row for bar in drawn} <= set(rows(cell))
        for row in (row for row in rows(cell) if row.section == "machine"):
            stretches = sorted((bar.start, bar.end) for bar in drawn if bar.row == row)
            assert all(end <= start + 1e-6 for (_, end), (start, _) in pairwise(stretches))
        kinds |= {bar.kind for bar in drawn}
    assert {"setup", "waiting"} <= kinds
