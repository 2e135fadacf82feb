"""Finds a concrete jam: moves that lead from the empty cell to a state that can never be emptied.

A jam is first assembled from a cycle of the route graph, which works in cells of any size. Only if that
fails are the states searched, which can also prove that there is no jam.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import count, islice, pairwise, product

from cell_model.analysis.pallets import assign_pallets
from cell_model.analysis.states import State, StateSpace
from cell_model.cell.model import OUTSIDE, Cell
from cell_model.policies import ExactPolicy, Policy
from cell_model.policies.base import after
from cell_model.policies.cycles import Cycle, SecondLevelCycle
from cell_model.policies.route_tables import Hop

_CYCLES_TRIED = 50
_FILLINGS_TRIED = 20
_STATES_SEARCHED = 50_000


@dataclass(frozen=True)
class JamMove:
    part: str
    source: str
    target: str
    pallet: str | None = None
    """The one that a release takes."""


@dataclass(frozen=True)
class StuckPart:
    part: str
    slot: str
    step: int
    """Its number in the part's route. Parked or in a gripper, that of the last one done, or 0."""
    wants: tuple[str, ...]
    """The machines, buffers and vehicles with grippers that it could go to next."""


@dataclass(frozen=True)
class Jam:
    moves: tuple[JamMove, ...]
    stuck: tuple[StuckPart, ...]
    """The parts in the cell after the last move."""
    within_orders: bool
    """Whether the cell's orders have the parts for it."""
    hops: tuple[Hop, ...]
    """The moves as policies see them."""

    def stopped_by(self, policy: Policy) -> tuple[int, str] | None:
        """The first move that the policy refuses, counted from 1, and why."""
        state: list[int] = []
        for number, hop in enumerate(self.hops, 1):
            if refusal := policy.refusal(state, *hop):
                return number, refusal.reason
            state = after(state, *hop)
        return None


class JamFinder:
    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.exact = ExactPolicy(cell)
        self.parts: dict[tuple[str, frozenset[int]], list[str]] = {}
        """Those on order, by product and the sampled steps that they take."""
        for part in cell.parts:
            sampled = cell.products[part.product].routes_of(part.id)[0].sampled
            self.parts.setdefault((part.product, sampled), []).append(part.id)
        self.before: dict[int, list[int]] = {
            first: [OUTSIDE] for p in cell.products.values() for first in p.first
        }
        """The steps that a move can take a part to, each with those that it can come from."""
        for step in cell.steps:
            for target in step.onward if step.id in self.before else ():
                self.before.setdefault(target, []).append(step.id)
        self.blockable = self._blockable()

    def _blockable(self) -> dict[str, list[int]]:
        """Per machine, the steps at which a part could be in a circular wait, earliest in its route first."""
        steps = sorted((self.cell.steps[step] for step in self.before), key=lambda s: (s.number, s.id))
        homes = set(self.cell.places.homes.values())  # A part that can go to its home always finds it free.
        while True:
            machines = {step.machine for step in steps} - homes
            kept = [s for s in steps if not s.exits and machines.issuperset(self._wants(s.id))]
            if len(kept) == len(steps):
                break
            steps = kept
        found: dict[str, list[int]] = {}
        for step in steps:
            found.setdefault(step.machine, []).append(step.id)
        return found

    def circular_wait(self, cycles: Sequence[Cycle]) -> Jam | None:
        """A jam in which no part can move; None if there is none. Raises LimitError if that stays open."""
        if not self.blockable:
            return None
        usable = (cycle for cycle in cycles if self.blockable.keys() >= set(cycle.machines))
        waits = ([self._steps_along(*edge) for edge in cycle.edges] for cycle in usable)
        return self._assemble(waits, fill_wanted=True) or self._search()

    def second_level_jam(self, cycles: Sequence[SecondLevelCycle]) -> Jam | None:
        """A jam with no circular wait yet: only the hub is free, and any move into it closes one."""

        def options(cycle: SecondLevelCycle) -> list[list[int]]:
            others = set(cycle.machines) - {cycle.hub}
            return [
                [
                    step
                    for step in self._steps_along(source, target)
                    if target != cycle.hub
                    or any(others.intersection(self._wants(hub)) for hub in self.cell.steps[step].onward)
                ]
                for member in cycle.members
                for source, target in member.edges
                if source != cycle.hub
            ]

        return self._assemble(map(options, cycles), fill_wanted=False)

    def _wants(self, step: int) -> list[str]:
        return [self.cell.steps[target].machine for target in self.cell.steps[step].onward]

    def _steps_along(self, source: str, target: str) -> list[int]:
        return [step for step in self.blockable.get(source, ()) if target in self._wants(step)]

    def _assemble(self, cycles: Iterator[list[list[int]]], *, fill_wanted: bool) -> Jam | None:
        """Each cycle comes as the steps to choose from for each machine. Prefers a jam within the orders."""
        best = None
        for options in islice(cycles, _CYCLES_TRIED):
            for chosen in islice(product(*options), _FILLINGS_TRIED):
                state = self._filled(chosen, fill_wanted)
                if best and not self._within_orders(state):
                    continue
                if assign_pallets(self.cell, state) is None:
                    continue
                if self.exact.judge(state).doomed and (hops := self._way_in(state)):
                    best = self._jam(hops)
                    if best.within_orders:
                        return best
        return best

    def _filled(self, chosen: Sequence[int], fill_wanted: bool) -> list[int]:
        """Fill the machines of the chosen steps, and those that their branches could escape to."""
        steps = list(chosen)
        filled = {self.cell.steps[step].machine for step in steps}
        for step in steps if fill_wanted else ():
            for machine in self._wants(step):
                if machine not in filled:
                    filled.add(machine)
                    steps.append(
                        min(self.blockable[machine], key=lambda s: len(set(self._wants(s)) - filled))
                    )
        return [step for step in steps for _ in self.cell.slots[self.cell.steps[step].machine]]

    def _way_in(self, state: Sequence[int]) -> list[Hop] | None:
        """Bring the parts in one at a time. Worked out backwards: the last must find its way still open."""
        held = Counter(self.cell.steps[step].machine for step in state)
        left, hops = list(state), list[Hop]()
        while left:
            waiting = len(left)
            for step in list(left):
                held[self.cell.steps[step].machine] -= 1
                if way := self._open_way_to(step, held):
                    left.remove(step)
                    hops[:0] = pairwise(way)
                else:
                    held[self.cell.steps[step].machine] += 1
            if len(left) == waiting:
                return None
        return hops

    def _open_way_to(self, step: int, held: Counter[str]) -> list[int] | None:
        ways, seen = [[step]], {step}
        for way in ways:
            if way[0] == OUTSIDE:
                return way
            machine = self.cell.steps[way[0]].machine
            if held[machine] < len(self.cell.slots[machine]):
                ways.extend([earlier, *way] for earlier in self.before[way[0]] if earlier not in seen)
                seen.update(self.before[way[0]])
        return None

    def _search(self) -> Jam | None:
        space = StateSpace(self.cell, _STATES_SEARCHED, stays_whole=True)
        came: dict[State, tuple[State, Hop]] = {}
        for earlier, source, target, state in space.explore():
            came[state] = earlier, (source, target)
            if not space.moves(state, releases=False):
                hops = []
                while state:
                    state, hop = came[state]
                    hops.append(hop)
                return self._jam(hops[::-1])
        return None

    def _kind(self, step: int) -> tuple[str, frozenset[int]]:
        own = self.cell.steps[step]
        return own.product, self.cell.products[own.product].routes[own.route].sampled

    def _within_orders(self, steps: Sequence[int]) -> bool:
        needed = Counter(map(self._kind, steps))
        return all(parts <= len(self.parts.get(kind, ())) for kind, parts in needed.items())

    def _made_up_parts(self, name: str, sampled: frozenset[int]) -> Iterator[str]:
        rates = self.cell.products[name].sampling
        for before in count(0, math.lcm(*sampled)):
            if all(before % rate for rate in rates - sampled):
                yield f"{name}-{before + 1}"

    def _jam(self, hops: Sequence[Hop]) -> Jam:
        steps = self.cell.steps
        releases = [target for source, target in hops if source == OUTSIDE]
        within_orders = self._within_orders(releases)
        names = {
            kind: iter(self.parts[kind]) if within_orders else self._made_up_parts(*kind)
            for kind in map(self._kind, releases)
        }
        pallets = iter(assign_pallets(self.cell, releases) or ())
        inside: dict[str, tuple[str, int]] = {}
        moves = []
        for source, target in hops:
            pallet = None
            if source == OUTSIDE:
                part, start, pallet = next(names[self._kind(target)]), steps[target].entries[0], next(pallets)
            else:
                start = next(slot for slot, (_, step) in inside.items() if step == source)
                part, _ = inside.pop(start)
            # The shortest way to a jam takes no part out, so the target is a step.
            end = next(slot for slot in self.cell.slots[steps[target].machine] if slot not in inside)
            inside[end] = part, target
            moves.append(JamMove(part, start, end, pallet))
        stuck = (
            StuckPart(part, slot, steps[step].number, tuple(self._wants(step)))
            for slot, (part, step) in inside.items()
        )
        return Jam(tuple(moves), tuple(stuck), within_orders, tuple(hops))
