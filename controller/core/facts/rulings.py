"""An operator states where a part is, or holds it."""

from dataclasses import dataclass
from typing import Literal

from cell_model.cell.model import OUTSIDE, Fate
from controller.core.facts.fact import Fact
from controller.core.facts.parts import leave, vacate
from controller.core.facts.stock import use_nest
from controller.core.ledger import Ledger, PlannedMove, Stage, Visit


def _take_up(ledger: Ledger, part: str, now: float) -> Visit | None:
    """Remove a part from wherever the ledger has it."""
    ledger.stirred = now
    if ledger.is_waiting(part):
        del ledger.orders[part.rpartition("-")[0]].waiting[part]
        ledger.waiting -= 1
    visit = ledger.inside.pop(part, None)
    if visit is None:
        return ledger.aside.pop(part, None)
    vacate(ledger, visit.slot, part)
    vacate(ledger, visit.source, part)
    return visit


@dataclass(slots=True)
class Ruled(Fact):
    device: str
    outcome: Literal["done", "undone", "gone"]

    def apply(self, ledger: Ledger, now: float) -> None:
        command = ledger.device(self.device).withdrawn
        assert command
        command.ruled = self.outcome


@dataclass(slots=True)
class Questioned(Fact):
    """A machine reports a step as done that an operator has said is not."""

    device: str
    part: str
    cause: str

    def apply(self, ledger: Ledger, now: float) -> None:
        visit = ledger.inside[self.part]
        visit.stage, visit.doubt, visit.since = "working", self.cause, now


@dataclass(slots=True)
class Placed(Fact):
    """With the step OUTSIDE, it waits to be released again."""

    part: str
    place: str
    step: int
    stage: Stage
    pallet: str | None = None
    rest_s: float = 0
    """What is left of its time in a buffer."""
    is_scrapped: bool = False

    def apply(self, ledger: Ledger, now: float) -> None:
        was, order = _take_up(ledger, self.part, now), self.part.rpartition("-")[0]
        moved = was if was and was.stage == "moving" else None
        is_undone = moved and self.place == moved.source
        if moved and moved.nest and (self.step != OUTSIDE if moved.is_leaving else is_undone):
            ledger.nests[self.part] = (moved.slot if moved.is_leaving else self.place, moved.nest)
        if self.step == OUTSIDE:
            progress = ledger.orders[order]
            # One whose nest is kept goes first, since the input may have no other part left.
            if self.part in ledger.nests:
                progress.waiting = {self.part: None} | progress.waiting
            progress.waiting[self.part] = None
            ledger.waiting += 1
        else:
            visit = Visit(self.part, order, self.place, self.step, self.stage, now, pallet=self.pallet)
            visit.is_scrapped = self.is_scrapped
            visit.ready = now + self.rest_s if self.rest_s else 0
            ledger.inside[self.part], ledger.holder[self.place] = visit, self.part
        if moved and is_undone and moved.rank is not None:
            move = (self.part, self.place, moved.slot, moved.step, str(moved.vehicle))
            again = PlannedMove(moved.rank, *move, moved.pallet if moved.is_entering else None)
            ledger.plan.setdefault(self.part, []).insert(0, again)


@dataclass(slots=True)
class Removed(Fact):
    part: str
    how: Fate | Literal["lifted"]
    place: str | None = None
    """The output that it is in."""

    def apply(self, ledger: Ledger, now: float) -> None:
        was_aside, visit = self.part in ledger.aside, _take_up(ledger, self.part, now)
        if self.how == "lifted":
            assert visit
            ledger.aside[self.part], visit.rank = visit, None
            ledger.plan.pop(self.part, None)
            return
        # Its exit has used a nest already, unless the output was emptied while the part lay aside.
        is_counted = visit and visit.slot == self.place and (visit.nest or not was_aside)
        if self.place in ledger.stock and not is_counted:
            use_nest(ledger, self.part, self.place, now)
        leave(ledger, self.part, visit, now, self.how)


@dataclass(slots=True)
class Unscrapped(Fact):
    """A scrap was a mistake. The part counts again, and a ruling on where it is follows."""

    part: str

    def apply(self, ledger: Ledger, now: float) -> None:
        del ledger.discarded[self.part]
        progress = ledger.any_progress_of(self.part)
        assert progress
        ledger.orders[progress.order.name] = ledger.closed.pop(progress.order.name, progress)
        progress.open, progress.scrapped, progress.ended = progress.open + 1, progress.scrapped - 1, None
        ledger.scrapped -= 1


@dataclass(slots=True)
class Held(Fact):
    part: str
    held: bool
    reason: str | None = None

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.stirred = now
        if self.held:
            ledger.held.setdefault(self.part, now)
            if self.reason:
                ledger.held_for[self.part] = self.reason
        else:
            ledger.unhold(self.part)
