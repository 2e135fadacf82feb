"""Random cells of mapped machines, with random faults and crashes. The referee judges each run.

For more seeds: python -m tests.controller.test_mapped_at_random FIRST LAST
"""

import sys
from collections import Counter
from itertools import count
from random import Random
from typing import get_args

import pytest

from cell_model.build import build_cell
from cell_model.messages import Topics
from cell_model.node import Message
from cell_model.random_cells import random_tables
from controller.history import replay
from controller.runs import Work
from sim_cell.scenario import CellFault, DeviceFault, build_scenario
from tests.controller.mappings import HABITS, MAPPINGS, mapped
from unjam.rehearsal.in_virtual_time import VirtualRun
from unjam.rehearsal.random_plans import random_plan
from unjam.rehearsal.stage import Rehearsal

KINDS = (*get_args(DeviceFault), *get_args(CellFault), "crash", "crash")


def draw_cell(rng):
    tables = random_tables(rng, plain=rng.random() < 0.4, machines=4, parts=2) | {"heartbeat": 3}
    stays = {step.machine for step in build_cell(tables).steps if step.then is not None}
    kinds = {
        name: rng.choice([kind for kind in MAPPINGS if name not in stays or "self_starting" not in kind])
        for name in tables["machines"]
        if rng.random() < 0.9
    }
    return build_cell(mapped(tables, **kinds))


def draw_fault(rng, cell, span):
    kind = rng.choice(KINDS)
    sort = {"fail_drop": "vehicle", "stray_part": "machine"}.get(kind)
    sort = sort or rng.choice(["vehicle", "machine", "machine", "machine"])
    device = rng.choice([key for key in cell.heartbeats if key.startswith(sort)])
    mapping = cell.mappings.get(device.removeprefix("machine/"))
    if kind in ("fail", "reboot") and mapping and mapping.values["idle"] == mapping.values["done"]:
        kind = "fault"  # On a bare run signal, work that breaks off looks like work that ends.
    lasts = rng.choice([0.1, 2, 15]) * rng.random()
    return {"at": rng.uniform(0, span), "kind": kind, "device": device, "lasts": lasts}


def draw_habits(rng, run):
    """Gives each mapped machine of a run that has not begun some of the habits of its preset."""
    for slot, mapping in run.stage.work.cell.mappings.items():
        habits = [habit for group in HABITS.get(mapping.preset, ()) for habit in rng.choice([(), *group])]
        run.stage.simulation.lines[f"machine/{slot}"].voice.wording.habits = habits


def draw(seed, log=None):
    rng = Random(seed)
    cell = draw_cell(rng)
    span = 8 * len(cell.parts) + 15
    scenario = {
        "operator": rng.uniform(0, 10),
        "faults": [draw_fault(rng, cell, span) for _ in range(rng.randint(0, 10))],
        "requests": [],
    }
    if rng.random() < 0.6:
        mishaps = ("lose", "double", "late", "stale", "garbage")
        scenario["messages"] = {kind: rng.choice([0, 0.05, 0.25]) for kind in mishaps} | {"until": span}
    for _ in range(rng.randint(0, 2)):
        at, part, slot = rng.uniform(0, span), rng.choice(cell.parts).id, rng.choice(list(cell.machine_of))
        stop, go, about = rng.choice(
            [
                ("pause", "resume", {}),
                ("hold", "unhold", {"part": part}),
                ("disable", "enable", {"device": slot}),
            ]
        )
        scenario["requests"] += [
            {"at": at, "action": stop, **about},
            {"at": at + rng.uniform(0, 10), "action": go, **about},
        ]
    work = Work(cell, random_plan(cell, rng) if rng.random() < 0.7 else None)
    run = VirtualRun(Rehearsal(work, rng.choice([0, 0.3]), seed, build_scenario(scenario, cell)), None, log)
    draw_habits(rng, run)
    return run


def resume_when_asked(run):
    """Noise or an early crash can make a sound journal look wrong. A person checks the cell, and resumes."""
    topics, ids = Topics(run.stage.work.cell.name), count()

    def tap(message):
        if message.topic == topics.status and b"journal_in_doubt" in message.payload:
            run.network.publish(Message(topics.request, b'{"id": "r%d", "action": "resume"}' % next(ids)))

    run.network.tap = tap


def check(seed):
    run = draw(seed)
    resume_when_asked(run)
    outcome = run.run()
    assert not outcome.violations, f"seed {seed}: {outcome.violations[0]}"
    assert outcome.finished + outcome.scrapped == len(run.stage.work.cell.parts), f"seed {seed}"
    run.journal.commit()
    assert all(entry.facts == again for entry, again in replay(run.journal)), f"seed {seed}"
    return outcome


@pytest.mark.parametrize("first", range(0, 60, 30))
def test_no_step_is_skipped_repeated_or_cut_short_and_every_part_ends(first):
    alarms = sum((Counter(check(seed).alarms) for seed in range(first, first + 30)), Counter())
    assert alarms.keys() >= {"step_in_doubt", "device_fault", "device_offline"}


if __name__ == "__main__":
    totals = Counter()
    for number in range(int(sys.argv[1]), int(sys.argv[2])):
        try:
            result = check(number)
            totals.update(result.alarms, finished=result.finished, passed=1)
        except AssertionError as error:
            totals.update(failed=1)
            print(number, error, flush=True)
    print(dict(totals))
    sys.exit(bool(totals["failed"]))
