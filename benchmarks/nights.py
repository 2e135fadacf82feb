"""A week of the pallet pool whose load stations close at night, with live orders and jitter.

    python -m benchmarks.nights

It reports the spindle use by night, with replanning and by priority, and the error of "until when".
It runs in virtual time. Each replan is a real search, and the time that it took is charged.
"""

import statistics
from functools import partial
from typing import NamedTuple

import typer

import unjam
from benchmarks.live import timed_search
from cell_model.calendars.moments import parse_moment
from cell_model.cell.loading import parse_toml
from controller.reporting.unattended import unattended
from controller.storage.runs import RunInput
from sim_cell.scenario import build_scenario
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun, virtual_speed
from unjam.planner_process import LONGEST_SEARCH_S
from unjam.shipped_files import shipped

MONDAY, JITTER = "2027-01-04T06:00", 0.2
DAY, SHIFT, NIGHT = 24 * 60, 16 * 60, 8 * 60
NIGHTS = ["Mon", "Tue", "Wed", "Thu", "Fri"]


class Night(NamedTuple):
    use: float
    """Of the spindles, from 22:00 to 06:00."""
    use_by_day: float
    """In the shift before."""
    error: float
    """Minutes by which "until when" was later than the cell came to rest. Both end at 06:00."""
    waiting: int
    """Parts not yet released at 22:00."""


def week(seed, search_s):
    """The cell file's orders arrive each morning, and twice on Monday. That is more than a day's work."""
    tables = parse_toml(shipped("config/real/pallet-pool-nights.toml"))
    cell = unjam.build_cell(tables | {"orders": []})
    requests = [
        {
            "at": day * DAY,
            "action": "add",
            "orders": [o | {"id": f"{o['product']}{n}"} for o in tables["orders"]],
        }
        for n, day in enumerate([0, *range(len(NIGHTS))])
    ]
    scenario = build_scenario({"requests": requests}, cell)
    work = RunInput(cell, None, virtual_speed(cell, scenario))
    setup = DryRunSetup(work, JITTER, seed, scenario, parse_moment(MONDAY, cell.zone))
    run = VirtualRun(setup, partial(timed_search, cell, search_s) if search_s else None)
    world, controller = run.session.simulation.world, run.session.controller

    def spindle_minutes(until):
        outcome = run.run(until * world.scale)
        assert not outcome.violations, outcome.violations
        for machine in world.machines.values():
            machine.refresh(run.network.now)
        return statistics.mean(m.time_spent["working"] for m in world.machines.values()) / world.scale

    morning = 0
    for day in range(len(NIGHTS)):
        evening, ends = spindle_minutes(day * DAY + SHIFT), (day + 1) * DAY
        controller.clock(run.network.now)
        said, waiting = run.network.now + unattended(controller.core)["in_s"], controller.ledger.waiting
        use_by_day, morning = (evening - morning) / SHIFT, spindle_minutes(ends - 1e-3)
        is_at_work = any(device.busy for device in world.devices.values())
        rested = ends if is_at_work else max(world.last_work / world.scale, ends - NIGHT)
        yield Night((morning - evening) / NIGHT, use_by_day, min(said / world.scale, ends) - rested, waiting)


def main(seeds: int = 1, search_s: float = LONGEST_SEARCH_S):
    """By default a search gets as long as in a real run."""
    print(f"| dispatch | {' | '.join(NIGHTS)} | nights | days | round the clock | error of until when |")
    print("| --- |" + " ---: |" * (len(NIGHTS) + 3) + " --- |")
    for name, limit_s in (("by priority", None), ("replanning", search_s)):
        weeks = [list(week(seed, limit_s)) for seed in range(seeds)]
        nights = [night for each in weeks for night in each]
        assert all(night.waiting for night in nights), "the work ran out"
        uses = [statistics.mean(night.use for night in same) for same in (*zip(*weeks, strict=True), nights)]
        by_day = statistics.mean(night.use_by_day for night in nights)
        uses += [by_day, (by_day * SHIFT + uses[-1] * NIGHT) / DAY]
        errors = [night.error for night in nights]
        size = statistics.mean(map(abs, errors))
        error = f"{min(errors):+.0f} to {max(errors):+.0f} min, {size:.0f} on average"
        print(f"| {name} | {' | '.join(f'{use:.1%}' for use in uses)} | {error} |", flush=True)


if __name__ == "__main__":
    typer.run(main)
