"""Runs chains of annealing side by side, in short rounds, until the budget is spent."""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import NamedTuple, Self

from planner.bounds import Bound
from planner.problem import Problem
from planner.timing import Schedule

_BATCH = 256
_BATCH_S = 0.015
_BATCH_S_PER_MOVE = 1e-6
_ROUND_S = 0.1
_ROUND_WORK = 1_000_000
"""Iterations times moves in a round whose length may not depend on the clock."""
_REMOTE_FACTOR = 10
_POLISH_ITERATIONS = 2000


class Progress(NamedTuple):
    """Times are in the cell's unit."""

    fraction: float
    """Of the time limit or the iterations, whichever ends first."""
    makespan: float
    lower_bound: float
    tardiness: float
    iterations: int


@dataclass(frozen=True)
class Hooks:
    """All are called on the caller's thread, and should return quickly."""

    on_compile: Callable[[], None] | None = None
    """Before a compilation, which takes seconds, and happens once per installation."""
    on_progress: Callable[[Progress], None] | None = None
    """Once with the first valid plan, then many times a second."""
    should_stop: Callable[[], bool] | None = None
    """True ends the search with the best plan so far."""


class Budget(NamedTuple):
    """What one chain may spend in all; infinite where there is no such limit."""

    seconds: float
    iterations: float


class Chain(ABC):
    """One worker's search. It may be pickled between rounds."""

    def __init__(self, problem: Problem, best: Schedule, bound: Bound) -> None:
        self.problem = problem
        self.best = best
        self.bound = bound
        self.iterations = 0
        self.at_bound_since: int | None = None
        self._batch = 2
        self._rate = 0.0

    @abstractmethod
    def work(self, iterations: int, left: float) -> None:
        """Makes some iterations. The budget is expected to allow `left` more, these included."""

    def follow(self, rivals: Sequence[Self], fraction: float) -> None:  # noqa: B027
        """Between rounds, a chain may take over the state of a better one."""

    @property
    def is_done(self) -> bool:
        """At the bound there is nothing to gain, but a tie to break by due dates or priorities."""
        demand = self.problem.demand
        if self.best.makespan > self.bound.makespan:
            return False
        if demand.tardiness_first and self.best.tardiness > self.bound.tardiness:
            return False
        if self.at_bound_since is None:
            self.at_bound_since = self.iterations
        has_ties = demand.urgency and len(demand.orders) > 1
        return not has_ties or self.iterations >= self.at_bound_since + _POLISH_ITERATIONS

    def advance(self, budget: Budget, spent_s: float, round_: Budget) -> Self:
        """One round. With no limit on time, nothing in it depends on the clock."""
        began, last = time.monotonic(), min(self.iterations + round_.iterations, budget.iterations)
        now, end = began, began + min(round_.seconds, budget.seconds - spent_s)
        while self.iterations < last and now < end and not self.is_done:
            left, batch = budget.iterations - self.iterations, float(_BATCH)
            if budget.seconds < math.inf:
                # A batch has a fixed cost that grows with the moves, and must be long enough to earn it.
                batch_s = min(_BATCH_S, budget.seconds / 30, end - now + 0.001)
                batch_s = max(batch_s, len(self.best.moves) * _BATCH_S_PER_MOVE)
                rate, left_s = self._rate or 1000, budget.seconds - spent_s - (now - began)
                left, batch = min(left, rate * left_s), min(self._batch, rate * min(batch_s, left_s))
                self._batch = min(4 * self._batch, 1 << 20)
            count = max(1, int(min(batch, last - self.iterations)))
            self.work(count, max(left, count))
            self.iterations += count
            before, now = now, time.monotonic()
            rate = count / max(now - before, 1e-6)
            self._rate += (rate - self._rate) * (0.1 if self.iterations > 4 * count else 1)
        return self


def rounds(
    chains: list[Chain], budget: Budget, executor: Executor | None, *, remote: bool = False
) -> Iterator[tuple[float, Chain, int]]:
    """At first and after each round: the fraction spent, the best chain, and the iterations of all."""
    factor = _REMOTE_FACTOR if remote else 1
    if budget.seconds < math.inf:
        round_ = Budget(_ROUND_S * factor, math.inf)
    else:
        round_ = Budget(math.inf, factor * max(64, min(2048, _ROUND_WORK // chains[0].problem.most_moves)))
    began = time.monotonic()
    while True:
        spent_s = time.monotonic() - began
        counts = [chain.iterations for chain in chains]
        is_over = spent_s >= budget.seconds or min(counts) >= budget.iterations
        is_over = is_over or any(chain.is_done for chain in chains)
        fraction = 1.0 if is_over else max(spent_s / budget.seconds, min(counts) / budget.iterations)
        yield fraction, min(chains, key=lambda chain: chain.best.score), sum(counts)
        if is_over:
            return
        for chain in chains:
            chain.follow(chains, fraction)
        spent_s = time.monotonic() - began
        if executor is None:
            chains = [chain.advance(budget, spent_s, round_) for chain in chains]
        else:
            jobs = [executor.submit(Chain.advance, chain, budget, spent_s, round_) for chain in chains]
            chains = [job.result() for job in jobs]
