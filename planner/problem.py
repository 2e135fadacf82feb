"""A cell and a situation as arrays of whole ticks. See `network` for places, sites, steps and edges."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cell_model import limits
from cell_model.cell.model import Cell
from cell_model.cell.spec import Objective
from cell_model.errors import InputError, quote
from cell_model.plans.situation import Situation
from cell_model.plans.timing import free_pallets
from planner.network import NEVER as NEVER
from planner.network import Floats as Floats
from planner.network import Ints as Ints
from planner.network import Network, network_of, rounds_any, ticks, timed_network
from planner.network import Records as Records
from planner.time_rules.exact import TimeRules
from planner.time_rules.tables import NO_TABLES, TimeTables, time_tables

_WEEK_S = 7 * 86_400
_LATENESS = 20
"""How many times more an order of mean priority being late weighs than the makespan, when annealing."""

PART = np.dtype(
    [
        ("order", "u4"),
        ("step", "u4"),
        ("place", "u4"),
        ("outlet", "u4"),  # The target of its exit: the pallet that it is on, or else `out`.
        ("ready", "i8"),
    ]
)
ORDER = np.dtype([("due", "i8"), ("weight", "f8")])
MOVE = np.dtype(
    [
        ("part", "u4"),
        ("edge", "u4"),
        ("source", "u2"),
        ("target", "u2"),
        ("vehicle", "u2"),
        ("earliest", "i8"),  # From the part's release, and when its places open.
        ("span", "i8"),  # From its start to the end of the stay that it begins.
    ],
    align=True,
)
VEHICLE = np.dtype([("site", "u4"), ("free", "i8")], align=True)


class Shop(NamedTuple):
    """What stays the same throughout a search."""

    steps: Records
    edges: Records
    carriers: NDArray[np.bool_]
    """By an edge's row and by vehicle, whether that can make the move."""
    travel: Ints
    """By site."""
    opens: Ints
    """Per place, the earliest start of a move into a slot, or from a pallet."""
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
    network: Network
    order_names: tuple[str, ...]
    time_rules: TimeRules | None = None
    tables: TimeTables = NO_TABLES
    tables_until: int = NEVER
    """The time up to which they were asked to hold the calendars' periods."""

    def with_tables(self, until: int) -> "Problem":
        assert self.time_rules
        until = until if self.has_calendars else NEVER
        return replace(self, tables=time_tables(self.time_rules, until), tables_until=until)

    @property
    def has_calendars(self) -> bool:
        return bool(self.time_rules and self.time_rules.cell.calendars)

    @property
    def most_moves(self) -> int:
        return int(self.network.longest[self.demand.parts["step"]].sum())

    @property
    def longest_route(self) -> int:
        """In moves."""
        return int(self.network.longest.max())

    @property
    def mean_move(self) -> float:
        """The time scale of the search: ticks of work and transport per step to do, never 0."""
        parts = self.demand.parts
        work = self.shop.steps["rest"][parts["step"]].sum(dtype=float)
        return max(float(work) / max(int(self.network.listed[parts["step"]].sum()), 1), 1.0)


def _from_now(times: Iterable[float]) -> Floats:
    return np.array(list(times), float).clip(0, 1000 * limits.TIME)


def _pallets(cell: Cell, situation: Situation, network: Network) -> tuple[dict[str, int], list[float]]:
    """The pallet that each placed part is on, and when each of the cell's pallets is free."""
    unused = {name: list(places) for name, places in network.pallets.items()}
    taken = {}
    for part, at in situation.placed.items():
        if allowed := cell.pallets_at(at.step):
            if at.pallet is None or at.pallet not in allowed or not unused[at.pallet]:
                raise InputError(
                    f"situation: {quote(part)} needs a pallet of its own: {' or '.join(allowed)}."
                )
            taken[part] = unused[at.pallet].pop()
    free = free_pallets(cell, situation)
    padded = ([*free[name], *[0.0] * len(places)][: len(places)] for name, places in network.pallets.items())
    return taken, [time for times in padded for time in times]


def _carriers(network: Network, situation: Situation) -> NDArray[np.bool_]:
    for names in network.carriers:
        if not any(name in situation.vehicles for name in names):
            raise InputError(f"situation: the vehicle {quote(names[0])} is missing.")
    rows = [[name in names for name in situation.vehicles] for names in network.carriers]
    return np.array(rows, bool)


def _opened(edges: Records, shop: Shop, sites_open: Ints, vehicles_free: Ints) -> Records:
    """The edges, with when each one's input or output opens, and when its first vehicle is free."""
    edges = edges.copy()
    edges["opens"] = np.maximum(
        np.where(edges["source"] >= shop.slots, sites_open[edges["begins"]], 0),
        np.where(edges["step"] == len(shop.steps) - 1, sites_open[edges["ends"]], 0),
    )
    first_free = np.where(shop.carriers, vehicles_free, NEVER).min(axis=1)
    edges["opens"] = np.maximum(edges["opens"], first_free[edges["carriers"]])
    return edges


def _setup_times(cell: Cell) -> list[float]:
    rows = [row for setup in cell.setups.values() for row in setup.between.values()]
    return [setup.time for setup in cell.setups.values()] + [time for row in rows for time in row.values()]


def _closed_time(cell: Cell, moves: int) -> float:
    """What calendars add to the horizon: a week for each move at worst, for which two spare digits do."""
    days = sum(len(calendar.closed) for calendar in cell.spec.calendars.values())
    return (moves + days) * _WEEK_S / cell.unit_s / 100 if cell.calendars else 0.0


def _with_time_rules(problem: Problem, cell: Cell, situation: Situation) -> Problem:
    shop, parts, scale = problem.shop, problem.demand.parts, problem.scale
    families = [situation.families.get(slot) for slot in cell.machine_of]
    times = [*_setup_times(cell), *(step.time for step in cell.steps)]
    problem = replace(
        problem,
        time_rules=TimeRules(cell, situation.starts_at, families, scale),
        is_rounded=problem.is_rounded or rounds_any(times, scale),
    )
    work = int(shop.steps["rest"][parts["step"]].sum())
    return problem.with_tables(int(max(parts["ready"].max(), shop.opens.max())) + 4 * work)


def build_problem(cell: Cell, situation: Situation, objective: Objective) -> Problem:
    network, slots = network_of(cell), len(cell.machine_of)
    on_pallet, pallets_free = _pallets(cell, situation, network)
    order_of: dict[str, int] = {}
    parts = np.zeros(len(situation.parts), PART)
    parts["order"] = [order_of.setdefault(part.order, len(order_of)) for part in situation.parts]
    placed = [situation.placed.get(part.id) for part in situation.parts]
    pairs = list(zip(situation.parts, placed, strict=True))
    parts["step"] = [at.step if at else network.waiting_step(cell, part) for part, at in pairs]
    parts["place"] = [network.site_of[at.slot] if at else slots for at in placed]
    parts["outlet"] = [on_pallet.get(part.id, slots + 1) for part in situation.parts]

    ready = _from_now(at.ready if at else part.release for part, at in pairs)
    sites_open = _from_now(situation.slots_free.get(site, 0) for site in network.sites)
    opens = _from_now([*sites_open[:slots], 0, 0, *pallets_free])
    free = _from_now(free for _, free in situation.vehicles.values())
    longest_move = network.stays.max() + network.handling.max() + network.travel.max()
    longest_move += max(_setup_times(cell), default=0)
    moves = network.longest[parts["step"]].sum()
    horizon = np.concatenate([ready, sites_open, opens, free]).max()
    horizon += longest_move * moves + _closed_time(cell, moves)
    scale = 10 ** min(9, max(0, 13 - math.ceil(math.log10(max(horizon, longest_move) + 1))))

    vehicles = np.zeros(len(situation.vehicles), VEHICLE)
    vehicles["site"] = [network.site_of[place] for place, _ in situation.vehicles.values()]
    vehicles["free"] = ticks(free, scale)
    parts["ready"] = np.maximum(ticks(ready, scale), vehicles["free"].min())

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

    steps, edges, travel, is_rounded = timed_network(cell, scale)
    fleet = len(vehicles) if cell.has_transport_times else 0
    carriers, has_fleet = _carriers(network, situation), (True,) if fleet else ()
    shop = Shop(steps, edges, carriers, travel, ticks(opens, scale), slots, fleet, has_fleet)
    problem = Problem(
        shop._replace(edges=_opened(edges, shop, ticks(sites_open, scale), vehicles["free"])),
        Demand(parts, orders, vehicles, tardiness_first, lateness, urgency),
        scale,
        is_rounded,
        network,
        tuple(order_of),
    )
    return _with_time_rules(problem, cell, situation) if cell.has_time_rules else problem
