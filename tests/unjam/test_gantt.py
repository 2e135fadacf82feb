"""`unjam gantt`, and the pictures and tables behind it."""

import csv
import io
import json
from random import Random
from xml.etree import ElementTree

import pytest
from matplotlib.image import imread

from cell_model.cell.loading import load_cell
from cell_model.cell.random_cells import random_cell
from cell_model.plans.plan import load_plan
from planner.gantt import plan_csv, render, write_gantt
from planner.search import make_plan
from tests.helpers import small_cell, unjam

CELL = """
name = "two"
machines = { M1 = {}, M2 = {} }
products.A.route = [{ machine = "M1", time = 4 }, { machine = "M2", time = 2.5 }]
orders = [{ product = "A" }]
vehicles.agv = { start = "out" }
transport.places = ["in", "M1", "M2", "out"]
transport.travel = [[0, 1, 1, 1], [1, 0, 1, 1], [1, 1, 0, 1], [2, 1, 1, 0]]
"""
MOVES = [("in", "M1", 2), ("M1", "M2", 10), ("M2", "out", 13.5)]
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture
def folder(tmp_path):
    """With a plan that has only the keys which another tool would write."""
    moves = [{"part": "A-1", "from": a, "to": b, "vehicle": "agv", "start": start} for a, b, start in MOVES]
    (tmp_path / "cell.toml").write_text(CELL)
    for name, makespan in (("plan", 14.5), ("wrong", 9)):
        (tmp_path / f"{name}.json").write_text(
            json.dumps({"format": 1, "policy": "exact", "makespan": makespan, "moves": moves})
        )
    return tmp_path


def bars(svg):
    return [box for box in ElementTree.fromstring(svg).iter(f"{SVG}rect") if box.get("data-part")]


def test_working_blocked_carrying_and_empty_drives_are_told_apart(folder):
    assert unjam("gantt", "cell.toml", "plan.json", "-o", "chart.SVG", cwd=folder).returncode == 0
    drawn = bars((folder / "chart.SVG").read_text())
    assert [(box.get("class"), box[0].text) for box in drawn[:4]] == [
        ("empty", "agv drives empty to in for A-1: 0 to 2 s"),
        ("carrying", "agv carries A-1 from in to M1: 2 to 3 s"),
        ("working", "A-1 works on M1: 3 to 7 s"),
        ("blocked", "A-1 blocks M1: 7 to 10 s"),
    ]
    assert [round(float(box.get("width")) / float(drawn[1].get("width")), 1) for box in drawn] == [
        2,
        1,
        4,
        3,
        1,
        2.5,
        1,
    ]
    assert len({(box.get("fill"), box.get("stroke")) for box in drawn}) == 4


def test_the_table_has_a_row_per_move(folder):
    unjam("gantt", "cell.toml", "plan.json", "-o", "moves.csv", cwd=folder)
    assert (folder / "moves.csv").read_text("utf-8-sig").splitlines() == [
        "move,part,order,product,from,to,vehicle,start,arrival,step,done,blocked",
        "1,A-1,A,A,in,M1,agv,2,3,1,7,3",
        "2,A-1,A,A,M1,M2,agv,10,11,2,13.5,0",
        "3,A-1,A,A,M2,out,agv,13.5,14.5,,,",
    ]


def test_a_stretch_of_time_shows_only_its_bars(folder):
    svg = render(load_cell(folder / "cell.toml"), load_plan(folder / "plan.json"), ".svg", 4, 9)
    assert [box.get("class") for box in bars(svg)] == ["working", "blocked"]


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["plan.json", "-o", "chart.pdf"], 2, ".svg, .png, .html or .csv"),
        (["plan.json", "-o", "chart.svg", "--start", "99"], 2, "from 0 to 14.5"),
        (["cell.toml", "-o", "chart.svg"], 2, "not valid JSON"),
        (["wrong.json", "-o", "chart.svg"], 1, "wrong.json: invalid: makespan is 9"),
    ],
)
def test_what_cannot_be_drawn_is_refused(folder, arguments, status, words):
    result = unjam("gantt", "cell.toml", *arguments, cwd=folder)
    assert (result.returncode, words in result.stderr) == (status, True)
    assert not list(folder.glob("chart.*"))


@pytest.mark.filterwarnings("error::UserWarning")
def test_names_stay_text_in_every_format(tmp_path):
    names = ["<script>x()", "\"&'", "$\\frac{$", "=1-2", "\u65cb\u76e4"]
    cell = small_cell({name: f"{name}:9" for name in names}, name="<b>$_$", vehicles={"=1-2": {}})
    plan = make_plan(cell, iterations=0)
    assert set(names) <= {
        text.text for text in ElementTree.fromstring(render(cell, plan, ".svg")).iter(f"{SVG}text")
    }
    page = render(cell, plan, ".html")
    assert (page.count("<script>"), page.count("<b>"), page.count("http")) == (1, 0, 1)
    assert not any(
        field.startswith("=")
        for row in csv.reader(io.StringIO(plan_csv(cell, plan).decode()))
        for field in row
    )
    write_gantt(cell, plan, tmp_path / "chart.png")
    assert imread(tmp_path / "chart.png").std() > 0.05


def test_any_plan_stays_inside_its_picture():
    cells = [random_cell(Random(seed)) for seed in range(30)]
    for cell in [
        *cells,
        cells[0].with_orders([]),
        small_cell({"A": "M1:0"}),
        small_cell({"A": "M1 M2"}, 3000),
    ]:
        svg = render(cell, make_plan(cell, iterations=0), ".svg")
        width = float(ElementTree.fromstring(svg).get("width"))
        assert all(0 < float(box.get("x")) <= width - float(box.get("width")) for box in bars(svg))
        assert bool(bars(svg)) == bool(cell.parts)
        assert len(svg) < 2_000_000
