"""A plan that misses the end of a shift ends just after the next begins, by however much it misses.

Its makespan then tells a search nothing. With that shift open for as long as it takes, every minute counts
again, and a plan that needs no overtime is one for the true calendar too.
"""

from dataclasses import replace

import numpy as np

from planner.problem import NEVER, Problem

_LITTLE_WORK = 2
"""In mean steps."""


def with_overtime(problem: Problem, makespan: int) -> Problem | None:
    """None unless little of the plan comes after a longer closed stretch."""
    if problem.demand.tardiness_first:
        return None
    periods, is_changed = problem.tables.periods.copy(), False
    for row in periods[1:]:
        last = min(int(np.searchsorted(row["begins"], makespan, "right")) - 1, int(row["ends"].argmax()))
        if last > 0:
            opens, closed = row["begins"][last], row["begins"][last] - row["ends"][last - 1]
            if makespan - opens < min(_LITTLE_WORK * problem.mean_move, closed):
                row["begins"][last:], row["ends"][last - 1 :] = row["begins"][last - 1], NEVER
                is_changed = True
    return replace(problem, tables=problem.tables._replace(periods=periods)) if is_changed else None
