"""Whether a cell that has work and is not paused stands still all the same, and why."""

from itertools import islice
from typing import NamedTuple

from controller.core.core import Core
from controller.reporting.why import why

_PARTS_ASKED = 3


class Standstill(NamedTuple):
    cause: str
    is_planned: bool
    """It waits for a release time, a calendar or a battery, and needs nobody now."""


def standstill(core: Core) -> Standstill | None:
    """None until it has lasted a heartbeat."""
    ledger = core.ledger
    has_work = ledger.inside if ledger.mode == "draining" else ledger.mode == "running" and ledger.orders
    if not has_work or core.context.now < ledger.stirred + core.cell.spec.heartbeat:
        return None
    if core.dispatcher.rules.is_at_work():
        return None
    roots = [why(core, part)[-1][1] for part in islice(_next_parts(core), _PARTS_ASKED)]
    is_charging = any(vehicle.trouble == "charging" for vehicle in core.context.vehicles)
    unplanned = [wait for wait in roots if not wait.is_planned]
    return Standstill((unplanned or roots)[0].text, is_charging or not unplanned)


def _next_parts(core: Core) -> list[str]:
    """Those that would move first."""
    ledger = core.ledger
    if ready := [*ledger.inside, *(part for part, _ in core.context.backlog.front(core.context.now))]:
        return ready
    orders = [progress for progress in ledger.orders.values() if progress.waiting]
    first = min(orders, key=lambda progress: progress.order.release, default=None)
    return [*islice(first.waiting if first else (), 1), *ledger.aside]
