"""The seeded fault simulation. One seed draws a cell, a policy, a plan and every kind of fault.

python -m unjam.rehearsal.soak --seeds 100000
python -m unjam.rehearsal.soak --replay 4711
"""

import os
import sys
import traceback
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from random import Random
from typing import Annotated, Any, get_args

import structlog
import typer

from cell_model.build import build_cell
from cell_model.cell import Cell
from cell_model.errors import InputError
from cell_model.logs import Log, configure_logs
from cell_model.policies import make_policy
from cell_model.random_cells import random_tables
from cell_model.situation import Leg
from controller.history import replay
from controller.replanning import Task
from controller.runs import Work
from sim_cell.outcome import Outcome
from sim_cell.scenario import CellFault, DeviceFault, build_scenario
from unjam.rehearsal.in_virtual_time import VirtualRun
from unjam.rehearsal.random_plans import random_legs, random_plan
from unjam.rehearsal.stage import Rehearsal

_KINDS = (*get_args(DeviceFault), *get_args(CellFault), "crash", "crash")
_KINDS_THAT_LOSE_NO_ECHO = (
    "reboot",
    "reboot",
    "reboot",
    "fault",
    "overrun",
    "fail",
    "fail_drop",
    "stray_part",
)


def draw(seed: int, log: Log | None = None) -> VirtualRun:
    rng = Random(seed)
    cell = _cell(rng)
    span = 5 * len(cell.parts) + 15
    # Without a boot token, a reboot just after a lost echo repeats a command. So those cells lose none.
    boot = rng.random() < 0.85
    kinds = _KINDS if boot else _KINDS_THAT_LOSE_NO_ECHO
    scenario: dict[str, Any] = {
        "boot": boot,
        "operator": rng.uniform(0, 10),
        "faults": [_fault(rng, cell, span, rng.choice(kinds)) for _ in range(rng.randint(0, 8))],
        "requests": [request for n in range(rng.randint(0, 3)) for request in _requests(rng, cell, span, n)],
    }
    if rng.random() < 0.6:
        mishaps = ("lose", "double", "late", "stale", "garbage") if boot else ("double", "stale")
        scenario["messages"] = {kind: rng.choice([0, 0.05, 0.25]) for kind in mishaps} | {"until": span}
    work = Work(cell, random_plan(cell, rng) if rng.random() < 0.7 else None)
    rehearsal = Rehearsal(work, rng.choice([0, 0.3]), seed, build_scenario(scenario, cell))
    run = VirtualRun(rehearsal, partial(_solve, cell, rng) if rng.random() < 0.4 else None, log)
    run.journal.snapshot_every = rng.choice([30, 5000])
    return run


def _cell(rng: Random) -> Cell:
    plain = rng.random() < 0.5
    tables = random_tables(rng, plain=plain, machines=4, parts=2) | {"heartbeat": 3}
    if rng.random() < 0.2:
        tables["orders"][-1] |= {"release": rng.randint(1, 20), "due": 30}
    if plain and rng.random() < 0.7:
        cell = build_cell(tables | {"policy": f"rp{rng.randint(1, 5)}", "loem": rng.random() < 0.5})
        try:
            make_policy(cell)
        except InputError:  # rp3 where it is not sound.
            return build_cell(tables)
        return cell
    return build_cell(tables)


def _fault(rng: Random, cell: Cell, span: float, kind: str) -> dict[str, Any]:
    sort = {"fail_drop": "vehicle", "stray_part": "machine"}.get(kind) or rng.choice(["vehicle", "machine"])
    device = rng.choice([key for key in cell.heartbeats if key.startswith(sort)])
    return {
        "at": rng.uniform(0, span),
        "kind": kind,
        "device": device,
        "lasts": rng.choice([0.1, 2, 15]) * rng.random(),
    }


def _requests(rng: Random, cell: Cell, span: float, n: int) -> Iterator[dict[str, Any]]:
    at, part, device = rng.uniform(0, span), rng.choice(cell.parts), rng.choice(list(cell.heartbeats))
    order = {
        "id": f"live{n}",
        "product": part.product,
        "quantity": rng.randint(1, 2),
        "priority": rng.randint(1, 2),
    }
    pairs: list[tuple[dict[str, Any], ...]] = [
        ({"action": "add", "orders": [order]},),
        ({"action": "cancel", "order": part.order},),
        ({"action": "priority", "order": part.order, "priority": 3},),
        ({"action": "pause"}, {"action": "resume"}),
        ({"action": "drain"}, {"action": "resume"}),
        ({"action": "disable", "device": device}, {"action": "enable", "device": device}),
        ({"action": "hold", "part": part.id}, {"action": "unhold", "part": part.id}),
    ]
    for request in rng.choice(pairs):
        yield request | {"at": at}
        at += rng.uniform(0, 10)


def _solve(cell: Cell, rng: Random, task: Task) -> tuple[list[Leg] | None, float]:
    """A planner that is slow, and now and then crashes or talks nonsense."""
    legs, luck = random_legs(cell, task.situation, rng), rng.random()
    if luck < 0.1:
        rng.shuffle(legs)
    return None if luck > 0.9 else legs, rng.choice([0.1, 5])


def check(seed: int, log: Log | None = None) -> tuple[str | None, Outcome | None]:
    """What went wrong with this seed, if anything."""
    try:
        run = draw(seed, log)
        outcome = run.run()
        if outcome.violations:
            return outcome.violations[0], outcome
        if seed % 10:  # Reading the journal back costs a third of a run.
            return None, outcome
        run.journal.commit()
        if run.journal.restore()[0] != run.stage.station.ledger:
            return "the journal does not give back the ledger", outcome
        if any(entry.facts != again for entry, again in replay(run.journal)):
            return "a replay of the journal gives other decisions", outcome
    except Exception:
        return traceback.format_exc(), None
    return None, outcome


def _check_all(seeds: range) -> tuple[dict[int, str], Counter[str]]:
    failures, totals = {}, Counter[str]()
    for seed in seeds:
        failure, outcome = check(seed)
        if failure:
            failures[seed] = failure
        if outcome:
            totals.update(outcome.alarms, finished=outcome.finished, scrapped=outcome.scrapped)
            totals.update(plans_adopted=outcome.plans_adopted)
    return failures, totals


def main(
    seeds: int = 100_000,
    first: int = 0,
    workers: int = os.cpu_count() or 1,
    seed: Annotated[
        int | None, typer.Option("--replay", help="Run this one seed, with the controller's log.")
    ] = None,
) -> None:
    if seed is not None:
        configure_logs()
        failure, _ = check(seed, structlog.get_logger())
        print(failure or "no violation")
        raise typer.Exit(bool(failure))
    batches = [range(start, min(start + 100, first + seeds)) for start in range(first, first + seeds, 100)]
    failed, totals = 0, Counter[str]()
    with ProcessPoolExecutor(workers) as pool:
        for batch, (failures, counted) in zip(batches, pool.map(_check_all, batches), strict=True):
            for failed_seed, failure in failures.items():
                print(
                    f"seed {failed_seed}: {failure}\n  python -m unjam.rehearsal.soak --replay {failed_seed}",
                    flush=True,
                )
            failed, totals = failed + len(failures), totals + counted
            if (batch.stop - first) % 5000 == 0:
                print(f"{batch.stop - first:,} seeds, {failed} failed", file=sys.stderr, flush=True)
    print(
        f"{seeds:,} seeds, {failed} failed. "
        + ", ".join(f"{name} {n:,}" for name, n in sorted(totals.items()))
    )
    raise typer.Exit(bool(failed))


if __name__ == "__main__":
    typer.run(main)
