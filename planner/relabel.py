"""Waiting parts of one product, sampling and release time are alike, so they can trade names."""

import numpy as np

from planner.problem import Ints, Problem, Records
from planner.timing import Schedule, scored


def in_release_order(problem: Problem, moves: Records) -> Ints:
    """Each move's part, renamed so that the waiting parts of an order are released in their own order."""
    parts = problem.demand.parts
    released = moves["part"][moves["source"] >= problem.shop.slots].astype(np.int64)
    listed = np.sort(released)
    names = np.arange(len(parts))
    alike = [
        group[np.lexsort([parts[field][group] for field in ("ready", "step", "order")])]
        for group in (released, listed)
    ]
    names[alike[0]] = alike[1]
    return names[moves["part"].astype(np.int64)]


def by_urgency(problem: Problem, found: Schedule) -> Schedule:
    """The same moves, with alike parts dealt to the orders by due date or by priority if that is better."""
    demand, moves, starts, entrance = problem.demand, found.moves, found.starts, problem.shop.slots
    if not demand.urgency:
        return found
    parts, orders = demand.parts, demand.orders
    exits = moves["part"][moves["target"] > entrance].astype(np.int64)
    exits = exits[parts["place"][exits] == entrance]
    kind, order = [parts["ready"][exits], parts["step"][exits]], parts["order"][exits]
    weight_per_part = orders["weight"][order] / np.bincount(order, minlength=len(orders))[order]
    due = orders["due"][order]
    for keys in ([order, -weight_per_part, due], [order, due, -weight_per_part]):
        names = np.arange(len(parts))
        names[exits[np.lexsort(kind)]] = exits[np.lexsort([*keys, *kind])]
        dealt = moves.copy()
        dealt["part"] = names[moves["part"]]

        found = min(found, scored(problem, dealt, starts), key=lambda option: option.score)
    return found
