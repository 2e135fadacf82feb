"""A large batch of few products is planned best as a small one, well planned, over and over."""

from dataclasses import replace

import numpy as np

from planner.problem import Ints, Problem, Records
from planner.sequences import refreshed

SAMPLE_PARTS = 72
SAMPLE_MOVES = 1000


class Repeats:
    """Deals the parts out to copies of one sample. The last copies may go short; rare products get none."""

    def __init__(self, problem: Problem) -> None:
        demand, self.problem = problem.demand, problem
        parts, orders = demand.parts, demand.orders[demand.parts["order"]]
        self.copies = max(-(-len(parts) // SAMPLE_PARTS), -(-problem.most_moves // SAMPLE_MOVES))
        urgent_first = np.lexsort([orders["due"], -orders["weight"], parts["step"]])
        products = np.split(urgent_first, np.flatnonzero(np.diff(parts["step"][urgent_first])) + 1)
        tables = [self._dealt(group) for group in products if len(group) >= self.copies]
        self.table: Ints = np.hstack([np.zeros((self.copies, 0), np.int64), *tables])
        """By copy and part of the sample, the real part, or -1."""

    def _dealt(self, parts: Ints) -> Ints:
        share = -(-len(parts) // self.copies)
        return np.pad(parts, (0, share * self.copies - len(parts)), constant_values=-1).reshape(-1, share)

    @property
    def is_useful(self) -> bool:
        demand = self.problem.demand
        if self.problem.time_rules:  # Each copy would meet other hours, and make all its set-ups again.
            return False
        is_one_batch = not demand.tardiness_first and np.ptp(demand.parts["ready"]) == 0
        return bool(is_one_batch and self.copies >= 3 and (self.table >= 0).sum() >= 0.9 * len(demand.parts))

    def sample(self) -> Problem:
        demand = self.problem.demand
        parts = demand.parts[self.table[0]]
        return replace(self.problem, demand=demand._replace(parts=parts, lateness=0.0, urgency=0.0))

    def repeated(self, moves: Records) -> Records:
        """A sequence for the sample, once per copy. Leaving a part out never makes a deadlock."""
        parts = self.table[:, moves["part"]].ravel()
        sequence = moves[np.flatnonzero(parts >= 0) % len(moves)]
        sequence["part"] = parts[parts >= 0]
        return refreshed(self.problem, sequence)
