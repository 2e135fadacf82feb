"""What the operator's page costs the decision loop.

    python -m benchmarks.page

The real `unjam run` is measured from outside, as in `benchmarks.reaction`, with nobody looking, with five
pages open, and under a flood of readers beside dead connections. They take turns, to meet the same noise.
"""

import asyncio
import contextlib
import re
import statistics
import subprocess
import sys
import time
from random import Random
from urllib.parse import urlsplit

import aiohttp
import typer

import unjam
from benchmarks.reaction import PAUSE_S, bench, memory_mb, tables

LOADS = ("nobody", "pages", "flood")
TURN_S = 3
POLLED = {"api/state": 0.4, "api/outlook": 1, "api/parts": 0.4, "api/part?id=P0-20": 0.4}
app = typer.Typer()


@app.command(hidden=True)
def read(address: str):
    """Makes the load that each line of standard input names."""

    async def poll(session, path, pause_s):
        while True:
            with contextlib.suppress(aiohttp.ClientError):
                async with session.get(address + path) as answer:
                    await answer.read()
            await asyncio.sleep(pause_s)

    async def hang():
        _, writer = await asyncio.open_connection("127.0.0.1", urlsplit(address).port)
        with contextlib.closing(writer):
            writer.transport.pause_reading()
            writer.write(b"GET /api/outlook HTTP/1.1\r\nHost: localhost\r\n\r\n" * 20)
            await asyncio.Event().wait()

    async def follow():
        async with aiohttp.ClientSession() as session:
            tasks = []
            while load := (await asyncio.to_thread(sys.stdin.readline)).strip():
                for task in tasks:
                    task.cancel()
                pages = {"nobody": 0, "pages": 5, "flood": 8}[load]
                pace = load == "pages"
                polls = [poll(session, path, s * pace) for _ in range(pages) for path, s in POLLED.items()]
                hangs = [hang() for _ in range(20 * (load == "flood"))]
                tasks = [*map(asyncio.create_task, [*polls, *hangs])]
            for task in tasks:
                task.cancel()

    asyncio.run(follow())


async def sample(machines, parts, turns):
    cell_tables, rng, times = tables(machines, parts), Random(0), {load: [] for load in LOADS}
    plan = unjam.plan(unjam.build_cell(cell_tables), time_limit_s=2)
    async with bench(cell_tables, "--no-replan", "--web", "127.0.0.1:0", plan=plan) as (devices, controller):
        address = re.search(r"http://[\d.:]+/", controller.log)[0]
        line = [sys.executable, "-m", "benchmarks.page", "read", address]
        with subprocess.Popen(line, stdin=subprocess.PIPE, text=True) as reader:  # noqa: ASYNC220
            for turn, load in enumerate(["pages", *LOADS * turns]):
                print(load, file=reader.stdin, flush=True)
                began = time.monotonic()
                while time.monotonic() - began < TURN_S:
                    await devices.echo_and_beat()
                    await asyncio.sleep(2 * PAUSE_S)
                    took = devices.open and await devices.reaction_s(rng.choice(list(devices.open)))
                    if took and turn and time.monotonic() - began > 0.3:
                        times[load].append(took * 1000)
        return times, memory_mb(controller, "VmHWM")


@app.callback(invoke_without_command=True)
def main(context: typer.Context, turns: int = 5):
    if context.invoked_subcommand:
        return
    print(
        "| machines | parts | readers | samples | median (ms) | p99 (ms) | peak (MB) |\n" + "| --- " * 7 + "|"
    )
    for machines, parts in ((50, 1_000), (100, 10_000)):
        times, peak = asyncio.run(sample(machines, parts, turns))
        for load, found in times.items():
            median, p99 = statistics.median(found), statistics.quantiles(found, n=100)[-1]
            print(
                f"| {machines} | {parts:,} | {load} | {len(found)} | {median:.2f} | {p99:.1f} | {peak:.0f} |"
            )


if __name__ == "__main__":
    app()
