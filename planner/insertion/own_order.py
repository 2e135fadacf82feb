"""Parts that take a sampled step are not alike to the others, so a search may release them all first.

That would defeat the sampling. This holds each part back until its turn is near, and mends the plan.
"""

from dataclasses import replace

import numpy as np

from planner.insertion.windows import WINDOW, WindowAnnealer
from planner.problem import Ints, Problem
from planner.random_numbers import new_dice
from planner.relabel import in_release_order
from planner.sequences import refreshed
from planner.timing import Schedule

_LEEWAY = 2
"""How many releases of its order a part may be ahead of its turn."""
_HEATS = (0.2, 0.1, 0.05, 0.0)


def in_own_order(problem: Problem, found: Schedule, seed: int, iterations: int) -> Schedule:
    """A schedule with each order's parts released in about their own order, if one is found as good."""
    parts, moves = problem.demand.parts.copy(), found.moves.copy()
    moves["part"] = in_release_order(problem, moves)
    is_release = moves["source"] >= problem.shop.slots
    released, starts = moves["part"][is_release].astype(np.int64), found.starts[is_release]
    floors = _floors(parts["order"][released].astype(np.int64), released, starts)
    if not iterations or len(moves) > WINDOW or (starts >= floors).all():
        return found
    parts["ready"][released] = np.maximum(parts["ready"][released], floors)
    held = replace(problem, demand=problem.demand._replace(parts=parts))
    unit = min(problem.mean_move, max(found.makespan / len(parts) / 2, 1))
    annealer = WindowAnnealer(held, new_dice(seed), unit)
    best = annealer.schedule(refreshed(held, moves))
    for heat in _HEATS:
        if best.score > found.score:
            best = annealer.improve(best, 0, len(best.moves), heat, -(-iterations // len(_HEATS)))[1]
    mended = WindowAnnealer(problem, new_dice(seed), unit).schedule(refreshed(problem, best.moves.copy()))
    return min(mended, found, key=lambda option: option.score)


def _floors(orders: Ints, parts: Ints, starts: Ints) -> Ints:
    """Per release, the start of the one that comes `_LEEWAY` before its part's turn."""
    in_time, in_turn = np.argsort(orders, kind="stable"), np.lexsort([parts, orders])
    floors = np.zeros_like(starts)
    earlier, later = in_time[:-_LEEWAY], in_turn[_LEEWAY:]
    floors[later] = np.where(orders[earlier] == orders[later], starts[earlier], 0)
    return floors
