"""The simulated cell on a real broker, with a connection for each device."""

import asyncio
from random import SystemRandom

import structlog

from cell_link.broker import Broker
from cell_link.link import Link
from cell_link.tasks import until_signal
from cell_model.cell.model import Cell
from sim_cell.outcome import Outcome, outcome_of
from sim_cell.scenario import Scenario
from sim_cell.simulation import Simulation


async def simulate(
    cell: Cell,
    broker: Broker,
    *,
    speed: float = 1,
    jitter: float = 0,
    seed: int = 0,
    scenario: Scenario | None = None,
    exit_after: int | None = None,
) -> Outcome:
    """Runs until a signal, or until `exit_after` parts are out."""
    loop, log = asyncio.get_running_loop(), structlog.get_logger()
    simulation = Simulation(
        cell,
        now=loop.time(),
        speed=speed,
        jitter=jitter,
        seed=seed,
        scenario=scenario,
        identity=SystemRandom(),
    )
    referee = simulation.referee

    async def report() -> None:
        told = out = 0
        asking = bool(simulation.scenario.requests)
        while exit_after is None or out < exit_after:
            await asyncio.sleep(0.1)
            for text in referee.violations[told:]:
                log.error("violation", text=text)
            if len(referee.finished) > out:
                log.info("parts out", finished=len(referee.finished))
            if asking and simulation.operator.is_done:
                log.info("every request has been answered")
                asking = False
            told, out = len(referee.violations), len(referee.finished)
        await asyncio.sleep(min(cell.spec.heartbeat, 1))  # The controller has yet to hear the last report.

    log.info("simulating", cell=cell.name, devices=len(simulation.links), speed=speed)
    links = [Link(node, broker, quiet=n > 0) for n, node in enumerate(simulation.nodes)]
    await until_signal(report(), *(link.run() for link in links))
    return outcome_of(simulation.world, loop.time())
