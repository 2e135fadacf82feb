"""One chain of the insertion planner: how hot it runs, and on which window.

With few iterations per part it cools once, from a heat that it has time to recover from. With many,
plain cooling freezes long before the budget ends, so it works in *cycles* (thermal cycling): melt a
base sequence briefly, quench it, and accept the result as the next base by the Metropolis rule.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from planner.bounds import Bound
from planner.chains import Chain
from planner.insertion.detours import Detours, without
from planner.insertion.overtime import with_overtime
from planner.insertion.repeats import Repeats
from planner.insertion.windows import WINDOW, WindowAnnealer
from planner.problem import MOVE, Problem, Records
from planner.random_numbers import new_dice
from planner.relabel import by_urgency
from planner.timing import Schedule

# Heats are in units: what a typical step adds to the makespan.
FIRST_MELT, LAST_MELT, QUENCH = 0.52, 0.4, 0.15
FIRST_ACCEPTANCE, LAST_ACCEPTANCE = 0.6, 0.15
TIE = 0.001
"""Cold enough for due dates and priorities to decide between plans of one makespan."""
CYCLE = 90
"""Iterations per part to melt; a quench takes a quarter as many."""
LEAST_CYCLES = 25
AMPLE = 25_000
"""Past so many iterations per part a base gets stuck, so worse ones are accepted more freely."""
MEETINGS = (0.4, 0.55, 0.7, 0.8, 0.9, 0.95)
"""At these fractions of the budget, the worse half of the chains goes on from the best one's base."""
SAMPLE_SHARE = 0.7
DIRECT_TRIAL, PARKING_TRIAL, PARKING_AGAIN = 0.15, 0.3, 0.8
"""Phases: a chain tries without detours, then with, and goes on in the better way until near the end."""
PARKING_GAIN = 0.03
"""What the second trial must gain to count as better, since more time alone gains a little."""
RESTART, RESTARTS_END = 400, 0.5
"""No few parts can move a family to another slot. So with set-ups and an ample budget, a chain first
makes short searches from scratch, of so many iterations per part, up to that phase."""
OVERTIME_TRIAL, OVERTIME_END = 0.3, 0.8
"""Phases between which a plan that just misses the end of a shift is searched with overtime."""
FLEET_WINDOW = 400
"""Vehicles make an iteration dearer, so a cell with transport times gets a smaller window."""


def first_schedule(problem: Problem, warm: Records, seed: int) -> Schedule:
    annealer = WindowAnnealer(problem, new_dice(seed), problem.mean_move)
    start = annealer.schedule(annealer.complete(warm))
    return annealer.improve(start, 0, WINDOW, 0.0, 0)[1]  # So that every kernel is compiled by now.


def _falling(first: float, last: float, phase: float) -> float:
    return first * math.pow(last / first, phase)


class InsertionChain(Chain):
    def __init__(
        self,
        problem: Problem,
        start: Schedule,
        bound: Bound,
        detours: Detours,
        seeds: tuple[int, ...],
        *,
        is_warm: bool,
    ) -> None:
        super().__init__(problem, start, bound)
        self.parts = len(problem.demand.parts)
        # Where many parts are worked on at once, a step adds much less than its time.
        unit = min(problem.mean_move, max(start.makespan / self.parts / 2, 1))
        self.annealer = WindowAnnealer(problem, new_dice(*seeds), unit)
        self.detours, self.is_direct, self.parking_pays = detours, False, True
        self.direct_cost = math.inf
        self.direct = (
            WindowAnnealer(without(problem, detours), self.annealer.dice, unit) if detours.any() else None
        )
        self.choices = np.random.default_rng(seeds)
        self.current = self.base = start
        self.is_warm = is_warm
        self.phase = 0.0
        self.meetings = 0
        self.quenched: Schedule | None = None
        self.in_cycle = 0
        self.restart: InsertionChain | None = None
        self.may_restart = bool(problem.time_rules and problem.time_rules.cell.setups)
        self.overtime: InsertionChain | None = None
        self.may_try_overtime = problem.has_calendars
        self.sample: tuple[Repeats, InsertionChain] | None = None
        if not is_warm and self.parts > 100 and (repeats := Repeats(problem)).is_useful:
            small = repeats.sample()
            first = first_schedule(small, np.zeros(0, MOVE), seeds[0])
            self.sample = (
                repeats,
                InsertionChain(small, first, Bound(0, 0.0), detours, (*seeds, 1), is_warm=False),
            )

    def work(self, iterations: int, left: float) -> None:
        if self.sample:
            self._work_on_sample(*self.sample, iterations, left)
            return
        turn = min(p for p in (DIRECT_TRIAL, PARKING_TRIAL, PARKING_AGAIN, math.inf) if p > self.phase)
        if (
            self.direct
            and turn < 1
            and (head := math.ceil(left * (turn - self.phase) / (1 - self.phase))) < iterations
        ):
            self.work(head, left)  # A small budget is one batch, and must still go through each phase.
            self.work(iterations - head, left - head)
            return
        effort = left / max(1 - self.phase, 0.01) / self.parts
        if self.direct and self.is_direct != self._shuts_detours(effort):
            self.is_direct = not self.is_direct
            self.current = self.base = self.best
            self.in_cycle, self.quenched = 0, None
        if OVERTIME_TRIAL <= self.phase < OVERTIME_END and (overtime := self._overtime_chain()):
            self._work_overtime(overtime, iterations, left * (OVERTIME_END - self.phase) / (1 - self.phase))
        elif self.may_restart and self.phase < RESTARTS_END and effort >= LEAST_CYCLES * CYCLE:
            self._work_on_restart(iterations)
        elif self.problem.demand.urgency and (self.at_bound_since is not None or self.phase > 0.95):
            self.current = by_urgency(self.problem, self.best)
            self.best = min(self.best, self.current, key=lambda found: found.score)
            self._anneal(TIE, iterations)
        elif effort >= LEAST_CYCLES * CYCLE or self.in_cycle:
            self._cycle(iterations, effort)
        else:
            self._cool(iterations, effort)
        self.phase += (1 - self.phase) * iterations / left

    def follow(self, rivals: Sequence[Self], fraction: float) -> None:
        if self.meetings < len(MEETINGS) and fraction >= MEETINGS[self.meetings]:
            self.meetings += 1
            better = [rival.base for rival in rivals if rival.base.score < self.base.score]
            if 2 * len(better) >= len(rivals):
                self.current = self.base = min(better, key=lambda base: base.score)
                self.in_cycle, self.quenched = 0, None

    def _shuts_detours(self, effort: float) -> bool:
        if self.phase < DIRECT_TRIAL:
            parks = self.detours[self.best.moves["edge"]].any()
            self.direct_cost = math.inf if parks else self._cost(self.best)
            return not parks or not self.is_warm or effort >= LEAST_CYCLES * CYCLE
        if self.phase < PARKING_TRIAL:
            self.parking_pays = self._cost(self.best) < (1 - PARKING_GAIN) * self.direct_cost
        return PARKING_TRIAL <= self.phase < PARKING_AGAIN and not self.parking_pays

    def _anneal(self, heat: float, iterations: int) -> Schedule:
        """Returns the best of these iterations."""
        count, problem = len(self.current.moves), self.problem
        size = FLEET_WINDOW if problem.shop.fleet and not problem.demand.tardiness_first else WINDOW
        size = min(max(size, 8 * problem.longest_route), WINDOW)
        # Drawn past both ends, so that the first and last moves get their share.
        first = min(max(int(self.choices.integers(-size // 2, count - size // 2)), 0), max(count - size, 0))
        if problem.demand.tardiness_first and heat > TIE:
            # A delay costs more for each order that is late, and would freeze the search.
            orders = problem.demand.orders
            stake = problem.demand.lateness * orders["weight"][self.current.finishes > orders["due"]].sum()
            heat *= math.pow(1 + stake, 0.8)
        annealer = self.direct if self.direct and self.is_direct else self.annealer
        self.current, best = annealer.improve(self.current, first, first + size, heat, iterations)
        if best.score < self.best.score:
            self.best = best
        return best

    def _cool(self, iterations: int, effort: float) -> None:
        hottest = min(max(0.1 + 0.15 * math.log10(effort / 60), 0.06), LAST_MELT)
        # Under calendars, a start is seldom near a good plan: what waits overnight changes only in leaps.
        hottest /= 2 if self.is_warm and not self.problem.has_calendars else 1
        if self.phase < 0.85:
            best = self._anneal(_falling(hottest, hottest / 2, self.phase / 0.85), iterations)
            self.base = min(self.base, best, key=lambda found: found.score)
        else:
            self.current = self.base
            self.base = min(self.base, self._anneal(hottest / 4, iterations), key=lambda found: found.score)

    def _cycle(self, iterations: int, effort: float) -> None:
        melting = CYCLE * self.parts
        while iterations:
            end = melting if self.in_cycle < melting else melting + melting // 4
            count = min(iterations, end - self.in_cycle)
            best = self._anneal(
                _falling(FIRST_MELT, LAST_MELT, self.phase) if end == melting else QUENCH, count
            )
            self.in_cycle, iterations = self.in_cycle + count, iterations - count
            is_result = end > melting or best.score < self.base.score
            if is_result and (self.quenched is None or best.score < self.quenched.score):
                self.quenched = best
            if self.in_cycle == end and self.quenched:
                heat = _falling(FIRST_ACCEPTANCE, LAST_ACCEPTANCE, self.phase) * self.annealer.unit
                heat *= min(max(effort / AMPLE, 1), 3)
                if self._cost(self.quenched) <= self._cost(self.base) + self.choices.exponential(heat):
                    self.base = self.quenched
                self.current, self.in_cycle, self.quenched = self.base, 0, None

    def _cost(self, found: Schedule) -> float:
        demand = self.problem.demand
        return found.makespan + demand.lateness * found.tardiness + demand.urgency * found.score[2]

    def _overtime_chain(self) -> "InsertionChain | None":
        if self.may_try_overtime and (problem := with_overtime(self.problem, self.best.makespan)):
            start = WindowAnnealer(problem, self.annealer.dice, self.annealer.unit).schedule(self.best.moves)
            self.overtime, self.may_try_overtime = self._side_chain(problem, start), False
        return self.overtime

    def _work_overtime(self, chain: "InsertionChain", iterations: int, left: float) -> None:
        chain.work(iterations, max(left, iterations))
        found = self.annealer.schedule(chain.best.moves)
        if self._take_over(found) and found.makespan == chain.best.makespan:
            self.overtime = None  # The plan needs none any more.

    def _work_on_restart(self, iterations: int) -> None:
        problem, moves, length = self.problem, self.best.moves, RESTART * self.parts
        if self.restart is None or self.restart.iterations >= length:
            placed = moves[problem.demand.parts["place"][moves["part"]] < problem.shop.slots]
            self.restart = self._side_chain(problem, self.annealer.schedule(self.annealer.complete(placed)))
        self.restart.work(iterations, max(length - self.restart.iterations, iterations))
        self.restart.iterations += iterations
        self._take_over(self.restart.best)

    def _side_chain(self, problem: Problem, start: Schedule) -> "InsertionChain":
        seeds, no_detours = (int(self.choices.integers(1 << 31)),), np.zeros_like(self.detours)
        chain = InsertionChain(problem, start, self.bound, no_detours, seeds, is_warm=False)
        chain.may_restart = chain.may_try_overtime = False
        return chain

    def _take_over(self, found: Schedule) -> bool:
        """If it is better than the best."""
        if is_better := found.score < self.best.score:
            self.current = self.base = self.best = found
            self.in_cycle, self.quenched = 0, None
        return is_better

    def _work_on_sample(
        self, repeats: Repeats, chain: "InsertionChain", iterations: int, left: float
    ) -> None:
        share = SAMPLE_SHARE * (self.iterations + left) - self.iterations
        chain.work(iterations, max(share, iterations))
        if share <= iterations:
            repeated = self.annealer.schedule(self.annealer.complete(repeats.repeated(chain.best.moves)))
            self.current = self.base = self.best = min(repeated, self.best, key=lambda found: found.score)
            self.sample, self.is_warm = None, True
