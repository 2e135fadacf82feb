"""A dry run over MQTT: an embedded broker, the simulated cell and the real controller in one process."""

import asyncio
from collections.abc import Callable, Coroutine, Sequence
from typing import Any

from cell_link.link import Link
from cell_link.logs import Log
from cell_link.tasks import until_first_ends, until_signal
from cell_model.errors import InputError
from controller.node import Delays
from controller.replanning import Planner
from controller.storage.journal import Journal
from sim_cell.embedded_broker import embedded_broker
from sim_cell.outcome import Outcome
from unjam.dry_runs.page import RehearsalPage
from unjam.dry_runs.session import Rehearsal, Stage
from unjam.planner_process import PlannerProcess, search_time_s

Onlooker = Callable[[Stage], Coroutine[Any, Any, None]]
"""Runs beside the dry run until it is cancelled."""


async def run_in_real_time(
    rehearsal: Rehearsal,
    log: Log,
    *,
    replan: bool = True,
    onlookers: Sequence[Onlooker] = (),
    page: RehearsalPage | None = None,
) -> Outcome:
    if rehearsal.scenario and rehearsal.scenario.needs_virtual_time:
        raise InputError("the scenario crashes the controller or the broker, which needs --virtual. Add it.")
    loop, work = asyncio.get_running_loop(), rehearsal.work
    async with embedded_broker() as broker:
        stage = Stage(rehearsal, loop.time(), log)
        limit_s = search_time_s(work.cell, work.speed)
        process = PlannerProcess(work.cell, limit_s, log)
        planner = Planner(process.start, limit_s / 2) if replan else None
        station = stage.start_controller(Journal.in_memory(), loop.time(), planner, Delays(listen_s=0))
        process.on_answer = lambda legs: station.planned(legs, loop.time())
        link = Link(station, broker, quiet=True)

        async def devices() -> None:
            await link.connected.wait()  # Or their first states would pass unheard.
            await until_first_ends(*(Link(node, broker, quiet=True).run() for node in stage.simulation.nodes))

        def goes_on() -> bool:
            return bool(page and page.keeps_open(stage)) or not stage.is_over(loop.time())

        async def judge() -> None:
            while station.crier.state in ("starting", "waiting") and goes_on():
                stage.simulation.world.origin = loop.time()  # Connecting is no part of the makespan.
                await asyncio.sleep(0.002)
            while goes_on():  # noqa: ASYNC110 - a standstill sends no event.
                await asyncio.sleep(0.05)

        onlookers = [*onlookers, page.serve] if page else onlookers
        await until_signal(
            link.run(), devices(), process.run(), judge(), *(look(stage) for look in onlookers)
        )
        return stage.outcome(loop.time())
