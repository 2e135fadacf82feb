"""One chain of the annealing: a whole sequence, worked on a window at a time."""

import numpy as np

from planner.chance import new_dice
from planner.insertion.anneal import BEST, CURRENT, MOST_LIFTED, Aim, Window, anneal
from planner.insertion.gaps import Tuning, new_ways
from planner.insertion.graph import first_borders, new_graph, pass_back, pass_over
from planner.problem import MOVE, Ints, Problem, Records
from planner.sequences import joined, missing_parts
from planner.timing import Schedule, scored
import os

K = dict(delay=0.05, blocked=0.06, noise=0.3, greed=0.0, least=1, lifted=5, tour=0.5, e=0, f=0, g=0, late=2.0)

BUILDING_MOVES = 1000
"""How far back from the end a new part may be inserted."""


class Workbench:
    def __init__(self, problem: Problem, dice) -> None:
        self.problem = problem
        self.dice = dice
        self.choices = np.random.default_rng(self.dice[1:])
        self.borders = first_borders(problem)
        parts, orders = problem.demand.parts, problem.demand.orders.copy()
        self.room = min(problem.most_moves, 8000) + 1
        self.graph = new_graph(problem, self.room)
        self.ways = new_ways(problem, self.graph)
        finishes, middles, margins = np.zeros((3, len(parts)), np.int64)
        self.window = Window(
            np.empty((4, self.room), MOVE),
            np.zeros(4, np.int64),
            parts,
            finishes,
            finishes,
            middles,
            margins,
            np.zeros(MOST_LIFTED, np.int64),
            np.zeros(len(parts), bool),
        )
        first, ties = problem.demand.tardiness_first, problem.demand.urgency
        outside, finishes = np.zeros((2, len(orders)), np.int64)
        self.aim = Aim(orders, outside, finishes, 1.0, problem.demand.lateness, ties, first)
        self.unit = problem.mean_move

    def time(self, moves: Records, borders: Records, parts: Records) -> Ints:
        starts = np.empty(len(moves), np.int64)
        pass_over(self.problem.shop, borders, parts, moves, starts)
        return starts

    def schedule(self, moves: Records) -> Schedule:
        return scored(
            self.problem, moves, self.time(moves, self.borders.copy(), self.problem.demand.parts.copy())
        )

    def _anneal(
        self, moves: Records, parts: Records, newcomers: Ints, heat: float, iterations: int
    ) -> tuple[Records, Records]:
        shop, pool, counts = self.problem.shop, self.window.pool, self.window.counts
        members = np.concatenate([moves["part"][moves["target"] > shop.slots], newcomers])
        if not len(members):
            return moves, moves
        pool[CURRENT, : len(moves)], counts[CURRENT] = moves, len(moves)
        unit = self.unit
        tuning = Tuning(
            int(K["delay"] * 1024),
            int(K["blocked"] * 1024),
            int(K["noise"] * unit),
            int(K["greed"] * 1024),
            int(K["least"]),
            int(K["lifted"]),
            1 + int(K["tour"] * len(members)),
            int(K["e"] * unit),
            int(K["f"]),
            int(K["g"]),
        )
        window = self.window._replace(parts=parts, members=members)
        anneal(
            shop,
            self.graph,
            self.ways,
            window,
            self.aim,
            tuning,
            self.dice,
            len(newcomers),
            heat * unit,
            iterations,
        )
        return pool[CURRENT, : counts[CURRENT]], pool[BEST, : counts[BEST]]

    def complete(self, moves: Records) -> Records:
        """Inserts the missing parts near the end, in time linear in their number."""
        problem, borders = self.problem, self.graph.borders
        borders[:], parts = self.borders, problem.demand.parts.copy()
        missing = missing_parts(problem, moves)
        batch = max(1, 200 // int(problem.longest.max()))
        done = []
        for at in range(0, len(missing), batch):
            done.append(moves[:-BUILDING_MOVES])
            self.time(done[-1], borders, parts)
            moves, _ = self._anneal(moves[-BUILDING_MOVES:], parts, missing[at : at + batch], 0.0, 0)
            moves = moves[np.argsort(self.time(moves, borders.copy(), parts.copy()), kind="stable")]
        return joined(*done, moves)

    def improve(
        self, moves: Records, first: int, last: int, heat: float, iterations: int
    ) -> tuple[Records, Records]:
        borders = self.graph.borders
        borders[:], parts = self.borders, self.problem.demand.parts.copy()
        self.time(moves[:first], borders, parts)
        pass_back(self.problem.shop, borders, moves[last:])
        found = self._anneal(moves[first:last], parts, np.zeros(0, np.int64), heat, iterations)
        return tuple(joined(moves[:first], f, moves[last:]) for f in found)
