"""How orders come, change and end."""

from dataclasses import dataclass

from cell_model.cell.model import parts_of
from cell_model.cell.spec import Order
from controller.core.facts.fact import Fact
from controller.core.ledger import Job, Ledger

CLOSED_KEPT = 500


def reduce_job(ledger: Ledger, job: Job, parts: int, now: float) -> None:
    job.open -= parts
    if not job.open:
        job.ended = now
        ledger.closed[job.order.name] = ledger.jobs.pop(job.order.name)
        if len(ledger.closed) > CLOSED_KEPT:
            del ledger.closed[oldest := next(iter(ledger.closed))]
            for part in [part for part in ledger.discarded if part.rpartition("-")[0] == oldest]:
                del ledger.discarded[part]  # A later order may have that name.
    if not ledger.jobs:
        ledger.plan_dead = None


@dataclass(slots=True)
class Ordered(Fact):
    orders: list[Order]

    def apply(self, ledger: Ledger, now: float) -> None:
        for order in self.orders:
            waiting = dict.fromkeys(part.id for part in parts_of(order))
            ledger.jobs[order.name] = Job(order, ledger.batches, waiting, order.quantity, added=now)
            ledger.waiting += order.quantity
        ledger.batches += 1
        ledger.stirred = now


@dataclass(slots=True)
class Cancelled(Fact):
    """Its waiting parts are dropped. Those in the cell go on."""

    order: str

    def apply(self, ledger: Ledger, now: float) -> None:
        job = ledger.jobs[self.order]
        dropped, job.waiting = job.waiting, {}
        for part in dropped:
            ledger.plan.pop(part, None)
            ledger.unhold(part)
        ledger.waiting -= len(dropped)
        job.cancelled += len(dropped)
        reduce_job(ledger, job, len(dropped), now)


@dataclass(slots=True)
class Reprioritised(Fact):
    order: str
    priority: float

    def apply(self, ledger: Ledger, now: float) -> None:
        job = ledger.jobs[self.order]
        job.order = job.order.model_copy(update={"priority": self.priority})
