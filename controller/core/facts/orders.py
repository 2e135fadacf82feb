"""How orders come, change and end."""

from dataclasses import dataclass

from cell_model.cell.model import parts_of
from cell_model.cell.spec import Order
from controller.core.facts.fact import Fact
from controller.core.ledger import Ledger, OrderProgress

CLOSED_KEPT = 500


def reduce_progress(ledger: Ledger, progress: OrderProgress, parts: int, now: float) -> None:
    progress.open -= parts
    if not progress.open:
        progress.ended = now
        ledger.closed[progress.order.name] = ledger.orders.pop(progress.order.name)
        if len(ledger.closed) > CLOSED_KEPT:
            del ledger.closed[oldest := next(iter(ledger.closed))]
            for part in [part for part in ledger.discarded if part.rpartition("-")[0] == oldest]:
                del ledger.discarded[part]  # A later order may have that name.
    if not ledger.orders:
        ledger.plan_dead = None


@dataclass(slots=True)
class Ordered(Fact):
    orders: list[Order]

    def apply(self, ledger: Ledger, now: float) -> None:
        for order in self.orders:
            waiting = dict.fromkeys(part.id for part in parts_of(order))
            ledger.orders[order.name] = OrderProgress(
                order, ledger.batches, waiting, order.quantity, added=now
            )
            ledger.waiting += order.quantity
        ledger.batches += 1
        ledger.stirred = now


@dataclass(slots=True)
class Cancelled(Fact):
    """Its waiting parts are dropped. Those in the cell go on."""

    order: str

    def apply(self, ledger: Ledger, now: float) -> None:
        progress = ledger.orders[self.order]
        dropped, progress.waiting = progress.waiting, {}
        for part in dropped:
            ledger.plan.pop(part, None)
            ledger.unhold(part)
            ledger.nests.pop(part, None)
        ledger.waiting -= len(dropped)
        progress.cancelled, progress.is_cancelled = progress.cancelled + len(dropped), True
        reduce_progress(ledger, progress, len(dropped), now)


@dataclass(slots=True)
class Reprioritised(Fact):
    order: str
    priority: float

    def apply(self, ledger: Ledger, now: float) -> None:
        progress = ledger.orders[self.order]
        progress.order = progress.order.model_copy(update={"priority": self.priority})
