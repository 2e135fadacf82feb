"""What calendars and set-ups add to the lower bound.

A family that some part cannot avoid on a machine, and that none of its slots has yet, takes one set-up
at least. A machine with a calendar does its work in open hours. And no part is out sooner than it would
be alone in the cell.
"""

import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from cell_model.plans.timetable import ROUNDING
from planner.problem import NEVER, Ints, Problem
from planner.time_rules.exact import TimeRules

_Family = tuple[str, str]
"""A machine, and a family on it."""


def under_time_rules(problem: Problem, rules: TimeRules, needs: Ints) -> int:
    """`needs` has rows of a machine's first slot, a load on it, and the least time before and after that."""
    cell, parts = rules.cell, problem.demand.parts
    setups, (families, works) = _least_setups(rules), _unavoidable(problem, rules)
    # Times that were rounded up may miss a period that the true ones fit.
    bound = 0 if problem.is_rounded else max(_alone(problem, rules, setups))
    steps, counts = (array.tolist() for array in np.unique(parts["step"], return_counts=True))
    setting_up, working = Counter[str](), Counter[str]()
    for key in frozenset().union(*(families[step] for step in steps)) & setups.keys():
        setting_up[key[0]] += math.floor(setups[key] * problem.scale)
    for step, count in zip(steps, counts, strict=True):
        working.update({machine: count * work for machine, work in works[step].items()})
    for machine in setting_up + working:
        rows, capacity = needs[needs[:, 0] == problem.network.site_of[machine]], len(cell.slots[machine])
        end = (int(rows[:, 1].sum()) + setting_up[machine]) // capacity
        if working[machine] and not problem.is_rounded:
            share = working[machine] / capacity / problem.scale
            end = max(end, _after_open_time(rules, machine, rows[:, 2].min() / problem.scale, share))
        bound = max(bound, end + int(rows[:, 3].min()))
    return bound


def grains(problem: Problem, makespan: int) -> list[Ints]:
    """The times that calendars and set-ups bring into a plan of about this makespan."""
    tables = problem.with_tables(makespan).tables if makespan > problem.tables_until else problem.tables
    if (tables.periods["begins"][1:, -1] < makespan).any():  # Past the table, a period may begin at any tick.
        return [np.ones(1, np.int64)]
    return [tables.setups["time"].ravel(), tables.works, tables.periods["begins"].ravel()]


def _least_setups(rules: TimeRules) -> dict[_Family, float]:
    """The shortest set-up that leads to each family that no slot has at first."""
    cell = rules.cell
    least = {
        (s.machine, s.family): cell.setups[s.machine].time for s in cell.steps if s.machine in cell.setups
    }
    for machine, setup in cell.setups.items():
        for family, time in (item for row in setup.between.values() for item in row.items()):
            if (machine, family) in least:
                least[machine, family] = min(least[machine, family], time)
    present = set(zip(cell.machine_of.values(), rules.families, strict=True))
    return {key: time for key, time in least.items() if key not in present}


def _unavoidable(problem: Problem, rules: TimeRules) -> tuple[list[frozenset[_Family]], list[Counter[str]]]:
    """Per step, what every way on from it has: families, and work on each machine with a calendar."""
    cell, steps, onward = rules.cell, problem.shop.steps.tolist(), problem.shop.edges["step"].tolist()
    families, works = [frozenset[_Family]()] * len(steps), [Counter[str]()] * len(steps)
    with_own = [(families[-1], works[-1])] * len(steps)
    for step in (*reversed(range(len(cell.steps))), *range(len(cell.steps), len(steps))):
        _, _, first, last, stay, _ = steps[step]
        for edge in range(first, last):
            more, work = with_own[onward[edge]]
            families[step] = families[step] & more if edge > first else more
            works[step] = works[step] & work if edge > first else work
        if step < len(cell.steps):
            own = cell.steps[step]
            with_own[step] = (
                families[step] | {(own.machine, own.family)}
                if own.machine in cell.setups
                else families[step],
                works[step] + Counter({own.machine: stay}) if cell.calendar_of(own) else works[step],
            )
    return families, works


def _alone(problem: Problem, rules: TimeRules, setups: dict[_Family, float]) -> Iterator[int]:
    """For the last part to be ready at each step, the earliest that it can be out."""
    cell, shop, parts = rules.cell, problem.shop, problem.demand.parts
    steps, edges = shop.steps.tolist(), shop.edges[["step", "lasts"]].tolist()
    set_up = {}
    for (machine, family), time in setups.items():
        end = rules.timetable.begins(cell.setups[machine].calendar, 0, time) + time
        set_up[machine, family] = math.floor(end * problem.scale)
    opens = [set_up.get((step.machine, step.family), 0) for step in cell.steps]
    opens += [0] * (len(steps) - len(opens))
    for first, time in dict(sorted(parts[["step", "ready"]].tolist())).items():
        ready, step = {first: time}, first
        while step != len(steps) - 1:
            left = ready.pop(step)
            for to, lasts in edges[slice(*steps[step][2:4])]:
                done = rules.stay_ends(to, max(left, opens[to]) + lasts, steps[to][4])
                ready[to] = min(ready.get(to, NEVER), done)
            step = min(ready)  # Ids rise along every route, and `out` is the last.
        yield ready[step]


def _after_open_time(rules: TimeRules, machine: str, since: float, work: float) -> int:
    # A little less, or work that just fills a period would seem to last until the next begins.
    work = max(work * (1 - 1e-9) - 10 * ROUNDING, 0)
    calendar = rules.cell.spec.machines[machine].calendar
    return math.floor(rules.timetable.after_open_time(calendar, since, work) * rules.scale) if work else 0
