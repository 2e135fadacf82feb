"""What a dry run is made of, in real and in virtual time, and how it is judged."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

from cell_link.logs import Log
from cell_model.policies import make_policy
from controller.core import facts
from controller.node import Delays, Station
from controller.replanning import Planner
from controller.storage.journal import Journal
from controller.storage.runs import Work, open_run
from sim_cell.outcome import Outcome, outcome_of
from sim_cell.scenario import Scenario
from sim_cell.simulation import Simulation


@dataclass(frozen=True)
class Rehearsal:
    work: Work
    jitter: float = 0
    seed: int = 0
    scenario: Scenario | None = None


class Stage:
    def __init__(self, rehearsal: Rehearsal, now: float, log: Log) -> None:
        self.work = work = rehearsal.work
        self.log = log
        self.policy = make_policy(work.cell)
        self.simulation = Simulation(
            work.cell,
            now=now,
            speed=work.speed,
            jitter=rehearsal.jitter,
            seed=rehearsal.seed,
            scenario=rehearsal.scenario,
        )
        self.station: Station
        self.plans_adopted = 0
        self._alarms: Counter[str] = Counter()

    def start_controller(
        self, journal: Journal, now: float, planner: Planner | None, delays: Delays
    ) -> Station:
        ledger, clock, _ = open_run(journal, self.work)
        self.station = Station(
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
        self.station.crier.raised = self._alarms
        self.station.listeners.append(self._count_plans)
        return self.station

    def _count_plans(self, _: float, recorded: Sequence[facts.Fact]) -> None:
        self.plans_adopted += isinstance(recorded[0], facts.Planned)

    def is_over(self, now: float) -> bool:
        simulation = self.simulation
        if simulation.referee.violations or (self.station.ledger.is_done and simulation.operator.is_done):
            return True
        if simulation.stands_still(now):
            causes = " ".join(alarm.text for alarm in self.station.crier.alarms.values())
            simulation.referee.foul(
                f"a standstill: nothing moves, and parts are unfinished. {causes}".strip()
            )
        return bool(simulation.referee.violations)

    def outcome(self, now: float) -> Outcome:
        ledger, referee = self.station.ledger, self.simulation.referee
        believed = (ledger.finished, ledger.scrapped, 0)
        if ledger.is_done and believed != (len(referee.finished), len(referee.scrapped), len(referee.parts)):
            referee.foul(
                f"a part is lost: the controller counts {ledger.finished} finished and "
                f"{ledger.scrapped} scrapped, "
                f"but {len(referee.finished)} are out, {len(referee.scrapped)} scrapped and "
                f"{len(referee.parts)} inside"
            )
        return replace(
            outcome_of(self.simulation.world, now),
            planned_makespan=self.work.plan.makespan if self.work.plan else None,
            unfinished=sum(job.open for job in ledger.jobs.values()),
            plans_adopted=self.plans_adopted,
            alarms=dict(sorted(self._alarms.items())),
        )
