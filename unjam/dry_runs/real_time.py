"""A dry run over MQTT: an embedded broker, the simulated cell and the real controller in one process."""

import asyncio
import time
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
from unjam.dry_runs.page import DryRunPage
from unjam.dry_runs.session import DryRunSetup, Session
from unjam.planner_process import PlannerProcess, search_time_s

Observer = Callable[[Session], Coroutine[Any, Any, None]]
"""Runs beside the dry run until it is cancelled."""


async def run_in_real_time(
    setup: DryRunSetup,
    log: Log,
    *,
    replan: bool = True,
    observers: Sequence[Observer] = (),
    page: DryRunPage | None = None,
) -> Outcome:
    if setup.scenario and setup.scenario.needs_virtual_time:
        raise InputError("the scenario crashes the controller or the broker, which needs --virtual. Add it.")
    loop, work = asyncio.get_running_loop(), setup.work
    async with embedded_broker() as broker:
        began, has_dates = loop.time(), bool(work.cell.calendars)
        session = Session(setup, began, log, over_broker=True)
        journal = Journal.in_memory((lambda: setup.date + loop.time() - began) if has_dates else time.time)
        limit_s = search_time_s(work.cell, work.speed)
        process = PlannerProcess(work.cell, limit_s, log)
        planner = Planner(process.start, limit_s / 2) if replan else None
        controller = session.start_controller(journal, began, planner, Delays(listen_s=0))
        process.on_answer = lambda legs: controller.planned(legs, loop.time())
        link = Link(controller, broker, quiet=True, carriers=session.simulation.connections)

        async def devices() -> None:
            await link.connected.wait()  # Or their first states would pass unheard.
            await until_first_ends(
                *(Link(node, broker, quiet=True).run() for node in session.simulation.nodes)
            )

        def goes_on() -> bool:
            return bool(page and page.keeps_open(session)) or not session.is_over(loop.time())

        async def until_over() -> None:
            while controller.publisher.state in ("starting", "waiting") and goes_on() and not has_dates:
                # Connecting is no part of the makespan, unless that counts from a date.
                session.simulation.world.origin = loop.time()
                await asyncio.sleep(0.002)
            while goes_on():  # noqa: ASYNC110 - a standstill sends no event.
                await asyncio.sleep(0.05)

        observers = [*observers, page.serve] if page else observers
        await until_signal(
            link.run(), devices(), process.run(), until_over(), *(observe(session) for observe in observers)
        )
        return session.outcome(loop.time())
