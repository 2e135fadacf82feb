"""A part's whole life:

    waiting -MoveSent-> moving -Delivered-> delivered -StepSent-> working -StepDone-> finished
                          ^  \\-Delivered to out-> gone    ^------ the next step of a stay --|  |
                          \\------------------------------- MoveSent --------------------------/

`Doubted` freezes a moving or working part until an operator's `Placed` or `Removed`. `Unscrapped` takes a
mistaken scrap back.
"""

from dataclasses import dataclass
from typing import Literal

from cell_model.cell.model import IN, OUT
from controller.core.facts.fact import Fact
from controller.core.facts.orders import CLOSED_KEPT, reduce_progress
from controller.core.ledger import Command, Ledger, PlannedMove, Stage, Timing, Visit


class Sent(Fact):
    """A fact that the shell publishes as a command, once it is on disk."""

    __slots__ = ()
    device: str

    def _open(self, ledger: Ledger, command: Command) -> None:
        device = ledger.devices[self.device]
        assert device.command is None and command.id > device.last_id
        device.command, device.last_id, ledger.stirred = command, command.id, command.sent


@dataclass(slots=True)
class MoveSent(Sent):
    device: str
    id: int
    part: str
    source: str
    target: str
    step: int
    expected_s: float

    def apply(self, ledger: Ledger, now: float) -> None:
        self._open(
            ledger,
            Command(self.id, "move", self.target, now, self.expected_s, self.part, self.source, self.step),
        )
        vehicle = ledger.devices[self.device]
        vehicle.place, vehicle.stays_put = self.target, False
        order = self.part.rpartition("-")[0]
        if self.source == IN:
            del ledger.orders[order].waiting[self.part]
            ledger.waiting -= 1
        before = ledger.inside.get(self.part)
        visit = Visit(
            self.part, order, self.target, self.step, "moving", now, self.source, vehicle=vehicle.name
        )
        visit.source_step = before.step if before else -1
        ledger.inside[self.part] = visit
        if self.target != OUT:
            assert self.target not in ledger.holder
            ledger.holder[self.target] = self.part
        if moves := ledger.plan.get(self.part):
            visit.rank = moves.pop(0).rank
            if not moves:
                del ledger.plan[self.part]


@dataclass(slots=True)
class GotoSent(Sent):
    device: str
    id: int
    target: str
    expected_s: float

    def apply(self, ledger: Ledger, now: float) -> None:
        self._open(ledger, Command(self.id, "goto", self.target, now, self.expected_s))
        ledger.devices[self.device].place = self.target


@dataclass(slots=True)
class StepSent(Sent):
    device: str
    id: int
    part: str
    number: int
    expected_s: float

    def apply(self, ledger: Ledger, now: float) -> None:
        visit = ledger.inside[self.part]
        self._open(
            ledger, Command(self.id, "start", visit.slot, now, self.expected_s, self.part, None, visit.step)
        )
        visit.stage, visit.since = "working", now


def _close(ledger: Ledger, key: str, now: float) -> Command:
    device = ledger.devices[key]
    command, device.command, ledger.stirred = device.command, None, now
    assert command
    return command


def _measure(
    ledger: Ledger, command: Command, now: float, what: str, began: float, expected_s: float
) -> None:
    ledger.drift_s += abs(now - command.sent - command.expected_s)
    if not command.disturbed:
        timing = ledger.timings.setdefault(what, Timing(expected_s))
        timing.count += 1
        timing.total += now - began
        timing.squares += (now - began) ** 2


def _vacate(ledger: Ledger, slot: str | None, part: str) -> None:
    if slot is not None and ledger.holder.get(slot) == part:
        del ledger.holder[slot]


def _leave(ledger: Ledger, part: str, now: float, scrapped: bool) -> None:
    progress = ledger.progress_of(part)
    assert progress
    progress.scrapped += scrapped
    progress.finished += not scrapped
    ledger.scrapped += scrapped
    ledger.finished += not scrapped
    ledger.unhold(part)
    ledger.plan.pop(part, None)
    reduce_progress(ledger, progress, 1, now)


@dataclass(slots=True)
class Picked(Fact):
    device: str
    part: str
    source: str

    def apply(self, ledger: Ledger, now: float) -> None:
        command = ledger.devices[self.device].command
        assert command
        command.picked = ledger.stirred = now
        _vacate(ledger, self.source, self.part)


@dataclass(slots=True)
class Delivered(Fact):
    device: str
    part: str
    source: str
    target: str
    carry_s: float
    """What the cell file gives for the loaded drive and the drop."""

    def apply(self, ledger: Ledger, now: float) -> None:
        command = _close(ledger, self.device, now)
        if command.picked is not None:
            _measure(
                ledger, command, now, f"from {self.source} to {self.target}", command.picked, self.carry_s
            )
        _vacate(ledger, self.source, self.part)
        visit = ledger.inside[self.part]
        visit.stage, visit.since = "delivered", now
        if self.target == OUT:
            del ledger.inside[self.part]
            _leave(ledger, self.part, now, scrapped=False)


@dataclass(slots=True)
class Drove(Fact):
    device: str
    arrived: bool

    def apply(self, ledger: Ledger, now: float) -> None:
        _close(ledger, self.device, now)
        if not self.arrived:
            ledger.devices[self.device].place = None
            ledger.devices[self.device].stays_put = True


@dataclass(slots=True)
class StepDone(Fact):
    device: str
    part: str
    product: str
    number: int
    then: int | None

    def apply(self, ledger: Ledger, now: float) -> None:
        command = _close(ledger, self.device, now)
        _measure(ledger, command, now, f"{self.product} step {self.number}", command.sent, command.expected_s)
        visit = ledger.inside[self.part]
        visit.stage, visit.since = "finished", now
        if self.then is not None:
            hops = list(ledger.witness)  # It knows the part only by its step.
            if (index := next((n for n, hop in enumerate(hops) if hop[0] == visit.step), None)) is not None:
                hops[index] = (self.then, hops[index][1])
            visit.step, visit.stage, ledger.witness = self.then, "delivered", tuple(hops)


@dataclass(slots=True)
class Doubted(Fact):
    """A command is given up. Its part stays counted where it was bound, and both slots stay reserved."""

    device: str
    part: str
    cause: str

    def apply(self, ledger: Ledger, now: float) -> None:
        device = ledger.devices[self.device]
        device.withdrawn, device.place = _close(ledger, self.device, now), None
        visit = ledger.inside[self.part]
        visit.doubt, visit.since = self.cause, now
        if visit.stage == "moving" and visit.source not in (None, IN):
            ledger.holder.setdefault(str(visit.source), self.part)


# An operator's rulings


def _take_up(ledger: Ledger, part: str, now: float) -> Visit | None:
    """Remove a part from wherever the ledger has it."""
    ledger.stirred = now
    if ledger.is_waiting(part):
        del ledger.orders[part.rpartition("-")[0]].waiting[part]
        ledger.waiting -= 1
    visit = ledger.inside.pop(part, None)
    if visit is None:
        return ledger.aside.pop(part, None)
    _vacate(ledger, visit.slot, part)
    _vacate(ledger, visit.source, part)
    return visit


@dataclass(slots=True)
class Ruled(Fact):
    device: str
    outcome: Literal["done", "undone", "gone"]

    def apply(self, ledger: Ledger, now: float) -> None:
        command = ledger.devices[self.device].withdrawn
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
    part: str
    place: str
    step: int
    stage: Stage

    def apply(self, ledger: Ledger, now: float) -> None:
        was, order = _take_up(ledger, self.part, now), self.part.rpartition("-")[0]
        if self.place == IN:
            ledger.orders[order].waiting[self.part] = None
            ledger.waiting += 1
        else:
            ledger.inside[self.part] = Visit(self.part, order, self.place, self.step, self.stage, now)
            ledger.holder[self.place] = self.part
        if was and was.stage == "moving" and self.place == was.source and was.rank is not None:
            again = PlannedMove(was.rank, self.part, self.place, was.slot, was.step, str(was.vehicle))
            ledger.plan.setdefault(self.part, []).insert(0, again)


@dataclass(slots=True)
class Removed(Fact):
    part: str
    how: Literal["finished", "scrapped", "lifted"]

    def apply(self, ledger: Ledger, now: float) -> None:
        visit = _take_up(ledger, self.part, now)
        if self.how == "lifted":
            assert visit
            ledger.aside[self.part], visit.rank = visit, None
            ledger.plan.pop(self.part, None)
        else:
            _leave(ledger, self.part, now, scrapped=self.how == "scrapped")
        if self.how == "scrapped":
            ledger.discarded[self.part] = visit
            if len(ledger.discarded) > CLOSED_KEPT:
                del ledger.discarded[next(iter(ledger.discarded))]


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
