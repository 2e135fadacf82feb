import re
import subprocess
import sys

import pytest

import unjam
from tests.helpers import CONFIG, ROOT, small_cell

CROSSING = {"P": "A B", "Q": "B A"}


def test_every_exported_name_resolves_and_no_other():
    assert all(getattr(unjam, name) for name in unjam.__all__)
    assert not hasattr(unjam, "make_plan")


def test_the_documented_example_runs():
    example = re.search(r"```python\n(.*?)```", (ROOT / "docs/python-api.md").read_text(), re.DOTALL)[1]
    assert subprocess.run([sys.executable, "-c", example], check=False).returncode == 0


def test_a_plan_is_saved_loaded_drawn_and_run_with_faults(tmp_path):
    cell = unjam.load_cell(CONFIG / "agvs.toml")
    unjam.plan(cell, iterations=50).save(tmp_path / "plan.json")
    plan = unjam.load_plan(tmp_path / "plan.json")
    unjam.gantt(cell, plan, tmp_path / "plan.svg")
    assert "PO-17" in (tmp_path / "plan.svg").read_text()
    outcome = unjam.dry_run(cell, plan, faults=CONFIG / "faults.toml")
    assert outcome.ok
    assert outcome.finished + outcome.scrapped == 10


@pytest.mark.parametrize("policy", ["exact", "rp2", "rp5"])
def test_the_gate_allows_progress_and_refuses_a_jam(policy):
    gate = unjam.Gate(small_cell(CROSSING), policy)
    assert gate.ask({}, "in", "A", product="P")
    assert gate.ask({"A": ("P", 1)}, "A", "B")
    assert gate.ask({"B": ("P", 2)}, "B", "out")
    assert not gate.ask({"A": ("P", 1)}, "in", "B", product="Q")
    assert gate.ask({"A": ("P", 1)}, "in", "A", product="P").reason == "A is not empty"


@pytest.mark.parametrize(
    ("parts", "source", "target", "product", "words"),
    [
        ({"X": ("P", 1)}, "in", "A", "P", 'no slot named "X"'),
        ({"A": ("Z", 1)}, "A", "B", None, 'no product named "Z"'),
        ({"A": ("P", 2)}, "A", "B", None, "is not on this machine"),
        ({}, "A", "B", None, "no occupied slot"),
        ({}, "in", "A", None, "no product"),
        ({}, "in", "B", "P", "does not go from in to B"),
    ],
)
def test_the_gate_names_what_is_wrong_with_a_question(parts, source, target, product, words):
    with pytest.raises(unjam.InputError, match=words):
        unjam.Gate(small_cell(CROSSING)).ask(parts, source, target, product=product)


@pytest.mark.parametrize("options", [{"jitter": 2}, {"jitter": float("nan")}, {"speed": 0}])
def test_a_dry_run_refuses_senseless_numbers(options):
    with pytest.raises(unjam.InputError, match=next(iter(options))):
        unjam.dry_run(small_cell(CROSSING), **options)
