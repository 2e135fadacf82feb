"""One chain of the insertion planner: its cooling, and which window it works on next."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from planner.bounds import Bound
from planner.chains import Chain
from planner.chance import new_dice
from planner.insertion.workbench import Workbench
from planner.problem import Problem
from planner.timing import Schedule


class InsertionChain(Chain):
    def __init__(self, problem: Problem, start: Schedule, bound: Bound, seeds: tuple[int, int]) -> None:
        super().__init__(problem, start, bound)
        self.current = start
        self.bench = Workbench(problem, new_dice(*seeds))
        self.choices = np.random.default_rng(self.bench.dice[2:])
        self.phase = 0.0

    def work(self, iterations: int, left: float) -> None:
        moves = self.current.moves
        first = max(0, int(self.choices.integers(-500, len(moves) - 500))) if len(moves) > 1000 else 0
        heat = 0.4 * (0.1 / 0.4) ** self.phase
        current, best = self.bench.improve(moves, first, first + 1000, heat, iterations)
        self.phase += (1 - self.phase) * iterations / left
        self.current = self.bench.schedule(current)
        self.best = min(self.best, self.bench.schedule(best), key=lambda found: found.score)
