"""A person gets a step or a set-up to do. It ends with the same facts as a machine's."""

from dataclasses import dataclass

from controller.core.facts.fact import Fact
from controller.core.ledger import Command, Ledger


@dataclass(slots=True)
class TaskListed(Fact):
    device: str
    id: int
    expected_s: float
    wait_s: float
    part: str | None = None
    family: str | None = None
    """Of a set-up, which has no part."""

    def apply(self, ledger: Ledger, now: float) -> None:
        slot = ledger.device(self.device)
        assert slot.work is None and self.id > ledger.last_task
        task = Command(self.id, "setup", slot.name, now, self.expected_s, self.part, family=self.family)
        slot.task, task.wait_s, ledger.last_task, ledger.stirred = task, self.wait_s, self.id, now
        if self.part is None:
            ledger.families.pop(slot.name, None)
            return
        visit = ledger.inside[self.part]
        task.action, task.step, task.pallet = "start", visit.step, visit.pallet
        visit.stage, visit.since = "working", now
