"""When an input will run out or an output be full, and the alarms for that."""

import math
import shlex

from cell_link.messages import Alarm
from cell_model.cell.model import Cell
from cell_model.errors import number
from controller.core.ledger import Ledger

LOW_SHARE = 0.2


def will_run_out(cell: Cell, ledger: Ledger, place: str) -> bool:
    """Whether the open orders have more parts that may use the place than it has nests."""
    stock = ledger.stock[place]
    spare = stock.left + sum(kept == place for kept, _ in ledger.nests.values())
    for visit in ledger.inside.values() if not stock.is_input else ():
        spare -= not visit.is_leaving and place in cell.products[cell.steps[visit.step].product].ports
    for progress in ledger.orders.values() if ledger.mode != "draining" else ():
        if spare < 0:
            break
        spare -= len(progress.waiting) * (place in cell.products[progress.order.product].ports)
    return spare < 0


def lasts_s(cell: Cell, ledger: Ledger, place: str) -> float:
    """How long until a move would wait for it, at the recent pace or else a part each step."""
    stock = ledger.stock[place]
    return (stock.left + 1) * (stock.interval_s or cell.mean_step_time * ledger.scale) if stock.left else 0


def stock_alarm(cell: Cell, ledger: Ledger, place: str) -> Alarm | None:
    stock = ledger.stock[place]
    if stock.left > math.ceil(LOW_SHARE * stock.capacity) or not stock.used:
        return None
    if not will_run_out(cell, ledger, place):
        return None
    left = float(f"{lasts_s(cell, ledger, place) / ledger.scale:.2g}")
    when = f"in about {number(left)} {cell.spec.time_unit}"
    name, text = {
        (True, True): (
            "input_low",
            f"{place} has {stock.left} of {stock.capacity} parts left, and runs out {when}.",
        ),
        (True, False): ("input_empty", f"{place} is empty."),
        (False, True): ("output_nearly_full", f"{place} has room for {stock.left} more, and is full {when}."),
        (False, False): ("output_full", f"{place} is full."),
    }[stock.is_input, bool(stock.left)]
    verb = "refill" if stock.is_input else "empty"
    remedy = f"{verb.capitalize()} it, then run `unjam ctl {verb} {shlex.quote(place)}`."
    return Alarm(name=name, key=f"{name} {place}", text=text, remedy=remedy, place=place)
