"""From a changed signal to the next write, with 50 machines and the journal on; and memory.

    python -m benchmarks.connections

The real `unjam run` is measured at the server. The floor is a bare client of the same library, in a process
of its own, that follows as many signals, makes one SQLite commit and writes. Their samples alternate.

Each sample has two times. One is from the change itself, and includes the wait for the next poll or
notification. The other is from the moment at which the server sends the change out, and has no wait in it.
"""

import asyncio
import contextlib
import gc
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random

import tomli_w
import typer

import unjam
from benchmarks.reaction import memory_mb, tables
from cell_link.connections.carrier import silence
from sim_cell.embedded_broker import LOOPBACK, free_port
from tests.brokers import MOSQUITTO, BrokerProcess, Command

MACHINES, DEVICES = 50, 53
# Where each kind of variable begins. A device's own is that many further on.
STATE, FLOOR_STATE, FIRST, SECOND, START, FLOOR_WRITE = range(0, 6000, 1000)
IDLE, WORKING, DONE = range(3)
app = typer.Typer()


def address(protocol, number):
    return f"ns=2;i={number + 1}" if protocol == "opcua" else f"holding:{number}"


def mapped_tables(protocol, url, poll):
    cell = tables(MACHINES, 1000)
    codes = {place: n for n, place in enumerate(["in", *cell["machines"], "out"])}
    for n, (name, device) in enumerate([*cell["machines"].items(), *cell["vehicles"].items()]):
        action, words = ("move", ("{from}", "{to}")) if name in cell["vehicles"] else ("start", ("{step}",))
        writes = [
            {"write": address(protocol, at + n), "value": w}
            for at, w in zip((FIRST, SECOND), words, strict=False)
        ]
        device["mapping"] = {
            "connection": "plc",
            "signals": {"state": address(protocol, STATE + n)},
            **{meaning: [{"state": value}] for value, meaning in enumerate(("idle", "working", "done"))},
            action: [*writes, {"write": address(protocol, START + n), "value": 1, "then": 0}],
        } | ({"codes": codes} if action == "move" else {})
    return cell | {"connections": {"plc": {"url": url, "poll": poll}}}


class Plc:
    """Each device works from its start until the benchmark ends that."""

    def __init__(self):
        self.words, self.sent_at, self.changed = {}, None, None
        self.arrivals = asyncio.Queue()
        self.starting, self.working = set(), set()
        self.last_write = 0.0

    async def show(self, number, value):
        self.words[number] = value

    def sending(self, is_the_change):
        if is_the_change and self.sent_at is None:
            self.sent_at = time.perf_counter()

    async def written(self, number, value):
        kind, device, self.last_write = number - number % 1000, number % 1000, time.perf_counter()
        self.words[number] = value
        if kind in (FIRST, FLOOR_WRITE):
            self.arrivals.put_nowait(self.last_write)
            self.starting |= {device} if kind == FIRST else set()
        elif kind == START and value:
            await self.show(STATE + device, WORKING)
        elif kind == START and device in self.starting:
            self.starting.remove(device)
            self.working.add(device)

    async def sample(self, number, value, patience_s):
        """Both times, or None if no write results."""
        while not self.arrivals.empty():
            self.arrivals.get_nowait()
        self.changed, self.sent_at, began = number, None, time.perf_counter()
        await self.show(number, value)
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(patience_s):
                at = await self.arrivals.get()
            return (at - began, at - self.sent_at) if self.sent_at else None


@contextlib.asynccontextmanager
async def modbus_server(plc, port):
    from pymodbus.server import ModbusTcpServer
    from pymodbus.simulator import SimData, SimDevice

    class Store:
        async def async_getValues(self, _unit, _function, first, count=1):
            plc.sending(plc.changed in range(first, first + count))
            return [plc.words.get(number, 0) for number in range(first, first + count)]

        async def async_setValues(self, _unit, _function, first, values):
            await plc.written(first, values[0])

    server = ModbusTcpServer(SimDevice(0, SimData(0)), address=(LOOPBACK, port))
    server.context = Store()
    await server.serve_forever(background=True)
    yield f"modbus://{LOOPBACK}:{port}"
    await server.shutdown()


@contextlib.asynccontextmanager
async def opcua_server(plc, port):
    from asyncua import ua
    from asyncua.server.internal_subscription import InternalSubscription

    from sim_cell.servers.opcua import new_server

    server, url = await new_server(), f"opc.tcp://{LOOPBACK}:{port}"
    server.set_endpoint(url)
    server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
    await server.register_namespace("urn:bench")
    for number in (first + n for first in range(0, 6000, 1000) for n in range(DEVICES)):
        node = await server.nodes.objects.add_variable(
            ua.NodeId(number + 1, 2), f"2:v{number}", 0, ua.VariantType.UInt16
        )
        await node.set_writable()
    usual_write, usual_pop = server.iserver.attribute_service.write, InternalSubscription._pop_publish_result

    async def show(number, value):
        await server.write_attribute_value(
            ua.NodeId(number + 1, 2), ua.DataValue(ua.Variant(value, ua.VariantType.UInt16))
        )

    async def write(params, **caller):
        (first, *_) = params.NodesToWrite
        if first.NodeId.NamespaceIndex == 2:
            await plc.written(first.NodeId.Identifier - 1, first.Value.Value.Value)
        return await usual_write(params, **caller)

    def pop(subscription):
        result = usual_pop(subscription)
        plc.sending(bool(result.NotificationMessage.NotificationData))
        return result

    plc.show, server.iserver.attribute_service.write, InternalSubscription._pop_publish_result = (
        show,
        write,
        pop,
    )
    async with server:
        yield url


@app.command(hidden=True)
def floor(protocol: str, port: int, poll: float, folder: Path):
    db = sqlite3.connect(folder / "floor.sqlite")
    db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; CREATE TABLE log (body)")

    def commit(value):
        with db:
            db.execute("INSERT INTO log VALUES (?)", (str(value),))

    async def over_modbus():
        from pymodbus.client import AsyncModbusTcpClient

        async with AsyncModbusTcpClient(LOOPBACK, port=port) as client:
            last, loop = [0] * DEVICES, asyncio.get_running_loop()
            due = loop.time()
            print("ready", flush=True)
            while True:
                words = (await client.read_holding_registers(FLOOR_STATE, count=DEVICES)).registers
                if words != last:
                    commit(last := words)
                    await client.write_register(FLOOR_WRITE, 1)
                due = max(due + poll, loop.time())
                await asyncio.sleep(due - loop.time())

    async def over_opcua():
        from asyncua import Client, ua

        async with Client(f"opc.tcp://{LOOPBACK}:{port}") as client:
            target = client.get_node(address("opcua", FLOOR_WRITE))

            class Handler:
                async def datachange_notification(self, _node, value, _data):
                    if value:
                        commit(value)
                        await target.write_value(ua.DataValue(ua.Variant(1, ua.VariantType.UInt16)))

            subscription = await client.create_subscription(1000 * poll, Handler())
            nodes = [client.get_node(address("opcua", FLOOR_STATE + n)) for n in range(DEVICES)]
            await subscription.subscribe_data_change(nodes, sampling_interval=1000 * poll)
            print("ready", flush=True)
            await asyncio.Event().wait()

    silence("asyncua")
    asyncio.run(over_opcua() if protocol == "opcua" else over_modbus())


async def measure(protocol, poll, samples, seconds):
    plc, port, rng, ours, floors = Plc(), free_port(), Random(0), [], []
    with tempfile.TemporaryDirectory() as name, BrokerProcess(folder := Path(name)) as broker:
        async with (opcua_server if protocol == "opcua" else modbus_server)(plc, port) as url:
            cell = mapped_tables(protocol, url, poll)
            (folder / "cell.toml").write_text(tomli_w.dumps(cell))
            unjam.plan(unjam.build_cell(cell), time_limit_s=2).save(folder / "plan.json")
            gc.freeze()
            line = ["run", folder / "cell.toml", "--plan", folder / "plan.json", "--broker", broker.url]
            controller = Command(folder, *line, "--state-dir", folder / "state", "--no-replan", fresh=True)
            bare = [
                sys.executable,
                "-m",
                "benchmarks.connections",
                "floor",
                protocol,
                str(port),
                str(poll),
                name,
            ]
            echo = await asyncio.create_subprocess_exec(*bare, stdout=subprocess.PIPE)
            try:
                await echo.stdout.readline()
                ends_at = None
                while len(ours) < samples and time.monotonic() < (ends_at or float("inf")):
                    await asyncio.sleep(poll * (0.5 + rng.random()))  # At any moment between two polls.
                    assert controller.running, controller.log
                    if plc.starting or not plc.working or time.perf_counter() < plc.last_write + poll:
                        continue
                    ends_at = ends_at or time.monotonic() + seconds
                    plc.working.remove(device := rng.choice(sorted(plc.working)))
                    if times := await plc.sample(STATE + device, DONE, 3 * poll + 0.05):
                        ours.append(times)
                        while plc.starting or time.perf_counter() < plc.last_write + poll:  # noqa: ASYNC110
                            await asyncio.sleep(poll)
                        await asyncio.sleep(poll * (0.5 + rng.random()))
                        floors.append(await plc.sample(FLOOR_STATE, len(ours), 5))
                return ours, floors, memory_mb(controller, "VmHWM")
            finally:
                controller.kill()
                echo.kill()
                await echo.wait()


@app.callback(invoke_without_command=True)
def times(
    context: typer.Context, samples: int = 1000, seconds: float = 60, poll: float = 0.01, only: str = ""
):
    """Each protocol ends after that many samples or seconds."""
    if context.invoked_subcommand:
        return
    assert MOSQUITTO, "this benchmark needs Mosquitto"
    silence("asyncua")
    print(
        "| protocol | samples | from the change, ms | floor | ratio "
        "| from its sending, ms | floor | ratio | peak MB |"
    )
    print("| --- |" + " ---: |" * 8)
    for protocol in [only] if only else ["opcua", "modbus"]:
        ours, floors, peak = asyncio.run(measure(protocol, poll, samples, seconds))
        figures = []
        for index in (0, 1):
            mine, bare = (1000 * statistics.median(each[index] for each in own) for own in (ours, floors))
            figures += [f"{mine:.2f}", f"{bare:.2f}", f"{mine / bare:.2f}"]
        print(f"| {protocol} | {len(ours)} | {' | '.join(figures)} | {peak:.0f} |", flush=True)


if __name__ == "__main__":
    app()
