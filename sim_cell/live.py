"""The simulated cell on a real broker, with a connection for each device."""

import asyncio
import time
from random import SystemRandom

import structlog

from cell_link.broker import Broker
from cell_link.link import Link
from cell_link.messages import ControllerStatus
from cell_link.tasks import until_first_ends, until_signal
from cell_model.cell.model import Cell
from sim_cell.outcome import Outcome, outcome_of
from sim_cell.scenario import Scenario
from sim_cell.servers.serving import Servers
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
    person: bool = True,
) -> Outcome:
    """Runs until a signal, or `exit_after` parts are out. Without `person`, tasks wait for a real one."""
    loop, log = asyncio.get_running_loop(), structlog.get_logger()
    servers = Servers(cell.connections.values())
    await servers.prepare()
    simulation = Simulation(
        cell,
        now=loop.time(),
        speed=speed,
        jitter=jitter,
        seed=seed,
        scenario=scenario,
        identity=SystemRandom(),
        starts_at=time.time(),
        person=person,
        over_broker=True,
    )
    referee, began, knows_families = simulation.referee, None, False

    def follow(status: ControllerStatus) -> None:
        """The date runs fast from the start of the controller's run, and set-ups outlast a run."""
        nonlocal began, knows_families
        if status.began is not None and status.began != began:
            began = status.began
            referee.hours.set_clock(began, loop.time() - (time.time() - began), speed)
        for slot, family in (status.families or {}).items() if not (knows_families and person) else ():
            referee.families.state(slot, family)
        knows_families = True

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
    links = {
        node: Link(node, broker, quiet=node is not (simulation.person or simulation.nodes[0]))
        for node in simulation.nodes
    }
    if simulation.person:
        simulation.person.on_status = follow
    first = links.pop(simulation.person) if simulation.person else None

    async def devices() -> None:
        if first:
            await first.connected.wait()  # Or a command could come before the controller's status.
        await until_first_ends(*(link.run() for link in links.values()))

    async with servers.serving(simulation.plcs):
        await until_signal(report(), devices(), *([first.run()] if first else []))
    return outcome_of(simulation.world, loop.time())
