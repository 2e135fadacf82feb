"""A part's whole life:

    waiting -MoveSent-> moving -Delivered-> delivered -StepSent-> working -StepDone-> finished
                          ^  \\-Delivered to out-> gone    ^------ the next step of a stay --|  |
                          \\------------------------------- MoveSent --------------------------/

`Doubted` freezes a moving or working part until an operator's `Placed` or `Removed`. `Unscrapped` takes a
mistaken scrap back. In a buffer or a gripper a part is finished once it is delivered. On a manual machine,
`TaskListed` takes the place of `StepSent`.
"""

from dataclasses import dataclass, field

from cell_model.cell.model import OUTSIDE, Fate
from controller.core.facts.fact import Fact
from controller.core.facts.orders import CLOSED_KEPT, reduce_progress
from controller.core.facts.stock import use_nest
from controller.core.ledger import Command, Ledger, PlannedMove, Timing, Visit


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
    pallet: str | None = None
    position: int | None = None
    ends: str | None = None
    """Where the vehicle will stand, if that is not the target."""

    def apply(self, ledger: Ledger, now: float) -> None:
        command = Command(
            self.id, "move", self.target, now, self.expected_s, self.part, self.source, self.step
        )
        command.pallet, command.position = self.pallet, self.position
        self._open(ledger, command)
        vehicle = ledger.devices[self.device]
        vehicle.place, vehicle.stays_put = self.ends or self.target, False
        order, before = self.part.rpartition("-")[0], ledger.inside.get(self.part)
        if before is None:
            del ledger.orders[order].waiting[self.part]
            ledger.waiting -= 1
        if self.position:
            use_nest(ledger, self.part, self.target if before else self.source, now)
        visit = Visit(
            self.part, order, self.target, self.step, "moving", now, self.source, vehicle=vehicle.name
        )
        visit.source_step, visit.pallet, visit.nest = (
            before.step if before else OUTSIDE,
            self.pallet,
            self.position,
        )
        visit.is_scrapped = bool(before and before.is_scrapped)
        ledger.inside[self.part] = visit
        if not visit.is_leaving:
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
        command = Command(self.id, "start", visit.slot, now, self.expected_s, self.part, None, visit.step)
        command.pallet = visit.pallet
        self._open(ledger, command)
        visit.stage, visit.since = "working", now


def close_work(ledger: Ledger, key: str, now: float) -> Command:
    device = ledger.device(key)
    command, device.command, device.task, ledger.stirred = device.work, None, None, now
    assert command
    return command


def _measure(
    ledger: Ledger, command: Command, now: float, what: str, began: float, expected_s: float
) -> None:
    ledger.drift_s += abs(now - command.sent - command.wait_s - command.expected_s)
    if not command.disturbed and not command.wait_s:
        timing = ledger.timings.setdefault(what, Timing(expected_s))
        timing.count += 1
        timing.total += now - began
        timing.squares += (now - began) ** 2


def vacate(ledger: Ledger, slot: str | None, part: str) -> None:
    if slot is not None and ledger.holder.get(slot) == part:
        del ledger.holder[slot]


def leave(ledger: Ledger, part: str, visit: Visit | None, now: float, fate: Fate) -> None:
    progress = ledger.progress_of(part)
    assert progress
    for counts in (progress, ledger):
        counts.finished += fate == "finished"
        counts.rejected += fate == "rejected"
        counts.scrapped += fate == "scrapped"
    if fate == "scrapped":
        ledger.discarded[part] = visit
        if len(ledger.discarded) > CLOSED_KEPT:
            del ledger.discarded[next(iter(ledger.discarded))]
    ledger.nests.pop(part, None)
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
        vacate(ledger, self.source, self.part)


@dataclass(slots=True)
class Delivered(Fact):
    device: str
    part: str
    source: str
    target: str
    carry_s: float
    """What the cell file gives for the loaded drive and the drop."""
    rest_s: float | None = None
    """In a slot with no device, how long until the part may go on."""
    fate: Fate = "finished"

    def apply(self, ledger: Ledger, now: float) -> None:
        command = close_work(ledger, self.device, now)
        if command.picked is not None:
            _measure(
                ledger, command, now, f"from {self.source} to {self.target}", command.picked, self.carry_s
            )
        vacate(ledger, self.source, self.part)
        visit = ledger.inside[self.part]
        visit.stage, visit.since = "delivered", now
        if self.rest_s is not None:
            visit.stage, visit.ready = "finished", now + self.rest_s
        if visit.is_leaving:
            del ledger.inside[self.part]
            leave(ledger, self.part, visit, now, self.fate)


@dataclass(slots=True)
class Drove(Fact):
    device: str
    arrived: bool

    def apply(self, ledger: Ledger, now: float) -> None:
        close_work(ledger, self.device, now)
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
        command = close_work(ledger, self.device, now)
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
        device = ledger.device(self.device)
        device.withdrawn, device.place = close_work(ledger, self.device, now), None
        visit = ledger.inside[self.part]
        visit.doubt, visit.since = self.cause, now
        if visit.stage == "moving" and not visit.is_entering:
            ledger.holder.setdefault(str(visit.source), self.part)


@dataclass(slots=True)
class Gauged(Fact):
    """A step with reject has its result. A part that has failed is bound for the reject output."""

    part: str
    failed_step: int | None = None
    moves: list[PlannedMove] = field(default_factory=list)
    """Of a failed part, in place of those that were planned."""

    def apply(self, ledger: Ledger, now: float) -> None:
        visit = ledger.inside[self.part]
        progress = ledger.orders[visit.order]
        if self.failed_step is None:
            ledger.failures.pop(visit.slot, None)
            return
        visit.step = self.failed_step
        ledger.failures.setdefault(visit.slot, []).append(progress.order.product)
        if self.moves:
            ledger.plan[self.part] = list(self.moves)
        if not progress.is_cancelled:
            progress.replacements += 1
            progress.waiting[f"{visit.order}-{progress.order.quantity + progress.replacements}"] = None
            progress.open += 1
            ledger.waiting += 1
