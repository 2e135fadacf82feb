"""What a dry run is made of, in real and in virtual time, and how it is judged."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

from cell_link.logs import Log
from cell_link.messages import VehicleCommand
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.policies import make_policy
from controller.core import facts
from controller.devices.mapped.command_values import as_vehicle_command
from controller.node import Controller, Delays
from controller.replanning import Planner
from controller.storage.journal import Journal
from controller.storage.runs import RunInput, open_run
from sim_cell.devices.mapped.interface import MappedInterface
from sim_cell.outcome import Outcome, outcome_of
from sim_cell.scenario import Scenario
from sim_cell.simulation import Simulation


@dataclass(frozen=True)
class DryRunSetup:
    work: RunInput
    jitter: float = 0
    seed: int = 0
    scenario: Scenario | None = None
    starts_at: float | None = None
    """In seconds since the epoch. Default: the plan's."""
    person: bool = True
    """Without a simulated one, tasks are left to a real one."""

    @property
    def date(self) -> float:
        plan = self.work.plan
        return self.starts_at if self.starts_at is not None else plan.origin if plan else 0


def _with_quick_signals(work: RunInput) -> RunInput:
    """A played PLC is as fast as its cell. Otherwise each wait for signals to settle would count for more."""

    def quickened(mapping: SlotMapping) -> SlotMapping:
        signals = mapping.signals
        if signals is None or not all(isinstance(source, str) for source in signals.sources.values()):
            return mapping
        return replace(mapping, signals=replace(signals, settle_s=signals.settle_s / max(work.speed, 1)))

    cell = work.cell
    if not cell.connections:
        return work
    machines = {slot: quickened(each) for slot, each in cell.mappings.items()}
    vehicles = {name: quickened(each) for name, each in cell.vehicle_mappings.items()}
    return replace(work, cell=replace(cell, mappings=machines, vehicle_mappings=vehicles))


class Session:
    def __init__(self, setup: DryRunSetup, now: float, log: Log, *, over_broker: bool = False) -> None:
        self.work = work = _with_quick_signals(setup.work)
        self.log = log
        # From another date, the plan's makespan says nothing.
        is_on_time = work.plan and (not work.cell.calendars or work.plan.origin == setup.date)
        self._planned = work.plan.makespan if work.plan and is_on_time else None
        self.policy = make_policy(work.cell)
        self.simulation = Simulation(
            work.cell,
            now=now,
            speed=work.speed,
            jitter=setup.jitter,
            seed=setup.seed,
            scenario=setup.scenario,
            tends_stock=True,
            starts_at=setup.date,
            person=setup.person,
            over_broker=over_broker,
        )
        self.controller: Controller
        self.plans_adopted = 0
        self._alarms: Counter[str] = Counter()
        for key, link in self.simulation.links.items():
            if isinstance(link.interface, MappedInterface):
                link.interface.look_up_move = partial(self._move_of, key)

    def _move_of(self, key: str) -> VehicleCommand | None:
        device = self.controller.ledger.devices[key]
        command = device.command or device.withdrawn
        return as_vehicle_command(command) if command else None

    def start_controller(
        self, journal: Journal, now: float, planner: Planner | None, delays: Delays
    ) -> Controller:
        ledger, clock, _ = open_run(journal, self.work)
        self.controller = Controller(
            self.policy,
            journal,
            ledger,
            controller_id="dry-run",
            now=now,
            clock=clock,
            log=self.log,
            planner=planner,
            delays=delays,
        )
        self.controller.publisher.raised = self._alarms
        self.controller.listeners.append(self._count_plans)
        return self.controller

    def _count_plans(self, _: float, recorded: Sequence[facts.Fact]) -> None:
        self.plans_adopted += isinstance(recorded[0], facts.Planned)

    def is_over(self, now: float) -> bool:
        simulation = self.simulation
        if simulation.referee.violations or (self.controller.ledger.is_done and simulation.operator.is_done):
            return True
        if simulation.stands_still(now):
            causes = " ".join(alarm.text for alarm in self.controller.publisher.alarms.values())
            simulation.referee.violation(
                f"a standstill: nothing moves, and parts are unfinished. {causes}".strip()
            )
        return bool(simulation.referee.violations)

    def outcome(self, now: float) -> Outcome:
        ledger, referee = self.controller.ledger, self.simulation.referee
        believed = (ledger.finished, ledger.rejected, ledger.scrapped, 0)
        real = (len(referee.finished), len(referee.rejected), len(referee.scrapped), len(referee.parts))
        if ledger.is_done and believed != real:
            referee.violation(
                "a part is lost: the controller counts {} finished, {} rejected, {} scrapped and {} inside, "
                "but there are {}, {}, {} and {}".format(*believed, *real)
            )
        return replace(
            outcome_of(self.simulation.world, now),
            planned_makespan=self._planned,
            unfinished=sum(progress.open for progress in ledger.orders.values()),
            plans_adopted=self.plans_adopted,
            alarms=dict(sorted(self._alarms.items())),
        )
