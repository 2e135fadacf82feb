import json
import os
import pty
import signal
import subprocess
import sys

import pytest

from tests.helpers import CONFIG, UNJAM, small_tables, unjam


@pytest.fixture(scope="module")
def planned(tmp_path_factory):
    plan = tmp_path_factory.mktemp("planned") / "plan.json"
    assert unjam("plan", CONFIG / "agvs.toml", "-o", plan, "--iterations", 300, timeout=200).returncode == 0
    return [CONFIG / "agvs.toml", "--plan", plan]


def test_in_virtual_time_without_jitter_the_plans_makespan_is_met(planned):
    outcome = json.loads(unjam("dry-run", *planned, "--virtual", "--json").stdout)
    assert (outcome["finished"], outcome["violations"]) == (8, 0)
    assert outcome["makespan"] <= outcome["planned_makespan"]
    for spent in (*outcome["machines"].values(), *outcome["vehicles"].values()):
        assert sum(spent.values()) == pytest.approx(outcome["makespan"])
    assert outcome["machines"]["gauge"]["working"] == 4 * 6 + 4 * 8


def test_a_seed_gives_the_same_faulty_run_again(planned):
    line = ["dry-run", *planned, "--virtual", "--json", "--jitter", 0.3, "--faults", CONFIG / "faults.toml"]
    first, other = (unjam(*line, "--seed", seed) for seed in (1, 2))
    again = unjam(*line, "--seed", 1, fresh=True)
    assert (first.returncode, other.returncode) == (0, 0)
    assert first.stdout == again.stdout != other.stdout
    assert " at=20.00  alarm=device_fault" in first.stderr


# A real compilation takes half a minute, so this only raises numba's event where one would begin.
AS_IF_COMPILING = """
from numba.core import event
from planner.insertion import chain
from unjam.cli import main

def first_schedule(*arguments, real=chain.first_schedule):
    with event.trigger_event("numba:compile", {}):
        return real(*arguments)

chain.first_schedule = first_schedule
main()
"""


@pytest.mark.parametrize("purpose", ["the first plan", "a replan"])
def test_it_says_once_that_it_compiles_the_planner_for(purpose, planned, write_toml):
    line = ["dry-run", *planned, "--virtual", "--faults", CONFIG / "faults.toml"]
    if purpose == "the first plan":
        line = ["dry-run", write_toml(small_tables({"P": "A"})), "--virtual"]
    result = subprocess.run(
        [sys.executable, "-c", AS_IF_COMPILING, *line], capture_output=True, text=True, check=False
    )
    assert (result.returncode, result.stderr.count("Compiling the planner")) == (0, 1), result.stderr


def test_over_the_embedded_broker_it_shows_the_parts_flow_and_reports(planned):
    result = unjam("dry-run", *planned, "--speed", 5000, "--no-replan")
    assert result.returncode == 0
    assert result.stdout.startswith("8 parts out in ")
    assert "blocked (min)" in result.stdout
    assert result.stderr.count("to=out") == 16


def test_in_a_terminal_it_draws_a_live_view(planned):
    ours, theirs = pty.openpty()
    line = [*UNJAM, "dry-run", *map(str, planned), "--speed", "5000", "--no-replan"]
    with subprocess.Popen(line, stdout=theirs, stderr=theirs, env=os.environ | {"TERM": "xterm"}) as process:
        os.close(theirs)
        shown = b""
        while b"no violation" not in shown:
            shown += os.read(ours, 65536)
    os.close(ours)
    assert process.returncode == 0
    assert "▶ working" in shown.decode()


def test_an_interrupted_dry_run_reports_what_was_done(planned, start):
    command = start("dry-run", *planned, "--speed", 1)
    command.logs("move")
    assert command.stop(signal.SIGINT) == 1
    assert "Parts unfinished: 8." in command.stdout


def test_a_machine_that_is_never_mended_fails_the_run_and_is_named(planned, write_toml):
    faults = write_toml({"faults": [{"at": 5, "kind": "fault", "device": "gauge"}]}, "faults.toml")
    result = unjam("dry-run", *planned, "--virtual", "--faults", faults, "--no-replan")
    assert result.returncode == 1
    assert "VIOLATION: a standstill" in result.stdout
    assert "gauge reports a fault" in result.stdout


def test_a_job_shop_instance_and_a_cell_without_orders_can_be_run(write_toml, tmp_path):
    (tmp_path / "shop.txt").write_text("2 2\n0 3 1 2\n1 2 0 4\n")
    for path, parts in ((tmp_path / "shop.txt", 2), (write_toml(small_tables({"P": "A"}, orders=[])), 0)):
        result = unjam("dry-run", path, "--virtual", "--json")
        assert (result.returncode, json.loads(result.stdout)["finished"]) == (0, parts)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        (
            {"faults": [{"at": 1, "kind": "fault", "device": "lath"}]},
            'entry 1: no vehicle or slot named "lath"',
        ),
        ({"faults": [{"at": 1, "kind": "fault"}]}, '"device" is missing'),
        ({"faults": [{"at": 1, "kind": "fire", "device": "lathe"}]}, "faults, entry 1, kind: found"),
        ({"mesages": {}}, 'Did you mean "messages"?'),
        ({"requests": [{"at": 1, "action": "hold"}]}, 'needs the key "part"'),
        ({"faults": [{"at": 1, "kind": "crash"}]}, "needs --virtual"),
    ],
)
def test_a_bad_scenario_is_refused_with_its_place(planned, write_toml, scenario, words):
    result = unjam("dry-run", *planned, "--faults", write_toml(scenario, "faults.toml"))
    assert (result.returncode, words in result.stderr) == (2, True), result.stderr
