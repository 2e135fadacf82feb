"""Random tracks, fleets and faults. For many seeds: python -m tests.controller.test_vda_soak FIRST COUNT"""

import sys
from collections import Counter
from random import Random
from typing import get_args

import pytest

from cell_model.build import build_cell
from cell_model.random_cells import random_tables
from controller.history import replay
from controller.runs import Work
from sim_cell.scenario import CellFault, DeviceFault, Vda5050Deviation, Vda5050Fault, build_scenario
from tests.controller.tracks import first_accepted, random_track
from unjam.rehearsal.in_virtual_time import VirtualRun
from unjam.rehearsal.random_plans import random_plan
from unjam.rehearsal.stage import Rehearsal

KINDS = (*get_args(DeviceFault), *get_args(Vda5050Fault), *get_args(CellFault), "crash", "crash", "reboot")
SETTINGS = ("horizon", "optional_fields", "load_sensor")
"""The simulator plays the deviation that each stands for. The other deviations need no setting."""
DEVIATIONS = [kind for kind in get_args(Vda5050Deviation) if kind.removeprefix("no_") not in SETTINGS]


def draw_cell(rng):
    tables = random_tables(rng, plain=True, machines=3, parts=2) | {"heartbeat": 3}
    layout = random_track(rng)
    nodes = list(layout["nodes"])
    layout["stations"] = {place: rng.choice(nodes) for place in ("in", "out", *tables["machines"])}
    layout["chargers"] = rng.sample(nodes, rng.randint(1, 2))
    vehicles = {
        f"agv{n}": {
            "heartbeat": 3,
            "vda5050": {
                "manufacturer": "acme",
                "version": rng.choice(["2.0", "2.1", "3.0"]),
                "charge_to": 25,
                **{setting: rng.random() < 0.75 for setting in SETTINGS},
            },
        }
        for n in range(rng.choice([1, 2, 2, 3, 3, 4, 5]))
    }
    transport = {"pick": rng.choice([0, 1]), "drop": rng.choice([0, 1])}
    return build_cell(tables | {"layout": layout, "vehicles": vehicles, "transport": transport})


def draw(seed, log=None):
    rng = Random(seed)
    cell = first_accepted(lambda: draw_cell(rng))
    span, faults = 15 * len(cell.parts), []
    for kind in rng.choices(KINDS, k=rng.randint(0, 8)):
        device = rng.choice(list(cell.machine_of if kind == "stray_part" else cell.vehicles))
        lasts = rng.choice([0.1, 2, 15]) * rng.random()
        faults.append({"at": rng.uniform(0, span), "kind": kind, "device": device, "lasts": lasts})
    for name in cell.vehicles:
        faults += [{"at": 0, "kind": kind, "device": name} for kind in DEVIATIONS if rng.random() < 0.2]
    scenario = {"operator": rng.uniform(0, 10), "faults": faults}
    if rng.random() < 0.5:
        mishaps = ("lose", "double", "late", "stale", "garbage")
        scenario["messages"] = {kind: rng.choice([0, 0.05, 0.25]) for kind in mishaps} | {"until": span}
    if rng.random() < 0.3:
        at, device = rng.uniform(0, span), rng.choice(list(cell.vehicles))
        scenario["requests"] = [
            {"at": at, "action": "disable", "device": device},
            {"at": at + rng.uniform(0, 20), "action": "enable", "device": device},
        ]
    work = Work(cell, random_plan(cell, rng) if rng.random() < 0.6 else None)
    return VirtualRun(Rehearsal(work, rng.choice([0, 0.3]), seed, build_scenario(scenario, cell)), log=log)


def check(seed, log=None):
    run = draw(seed, log)
    run.network.run(lambda: run.stage.is_over(run.network.now), until=20_000)
    outcome = run.stage.outcome(run.network.now)
    assert not outcome.violations, outcome.violations
    assert not outcome.unfinished, "the vehicles drive on and on"
    run.journal.commit()
    assert all(entry.facts == again for entry, again in replay(run.journal))
    return outcome


@pytest.mark.parametrize("first", range(0, 20, 10))
def test_vehicles_never_meet_and_every_part_finishes(first):
    for seed in range(first, first + 10):
        assert check(seed).finished, f"seed {seed}"


if __name__ == "__main__":
    first, count = map(int, sys.argv[1:])
    totals = Counter()
    for seed in range(first, first + count):
        try:
            outcome = check(seed)
            totals.update(outcome.alarms, seeds=1, finished=outcome.finished)
        except AssertionError as error:
            totals.update(failed=1)
            print(f"seed {seed}: {error}", flush=True)
    print(dict(totals))
    sys.exit(bool(totals["failed"]))
