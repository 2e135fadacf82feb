"""What replanning is worth: 100 parts arrive while the cell runs, with jitter and breakdowns.

    python -m benchmarks.live breakdowns
    python -m benchmarks.live calm

It runs in virtual time. Each replan is a real search, and the time that it took is charged.
"""

import contextlib
import statistics
import time
import tomllib
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from random import Random
from unittest import mock

import typer

import unjam
from cell_link.node import NEVER
from controller.core.backlog import Backlog
from controller.core.dispatching.dispatcher import Dispatcher
from controller.core.dispatching.outage import Outage
from controller.storage.runs import RunInput
from sim_cell.scenario import build_scenario
from sim_cell.world import World
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun, virtual_speed
from unjam.planner_process import search_time_s, solve
from unjam.shipped_files import shipped

PARTS, BATCH, JITTER = 100, 5, 0.2
BREAKDOWNS = {"share": 0.05, "lasts": 60}
CELLS = ["9j8m", "12j11m", "12j6m", "12j11m with two AGVs"]
app = typer.Typer()


def cell_tables(name):
    tables = tomllib.loads(shipped(f"config/{name.split()[0]}.toml")) | {"policy": "exact", "orders": []}
    if "AGVs" in name:  # The places stand round a loop, a minute apart.
        places = ["in", *tables["machines"], "out"]
        size = len(places)
        travel = [[min((a - b) % size, (b - a) % size) for b in range(size)] for a in range(size)]
        tables["transport"] = {"pick": 1, "drop": 1, "places": places, "travel": travel}
        tables["vehicles"] = {"agv1": {}, "agv2": {}}
    return tables


def arrivals(cell, seed):
    """Orders of one part, in batches, half again as fast as the busiest machine could work them off."""
    rng = Random(seed)
    products = [rng.choice(list(cell.products)) for _ in range(PARTS)]
    steps = [step for product in products for step in cell.products[product].steps]
    busiest = max(sum(step.time for step in steps if step.machine == machine) for machine in cell.slots)
    every = round(busiest / 1.5 / (PARTS / BATCH))
    return [
        {"id": f"O{n}", "product": product, "release": n // BATCH * every}
        for n, product in enumerate(products)
    ]


def timed_search(cell, search_s, task):
    began = time.perf_counter()
    return solve(cell, task, search_s), time.perf_counter() - began


def run(tables, orders, seed, *, breakdowns, search_s=None, plan=None, in_turn=False):
    """Orders are unknown until they arrive, unless there is a plan of them all."""
    cell = unjam.build_cell(tables | {"orders": orders if plan else []})
    batches = [] if plan else [orders[n : n + BATCH] for n in range(0, PARTS, BATCH)]
    requests = [{"at": batch[0]["release"], "action": "add", "orders": batch} for batch in batches]
    scenario = build_scenario({"requests": requests, "breakdowns": BREAKDOWNS if breakdowns else None}, cell)

    with contextlib.ExitStack() as patches:
        if plan or in_turn:
            patches.enter_context(mock.patch.object(Outage, "blocks_others", lambda *_: False))
        if plan:  # The controller would rather give a plan up than wait with it for a repair.
            patches.enter_context(mock.patch.object(Dispatcher, "patience_ends", lambda *_: NEVER))
        if in_turn:  # It would also let a later order go first when the oldest cannot.
            front = Backlog.front
            patches.enter_context(
                mock.patch.object(Backlog, "front", lambda *arguments: front(*arguments)[:1])
            )
        setup = DryRunSetup(RunInput(cell, plan, virtual_speed(cell, scenario)), JITTER, seed, scenario)
        outcome = VirtualRun(setup, partial(timed_search, cell, search_s) if search_s else None).run()
    assert outcome.ok and outcome.finished == PARTS, outcome
    return outcome.makespan


def as_live_orders(cell, seed):
    """The cell's orders, added to an empty controller. Each replan takes as long as in a real run."""
    empty = cell.with_orders(())
    orders = [order.model_dump(exclude_none=True) for order in cell.orders]
    scenario = build_scenario({"requests": [{"at": 0, "action": "add", "orders": orders}]}, empty)
    setup = DryRunSetup(RunInput(empty, None, virtual_speed(empty, scenario)), 0, seed, scenario)
    return VirtualRun(setup, partial(timed_search, empty, search_time_s(cell, 1))).run()


def hindsight(tables, orders, seed, time_limit_s):
    """Every part is a product of its own, with the step times that the simulator draws for it."""
    world = World(unjam.build_cell(tables), now=0, jitter=JITTER, seed=seed)

    def route(order):
        for step in world.cell.products[order["product"]].steps:
            drawn = world.duration(step.time, f"{order['id']}-1", step.number)
            yield {"machine": step.machine, "time": round(drawn, 2)}

    products = {order["id"]: {"route": list(route(order))} for order in orders}
    own_orders = [order | {"product": order["id"]} for order in orders]
    cell = unjam.build_cell(tables | {"products": products, "orders": own_orders})
    plan = unjam.plan(cell, time_limit_s=time_limit_s, workers=1)
    assert unjam.verify(cell, plan) is None
    return plan.makespan


def with_breakdowns(name, seed, search_s):
    tables = cell_tables(name)
    orders, rp5 = arrivals(unjam.build_cell(tables), seed), tables | {"policy": "rp5", "loem": True}
    first = unjam.plan(unjam.build_cell(tables | {"orders": orders}), time_limit_s=2, workers=1)
    return (
        run(tables, orders, seed, breakdowns=True, search_s=search_s),
        run(rp5, orders, seed, breakdowns=True, in_turn=True),
        run(tables, orders, seed, breakdowns=True, in_turn=True),
        run(tables, orders, seed, breakdowns=True, plan=first),
    )


def without_breakdowns(name, seed, search_s, offline_s):
    tables = cell_tables(name)
    orders = arrivals(unjam.build_cell(tables), seed)
    live = run(tables, orders, seed, breakdowns=False, search_s=search_s)
    return live, hindsight(tables, orders, seed, offline_s)


def table(others, measure, seeds, only, *settings):
    """Mean makespans, each with how replanning compares."""
    print(f"| cell | replanning | {' | '.join(others)} |\n| --- |" + " ---: |" * (1 + len(others)))
    with ProcessPoolExecutor() as pool:
        for name in CELLS if only is None else [CELLS[only]]:
            runs = [pool.submit(measure, name, seed, *settings) for seed in range(seeds)]
            ours, *rest = map(statistics.mean, zip(*(each.result() for each in runs), strict=True))
            beside = " | ".join(f"{other:,.0f} ({ours / other - 1:+.1%})" for other in rest)
            print(f"| {name} | {ours:,.0f} | {beside} |", flush=True)


@app.command()
def breakdowns(seeds: int = 10, search_s: float = 0.03, only: int | None = None):
    others = ["FCFS, rp5", "FCFS, exact", "first plan"]
    table(others, with_breakdowns, seeds, only, search_s)


@app.command()
def calm(seeds: int = 10, search_s: float = 0.15, offline_s: float = 6, only: int | None = None):
    table(["hindsight"], without_breakdowns, seeds, only, search_s, offline_s)


if __name__ == "__main__":
    app()
