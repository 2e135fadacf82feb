"""When each of a list of moves happens, if it starts as early as the timing rules and the order allow."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from cell_model.calendars.calendar import Period
from cell_model.cell.model import OUTSIDE, Cell
from cell_model.plans.situation import Leg, Situation
from cell_model.plans.timetable import Timetable


class Movement(NamedTuple):
    """A move with the step that it begins, and without its time. Journals store these fields in order."""

    part: str
    source: str
    target: str
    step: int
    vehicle: str
    pallet: str | None = None
    """The one that a release takes."""


class Timed(NamedTuple):
    part: str
    source: str
    target: str
    step: int
    vehicle: str
    pallet: str | None
    start: float
    end: float
    setup: Period | None = None
    """When its destination is set up for it, if it needs that."""


def movements(cell: Cell, situation: Situation, legs: Iterable[Leg]) -> Iterator[Movement]:
    """Raises LookupError for a leg that is not on its part's route."""
    product = {part.id: part.product for part in situation.parts}
    at = {part: (placed.slot, placed.step) for part, placed in situation.placed.items()}
    for leg in legs:
        source, left = at.get(leg.part, (leg.source, OUTSIDE))
        step = cell.step_into(product[leg.part], left, leg.target, leg.part, source)
        if step is None or (left == OUTSIDE and leg.part in at):
            raise LookupError(leg)
        pallet = leg.pallet if left == OUTSIDE else None
        at[leg.part] = (leg.target, step)
        yield Movement(leg.part, source or cell.steps[step].entries[0], leg.target, step, leg.vehicle, pallet)


def time_movements(
    cell: Cell, situation: Situation, moves: Iterable[Movement], *, in_turn: bool = False
) -> list[Timed]:
    """With `in_turn`, no move starts before one that is listed earlier."""
    ready = {part.id: part.release for part in situation.parts}
    ready |= {part: placed.ready for part, placed in situation.placed.items()}
    vehicles, opens = dict(situation.vehicles), dict(situation.slots_free)
    on_pallet = {part: placed.pallet for part, placed in situation.placed.items()}
    pallets = free_pallets(cell, situation)
    timed: list[Timed] = []
    takes_time, places = cell.has_transport_times, cell.places
    timetable, families = Timetable(cell, situation.starts_at), dict(situation.families)
    for part, source, target, step, vehicle, pallet in moves:
        setup = None
        if cell.setups and step != OUTSIDE and (family := cell.steps[step].family):
            machine = cell.steps[step].machine
            if setup := timetable.setup(machine, families.get(target), family, opens.get(target, 0)):
                opens[target], families[target] = setup[1], family
        start, leaves, lasts = max(ready[part], opens.get(target, 0)), 0.0, 0.0
        if in_turn and timed:
            start = max(start, timed[-1].start)
        if is_release := part not in on_pallet:
            on_pallet[part], start = pallet, max(start, opens.get(source, 0))
            if pallet and pallets[pallet]:
                start = max(start, heapq.heappop(pallets[pallet]))
        if takes_time:
            (place, free), (begins, ends, leaves, lasts) = vehicles[vehicle], places.handling(source, target)
            start = max(start, free + places.travel(place, begins))
            vehicles[vehicle] = (ends, start + lasts)
        if not is_release:
            opens[source] = max(start + leaves, opens.get(source, 0))
        if step != OUTSIDE:
            ready[part] = timetable.stay_ends(step, start + lasts)
        elif own := on_pallet[part]:
            heapq.heappush(pallets[own], start + lasts)
        timed.append(Timed(part, source, target, step, vehicle, pallet, start, start + lasts, setup))
    return timed


def free_pallets(cell: Cell, situation: Situation) -> dict[str, list[float]]:
    """By name, when each pallet is free that no placed part is on, in rising order."""
    used = Counter(placed.pallet for placed in situation.placed.values())
    found = {}
    for name, pallet in cell.spec.pallets.items():
        later = sorted(situation.pallets_free.get(name, ()))
        found[name] = [0.0] * (pallet.count - used[name] - len(later)) + later
    return found
