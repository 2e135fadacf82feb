"""A slot is set up for another family, by its machine or by a person."""

from dataclasses import dataclass

from controller.core.facts.fact import Fact
from controller.core.facts.parts import Sent, close_work
from controller.core.ledger import Command, Ledger


@dataclass(slots=True)
class SetupSent(Sent):
    device: str
    id: int
    family: str
    expected_s: float

    def apply(self, ledger: Ledger, now: float) -> None:
        slot = ledger.devices[self.device].name
        self._open(ledger, Command(self.id, "setup", slot, now, self.expected_s, family=self.family))
        ledger.families.pop(slot, None)


@dataclass(slots=True)
class SetupEnded(Fact):
    """Its machine or a person says what the slot is set up for now. That ends any set-up under way."""

    device: str
    family: str | None
    failure: str | None = None
    """The slot then waits for an operator."""
    is_given_up: bool = False
    """The machine may still go on with it."""

    def apply(self, ledger: Ledger, now: float) -> None:
        slot = ledger.device(self.device)
        if slot.work and slot.work.action == "setup":
            slot.withdrawn = slot.command if self.is_given_up else None
            work = close_work(ledger, self.device, now)
            ledger.drift_s += abs(now - work.sent - work.wait_s - work.expected_s)
        ledger.families.pop(slot.name, None)
        if self.family:
            ledger.families[slot.name] = self.family
        slot.failed_setup, ledger.stirred = self.failure, now
        if self.failure:
            slot.since = now
        if part := ledger.holder.get(slot.name):
            ledger.inside[part].lacks_setup = False


@dataclass(slots=True)
class SetupMissed(Fact):
    """A part needs a step in a slot that is not set up for it. Only an operator can get it there."""

    part: str

    def apply(self, ledger: Ledger, now: float) -> None:
        visit = ledger.inside[self.part]
        visit.lacks_setup, visit.since = True, now
