"""A dry run on the event heap, where a seed replays everything, crashes and broker outages included."""

from collections.abc import Callable, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from random import Random

from cell_link.logs import Log, silent
from cell_link.node import CONNECTIONS, NEVER, Message, Node
from cell_model.cell.model import Cell
from cell_model.plans.situation import Leg
from controller.node import Controller, Delays
from controller.replanning import REST_S, Planner, Task
from controller.storage.journal import Journal
from controller.storage.state_dir import claim
from sim_cell.devices.mapped.plc import PlayedConnections
from sim_cell.outcome import Outcome
from sim_cell.scenario import Fault, Scenario
from sim_cell.virtual_broker import VirtualBroker
from unjam.dry_runs.quiet_hours import QuietHours
from unjam.dry_runs.session import DryRunSetup, Session

Solve = Callable[[Task], tuple[Sequence[Leg] | None, float]]
"""Gives a task's moves, and the real seconds that planning is charged."""
_OWN_TOPICS = ("/status", "/alarm", "/occupancy")


def virtual_speed(cell: Cell, scenario: Scenario | None) -> float:
    """Heartbeats are most of the work, so time is compressed until few fit into a step.

    Timeouts count in heartbeats, so with faults they stay small beside a step.
    """
    beats_per_step = 1 if scenario is None or scenario.is_calm else 30
    longest = max((step.time for step in cell.steps), default=0)
    handling = max(cell.places.picks.values()) + max(cell.places.drops.values())
    typical = max(cell.mean_step_time, longest / 20, cell.longest_travel + handling)
    latest = max((order.release for order in cell.orders), default=0)
    return max(
        max(typical, latest / 1000) * cell.unit_s / (beats_per_step * min(cell.heartbeats.values())), 1
    )


class VirtualRun:
    def __init__(
        self,
        setup: DryRunSetup,
        solve: Solve | None = None,
        log: Log | None = None,
        state_dir: Path | None = None,
    ) -> None:
        """Without a `state_dir` the journal is in memory. With one, call `close` at the end."""
        self.network = VirtualBroker()
        scale = setup.work.cell.unit_s / setup.work.speed
        self.session = Session(setup, 0.0, log.bind(at=_LogTime(self.network, scale)) if log else silent())
        date = setup.date
        self.journal = Journal.in_memory(lambda: date + self.network.now)
        self._state_dir, self._files = state_dir, ExitStack()
        self._solve = solve
        self._rng = Random(setup.seed)
        self._process: _CrashableController | None = None
        self._start_controller()
        for node in self.session.simulation.nodes:
            self.network.add(node)
        for fault in self.session.simulation.scenario.faults:
            self.network.at(fault.at * self.session.simulation.world.scale, partial(self._inject, fault))
        if setup.work.cell.calendars:
            self.network.on_rest = QuietHours(self.network, self.session, lambda: self._process).skip

    def run(self, until: float = NEVER) -> Outcome:
        self.network.run(lambda: self.session.is_over(self.network.now), until)
        return self.session.outcome(self.network.now)

    def close(self) -> None:
        self._files.close()

    def _reopen_journal(self) -> None:
        """What was appended but not committed dies with the old journal object."""
        old = self.journal
        if self._state_dir:
            self.close()
            _, self.journal = self._files.enter_context(claim(self._state_dir, silent()))
            self.journal.wall, self.journal.uptime = old.wall, old.uptime
        else:
            self.journal = Journal(old.db, old.name, old.wall)
        self.journal.snapshot_every = old.snapshot_every

    def _start_controller(self) -> None:
        self._reopen_journal()
        planner = Planner(self._plan, REST_S / self.session.work.speed) if self._solve else None
        controller = self.session.start_controller(self.journal, self.network.now, planner, Delays(0, 0))
        self._process = _CrashableController(controller, self.session.simulation.connections)
        self.network.add(self._process)
        self.session.simulation.connections.connect(partial(self._hand_over, self._process))

    def _hand_over(self, process: Node, message: Message) -> None:
        process.receive(message, self.network.now)
        process.poke()

    def _plan(self, task: Task) -> None:
        assert self._solve
        (legs, took_s), process = self._solve(task), self._process

        def answer() -> None:
            if process and process is self._process:
                process.controller.planned(legs, self.network.now)

        self.network.at(self.network.now + took_s / self.session.work.speed, answer)

    def _inject(self, fault: Fault) -> None:
        network = self.network
        lasts_s = None if fault.lasts is None else fault.lasts * self.session.simulation.world.scale
        if fault.kind == "crash" and self._process:
            self._process.crash_soon(self._rng, partial(self._crash, lasts_s or 0))
        elif fault.kind == "broker_down":
            network.stop_broker()
            if lasts_s is not None:
                network.at(network.now + lasts_s, network.start_broker)
        elif fault.kind == "broker_hang":
            network.hang_broker(1)
            if lasts_s is not None:
                network.at(network.now + lasts_s, partial(network.hang_broker, -1))

    def _crash(self, lasts_s: float, last_messages: Sequence[Message]) -> None:
        assert self._process
        for message in last_messages:
            self.network.publish(message)
        self.network.kill(self._process)
        self.session.simulation.connections.disconnect()
        self._process = None
        self.network.at(self.network.now + lasts_s, self._start_controller)


class _LogTime:
    """In a log line it reads as the simulated time, in the cell's unit, as a scenario gives it."""

    def __init__(self, network: VirtualBroker, scale: float) -> None:
        self._network, self._scale = network, scale

    def __repr__(self) -> str:
        return f"{self._network.now / self._scale:.2f}"


class _CrashableController(Node):
    """The controller as something that can be killed, at the moments where that hurts most."""

    def __init__(self, controller: Controller, connections: PlayedConnections) -> None:
        self.controller = controller
        self._connections = connections if controller.cell.connections else None
        self.client_id, self.will = controller.client_id, controller.will
        self.subscriptions = controller.subscriptions
        self._on_crash: Callable[[Sequence[Message]], None] | None = None
        self._moment = ""
        self._steps_left = 0
        controller.poke = lambda: self.poke()

    def crash_soon(self, rng: Random, on_crash: Callable[[Sequence[Message]], None]) -> None:
        self._on_crash, self._moment = on_crash, rng.choice(["now", "before publishing", "after publishing"])
        self._steps_left = 0 if self._moment == "now" else 50
        self.poke()

    def link(self, now: float, up: bool) -> None:
        self.controller.link(now, up)

    def receive(self, message: Message, now: float) -> None:
        self.controller.receive(message, now)

    def step(self, now: float) -> list[Message]:
        if self._on_crash and not self._steps_left:
            self._on_crash([])
            return []
        messages = self.controller.step(now)
        self.wake_at = self.controller.wake_at
        if self._on_crash:
            self._steps_left -= 1
            if commands := [message for message in messages if not message.topic.endswith(_OWN_TOPICS)]:
                self._on_crash(self._for_broker(commands) if self._moment == "after publishing" else [])
                return []
        return self._for_broker(messages)

    def _for_broker(self, messages: list[Message]) -> list[Message]:
        """The others go to their PLCs, whatever has become of the broker."""
        if self._connections is None:
            return messages
        for message in messages:
            if message.topic.startswith(CONNECTIONS):
                self._connections.send(message)
        return [message for message in messages if not message.topic.startswith(CONNECTIONS)]
