"""A start for cells with grippers, pallets or set-ups: always the safe move that can start first.

A swap at a machine takes four moves of two parts in just the right order, which insertion finds only
here and there. This rule falls into it by itself, round after round. It also keeps a slot to one family,
since a part that needs no set-up can start first.
"""

from collections import deque
from collections.abc import Iterator
from functools import lru_cache
from random import Random
from typing import NamedTuple

from cell_model.cell.model import OUTSIDE, Cell
from cell_model.policies.base import after
from cell_model.policies.exact import ExactPolicy, Witness
from planner.problem import Problem, Records
from planner.sequences import Row, from_rows, missing_parts

LOAD, EXIT, FETCH, UNLOAD, PARK = range(5)
"""Kinds of moves, in the order that breaks ties."""
_OPEN_ORDERS = 8
"""Only so many orders compete for a release."""
_PROOF_BUDGET = 2000
_WORK_PER_MOVE = 1000
"""Places looked at. Past that on average, the cell is too crowded for plain Python, and the rule gives up."""


class _Option(NamedTuple):
    rank: float
    kind: int
    start: int
    turn: int
    """Its part's place in the queue."""
    row: Row


def dispatched(cell: Cell, problem: Problem, seed: int) -> Iterator[Records]:
    """The rule's own sequence, then variations of it, until one fails."""
    rng = None
    while (moves := _Dispatcher(cell, problem, rng).sequence()) is not None:
        yield moves
        rng = rng or Random(seed)


class _Dispatcher:
    """With no `rng` it keeps to the rule. With one, each kind of move and each slot gets a handicap.

    So does a set-up, by the order that it is for.
    """

    def __init__(self, cell: Cell, problem: Problem, rng: Random | None) -> None:
        shop, demand = problem.shop, problem.demand
        self._problem, self._slots, self._fleet = problem, shop.slots, shop.fleet
        self._policy = ExactPolicy(cell, _PROOF_BUDGET)
        self._witness: Witness = ()
        self._work = 0
        self._refused: set[tuple[int, ...]] = set()
        self._steps, self._edges = shop.steps.tolist(), shop.edges.tolist()
        self._kinds = [{"gripped": UNLOAD, "parked": PARK}.get(step.kind, LOAD) for step in cell.steps]
        self._kinds += [EXIT] * (len(self._steps) - len(cell.steps))
        self._carriers = [row.nonzero()[0].tolist() if shop.fleet else [0] for row in shop.carriers]
        self._travel, self._vehicles = shop.travel.tolist(), demand.vehicles.tolist()
        self._parts = demand.parts[["step", "place", "outlet", "ready"]].tolist()
        self._orders = demand.parts["order"].tolist()
        self._free = shop.opens.tolist()
        """Per place, when it is empty."""
        self._rules = problem.time_rules
        self._families = list(self._rules.families) if self._rules else []
        self._set_up_by = lru_cache(4096)(self._rules.set_up_by) if self._rules else None
        self._inside = [part for part, at in enumerate(self._parts) if at[1] < shop.slots]
        self._held = {place for part in self._inside for place in self._parts[part][1:3]} - {shop.slots + 1}
        missing = missing_parts(problem, from_rows(problem, [])).tolist()
        self._turns = {part: turn for turn, part in enumerate(missing)}
        self._queues: dict[int, deque[int]] = {}
        for part in (part for part in missing if self._parts[part][1] == shop.slots):
            self._queues.setdefault(self._orders[part], deque()).append(part)
        self._by_kind, self._by_place = [0.0, 0.0, 0.0, 0.0, problem.mean_move / 2], [0.0] * len(shop.opens)
        self._by_order, self._by_setup = [0.0] * len(demand.orders), 0.0
        if rng:
            drive = float(shop.travel.max() + shop.edges["lasts"].max()) or problem.mean_move / 4
            self._by_kind = [drive * rng.choice([0, 0, rng.random()]) for _ in range(PARK)]
            self._by_kind.append(problem.mean_move * rng.random())
            width = drive * rng.choice([0.001, 0.2, 0.5])
            self._by_place = [width * rng.random() for _ in self._by_place]
            if cell.setups:
                longest = float(problem.tables.setups["time"].max())
                self._by_order = [longest * rng.random() for _ in self._by_order]
                self._by_setup = longest * rng.choice([0, 1, 4]) * rng.random()

    def sequence(self) -> Records | None:
        """None if it finds no move that it can show to be safe, or gives up."""
        rows: list[Row] = []
        while self._inside or self._queues:
            heads = [queue[0] for queue, _ in zip(self._queues.values(), range(_OPEN_ORDERS), strict=False)]
            options = sorted(option for part in (*self._inside, *heads) for option in self._options(part))
            chosen = next((option for option in options if self._admit(option.row)), None)
            if chosen is None or self._work > _WORK_PER_MOVE * (len(rows) + 20):
                return None
            self._make(chosen.row, chosen.start)
            rows.append(chosen.row)
        return from_rows(self._problem, rows)

    def _options(self, part: int) -> Iterator[_Option]:
        step, place, outlet, ready = self._parts[part]
        free, held, is_waiting = self._free, self._held, place == self._slots
        for edge in range(*self._steps[step][2:4]):
            to, carriers, first, last, begins, _, _, _, opens = self._edges[edge]
            kind = self._kinds[to]
            sources = [each for each in range(first, last) if each not in held] if is_waiting else [place]
            targets = [outlet] if kind == EXIT else [t for t in range(*self._steps[to][:2]) if t not in held]
            self._work += 5 + len(sources) + len(targets)
            if not sources or not targets:
                continue
            source, (takes, target) = min(sources, key=free.__getitem__), self._first_to_take(to, targets)
            there, vehicle = min((self._arrival(each, begins), each) for each in self._carriers[carriers])
            start = max(ready, opens, there, takes, free[source] if is_waiting else 0)
            kind = FETCH if is_waiting else kind
            rank = start + self._by_kind[kind] + self._by_place[source if kind == UNLOAD else target]
            if self._rules and target < self._slots and takes > free[target]:
                rank += self._by_setup + self._by_order[self._orders[part]]
            yield _Option(rank, kind, start, self._turns[part], (part, edge, source, target, vehicle))

    def _first_to_take(self, step: int, places: list[int]) -> tuple[int, int]:
        """When the first of some empty places can take a part for this step, and which."""
        set_up_by, free = self._set_up_by, self._free
        if set_up_by and places[0] < self._slots:
            return min((set_up_by(step, self._families[slot], free[slot]), slot) for slot in places)
        place = min(places, key=free.__getitem__)
        return free[place], place

    def _arrival(self, vehicle: int, site: int) -> int:
        stands, free = self._vehicles[vehicle]
        return int(free + self._travel[stands][site]) if self._fleet else 0

    def _admit(self, row: Row) -> bool:
        part, edge, source, target, _ = row
        if target > self._slots:
            return True
        left = self._parts[part][0] if source < self._slots else OUTSIDE
        state = tuple(sorted(after([self._parts[p][0] for p in self._inside], left, self._edges[edge][0])))
        if state in self._refused:
            return False
        verdict = self._policy.judge(state, [self._witness])
        self._work += len(state) + _PROOF_BUDGET * verdict.gave_up
        if verdict.witness is None:
            self._refused.add(state)
            return False
        self._witness = verdict.witness
        return True

    def _make(self, row: Row, start: int) -> None:
        part, edge, source, target, vehicle = row
        to, _, _, _, _, ends, leaves, lasts, _ = self._edges[edge]
        outlet = source if source > self._slots else self._parts[part][2]
        ready = start + lasts + self._steps[to][4]
        if self._rules and target < self._slots:
            ready = self._rules.stay_ends(to, start + lasts, self._steps[to][4])
            self._families[target] = self._rules.family(to)
        self._parts[part] = to, target, outlet, ready
        self._vehicles[vehicle] = ends, start + lasts
        if source < self._slots:
            self._held.remove(source)
            self._free[source] = max(self._free[source], start + leaves)
        else:
            self._inside.append(part)
            self._held |= {source} - {self._slots}
            queue = self._queues[self._orders[part]]
            queue.popleft()
            if not queue:
                del self._queues[self._orders[part]]
        if target < self._slots:
            self._held.add(target)
        else:
            self._inside.remove(part)
            if target in self._held:
                self._held.remove(target)
                self._free[target] = start + lasts
