"""The nests of inputs and outputs are used up, and people make them ready again."""

from dataclasses import dataclass

from controller.core.facts.fact import Fact
from controller.core.ledger import Ledger

_MEMORY = 8
"""The interval between uses is averaged over about so many."""


def use_nest(ledger: Ledger, part: str, place: str, now: float) -> None:
    stock, kept = ledger.stock[place], ledger.nests.pop(part, None)
    if (kept and kept[0] == place) or not stock.left:
        return
    if stock.used_at is not None and stock.used:  # The wait for a person says nothing about the pace.
        weight = 1 / (_MEMORY if stock.interval_s else 1)
        stock.interval_s += (now - stock.used_at - stock.interval_s) * max(weight, 1 / stock.used)
    stock.used, stock.used_at = stock.used + 1, now


@dataclass(slots=True)
class Restocked(Fact):
    """An input is full again, or an output empty."""

    place: str

    def apply(self, ledger: Ledger, now: float) -> None:
        ledger.stock[self.place].used, ledger.stirred = 0, now
        ledger.nests = {part: kept for part, kept in ledger.nests.items() if kept[0] != self.place}
        for visit in (*ledger.inside.values(), *ledger.aside.values()):
            if self.place in (visit.source, visit.slot):
                visit.nest = None
