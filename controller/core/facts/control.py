"""What happens to the plan, the gate and the controller itself."""

from dataclasses import dataclass
from typing import Literal

from cell_model.plans.timing import Movement
from cell_model.policies.exact import Witness
from controller.core.facts.fact import Fact
from controller.core.ledger import Ledger, PlannedMove, Suspect

ANSWERS_KEPT = 5_000


@dataclass(slots=True)
class Planned(Fact):
    """These moves replace their parts' moves, and go before all others."""

    moves: list[Movement]

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.first_rank -= len(self.moves)
        fresh: dict[str, list[PlannedMove]] = {}
        for rank, move in enumerate(self.moves, ledger.first_rank):
            fresh.setdefault(move[0], []).append(PlannedMove(rank, *move))
        ledger.plan.update(fresh)
        for visit in ledger.inside.values():
            if visit.stage == "moving":
                visit.rank = ledger.first_rank - 1
        ledger.first_rank -= 1
        ledger.planned_at, ledger.plan_dead = now, None


@dataclass(slots=True)
class Confirmed(Fact):
    """The planner has looked at the cell as it is, and found nothing better than the plan."""

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.planned_at = now


@dataclass(slots=True)
class Unplanned(Fact):
    """Waiting parts leave the plan, which holds for the others as before."""

    parts: list[str]

    def apply(self, ledger: Ledger, now: float) -> None:
        for part in self.parts:
            ledger.plan.pop(part, None)


@dataclass(slots=True)
class Abandoned(Fact):
    cause: str

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.plan, ledger.plan_dead = {}, self.cause
        for visit in ledger.inside.values():
            visit.rank = None


@dataclass(slots=True)
class Proved(Fact):
    witness: Witness
    jam: tuple[str, ...] = ()

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.witness, ledger.jam = self.witness, self.jam


@dataclass(slots=True)
class Switched(Fact):
    mode: Literal["running", "paused", "draining"]

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.mode, ledger.stirred = self.mode, now
        if self.mode != "paused":
            ledger.suspicions = {}


@dataclass(slots=True)
class Suspected(Fact):
    """The journal or the clock may be wrong, so the cell is paused until a person has looked."""

    suspect: Suspect
    signs: list[str]

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.mode, ledger.stirred = "paused", now
        signs = dict.fromkeys([*ledger.suspicions.get(self.suspect, ()), *self.signs])
        ledger.suspicions[self.suspect] = list(signs)


@dataclass(slots=True)
class Dated(Fact):
    """The wall clock has been set, and the calendars follow it."""

    began: float

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.began = self.began


@dataclass(slots=True)
class StoodBy(Fact):
    reason: str | None

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.standby, ledger.stirred = self.reason, now


@dataclass(slots=True)
class Answered(Fact):
    id: str
    ok: bool
    text: str
    digest: int = 0

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.answers[self.id] = (self.ok, self.text)
        if self.digest:
            ledger.digests[self.id] = self.digest
        if len(ledger.answers) > ANSWERS_KEPT:
            del ledger.answers[oldest := next(iter(ledger.answers))]
            ledger.digests.pop(oldest, None)
