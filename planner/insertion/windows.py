"""Cuts windows out of a sequence for the kernels, and owns their memory."""

from typing import Any

import numpy as np

from planner.insertion.anneal import BEST, CURRENT, MOST_LIFTED, CostTerms, Window, anneal
from planner.insertion.graph import first_borders, new_graph, pass_back, pass_over
from planner.insertion.ways import new_ways
from planner.problem import MOVE, Ints, Problem, Records
from planner.random_numbers import RandomState
from planner.sequences import joined, missing_parts
from planner.timing import Schedule, scored

WINDOW = 1100
"""The most moves worked on at once, so that an iteration's cost does not grow with the batch."""
_ROOM = 2000
"""For a window whose parts take longer branches, or are joined by new ones."""


class WindowAnnealer:
    def __init__(self, problem: Problem, dice: RandomState, unit: float) -> None:
        """`unit` is the time scale of temperature and noise, in ticks."""
        self.problem, self.dice, self.unit = problem, dice, unit
        demand, room = problem.demand, min(problem.most_moves, max(_ROOM, WINDOW + problem.longest_route))
        self._borders = first_borders(problem)
        self._graph = new_graph(problem, room)
        self._ways = new_ways(problem, self._graph)
        finishes, middles, margins = np.zeros((3, len(demand.parts)), np.int64)
        self._window = Window(
            pool=np.empty((4, room), MOVE),
            counts=np.zeros(4, np.int64),
            parts=demand.parts,
            members=finishes[:0],
            finishes=finishes,
            middles=middles,
            margins=margins,
            lifted=np.zeros(MOST_LIFTED, np.int64),
            is_lifted=np.zeros(len(demand.parts), bool),
        )
        outside, finishes = np.zeros((2, len(demand.orders)), np.int64)
        self._aim = CostTerms(
            demand.orders,
            outside,
            finishes,
            1.0,
            demand.lateness,
            demand.urgency,
            demand.tardiness_first,
            int(unit),
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return WindowAnnealer, (self.problem, self.dice, self.unit)

    def schedule(self, moves: Records) -> Schedule:
        starts = self._pass_over(moves, self._borders.copy(), self.problem.demand.parts.copy())
        return scored(self.problem, moves, starts)

    def complete(self, moves: Records) -> Records:
        """Inserts the missing parts within the last window, in time linear in their number."""
        problem, borders = self.problem, self._graph.borders
        borders[:], parts = self._borders, problem.demand.parts.copy()
        missing = missing_parts(problem, moves)
        batch = max(1, (_ROOM - WINDOW) // 4 // problem.longest_route)
        done, unused = [], parts.copy()
        for at in range(0, len(missing), batch):
            done.append(moves[:-WINDOW])
            self._pass_over(done[-1], borders, parts)
            moves, _ = self._anneal(moves[-WINDOW:], parts, self._aim, missing[at : at + batch], 0.0, 0)
            starts = self._pass_over(moves, borders.copy(), unused)
            moves = moves[np.argsort(starts, kind="stable")]
        return joined(*done, moves)

    def improve(
        self, start: Schedule, first: int, last: int, heat: float, iterations: int
    ) -> tuple[Schedule, Schedule]:
        """Anneals the moves from `first` to `last` at `heat` units. Returns where it ends, and its best."""
        before, after = start.moves[:first], start.moves[last:]
        borders, parts = self._graph.borders, self.problem.demand.parts.copy()
        borders[:] = self._borders
        self._pass_over(before, borders, parts)
        pass_back(self.problem.shop, self.problem.tables, borders, after, start.makespan)
        aim = self._aim_within(start, first, last)
        current, best = self._anneal(
            start.moves[first:last], parts, aim, self._window.members, heat, iterations
        )
        return (
            self.schedule(joined(before, current, after)),
            start if best is None else self.schedule(joined(before, best, after)),
        )

    def _aim_within(self, start: Schedule, first: int, last: int) -> CostTerms:
        """Orders that end after the window gain or lose what the makespan does, if they are late."""
        moves, demand = start.moves, self.problem.demand
        if not demand.urgency or last - first >= len(moves):
            return self._aim
        exits = np.flatnonzero(moves["target"] > self.problem.shop.slots)
        exits = exits[(exits < first) | (exits >= last)]
        orders = demand.parts["order"][moves["part"][exits]]
        outside = np.zeros(len(demand.orders), np.int64)
        np.maximum.at(outside, orders, start.starts[exits] + moves["span"][exits])
        later = np.unique(orders[exits >= last])
        late = demand.orders["weight"][later][outside[later] > demand.orders["due"][later]]
        return self._aim._replace(outside=outside, haste=1 + demand.lateness * float(late.sum()))

    def _pass_over(self, moves: Records, borders: Records, parts: Records) -> Ints:
        starts = np.empty(len(moves), np.int64)
        pass_over(self.problem.shop, self.problem.tables, borders, parts, moves, starts)
        return starts

    def _anneal(
        self, moves: Records, parts: Records, aim: CostTerms, newcomers: Ints, heat: float, iterations: int
    ) -> tuple[Records, Records | None]:
        """Where the annealing ends, and its best if that beats its start. Both last until the next call."""
        shop, pool, counts = self.problem.shop, self._window.pool, self._window.counts
        members = np.concatenate([moves["part"][moves["target"] > shop.slots], newcomers])
        if not len(members):
            return moves, None
        pool[CURRENT, : len(moves)], counts[CURRENT] = moves, len(moves)
        window = self._window._replace(parts=parts, members=members)
        gained = anneal(
            shop,
            self._graph,
            self._ways,
            window,
            aim,
            self.dice,
            len(newcomers),
            heat * self.unit,
            iterations,
        )
        return pool[CURRENT, : counts[CURRENT]], pool[BEST, : counts[BEST]] if gained else None
