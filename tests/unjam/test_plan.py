"""`unjam plan`, as a user runs it."""

import json
import os
import pty
import signal
import subprocess

import pytest

from cell_model.cell.loading import load_cell
from cell_model.plans.plan import load_plan
from cell_model.plans.verify import verify
from tests.helpers import CONFIG, UNJAM, unjam

CELL = CONFIG / "9j8m.toml"
DATED = """
name = "dated"
machines = { M1 = {}, M2 = {} }
products.A.route = [{ machine = "M1", time = 1 }, { machine = "M2", time = 10 }]
products.B.route = [{ machine = "M1", time = 10 }, { machine = "M2", time = 1 }]
orders = [{ product = "A", due = 20 }, { product = "B", due = 11, priority = 3 }]
"""


@pytest.mark.parametrize(
    ("options", "policy", "method"),
    [([], "rp5", "paper"), (["--policy", "exact"], "exact", "insertion")],
)
def test_a_plan_is_valid_and_the_same_every_time(tmp_path, options, policy, method):
    command = ("plan", CELL, "--iterations", 500, "--seed", 7, *options, "-o")
    words = unjam(*command, tmp_path / "a.json", fresh=True).stdout
    figures = json.loads(unjam(*command, tmp_path / "b.json", "--json", "--csv", tmp_path / "b.csv").stdout)
    plan = load_plan(tmp_path / "a.json")
    assert verify(load_cell(CELL), plan) is None
    assert (plan.policy, plan.method, plan.seed, plan.fingerprint) == (
        policy,
        method,
        7,
        load_cell(CELL).fingerprint,
    )
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    assert (figures["makespan"], figures["iterations"]) == (plan.makespan, 500)
    assert f"lower bound {plan.lower_bound:.0f} min, gap {plan.gap:.1%}" in words
    assert len((tmp_path / "b.csv").read_text().splitlines()) == len(plan.moves) + 1


def test_each_orders_finish_and_lateness_are_reported(tmp_path):
    (tmp_path / "cell.toml").write_text(DATED)
    result = unjam(
        "plan",
        tmp_path / "cell.toml",
        "-o",
        tmp_path / "plan.json",
        "--objective",
        "tardiness",
        "--iterations",
        200,
    )
    assert result.stdout.splitlines()[-3:] == [
        "Weighted tardiness 1.",
        "  B  out at 11, due 11",
        "  A  out at 21, due 20, late by 1",
    ]


def test_ctrl_c_keeps_the_best_plan_and_a_terminal_shows_a_bar(tmp_path):
    ours, theirs = pty.openpty()
    command = [*UNJAM, "plan", CELL, "-o", tmp_path / "plan.json", "--time-limit", "1000"]
    with subprocess.Popen(
        command, stderr=theirs, stdout=subprocess.PIPE, env=os.environ | {"TERM": "xterm"}
    ) as process:
        os.close(theirs)
        try:
            shown = b""
            while b"bound" not in shown:
                shown += os.read(ours, 4096)
            process.send_signal(signal.SIGINT)
            assert process.wait(60) == 0
        finally:
            process.kill()
            os.close(ours)
    assert b"%" in shown
    assert verify(load_cell(CELL), load_plan(tmp_path / "plan.json")) is None


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--method", "insertion"], "9j8m.toml: method insertion does not keep to the quotas of rp5"),
        (["--policy", "rp3"], "9j8m.toml: policy rp3 is not sound"),
        (["--time-limit", "inf"], "--time-limit"),
        (["--workers", "0"], "--workers"),
        (["--csv", "plan.json"], "reads or writes that file already"),
        (["--csv", "9j8m.toml"], "reads or writes that file already"),
        (["--csv", "missing/plan.csv"], "does not exist"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(tmp_path, options, words):
    (tmp_path / "9j8m.toml").write_bytes(CELL.read_bytes())
    result = unjam("plan", "9j8m.toml", "-o", "plan.json", *options, cwd=tmp_path)
    assert result.returncode == 2
    assert words in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["9j8m.toml"]
