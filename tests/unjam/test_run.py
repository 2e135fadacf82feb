"""`unjam run`, `sim`, `ctl`, `history` and `replay`: real processes on a real broker."""

import csv
import json
import os
import resource
import shutil
import signal
import socket
from pathlib import Path
from random import Random

import pytest

from cell_model.cell.loading import load_cell
from sim_cell.embedded_broker import LOOPBACK, free_port
from tests.brokers import peer, wait_until
from tests.controller.desk import Desk
from tests.helpers import CONFIG, small_tables, unjam
from unjam.soak.random_plans import random_plan

ROUTES = {"P": "A:3 B:2", "Q": "B:2 A:1"}


@pytest.fixture
def cell(write_toml):
    return write_toml(small_tables(ROUTES, 2, heartbeat=0.5))


@pytest.fixture
def plan(cell, tmp_path):
    random_plan(load_cell(cell), Random(1)).save(tmp_path / "plan.json")
    return tmp_path / "plan.json"


@pytest.fixture
def run(cell, plan, broker, tmp_path):
    """The command line of a controller that needs no planner."""
    return [
        "run",
        cell,
        "--plan",
        plan,
        "--no-replan",
        "--broker",
        broker.url,
        "--state-dir",
        tmp_path / "state",
    ]


def test_a_paper_cell_is_planned_run_and_looked_back_on(broker, start, tmp_path):
    cell, state = CONFIG / "9j8m.toml", tmp_path / "state"
    assert unjam("plan", cell, "-o", tmp_path / "plan.json", "--iterations", 500).returncode == 0
    line = ["run", cell, "--plan", tmp_path / "plan.json", "--broker", broker.url, "--state-dir", state]
    controller = start(*line, "--exit-when-done")
    controller.logs("connected to the broker")
    sim = start("sim", cell, "--broker", broker.url, "--speed", 30_000, "--jitter", 0.3, "--json")
    assert (controller.wait(), sim.stop()) == (0, 0)
    assert json.loads(sim.stdout).items() >= {"finished": 9, "violations": 0}.items()

    again = unjam(*line, "--exit-when-done")
    assert (again.returncode, "this run has finished" in again.stderr) == (0, True)
    shown = unjam("history", "w1-2", "--state-dir", state).stdout
    assert shown.index("from in to m1") < shown.index("from m8 to out")
    assert unjam("history", "w1-9", "--state-dir", state).returncode == 1
    replayed = unjam("replay", "--state-dir", state, fresh=True)  # With another hash seed.
    assert "the same decisions again, with 105 commands" in replayed.stdout
    (tmp_path / "again.toml").write_text(unjam("history", "--cell-file", "--state-dir", state).stdout)
    assert unjam("verify", tmp_path / "again.toml", tmp_path / "plan.json").returncode == 0


def test_history_marks_where_another_run_uses_the_same_part_ids(tmp_path):
    desk = Desk({"P": "A"})
    desk.run_out()
    desk.restart(new_run=True)
    desk.run_out()
    desk.journal.db.execute("VACUUM INTO ?", (str(tmp_path / "journal.sqlite"),))
    runs = unjam("history", "P-1", "--state-dir", tmp_path).stdout.split("--- run 2 ---\n")
    assert [shown.count("from in to A") for shown in runs] == [1, 1]


def test_orders_are_added_live_planned_in_another_process_and_kept_as_text(
    broker, start, write_toml, tmp_path
):
    cell = write_toml(small_tables(ROUTES, orders=[], heartbeat=0.5))
    where = [cell, "--broker", broker.url, "--speed", 20]
    controller = start("run", *where, "--state-dir", tmp_path / "state", fresh=True)
    sim = start("sim", *where, "--json")
    controller.logs("idle")

    def ctl(*words):
        return unjam("ctl", *words, env=os.environ | {"UNJAM_CELL": str(cell), "UNJAM_BROKER": broker.url})

    (tmp_path / "orders.csv").write_text("ID;Product;Quantity;Due\n=1+1;P;2;60\n[red]x;Q;1;\n")
    assert ctl("pause").returncode == 0
    for _ in range(2):
        assert ctl("add", tmp_path / "orders.csv", "--id", "once").stdout == "Added 2 orders with 3 parts.\n"
    refused = ctl("add", tmp_path / "orders.csv")
    assert (refused.returncode, "already has an order" in refused.stderr) == (1, True)
    controller.logs("plan adopted", timeout=200)
    assert "the cell is paused" in ctl("why", "=1+1-2").stdout
    assert "[red]x" in ctl("status").stdout
    report = json.loads(ctl("status", "--json").stdout)["data"]
    assert 0 < report["orders"][0]["expected"] - report["time"] < 20
    assert "llvmlite" not in Path(f"/proc/{controller.process.pid}/maps").read_text()

    planner = int(Path(f"/proc/{controller.process.pid}/task/{controller.process.pid}/children").read_text())
    os.kill(planner, signal.SIGKILL)
    assert ctl("resume").returncode == 0
    controller.logs("the planner failed")
    controller.logs("finished=3")
    assert (controller.stop(), sim.stop()) == (0, 0)
    unjam("history", "--state-dir", tmp_path / "state", "--csv", tmp_path / "history.csv")
    with (tmp_path / "history.csv").open() as file:
        assert {row["part"] for row in csv.DictReader(file)} == {"", "'=1+1-1", "'=1+1-2", "[red]x-1"}


async def test_the_status_is_retained_and_ends_as_offline_after_a_stop_and_after_a_kill(run, broker, start):
    for end in (signal.SIGTERM, signal.SIGKILL):
        controller = start(*run)
        controller.logs("waiting=4", 2)
        async with peer(broker) as listener:
            await listener.hears("/status", parts={"waiting": 4, "in_cell": 0, "finished": 0})
            listener.heard.clear()
            assert controller.stop(end) == (0 if end == signal.SIGTERM else -9)
            await listener.hears("/status", state="offline")


def test_a_second_controller_is_refused_and_the_first_stops_when_its_journal_goes(run, start, tmp_path):
    first = start(*run)
    first.logs("device_offline", 3)  # From here on its journal is at rest.
    shutil.copytree(run[-1], tmp_path / "copy")
    here, elsewhere = unjam(*run), unjam(*run[:-1], tmp_path / "copy")
    assert (here.returncode, elsewhere.returncode) == (2, 2)
    assert "another controller is running with this state directory" in here.stderr
    assert "is running for this cell on this broker" in elsewhere.stderr
    assert "alarm=second_controller" not in first.log
    shutil.rmtree(run[-1])
    assert (first.wait(), "was deleted, moved or replaced" in first.log) == (2, True)


def test_an_unreachable_or_mute_broker_is_logged_and_tried_again(run, cell, broker, start):
    broker.kill()
    controller = start(*run, "--exit-when-done")
    controller.logs("nothing listens there")
    with socket.create_server((LOOPBACK, broker.port)):
        controller.logs("it does not answer")
    broker.start()
    start("sim", cell, "--broker", broker.url, "--speed", 100)
    assert controller.wait() == 0
    assert "finished=4" in controller.log


def in_mid_run(run, cell, broker, start):
    controller, sim = start(*run), start("sim", cell, "--broker", broker.url, "--speed", 0.001)
    controller.logs("detail=step 1")
    controller.kill()
    sim.kill()


def test_a_cell_file_changed_in_mid_run_or_a_damaged_journal_stops_it_untouched(run, cell, broker, start):
    in_mid_run(run, cell, broker, start)
    journal, text = run[-1] / "journal.sqlite", cell.read_text()
    cell.write_text(text.replace("heartbeat", 'policy = "rp5"\nheartbeat'))
    changed = unjam(*run)
    assert (changed.returncode, "still has parts in the cell" in changed.stderr) == (2, True)
    cell.write_text(text.replace("time = 3", "time = 4"))
    stale = unjam(*run)
    assert (stale.returncode, "still has parts in the cell" in stale.stderr) == (2, True)
    cell.write_text(text)
    run[3].unlink()
    resumed = start(*run, "--resume")
    resumed.logs("resuming the run")
    resumed.kill()
    run = [*run[:2], *run[4:], "--resume"]
    good = journal.read_bytes()
    for bad in (b"", b"not a database" * 500, good[: len(good) // 2], good.replace(b"MoveSent", b"MoveSend")):
        journal.write_bytes(bad)
        result = unjam(*run)
        assert (result.returncode, "the journal is damaged" in result.stderr) == (2, True), result.stderr
        assert journal.read_bytes() == bad
    journal.unlink()
    assert "the journal is missing" in unjam(*run).stderr


async def test_a_full_disk_stops_it_with_a_message_and_it_resumes_later(run, cell, broker, start):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (120_000, 120_000))

    sim = start("sim", cell, "--broker", broker.url, "--speed", 100, "--json")
    async with peer(broker, "unjam/small/status") as listener:
        starved = start(*run, preexec_fn=small_disk)
        assert starved.wait() == 1
        assert "cannot write the journal" in starved.log
        assert (await listener.hears("/status", state="offline"))["alarms"][0]["name"] == "controller_failed"
    assert (start(*run, "--exit-when-done").wait(), sim.stop()) == (0, 0)
    assert json.loads(sim.stdout)["finished"] == 4


def test_systemd_hears_ready_without_a_broker_then_the_watchdog_and_alarms(run, broker, start, tmp_path):
    broker.kill()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0unjam-test-{os.getpid()}")
        systemd.settimeout(60)
        variables = {
            "NOTIFY_SOCKET": f"@unjam-test-{os.getpid()}",
            "WATCHDOG_USEC": "400000",
            "JOURNAL_STREAM": "1:2",
        }
        controller = start(*run, env=os.environ | variables)
        heard = []
        while heard.count("WATCHDOG=1") < 3 or not any("ALARM broker_lost" in line for line in heard):
            heard.append(systemd.recv(4096).decode())
        assert heard[0] == "READY=1"
        controller.process.terminate()
        wait_until(lambda: systemd.recv(4096) == b"STOPPING=1")
    assert controller.wait() == 0
    assert "broker_lost" in [json.loads(line).get("alarm") for line in controller.log.splitlines()]


def test_a_plan_that_the_cells_policy_would_not_admit_is_refused_at_the_start(write_toml, tmp_path):
    routes = {"P": "A B", "Q": "B A"}
    moves = [("P-1", "in", "A", 0), ("P-1", "A", "B", 1), ("P-2", "in", "A", 1), ("P-1", "B", "out", 2)]
    moves += [("P-2", "A", "B", 2), ("P-2", "B", "out", 3)]
    keys = ("part", "from", "to", "start")
    plan = {"format": 1, "policy": "exact", "makespan": 3}
    plan["moves"] = [dict(zip(keys, move, strict=True), vehicle="handler") for move in moves]
    (tmp_path / "plan.json").write_text(json.dumps(plan))
    cell = write_toml(
        small_tables(routes, policy="rp1", loem=False, orders=[{"product": "P", "quantity": 2}])
    )
    where = ["--broker", f"mqtt://{LOOPBACK}:{free_port()}", "--state-dir", tmp_path / "state"]
    for line in (["run", cell, *where], ["dry-run", cell, "--virtual"]):
        result = unjam(*line, "--plan", tmp_path / "plan.json")
        assert (result.returncode, "refused under rp1: move 3" in result.stderr) == (2, True)
    assert not (tmp_path / "state").exists()
    assert (
        unjam("dry-run", cell, "--virtual", "--plan", tmp_path / "plan.json", "--policy", "exact").returncode
        == 0
    )


def test_ctl_says_when_nobody_answers_and_what_it_needs(cell, broker):
    where = ["--cell", cell, "--broker", broker.url, "--timeout", 1]
    silent = unjam("ctl", "pause", *where)
    assert (silent.returncode, "Repeating it with --id" in silent.stderr) == (1, True)
    for words, cause in ((["here", "P-1"], "here PART PLACE"), (["priority", "P", "high"], "Write a number")):
        result = unjam("ctl", *words, *where)
        assert (result.returncode, cause in result.stderr) == (2, True)
