"""How long the exact policy takes to decide, beside one MQTT round trip measured in the same run.

    python benchmarks/exact_gate.py [--decisions N] [--seed N]

A dispatcher asks for random moves and releases whenever it may, which keeps each cell as full as the
policy allows: far harder than following a plan. The exit status is 1 if a target is missed.
"""

import argparse
import asyncio
import platform
import socket
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from random import Random

import aiomqtt

from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from cell_model.cell.model import OUTSIDE, Cell
from cell_model.policies.base import after
from cell_model.policies.exact import BUDGET, ExactPolicy, Witness
from tests.brokers import MOSQUITTO, BrokerProcess

CONFIG = Path(__file__).parent.parent / "config"
BOUND_MS = 100
"""The most processor time that any one decision may take."""
SECOND_OPINIONS = 20
"""How many of a cell's budget refusals are judged again with a far larger budget."""


@dataclass
class Run:
    times_ms: list[float] = field(default_factory=list)
    most_cpu_ms: float = 0
    parts: list[int] = field(default_factory=list)
    refused: int = 0
    given_up: list[list[int]] = field(default_factory=list)


def percentile(values: list[float], share: float) -> float:
    return sorted(values)[int(share * (len(values) - 1))]


def large_cell(rng: Random, steps: int, reach: int, capacity: int = 1) -> Cell:
    """100 machines in a ring and 100 products; each step is within `reach` machines of the one before."""

    def route() -> Iterator[dict[str, object]]:
        at = rng.randrange(100)
        for _ in range(steps):
            yield {"machine": f"M{at}", "time": 1}
            at = (at + rng.choice([-1, 1]) * rng.randint(1, reach)) % 100

    machines = {f"M{n}": {"capacity": capacity} for n in range(100)}
    products = {f"P{n}": {"route": list(route())} for n in range(100)}
    return build_cell({"name": "large", "machines": machines, "products": products})


def open_moves(cell: Cell, state: list[int], rng: Random) -> list[tuple[int, int]]:
    """The moves that have a free slot: a few releases first, then the rest in random order."""
    held = Counter(cell.steps[step].machine for step in state)

    def has_room(move: tuple[int, int]) -> bool:
        machine = cell.steps[move[1]].machine
        return move[1] == OUTSIDE or held[machine] < len(cell.slots[machine])

    releases = [(OUTSIDE, first) for product in cell.products.values() for first in product.first]
    others = [(step, target) for step in state for target in cell.steps[step].onward or [OUTSIDE]]
    rng.shuffle(releases)
    rng.shuffle(others)
    return [*list(filter(has_room, releases))[:2], *filter(has_room, others)]


def dispatch(cell: Cell, decisions: int, rng: Random) -> Run:
    """Like the gate, it offers the last witness as a hint, and puts every refusal into words."""
    policy, run = ExactPolicy(cell), Run()
    state: list[int] = []
    witness: Witness = ()
    while len(run.times_ms) < decisions:
        for move in open_moves(cell, state, rng):
            began, began_cpu = time.perf_counter(), time.thread_time()
            reached = after(state, *move)
            verdict = policy.judge(reached, [witness[1:] if witness[:1] == (move,) else witness])
            if verdict.witness is None:
                policy.explain(reached, verdict, move[1])
            run.most_cpu_ms = max(run.most_cpu_ms, (time.thread_time() - began_cpu) * 1000)
            run.times_ms.append((time.perf_counter() - began) * 1000)
            run.parts.append(len(reached))
            if verdict.witness is not None:
                state, witness = reached, verdict.witness
                break
            run.refused += 1
            if verdict.gave_up:
                run.given_up.append(reached)
        else:
            sys.exit(f"{cell.name}: every move was refused in the state {state}.")
    return run


async def round_trips_ms(port: int, count: int) -> list[float]:
    """From publishing a command to receiving the device's echo, at QoS 1."""
    options = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with (
        aiomqtt.Client("127.0.0.1", port, socket_options=options) as controller,
        aiomqtt.Client("127.0.0.1", port, socket_options=options) as device,
    ):
        await controller.subscribe("state", qos=1)
        await device.subscribe("command", qos=1)

        async def echo() -> None:
            for _ in range(count):
                await device.publish("state", (await anext(device.messages)).payload, qos=1)

        echoing = asyncio.create_task(echo())
        times = []
        for number in range(count):
            began = time.perf_counter()
            await controller.publish("command", f'{{"id": {number}}}', qos=1)
            await anext(controller.messages)
            times.append((time.perf_counter() - began) * 1000)
        await echoing
        return times


def report(name: str, cell: Cell, run: Run, rng: Random) -> None:
    sample = rng.sample(run.given_up, min(len(run.given_up), SECOND_OPINIONS))
    patient = ExactPolicy(cell, budget=30 * BUDGET)
    safe = sum(patient.judge(state).witness is not None for state in sample)
    count = len(run.times_ms)
    print(
        f"| {name} | {count} | {sum(run.parts) / count:.1f} of {len(cell.machine_of)} "
        f"| {percentile(run.times_ms, 0.5):.3f} | {percentile(run.times_ms, 0.99):.3f} "
        f"| {run.most_cpu_ms:.1f} | {run.refused / count:.1%} | {len(run.given_up) / count:.2%} "
        f"| {f'{safe} of {len(sample)}' if sample else ''} |",
        flush=True,
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument(
        "--decisions", type=int, default=3000, help="per large cell; ten times that per small"
    )
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    if MOSQUITTO is None:
        sys.exit("This benchmark needs Mosquitto. Install it: apt install mosquitto")
    with tempfile.TemporaryDirectory() as folder, BrokerProcess(Path(folder)) as broker:
        trips = asyncio.run(round_trips_ms(broker.port, 2000))
    trip_ms = percentile(trips, 0.5)
    print(f"Python {platform.python_version()}, {platform.machine()}")
    print(f"MQTT round trip: median {trip_ms:.3f} ms, p99 {percentile(trips, 0.99):.3f} ms\n")
    print("| cell | decisions | parts | p50 ms | p99 ms | most ms | refused | by budget | of those, safe |")
    print("| --- " * 9 + "|")
    missed = []
    for name in ("9j8m", "12j11m", "12j6m"):
        cell, rng = load_cell(CONFIG / f"{name}.toml"), Random(arguments.seed)
        run = dispatch(cell, 10 * arguments.decisions, rng)
        report(name, cell, run, rng)
        if percentile(run.times_ms, 0.99) >= trip_ms:
            missed.append(f"{name}: the p99 decision is slower than a median round trip")
    for name, steps, reach, capacity in (
        ("5 steps, anywhere", 5, 50, 1),
        ("10 steps, nearby", 10, 4, 1),
        ("10 steps, anywhere", 10, 50, 1),
        ("20 steps, anywhere", 20, 50, 1),
        ("10 steps, anywhere, 2 slots", 10, 50, 2),
    ):
        rng = Random(arguments.seed)
        cell = large_cell(rng, steps, reach, capacity)
        run = dispatch(cell, arguments.decisions, rng)
        report(f"100 machines, {name}", cell, run, rng)
        if run.most_cpu_ms > BOUND_MS:
            missed.append(f"{name}: a decision took more than {BOUND_MS} ms")
    print("", *missed or ["Every target is met."], sep="\n")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
