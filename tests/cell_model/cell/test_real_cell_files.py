"""Mistakes in the keys for buffers, grippers, reach, pallets, stock, sampling and parameters."""

import copy
import tomllib

import pytest

from cell_model.cell.build import build_cell
from cell_model.errors import InputError, LimitError
from tests.cell_model.mutations import mutations
from tests.helpers import ROOT

CELL = tomllib.loads("""
name = "real"
machines = { lathe = { pick = 1 }, gauge = {} }
buffers.rack = { capacity = 2, park = true }
inputs.drawer = { capacity = 5 }
outputs = { tray = {}, bin = {} }
pallets = { vise = { count = 2 }, p1 = { home = "rack.1" } }
vehicles.robot = { capacity = 2, reach = ["drawer", "lathe", "gauge", "rack", "tray", "bin"] }
orders = [{ product = "A", parameters = { lot = 1 } }]
products.B = { pallet = "p1", route = [{ machine = ["lathe", "gauge"], time = 1 }] }
[products.A]
from = "drawer"
to = "tray"
pallet = "vise"
route = [
  { machine = "lathe", time = 1, park = false, parameters = { program = "O1" } },
  { machine = "gauge", time = 1, every = 2, reject = "bin" },
]
""")
STEP = "products/A/route/0"


def changed(path, value):
    tables = node = copy.deepcopy(CELL)
    *keys, last = (int(key) if key.isdigit() else key for key in path.split("/"))
    for key in keys:
        node = node[key]
    node[last] = value
    return tables


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("machines/lathe/pick", -1, "machines.lathe.pick: found -1. Write at least 0."),
        ("buffers/rack/capacity", 0, "buffers.rack.capacity: found 0. Write at least 1."),
        ("buffers/rack/capacity", 1000, "buffers: more slots than the limit of 1,000."),
        ("buffers/rack/park", "no", 'buffers.rack.park: found "no". Write true or false.'),
        ("buffers/rack/slots", 3, 'buffers.rack: unknown key "slots". Did you mean "capacity"?'),
        ("buffers/lathe", {}, "buffers.lathe: that name is also in [machines]."),
        ("buffers", {}, "pallets.p1.home: a home is a buffer's slot, and there is none."),
        ("inputs", ["drawer"], "inputs: found a list. Write a table."),
        ("inputs/drawer/capacity", 2.5, "inputs.drawer.capacity: found 2.5. Write a whole number."),
        ("outputs/drawer", {}, "outputs.drawer: that name is also in [inputs]."),
        ("pallets/vise/capacity", 2, 'pallets.vise: unknown key "capacity". Did you mean "count"?'),
        ("pallets/vise/count", 1000, "pallets: more than the limit of 1,000."),
        ("pallets/p1/home", "rack", 'no buffer slot named "rack". Choose from "rack.1", "rack.2".'),
        ("pallets/p1/count", 2, "pallets.p1: a home is for one pallet."),
        ("pallets/p2", {"home": "rack.1"}, 'pallets.p2.home: "rack.1" is the home of "p1".'),
        ("vehicles/robot/grippers", 2, 'unknown key "grippers". Did you mean "capacity"?'),
        ("vehicles/robot/capacity", 17, "vehicles.robot.capacity: found 17. Write at most the limit of 16."),
        ("vehicles/robot/reach", [], "vehicles.robot.reach: found a list. Write text in quotes, or a list"),
        ("vehicles/robot/reach/1", "lath", 'reach: no place named "lath". Did you mean "lathe"?'),
        ("vehicles/robot/reach", ["lathe", "gauge", "rack"], 'step 2: robot reaches "gauge" but not "bin"'),
        (
            "vehicles/robot/reach",
            ["gauge", "tray", "bin"],
            "products.B.route, step 1: nothing can take a part",
        ),
        ("products/A/from", "tray", 'products.A.from: no input named "tray".'),
        ("products/A/output", "tray", 'products.A: unknown key "output". Did you mean "to"?'),
        ("products/A/to", ["tray", "tray"], 'products.A.to: "tray" is listed twice.'),
        ("products/A/pallet", "vice", 'products.A.pallet: no pallet named "vice". Did you mean "vise"?'),
        ("products/A/pallet", "p1", 'products.A.from: a part on "p1" begins and ends at its home.'),
        (f"{STEP}/machine", "drawer", 'step 1: "drawer" is no machine. Name it in the product\'s "from".'),
        (f"{STEP}/machine", ["lathe", "mil"], 'step 1: no machine or buffer named "mil".'),
        (f"{STEP}/every", 0, "step 1, every: found 0. Write at least 1."),
        (f"{STEP}/every", 3, "step 1: without the steps that have every, none is left."),
        (f"{STEP}/reject", "scrap", 'step 1, reject: no output named "scrap".'),
        ("products/A/route/1/machine", "rack", 'step 2: the buffer "rack" gives no result.'),
        (f"{STEP}/program", "O1", 'step 1: unknown key "program". Did you mean "parameters"?'),
        (f"{STEP}/parameters/program", [1], "parameters.program: found a list. Write text, a finite number"),
        (f"{STEP}/parameters/program", "G1 " * 6000, "step 1, parameters: larger than the limit of 16 KiB."),
        (f"{STEP}/max_time", 9, 'the key "max_time" is for longest waits, which unjam does not cover.'),
        ("machines/lathe/setup_time", 9, 'unknown key "setup_time". Did you mean "setup"?'),
        ("orders/0/deadline", 9, 'unknown key "deadline". Did you mean "due"?'),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_mistake_is_named_with_its_place(path, value, message):
    with pytest.raises(InputError) as caught:
        build_cell(changed(path, value))
    assert message in str(caught.value)


def test_any_wrong_value_gives_a_short_error_or_a_cell():
    refused = 0
    for tables in mutations(CELL):
        try:
            build_cell(tables)
        except InputError as error:
            refused += 1
            assert len(str(error)) < 1500 and str(error).replace("\n", "").isprintable()
    assert refused > 500


def test_parameters_that_no_device_gets_are_named():
    tables = changed(f"{STEP}/machine", "rack")
    assert build_cell(tables).warnings == (
        'products.A.route, step 1: parameters are not used in "rack", which has no device',
    )


@pytest.mark.parametrize(("alike", "buffers", "steps"), [(500, 0, 500), (1, 990, 500), (200, 500, 8)])
def test_routes_with_too_many_ways_are_refused_before_they_are_built(alike, buffers, steps):
    sides = [[f"{side}{n}" for n in range(alike)] for side in "ab"]
    tables = {
        "name": "wide",
        "machines": {name: {} for side in sides for name in side},
        "buffers": {f"rack{n}": {} for n in range(buffers)},
        "products": {"A": {"route": [{"machine": sides[n % 2], "time": 1} for n in range(steps)]}},
    }
    with pytest.raises(LimitError, match="more ways from step to step"):
        build_cell(tables)


def test_the_manuals_example_loads():
    manual = (ROOT / "docs" / "real-cells.md").read_text()
    cell = build_cell(tomllib.loads(manual.split("```toml\n")[1].split("```")[0]))
    assert cell.slots["robot"] == ("robot.1", "robot.2")
