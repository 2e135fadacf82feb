"""The earliest start of each move of a sequence, and how good that is."""

import heapq
from typing import NamedTuple

import numpy as np

from planner.problem import Ints, Problem, Records
from planner.quotas import Rules


class Schedule(NamedTuple):
    moves: Records
    starts: Ints
    finishes: Ints
    """Per order."""
    makespan: int
    tardiness: float
    score: tuple[float, float, float]
    """Lower is better: the objective, the other objective, then the orders' weighted finishes."""


class _Tokens:
    """Each quota as tokens: a release takes the one that came back first, and waits for it."""

    def __init__(self, problem: Problem, rules: Rules) -> None:
        self.quotas = [np.flatnonzero(row).tolist() for row in rules.related]
        self.product, self.counts = rules.product.tolist(), rules.counts.tolist()
        steps = problem.demand.parts["step"]
        self.holds = rules.counts[steps].tolist()
        spare = rules.limits - rules.related[rules.product[steps[rules.counts[steps]]]].sum(axis=0)
        self.free = [[0] * max(count, 0) for count in spare.tolist()]
        self.owed = [max(-count, 0) for count in spare.tolist()]
        self.last_release = 0

    def take(self, part: int, step: int, start: int) -> int | None:
        quotas = self.quotas[self.product[step]]
        if not all(self.free[quota] for quota in quotas):
            return None
        self.holds[part] = True
        self.last_release = max(start, self.last_release, *(heapq.heappop(self.free[q]) for q in quotas))
        return self.last_release

    def give_back(self, part: int, step: int, start: int) -> None:
        self.holds[part] = False
        for quota in self.quotas[self.product[step]]:
            if self.owed[quota]:
                # Over its quota at first, the cell admits nothing before enough parts have left.
                self.owed[quota] -= 1
                self.last_release = max(self.last_release, start)
            else:
                heapq.heappush(self.free[quota], start)


def schedule(problem: Problem, moves: Records, rules: Rules | None = None) -> Schedule | None:
    """The moves in order of their earliest starts, or None if they break a quota."""
    shop, demand = problem.shop, problem.demand
    tokens = _Tokens(problem, rules) if rules and len(rules.limits) else None
    ready, steps = demand.parts["ready"].tolist(), demand.parts["step"].tolist()
    emptied = [0] * len(shop.opens)
    vehicles = demand.vehicles.tolist()
    courses = shop.edges[["step", "begins", "ends", "leaves", "lasts"]][moves["edge"]].tolist()
    time_rules, starts = problem.time_rules, []
    families = dict(enumerate(time_rules.families)) if time_rules else {}
    for (part, _, source, target, vehicle, earliest, span), (step, begins, ends, leaves, lasts) in zip(
        moves.tolist(), courses, strict=True
    ):
        start = max(earliest, ready[part], emptied[target], emptied[source] if source > shop.slots else 0)
        if time_rules and target < shop.slots:
            empty = max(emptied[target], shop.opens.item(target))
            start = max(start, time_rules.set_up_by(step, families[target], empty))
            families[target] = time_rules.family(step)
        if shop.fleet:
            site, free = vehicles[vehicle]
            start = max(start, free + shop.travel.item(site, begins))
        if tokens:
            if source == shop.slots and (start := tokens.take(part, step, start)) is None:
                return None
            if tokens.holds[part] and not tokens.counts[step]:
                tokens.give_back(part, steps[part], start)
        vehicles[vehicle] = ends, start + lasts
        ready[part], steps[part], emptied[source] = start + span, step, start + leaves
        if time_rules:
            ready[part] = time_rules.stay_ends(step, start + lasts, span - lasts)
        if target > shop.slots + 1:
            emptied[target] = start + lasts
        starts.append(start)
    return scored(problem, moves, np.array(starts, np.int64))


def scored(problem: Problem, moves: Records, starts: Ints) -> Schedule:
    demand = problem.demand
    exits = moves["target"] > problem.shop.slots
    finishes = np.zeros(len(demand.orders), np.int64)
    np.maximum.at(finishes, demand.parts["order"][moves["part"][exits]], (starts + moves["span"])[exits])
    weights = demand.orders["weight"]
    makespan = int(finishes.max(initial=0))
    tardiness = float((weights * np.maximum(finishes - demand.orders["due"], 0)).sum())
    urgency = float((weights * finishes).sum()) if demand.urgency else 0.0
    score = (tardiness, makespan, urgency) if demand.tardiness_first else (makespan, tardiness, urgency)
    by_start = np.argsort(starts, kind="stable")
    return Schedule(moves[by_start], starts[by_start], finishes, makespan, tardiness, score)
