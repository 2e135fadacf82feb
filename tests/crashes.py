"""Kills the real controller, and the real broker, again and again while a simulated cell works.

python -m tests.crashes --kills 200 --broker-restarts 20
"""

import json
import tempfile
import time
from collections import Counter
from pathlib import Path
from random import Random

import tomli_w
import typer

from cell_model.cell.loading import load_cell
from tests.brokers import BrokerProcess, Command
from tests.helpers import CONFIG, unjam
from unjam.soak.random_plans import random_plan

SPEED = 12_000


def torture(folder, kills, broker_restarts, seed=0):
    """Orders, pauses, holds and failures go on meanwhile. Returns what happened."""
    rng = Random(seed)
    tables = load_cell(CONFIG / "agvs.toml").spec.model_dump(exclude_defaults=True) | {"heartbeat": 0.1}
    cell, plan, faults, state = (folder / name for name in ("cell.toml", "plan.json", "faults.toml", "state"))
    cell.write_text(tomli_w.dumps(tables))
    random_plan(load_cell(cell), rng).save(plan)
    faults.write_text(tomli_w.dumps(_scenario(rng, kills)))
    events = ["kill"] * kills + ["broker"] * broker_restarts
    rng.shuffle(events)
    with BrokerProcess(folder) as broker:
        where = ["--broker", broker.url, "--speed", SPEED]
        line = ["run", cell, "--plan", plan, "--state-dir", state, *where]
        sim = Command(folder, "sim", cell, *where, "--jitter", 0.3, "--faults", faults, "--json")
        controller = Command(folder, *line)
        try:
            for event in events:
                if rng.random() < 0.9:  # Otherwise it dies while it starts.
                    controller.logs("connected to the broker")
                    time.sleep(0.3)
                time.sleep(rng.uniform(0, 0.5))
                assert controller.running, controller.log
                if event == "kill":
                    controller.kill()
                    controller = Command(folder, *line)
                else:
                    broker.kill()
                    time.sleep(rng.uniform(0, 0.3))
                    broker.start()
            sim.logs("every request has been answered", timeout=300)
            assert (
                unjam("ctl", "drain", "--cell", cell, "--broker", broker.url, "--timeout", 60).returncode == 0
            )
            controller.logs("drained")
            assert controller.stop() == 0
            sim.stop()
        finally:
            controller.kill()
            sim.kill()
    return _judge(json.loads(sim.stdout), state)


def _scenario(rng, kills):
    second = SPEED / 60
    # An order that is never released keeps the run open.
    requests = [{"at": 0, "action": "add", "orders": [{"id": "LAST", "product": "shaft", "release": 1e8}]}]
    faults = []
    for n in range(2 + kills // 2):
        at, order = (
            2 * n * second,
            {"id": f"LIVE{n}", "product": rng.choice(["shaft", "housing"]), "quantity": 12},
        )
        there, back = rng.choice(
            [
                ({"action": "pause"}, {"action": "resume"}),
                ({"action": "hold", "part": f"LIVE{n}-1"}, {"action": "unhold", "part": f"LIVE{n}-1"}),
                ({"action": "disable", "device": "mill.1"}, {"action": "enable", "device": "mill.1"}),
                ({"action": "priority", "order": f"LIVE{n}", "priority": 2}, {"action": "status"}),
            ]
        )
        requests += [
            {"at": at, "action": "add", "orders": [order]},
            there | {"at": at},
            back | {"at": at + 30},
        ]
        if n % 3 == 0:
            faults.append({"at": at, "kind": "fail", "device": rng.choice(["agv1", "agv2", "lathe"])})
    return {"operator": 1, "requests": requests, "faults": faults}


def _judge(outcome, state):
    """The referee saw each physical move and step. The journal must tell the same story."""
    assert outcome["violation_texts"] == []
    rows = json.loads(unjam("history", "--state-dir", state, "--json").stdout)
    released = {row["part"] for row in rows if row["event"] == "delivered"}
    gone = Counter(
        row["part"]
        for row in rows
        if (row["to"] == "out" and row["event"] == "delivered") or row["event"] in _GONE
    )
    assert max(gone.values()) == 1
    assert released <= gone.keys()
    assert len(gone) == outcome["finished"] + outcome["scrapped"]
    added = Counter(row["detail"] for row in rows if row["event"] == "request")
    assert max(added.values()) == 1
    assert unjam("replay", "--state-dir", state, "--quiet", fresh=True).returncode == 0
    events = Counter(row["event"] for row in rows)
    return {"finished": outcome["finished"], "scrapped": outcome["scrapped"]} | {
        event: events[event] for event in ("move", "start", "request", "in doubt", "plan adopted")
    }


_GONE = ("finished by an operator", "scrapped by an operator")


def main(kills: int = 200, broker_restarts: int = 20, seed: int = 0):
    with tempfile.TemporaryDirectory() as folder:
        counted = torture(Path(folder), kills, broker_restarts, seed)
    print(f"{kills} kills and {broker_restarts} broker restarts: nothing lost, nothing repeated. {counted}")


if __name__ == "__main__":
    typer.run(main)
