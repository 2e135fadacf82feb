"""Sequences: arrays of MOVE records, in an order in which they can be made one at a time."""

from collections.abc import Iterable

import numpy as np

from cell_model.cell.model import OUTSIDE, Cell
from cell_model.errors import InputError, quote
from cell_model.plans.situation import Situation
from planner.problem import MOVE, Ints, Problem, Records

Row = tuple[int, int, int, int, int]
"""Part, step, source, target, vehicle."""


def from_rows(problem: Problem, rows: Iterable[Row]) -> Records:
    return refreshed(problem, np.array([(*row, 0, 0) for row in rows], MOVE))


def refreshed(problem: Problem, moves: Records) -> Records:
    """Fills in the times that follow from each move's part, step and places."""
    shop, parts = problem.shop, problem.demand.parts[moves["part"]]
    release = np.where(moves["source"] == shop.slots, parts["ready"], 0)
    moves["earliest"] = np.maximum(release, shop.opens[moves["target"]])
    carry = shop.pick + shop.travel[moves["source"], moves["target"]] + shop.drop
    moves["span"] = carry + shop.steps["stay"][moves["step"]]
    return moves


def warm_start(cell: Cell, situation: Situation, problem: Problem) -> Records:
    """The situation's warm moves, checked: the kernels trust what they are given."""
    parts, out_step = problem.demand.parts, len(problem.shop.steps) - 1
    part_of = {part.id: n for n, part in enumerate(situation.parts)}
    place_of = {place: n for n, place in enumerate(problem.places)}
    vehicle_of = {name: n for n, name in enumerate(situation.vehicles)}
    places = parts["place"].tolist()
    steps = {name: at.step for name, at in situation.placed.items() if name in part_of}
    full = {places[part_of[name]] for name in steps}
    if len(full) < len(steps):
        raise InputError("situation: two parts are placed in one slot.")
    rows = []
    for index, leg in enumerate(situation.warm, 1):
        part, target, step = part_of.get(leg.part), place_of.get(leg.target), None
        if part is not None and places[part] <= problem.shop.slots:
            step = cell.step_into(situation.parts[part].product, steps.get(leg.part, OUTSIDE), leg.target)
        if part is None or target is None or step is None or target in full:
            raise InputError(
                f"situation: warm move {index} cannot take {quote(leg.part)} to {quote(leg.target)}."
            )
        full.discard(places[part])
        if step == OUTSIDE:
            del steps[leg.part]
        else:
            steps[leg.part] = step
            full.add(target)
        vehicle = vehicle_of.get(leg.vehicle, 0) if problem.shop.fleet else 0
        rows.append((part, out_step if step == OUTSIDE else step, places[part], target, vehicle))
        places[part] = target
    if steps:
        raise InputError(f"situation: the warm moves leave {quote(next(iter(steps)))} in the cell.")
    return from_rows(problem, rows)


def missing_parts(problem: Problem, moves: Records) -> Ints:
    """The parts that `moves` leave at `in`, most urgent first, with the products evenly mixed."""
    parts, orders = problem.demand.parts, problem.demand.orders
    absent = np.ones(len(parts), bool)
    absent[moves["part"]] = False
    missing = np.flatnonzero(absent)
    order = parts["order"][missing]
    sizes = np.bincount(order, minlength=len(orders))
    rank = np.empty(len(missing))
    rank[np.argsort(order, kind="stable")] = np.arange(len(missing)) - np.repeat(
        sizes.cumsum() - sizes, sizes
    )
    keys = [(rank + 0.5) / sizes[order]]
    if problem.demand.tardiness_first:
        keys += [-orders["weight"][order], orders["due"][order]]
    return missing[np.lexsort([*keys, parts["ready"][missing]])]


def one_at_a_time(problem: Problem, moves: Records) -> Records:
    """`moves`, then each missing part alone through the empty cell, which every policy admits."""
    shop, steps, onward = problem.shop, problem.shop.steps.tolist(), problem.shop.onward.tolist()
    first_steps = problem.demand.parts["step"].tolist()
    vehicle = int(problem.demand.vehicles["free"].argmin()) if shop.fleet else 0
    rows = []
    for part in missing_parts(problem, moves).tolist():
        step, place = first_steps[part], shop.slots
        while place <= shop.slots:
            step = onward[steps[step][2]]
            rows.append((part, step, place, steps[step][0], vehicle))
            place = steps[step][0]
    return joined(moves, from_rows(problem, rows))


def joined(*sequences: Records) -> Records:
    # Without the dtype, numpy would drop the records' padding.
    return np.concatenate(sequences, dtype=MOVE)
