"""The paper's cooling schedule, run again and again until the budget is spent."""

import math

import numpy as np

from planner.bounds import Bound
from planner.chains import Chain
from planner.paper.anneal import WALK, AnnealState, anneal
from planner.paper.decoder import new_clocks, new_floor, new_index
from planner.problem import Floats, Problem, Records
from planner.quotas import Rules
from planner.random_numbers import new_dice
from planner.timing import Schedule, scored

ACCEPTED_AT_FIRST = 0.9
COOLING = 0.95
REPEATS = 50
EPOCHS = 120
"""By then the temperature is 0.2% of the first. A short budget shortens the epochs to get this far."""
WARM_EPOCH = 80
"""Where a search from a warm start begins, so as not to melt it."""


def epoch_length(parts: int, machines: int) -> int:
    return max(10 * parts * (parts - 1) * machines // 2, 10)


def first_temperature(tried: int, rises: int, risen: float) -> float:
    """At which 90% of the neighbours of a random walk would be accepted."""
    share = max(1 - (1 - ACCEPTED_AT_FIRST) * tried / rises, 0.5) if rises else 0.5
    return risen / max(rises, 1) / -math.log(share)


class PaperChain(Chain):
    def __init__(
        self,
        problem: Problem,
        start: Schedule,
        bound: Bound,
        rules: Rules,
        seeds: tuple[int, int],
        *,
        is_warm: bool,
    ) -> None:
        super().__init__(problem, start, bound)
        self.rules, self.dice, self.is_warm = rules, new_dice(*seeds), is_warm
        self.index = new_index(problem, rules)
        self.floor, self.clocks = new_floor(problem, rules), new_clocks(problem, self.index)
        state = np.array([(math.inf, 0, 0, 0, *start.score, 0)], WALK)
        keys = self._keys_of(start.moves)
        self.walk = AnnealState(state, keys, keys.copy(), self.clocks.moves.copy(), self.clocks.starts.copy())
        self.length = epoch_length(
            len(problem.demand.parts), len(set(problem.shop.steps["slot"].tolist())) - 2
        )
        self.hottest: float | None = None
        self.epoch = float(WARM_EPOCH if is_warm else 0)
        self._anneal(0.0, 1)

    def _keys_of(self, moves: Records) -> Floats:
        index, entries = self.index, moves[moves["target"] < self.problem.shop.slots]
        keys = np.full(index.of_part[-1], float(len(entries)))
        steps = self.problem.shop.edges["step"][entries["edge"]]
        keys[index.of_part[entries["part"]] + index.of_step[steps]] = np.arange(len(entries))
        queue = np.searchsorted(index.bounds, np.arange(len(index.waiting)), side="right")
        index.waiting[:] = index.waiting[np.lexsort([keys[index.of_part[index.waiting]], queue])]
        return keys

    def _anneal(self, temperature: float, iterations: int) -> None:
        shop, demand, walk = self.problem.shop, self.problem.demand, self.walk
        anneal(
            shop,
            demand,
            self.rules,
            self.index,
            self.floor,
            self.clocks,
            walk,
            self.dice,
            temperature,
            iterations,
        )
        if count := walk.state["count"][0]:
            walk.state["count"] = 0
            found = scored(self.problem, walk.best_moves[:count], walk.best_starts[:count])
            self.best = min(self.best, found, key=lambda schedule: schedule.score)

    def work(self, iterations: int, left: float) -> None:
        state = self.walk.state[0]
        if self.hottest is None:
            self._anneal(0.0 if self.is_warm else 1e30, iterations)
            tried = self.iterations + iterations
            if tried >= min(200, left / 20):
                self.hottest = first_temperature(tried, int(state["rises"]), float(state["risen"]))
            return
        while iterations:
            length = max(min(self.length, left / max(EPOCHS - self.epoch, 1)), 1)
            count = min(iterations, math.ceil((1 - self.epoch % 1) * length))
            self._anneal(self.hottest * COOLING ** int(self.epoch), count)
            self.epoch, iterations, left = self.epoch + count / length, iterations - count, left - count
            # The paper stops here. With budget to spare for a fair run, this starts another.
            if (state["repeats"] >= REPEATS or self.epoch > 2 * EPOCHS) and left > 10 * self.length:
                self.epoch, state["repeats"] = 0.0, 0
