"""Sequences: arrays of MOVE records, in an order in which they can be made one at a time."""

import heapq
from collections.abc import Iterable

import numpy as np

from cell_model.cell.model import OUTSIDE, Cell
from cell_model.errors import InputError, quote
from cell_model.plans.situation import Leg, Situation
from cell_model.plans.timing import Movement, time_movements
from planner.network import spans
from planner.problem import MOVE, Ints, Problem, Records

Row = tuple[int, int, int, int, int]
"""Part, edge, source, target, vehicle."""


def from_rows(problem: Problem, rows: Iterable[Row]) -> Records:
    return refreshed(problem, np.array([(*row, 0, 0) for row in rows], MOVE))


def refreshed(problem: Problem, moves: Records) -> Records:
    """Fills in the times that follow from each move's part, edge and places."""
    shop, parts = problem.shop, problem.demand.parts[moves["part"]]
    edges, is_release = shop.edges[moves["edge"]], moves["source"] >= shop.slots
    release = np.where(is_release, np.maximum(parts["ready"], shop.opens[moves["source"]]), 0)
    moves["earliest"] = np.maximum(np.maximum(release, shop.opens[moves["target"]]), edges["opens"])
    moves["span"] = spans(shop.steps, edges)
    return moves


def warm_start(cell: Cell, situation: Situation, problem: Problem) -> Records:
    """The situation's warm moves, checked: the kernels trust what they are given."""
    network, shop, parts = problem.network, problem.shop, problem.demand.parts
    made = _checked_movements(cell, situation)
    if not made:
        return from_rows(problem, [])
    part_of = {part.id: n for n, part in enumerate(situation.parts)}
    vehicle_of = {name: n for n, name in enumerate(situation.vehicles)}
    steps, places, outlets = (parts[field].tolist() for field in ("step", "place", "outlet"))
    edges, ranges = shop.edges.tolist(), shop.steps[["edge", "edge_end"]].tolist()
    carriers = shop.carriers.tolist()
    # Of the pallets of one name, a release takes the one that is back first.
    held = set(outlets)
    free = {
        name: sorted((shop.opens[place] / problem.scale, place) for place in own if place not in held)
        for name, own in network.pallets.items()
    }
    ends = [timed.end for timed in time_movements(cell, situation, made)] if free else []
    rows = []
    for index, move in enumerate(made):
        part, site, is_exit = part_of[move.part], network.site_of[move.target], move.step == OUTSIDE
        source, step = places[part], len(ranges) - 1 if is_exit else move.step
        if move.pallet:
            if not free[move.pallet]:
                raise InputError(
                    f"situation: warm move {index + 1} finds no free pallet {quote(move.pallet)}."
                )
            source = outlets[part] = heapq.heappop(free[move.pallet])[1]
        for edge in range(*ranges[steps[part]]):
            to, row, first, last, begins, end = edges[edge][:6]
            is_from = source < shop.slots or begins == network.site_of[move.source]
            if to == step and first <= source < last and is_from and (end == site or not is_exit):
                break
        else:
            raise _refusal(index + 1, situation.warm[index])
        if is_exit and outlets[part] > shop.slots + 1:
            heapq.heappush(free[network.places[outlets[part]]], (ends[index], outlets[part]))
        vehicle = vehicle_of[move.vehicle]
        vehicle = vehicle if carriers[row][vehicle] else carriers[row].index(True)
        steps[part], places[part] = step, outlets[part] if is_exit else site
        rows.append((part, edge, source, places[part], vehicle if shop.fleet else 0))
    return from_rows(problem, rows)


def _refusal(index: int, leg: Leg) -> InputError:
    return InputError(f"situation: warm move {index} cannot take {quote(leg.part)} to {quote(leg.target)}.")


def _checked_movements(cell: Cell, situation: Situation) -> list[Movement]:
    products = {part.id: part.product for part in situation.parts}
    inside = {name: (at.slot, at.step) for name, at in situation.placed.items() if name in products}
    full = {slot for slot, _ in inside.values()}
    if len(full) < len(inside):
        raise InputError("situation: two parts are placed in one slot.")
    made, any_vehicle = [], next(iter(situation.vehicles))
    for index, leg in enumerate(situation.warm, 1):
        given = leg.source or cell.places.homes.get(leg.pallet or "")
        source, left = inside.pop(leg.part, (given, OUTSIDE))
        product = products.get(leg.part)
        step = cell.step_into(product, left, leg.target, leg.part, source) if product else None
        if step is None or leg.target in full:
            raise _refusal(index, leg)
        pallet = None
        if left != OUTSIDE:
            full.discard(str(source))
        elif allowed := cell.pallets_at(step):
            pallet = leg.pallet or allowed[0]
            if pallet not in allowed:
                raise _refusal(index, leg)
        if step == OUTSIDE:
            del products[leg.part]
        else:
            inside[leg.part] = leg.target, step
            full.add(leg.target)
        vehicle = leg.vehicle if leg.vehicle in situation.vehicles else any_vehicle
        made.append(
            Movement(leg.part, source or cell.steps[step].entries[0], leg.target, step, vehicle, pallet)
        )
    if inside:
        raise InputError(f"situation: the warm moves leave {quote(next(iter(inside)))} in the cell.")
    return made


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
    """`moves`, then each missing part alone through the empty cell. For the paper's cells only."""
    shop, steps, onward = problem.shop, problem.shop.steps.tolist(), problem.shop.edges["step"].tolist()
    first_steps = problem.demand.parts["step"].tolist()
    vehicle = int(problem.demand.vehicles["free"].argmin()) if shop.fleet else 0
    rows = []
    for part in missing_parts(problem, moves).tolist():
        step, place = first_steps[part], shop.slots
        while place <= shop.slots:
            edge = steps[step][2]
            step = onward[edge]
            rows.append((part, edge, place, steps[step][0], vehicle))
            place = steps[step][0]
    return joined(moves, from_rows(problem, rows))


def joined(*sequences: Records) -> Records:
    # Without the dtype, numpy would drop the records' padding.
    return np.concatenate(sequences, dtype=MOVE)
