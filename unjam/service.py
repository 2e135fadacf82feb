"""Wires the controller to its state directory, the broker and the planner's process."""

import asyncio
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import structlog

from cell_link.broker import Broker
from cell_link.link import Carriers
from cell_link.tasks import until_first_ends
from cell_model.cell.model import Cell
from cell_model.errors import InputError
from cell_model.policies import make_policy
from controller.daemon import serve
from controller.node import Controller
from controller.replanning import Planner
from controller.reporting.report import counts
from controller.storage.runs import RunInput, open_run, still_inside
from controller.storage.state_dir import claim, last_ledger
from controller.systemd import Notifier
from controller.web.endpoint import WebOptions, open_endpoint
from controller.web.page import serve_page
from unjam.planner_process import PlannerProcess, search_time_s


def _carriers(cell: Cell) -> Carriers | None:
    if not cell.connections:
        return None
    from cell_link.connections.carriers import NetworkCarriers

    return NetworkCarriers(cell.connections.values())


@dataclass(frozen=True)
class Service:
    broker: Broker
    state_dir: Path
    new_run: bool = False
    replan: bool = True
    exit_when_done: bool = False
    observers: Sequence[Callable[[Controller], Coroutine[Any, Any, None]]] = ()
    """They run beside the controller until they are cancelled."""
    web: WebOptions | None = None
    resume: bool = False

    def run(self, load: Callable[[], RunInput]) -> None:
        """Raises InputError. The input is loaded here so that its plan, which may be large, can be let go."""
        log, given = structlog.get_logger(), self._loaded(load)
        cell, speed, policy = given.cell, given.speed, make_policy(given.cell)
        carriers = _carriers(cell)
        with claim(self.state_dir, log) as (controller_id, journal):
            endpoint = self.web and open_endpoint(self.web, self.state_dir)
            ledger, clock, resumed = open_run(
                journal, given, new_run=self.new_run, resume=self.resume, log=log
            )
            del given
            assert journal.run
            event = "resuming the run" if resumed else "beginning a run"
            log.info(event, cell=cell.name, run=journal.run.number, policy=policy.label, **counts(ledger))
            if resumed and ledger.is_done and ledger.closed:
                log.info("this run has finished. --new-run makes the same orders again")
                if self.exit_when_done:
                    Notifier().send(READY=1)
                    return
            limit_s = search_time_s(cell, speed)
            process = PlannerProcess(cell, limit_s, log)
            controller = Controller(
                policy,
                journal,
                ledger,
                controller_id=controller_id,
                now=time.monotonic(),
                clock=clock,
                log=log,
                planner=Planner(process.start, limit_s / 2, once=not self.replan),
            )
            process.on_answer = lambda legs: controller.planned(legs, time.monotonic())
            serving = serve(controller, self.broker, exit_when_done=self.exit_when_done, carriers=carriers)
            beside = [observe(controller) for observe in self.observers]
            if endpoint:
                log.info(
                    "serving the operator's page", address=endpoint.url, token_file=str(endpoint.token_file)
                )
                beside.append(serve_page(controller, endpoint))
            asyncio.run(until_first_ends(serving, process.run(), *beside))
            log.info("stopped", **counts(ledger))

    def _loaded(self, load: Callable[[], RunInput]) -> RunInput:
        """In mid-run, the usual remedy for a file, such as making a new plan, is the wrong one."""
        try:
            return load()
        except InputError as error:
            if (ledger := last_ledger(self.state_dir)) is None or ledger.is_empty:
                raise
            raise InputError(f"{error}\nBut the run in {self.state_dir} {still_inside(ledger)}") from None
