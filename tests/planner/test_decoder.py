"""The paper's decoder, its compiled policies and its schedule."""

import math
from random import Random

import pytest

from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from cell_model.cell.random_cells import random_tables
from cell_model.errors import InputError
from cell_model.plans.verify import verify
from cell_model.policies import make_policy
from planner.paper.chain import epoch_length, first_temperature
from planner.search import buffered_makespan, make_plan
from tests.helpers import CONFIG, small_cell
from tests.planner import twin
from tests.planner.support import Decoder


def cell_in_quarters(seed):
    """The twin adds floats, which is exact for quarters."""

    def rounded(value):
        if isinstance(value, dict):
            return {key: rounded(item) for key, item in value.items()}
        if isinstance(value, list):
            return [rounded(item) for item in value]
        return round(value * 4) / 4 if isinstance(value, float) else value

    rng = Random(seed)
    tables = rounded(random_tables(rng, plain=True, machines=6, parts=4))
    tables["orders"][0]["release"] = rng.choice([0, 7])
    return build_cell(tables)


@pytest.mark.parametrize("name", ["rp1", "rp2", "rp3", "rp4", "rp5"])
def test_the_compiled_decoder_and_policies_agree_with_their_twin(name):
    paper = [load_cell(CONFIG / f"{cell}.toml") for cell in ("9j8m", "12j11m", "12j6m")]
    compared = 0
    for seed, cell in enumerate([*paper * 4, *map(cell_in_quarters, range(80))]):
        for loem in (False, True):
            try:
                policy = make_policy(cell, name, loem)
            except InputError:
                continue
            compiled = Decoder(cell, policy)
            keys, named = compiled.random_keys(seed)
            assert compiled.decode(keys) == twin.decode(cell, policy, named), (seed, loem)
            compared += 1
    assert compared > 80


@pytest.mark.parametrize(
    ("policy", "loem", "makespan"), [("rp2", False, 1266), ("rp4", False, 976), ("rp5", True, 926)]
)
def test_the_papers_method_reaches_the_known_makespans(policy, loem, makespan):
    plan = make_plan(load_cell(CONFIG / "9j8m.toml"), policy=policy, loem=loem, iterations=60_000)
    assert (plan.method, plan.makespan) == ("paper", makespan)


def test_an_epoch_and_the_first_temperature_are_the_papers():
    assert epoch_length(parts=9, machines=8) == 2880
    temperature = first_temperature(tried=100, rises=50, risen=500)
    assert 0.5 + 0.5 * math.exp(-10 / temperature) == pytest.approx(0.9)


def test_with_infinite_buffers_two_parts_can_cross():
    cell = small_cell({"A": "M1:5 M2:5", "B": "M2:5 M1:5"})
    assert buffered_makespan(cell, iterations=100) == 10
    assert make_plan(cell, iterations=100).makespan == 20


def test_more_release_times_than_the_decoder_looks_at_once_are_all_planned():
    orders = [{"id": f"O{n}", "product": "AB"[n % 2], "release": n / 2} for n in range(600)]
    cell = small_cell({"A": "M1:1 M2:2", "B": "M3:2 M1:1"}, orders=orders)
    plan = make_plan(cell, policy="rp5", iterations=3)
    assert verify(cell, plan) is None
    assert plan.makespan < 600 * 3  # One part at a time would take that.
