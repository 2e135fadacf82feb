"""A cell and a situation as arrays of whole ticks, so that sums of decimal times are exact.

Places are numbered: the slots, machine by machine, then `in`, then `out`. Steps keep the cell's ids.
After them come one step per product, at which its parts wait at `in`, and last the step at `out`.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cell_model import limits
from cell_model.cell.model import IN, OUT, Cell
from cell_model.cell.spec import Objective
from cell_model.plans.situation import Situation

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Records: TypeAlias = NDArray[Any]

NEVER = 1 << 60
"""Later than any time, and still safe to add to itself."""

_LATENESS = 20
"""How many times more an order of mean priority being late weighs than the makespan, when annealing."""

# Indexes are unsigned, which spares the kernels a test for negative ones.
STEP = np.dtype(
    [
        ("slot", "u4"),  # The slots of its machine are slot to slot_end.
        ("slot_end", "u4"),
        ("onward", "u4"),  # Its range in Shop.onward.
        ("onward_end", "u4"),
        ("stay", "i8"),
        ("rest", "i8"),  # The least time from the end of its stay to `out`.
    ]
)
PART = np.dtype([("order", "u4"), ("step", "u4"), ("place", "u4"), ("ready", "i8")], align=True)
ORDER = np.dtype([("due", "i8"), ("weight", "f8")])
MOVE = np.dtype(
    [
        ("part", "u4"),
        ("step", "u4"),  # The step that it begins.
        ("source", "u2"),
        ("target", "u2"),
        ("vehicle", "u2"),
        ("earliest", "i8"),  # From the part's release and the target's repair.
        ("span", "i8"),  # From its start to the end of the stay that it begins.
    ],
    align=True,
)
VEHICLE = np.dtype([("place", "u4"), ("free", "i8")], align=True)


class Shop(NamedTuple):
    """What stays the same throughout a search."""

    steps: Records
    onward: NDArray[np.uint32]
    travel: Ints
    """By place."""
    opens: Ints
    """Per place, the earliest start of a move into it."""
    pick: int
    drop: int
    slots: int
    """Their number, which is also the place `in`."""
    fleet: int
    """The number of vehicles to schedule: 0 where transport takes no time."""
    has_fleet: tuple[()] | tuple[bool]
    """A tuple's truth is part of its type, so kernels are compiled without the code that they never run."""


class Demand(NamedTuple):
    """What there is to do, and where everything is at first."""

    parts: Records
    orders: Records
    vehicles: Records
    tardiness_first: bool
    lateness: float
    """An annealer's cost is the makespan, plus this times the weighted tardiness,"""
    urgency: float
    """plus this times the orders' weighted finishes. 0 where no due date or priority could break a tie."""


@dataclass(frozen=True)
class Problem:
    shop: Shop
    demand: Demand
    scale: int
    """Ticks per unit of the cell's time."""
    is_rounded: bool
    """Whether some time of the cell has more decimals than a tick, and was rounded up."""
    longest: Ints
    """Per step, the most moves from it to `out`."""
    places: tuple[str, ...]
    order_names: tuple[str, ...]

    @property
    def most_moves(self) -> int:
        return int(self.longest[self.demand.parts["step"]].sum())

    @property
    def mean_move(self) -> float:
        """The time scale of the search: ticks of work and transport per step to do, never 0."""
        parts = self.demand.parts
        work = self.shop.steps["rest"][parts["step"]].sum(dtype=float)
        return max(float(work) / max(self.most_moves - len(parts), 1), 1.0)


class _Layout(NamedTuple):
    """The part of a problem that depends on the cell alone, in the cell's unit."""

    places: tuple[str, ...]
    waiting_step: dict[str, int]
    steps: Records
    onward: NDArray[np.uint32]
    stays: Floats
    travel: Floats
    longest: Ints


@lru_cache(maxsize=8)
def _layout(cell: Cell) -> _Layout:
    places = (*cell.machine_of, IN, OUT)
    index = {place: n for n, place in enumerate(places)}
    out_step = len(cell.steps) + len(cell.products)
    homes = [cell.slots[step.machine] for step in cell.steps] + [(IN,)] * len(cell.products) + [(OUT,)]
    onward = [step.onward or (out_step,) for step in cell.steps]
    onward += [*(product.first for product in cell.products.values()), ()]
    steps = np.zeros(out_step + 1, STEP)
    steps["slot"] = [index[home[0]] for home in homes]
    steps["slot_end"] = [index[home[-1]] + 1 for home in homes]
    steps["onward_end"] = np.cumsum([len(choices) for choices in onward])
    steps["onward"][1:] = steps["onward_end"][:-1]
    longest = [0] * len(steps)
    for step in (*reversed(range(len(cell.steps))), *range(len(cell.steps), out_step)):
        longest[step] = 1 + max(longest[choice] for choice in onward[step])
    stays = np.zeros(len(steps))
    stays[: len(cell.steps)] = [step.stay for step in cell.steps]
    travel = np.zeros((len(places), len(places)))
    if cell.travel_times:
        travel[:] = [[cell.travel(source, target) for target in places] for source in places]
    return _Layout(
        places,
        {name: len(cell.steps) + n for n, name in enumerate(cell.products)},
        steps,
        np.array([choice for choices in onward for choice in choices], np.uint32),
        stays,
        travel,
        np.array(longest, np.int64),
    )


@lru_cache(maxsize=8)
def _timed_steps(cell: Cell, scale: int) -> tuple[Records, Ints, bool]:
    layout = _layout(cell)
    steps, travel = layout.steps.copy(), _ticks(layout.travel, scale)
    steps["stay"] = _ticks(layout.stays, scale)
    handling = int(_ticks([cell.pick, cell.drop], scale).sum())
    rows, onward, rest = steps.tolist(), layout.onward.tolist(), [0] * len(steps)
    for step in np.argsort(layout.longest, kind="stable")[1:].tolist():
        slot, _, first, last, _, _ = rows[step]
        rest[step] = handling + min(
            int(travel[slot, rows[choice][0]]) + rows[choice][4] + rest[choice]
            for choice in onward[first:last]
        )
    steps["rest"] = rest
    times = np.concatenate([layout.stays, layout.travel.ravel(), [cell.pick, cell.drop]])
    return steps, travel, not np.allclose(_ticks(times, scale) / scale, times, rtol=1e-14, atol=1e-11)


def _ticks(times: ArrayLike, scale: int) -> Ints:
    """Rounded up, so that a plan in ticks is valid; binary noise as in 0.1 + 0.2 is ignored."""
    values = np.asarray(times, float)
    return np.asarray(np.ceil((values - 1e-11 - 4e-15 * np.abs(values)) * scale), np.int64)


def _from_now(times: Iterable[float]) -> Floats:
    return np.array(list(times), float).clip(0, 1000 * limits.TIME)


def build_problem(cell: Cell, situation: Situation, objective: Objective) -> Problem:
    layout = _layout(cell)
    place_of = {place: n for n, place in enumerate(layout.places)}
    order_of: dict[str, int] = {}
    parts = np.zeros(len(situation.parts), PART)
    parts["order"] = [order_of.setdefault(part.order, len(order_of)) for part in situation.parts]
    placed = [situation.placed.get(part.id) for part in situation.parts]
    pairs = list(zip(situation.parts, placed, strict=True))
    parts["step"] = [at.step if at else layout.waiting_step[part.product] for part, at in pairs]
    parts["place"] = [place_of[at.slot if at else IN] for at in placed]

    ready = _from_now(at.ready if at else part.release for part, at in pairs)
    opens = _from_now(situation.slots_free.get(place, 0) for place in layout.places)
    free = _from_now(free for _, free in situation.vehicles.values())
    longest_move = layout.stays.max() + cell.pick + cell.drop + 2 * layout.travel.max()
    horizon = np.concatenate([ready, opens, free]).max() + longest_move * layout.longest[parts["step"]].sum()
    scale = 10 ** min(9, max(0, 13 - math.ceil(math.log10(max(horizon, longest_move) + 1))))

    vehicles = np.zeros(len(situation.vehicles), VEHICLE)
    vehicles["place"] = [
        place_of[cell.slots[place][0] if place in cell.slots else place]
        for place, _ in situation.vehicles.values()
    ]
    vehicles["free"] = _ticks(free, scale)
    parts["ready"] = np.maximum(_ticks(ready, scale), vehicles["free"].min())

    orders = np.zeros(len(order_of), ORDER)
    samples = {part.order: part for part in situation.parts}.values()
    dues = np.array([math.inf if part.due is None else part.due for part in samples], float)
    orders["due"] = np.where(dues < math.inf, np.rint(dues.clip(-1e9, 1e9) * scale).astype(np.int64), NEVER)
    orders["weight"] = [part.priority for part in samples]
    has_dues = bool((orders["due"] < NEVER).any())
    tardiness_first = objective == "tardiness" and has_dues
    weight = float(orders["weight"].sum())
    urgency = 0.01 / weight if has_dues or len(set(orders["weight"].tolist())) > 1 else 0.0
    lateness = _LATENESS * len(orders) / weight if tardiness_first else 4 * urgency

    steps, travel, is_rounded = _timed_steps(cell, scale)
    pick, drop = _ticks([cell.pick, cell.drop], scale).tolist()
    fleet = len(vehicles) if cell.has_transport_times else 0
    slots, has_fleet = len(cell.machine_of), (True,) if fleet else ()
    return Problem(
        Shop(steps, layout.onward, travel, _ticks(opens, scale), pick, drop, slots, fleet, has_fleet),
        Demand(parts, orders, vehicles, tardiness_first, lateness, urgency),
        scale,
        is_rounded,
        layout.longest,
        layout.places,
        tuple(order_of),
    )
