"""From a device's report to the resulting command, over Mosquitto with the journal on; and memory.

    python -m benchmarks.reaction times
    python -m benchmarks.reaction memory

The real `unjam run` is measured from outside. The floor is a bare aiomqtt echo with one SQLite commit,
in a process of its own. Samples of the two alternate, so that both meet the same noise.
"""

import asyncio
import contextlib
import json
import socket
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random

import aiomqtt
import tomli_w
import typer

import unjam
from sim_cell.embedded_broker import LOOPBACK
from tests.brokers import MOSQUITTO, BrokerProcess, Command

NO_DELAY = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
ROOT = "unjam/bench"
PAUSE_S = 0.005
app = typer.Typer()


def tables(machines, parts):
    """Ten products whose routes of six steps cross at random, and three vehicles."""
    rng, names = Random(machines), [f"M{n}" for n in range(machines)]
    products = {
        f"P{n}": {"route": [{"machine": name, "time": rng.randint(20, 100)} for name in rng.sample(names, 6)]}
        for n in range(max(machines // 2, 10))
    }
    return {
        "name": "bench",
        "time_unit": "min",
        "machines": {name: {} for name in names},
        "vehicles": {f"agv{n}": {} for n in range(3)},
        "products": products,
        "orders": [{"product": name, "quantity": parts // len(products)} for name in products if parts],
    }


@app.command(hidden=True)
def floor(port: int, folder: Path):
    db = sqlite3.connect(folder / "floor.sqlite")
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE log (body)")

    async def echo():
        async with aiomqtt.Client(LOOPBACK, port, socket_options=NO_DELAY) as client:
            await client.subscribe("floor/state", 1)
            print("ready", flush=True)
            async for message in client.messages:
                with db:
                    db.execute("INSERT INTO log VALUES (?)", (message.payload,))
                await client.publish("floor/command", message.payload, 1)

    asyncio.run(echo())


class Devices:
    """Plays every device of the cell over one connection."""

    def __init__(self, client, keys):
        self.client = client
        self.states = {key: {"status": "ok", "command": 0} for key in keys}
        self.said = dict.fromkeys(keys, 0.0)
        self.open = {}
        self.arrivals = asyncio.Queue()
        self.status = {}
        self.reports = 0

    async def listen(self):
        async for message in self.client.messages:
            now, topic, payload = time.perf_counter(), message.topic.value, json.loads(message.payload)
            key = topic.removeprefix(f"{ROOT}/").removesuffix("/command")
            if key == "status":
                self.status = payload
            elif key not in self.states:
                self.arrivals.put_nowait((key, now))
            elif payload["id"] > self.states[key]["command"] and key not in self.open:
                self.open[key] = payload["id"]
                self.arrivals.put_nowait(("command", now))

    async def report(self, key, **state):
        self.states[key] |= state
        self.said[key], self.reports = time.monotonic(), self.reports + 1
        await self.client.publish(f"{ROOT}/{key}/state", json.dumps(self.states[key]), 1)

    async def finish(self, key):
        await self.report(key, command=self.open.pop(key), phase="done")

    async def echo_and_beat(self):
        for key, said in self.said.items():
            if key in self.open and self.open[key] > self.states[key]["command"]:
                phase = "working" if "machine" in key else "accepted"
                await self.report(key, command=self.open[key], phase=phase)
            elif time.monotonic() - said > 4:
                await self.report(key)

    async def request(self, **fields):
        await self.client.publish(f"{ROOT}/request", json.dumps({"id": str(time.time_ns())} | fields), 1)

    async def reaction_s(self, key):
        """None if no command results. The answer to a request behind the report shows that none will."""
        while not self.arrivals.empty():
            self.arrivals.get_nowait()
        began = time.perf_counter()
        await self.finish(key)
        try:
            async with asyncio.timeout(0.01):
                kind, at = await self.arrivals.get()
        except TimeoutError:
            await self.request(action="none")
            kind, at = await self.arrivals.get()
        return at - began if kind == "command" else None

    async def floor_s(self):
        began = time.perf_counter()
        await self.client.publish("floor/state", b'{"status": "ok", "command": 7, "phase": "done"}', 1)
        while (arrival := await self.arrivals.get())[0] != "floor":
            pass
        return arrival[1] - began


@contextlib.asynccontextmanager
async def bench(cell_tables, *options, plan=None):
    with tempfile.TemporaryDirectory() as name, BrokerProcess(folder := Path(name)) as broker:
        (folder / "cell.toml").write_text(tomli_w.dumps(cell_tables))
        if plan:
            plan.save(folder / "plan.json")
            options = (*options, "--plan", folder / "plan.json")
        line = ["run", folder / "cell.toml", "--broker", broker.url, "--state-dir", folder / "state"]
        # A forked one would bring the memory of all that the tests import.
        controller = Command(folder, *line, "--log-json", *options, fresh=True)
        echo = [sys.executable, "-m", "benchmarks.reaction", "floor", str(broker.port), folder]
        echoer = subprocess.Popen(echo, stdout=subprocess.PIPE)  # noqa: ASYNC220
        try:
            echoer.stdout.readline()
            controller.logs("connected to the broker")
            async with aiomqtt.Client(LOOPBACK, broker.port, socket_options=NO_DELAY) as client:
                topics = ("floor/command", f"{ROOT}/+/+/command", f"{ROOT}/answer", f"{ROOT}/status")
                await client.subscribe([(topic, 1) for topic in topics])
                devices = Devices(client, unjam.build_cell(cell_tables).heartbeats)
                listener = asyncio.create_task(devices.listen())
                yield devices, controller
                listener.cancel()
        finally:
            controller.stop()
            echoer.kill()


def memory_mb(controller, field):
    status = Path(f"/proc/{controller.process.pid}/status").read_text()
    return int(status.split(f"{field}:")[1].split()[0]) / 1024


async def sample(machines, parts, samples, replanning):
    cell_tables, rng = tables(machines, parts), Random(0)
    plan = unjam.plan(unjam.build_cell(cell_tables), time_limit_s=2)
    ours, floors, peak, plans = [], [], 0, 0
    option = "--replan" if replanning else "--no-replan"
    while len(ours) < samples:  # A hundred parts do not last for all the samples.
        async with bench(cell_tables, option, plan=plan) as (devices, controller):
            nudged = 0
            while len(ours) < samples and devices.status.get("state") != "finished":
                await devices.echo_and_beat()
                if replanning and time.monotonic() - nudged > 1:
                    nudged = time.monotonic()
                    await devices.request(action="resume")  # A change of mode asks for a new plan.
                await asyncio.sleep(PAUSE_S)
                if devices.open and (took := await devices.reaction_s(rng.choice(list(devices.open)))):
                    ours.append(took)
                    await asyncio.sleep(PAUSE_S)
                    floors.append(await devices.floor_s())
            peak = max(peak, memory_mb(controller, "VmHWM"))
            plans += controller.log.count('"planning"')
    return ours, floors, peak, plans


@app.command()
def times(samples: int = 2000, only: int | None = None):
    assert MOSQUITTO, "this benchmark needs Mosquitto"
    print("| machines | parts | replans | median ms | floor | ratio | p99 ms | floor | ratio | peak MB |")
    print("|" + " ---: |" * 10)
    rows = [(10, 100, False), (10, 10_000, False), (100, 100, False), (100, 10_000, False)]
    rows += [(10, 10_000, True), (100, 10_000, True)]
    for machines, parts, replanning in rows if only is None else [rows[only]]:
        ours, floors, peak, plans = asyncio.run(sample(machines, parts, samples, replanning))
        figures = []
        for index in (49, 98):
            mine, bare = (1000 * statistics.quantiles(values, n=100)[index] for values in (ours, floors))
            figures += [f"{mine:.2f}", f"{bare:.2f}", f"{mine / bare:.2f}"]
        print(f"| {machines} | {parts:,} | {plans} | {' | '.join(figures)} | {peak:.0f} |", flush=True)


@app.command()
def memory(events: int = 1_000_000):
    """Orders keep coming, and devices report every phase at once."""

    async def churn():
        cell_tables = tables(10, 0)
        async with bench(cell_tables) as (devices, controller):
            shown = ordered = 0
            while devices.reports < events:
                parts = devices.status.get("parts")
                if parts and devices.status["state"] != "starting" and ordered - parts["finished"] < 200:
                    orders = [
                        {"id": f"{ordered}{p}", "product": p, "quantity": 10} for p in cell_tables["products"]
                    ]
                    await devices.request(action="add", orders=orders)
                    ordered += 100
                await devices.echo_and_beat()
                for key in list(devices.open):
                    if "vehicle" in key:
                        await devices.report(key, command=devices.open[key], phase="picked")
                    await devices.finish(key)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(0.1):
                        while not devices.open or not devices.arrivals.empty():
                            await devices.arrivals.get()
                if devices.reports >= shown + events // 10:
                    shown += events // 10
                    print(f"{shown:>9,} events: {memory_mb(controller, 'VmRSS'):.1f} MB", flush=True)
            mapped = Path(f"/proc/{controller.process.pid}/maps").read_text()  # noqa: ASYNC240
            print(f"peak {memory_mb(controller, 'VmHWM'):.1f} MB, {devices.status['parts']}")
            print("numba loaded:", "llvmlite" in mapped)

    asyncio.run(churn())


if __name__ == "__main__":
    app()
