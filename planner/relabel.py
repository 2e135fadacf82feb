"""Waiting parts of one product and release time are alike, so the first to finish can be the most urgent."""

import numpy as np

from planner.problem import Problem
from planner.timing import Schedule, scored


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
