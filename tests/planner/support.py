"""Plain restatements of the timing rules, which share nothing with the planner."""

from dataclasses import replace
from datetime import datetime
from functools import cache, lru_cache
from itertools import islice

import numpy as np

from cell_model.cell.build import build_cell
from cell_model.cell.model import OUTSIDE
from cell_model.cell.random_cells import random_real_tables, random_tables, with_people
from cell_model.plans.situation import Leg, Placed, Situation
from cell_model.policies import make_policy
from planner.paper import decoder
from planner.problem import build_problem
from planner.quotas import rules_of

MIDNIGHT = datetime.fromisoformat("2027-01-04T00:00+01:00").timestamp()
"""When the shifts of a random cell begin."""


class Replay:
    """A situation, moved on one leg at a time."""

    def __init__(self, cell, situation):
        self.cell, self.situation = cell, situation
        self.parts = {part.id: part for part in situation.parts}
        self.at = {part.id: Placed(None, OUTSIDE, part.release) for part in situation.parts}
        self.at |= situation.placed
        self.emptied = dict(situation.slots_free)
        self.vehicles = dict(situation.vehicles)
        self.finishes = {}
        self.families = dict(situation.families)
        self.pallets = {}
        """By name, when each that no part is on is free."""
        for name, pallet in cell.spec.pallets.items():
            later = situation.pallets_free.get(name, ())
            used = sum(at.pallet == name for at in situation.placed.values())
            self.pallets[name] = (*[0] * (pallet.count - used - len(later)), *sorted(later))

    @property
    def inside(self):
        return {part: at for part, at in self.at.items() if at.slot}

    def source(self, leg):
        return self.at[leg.part].slot or leg.source or self.cell.places.inputs[0]

    def step(self, leg):
        product, step = self.parts[leg.part].product, self.at[leg.part].step
        return self.cell.step_into(product, step, leg.target, leg.part, self.source(leg))

    def legs(self):
        """Every move that the route, the free slots and the free pallets allow."""
        cell, full = self.cell, {at.slot for at in self.inside.values()}
        for part, at in self.at.items():
            steps = [cell.steps[n] for n in cell.choices(self.parts[part].product, at.step, part)]
            ways = [(slot, step) for step in steps for slot in cell.slots[step.machine] if slot not in full]
            if at.slot:
                ends = [(None, slot, None) for slot in (*cell.steps[at.step].exits, *dict(ways))]
            else:
                ends = [
                    (source, slot, pallet)
                    for slot, step in ways
                    for source in step.entries
                    for pallet in cell.pallets_at(step.id) or [None]
                    if pallet is None or self.pallets[pallet]
                ]
            for source, target, pallet in ends:
                vehicles = cell.places.carriers(at.slot or source, target)
                if not cell.has_transport_times:
                    vehicles = [min(vehicles, key=lambda name: self.vehicles[name][1])]
                yield from (Leg(part, target, vehicle, source, pallet) for vehicle in vehicles)

    def earliest(self, leg):
        at, (place, free), source = self.at[leg.part], self.vehicles[leg.vehicle], self.source(leg)
        there = free + self.cell.travel(place, self.cell.places.handling(source, leg.target).begins)
        opens = 0 if at.slot else self.situation.slots_free.get(source, 0)
        pallet = self.pallets[leg.pallet][0] if leg.pallet else 0
        return max(0, at.ready, self.takes(leg), there, opens, pallet)

    def takes(self, leg):
        """When its target is empty and set up."""
        step, empty = self.step(leg), self.emptied.get(leg.target, 0)
        if step == OUTSIDE or not (setup := self.cell.setups.get(self.cell.steps[step].machine)):
            return empty
        before, family = self.families.get(leg.target), self.cell.steps[step].family
        lasts = setup.between.get(before, {}).get(family, setup.time)
        return empty if before == family else self.work_ends(setup.calendar, empty, lasts)

    def work_ends(self, calendar, ready, lasts):
        if calendar is None:
            return ready + lasts
        origin, unit_s = self.situation.starts_at, self.cell.unit_s
        for begins, ends in periods(self.cell.calendars[calendar], (origin + ready * unit_s - 1) // 3600):
            end = max(ready, (begins - origin) / unit_s) + lasts
            if end <= (ends - origin) / unit_s + 1e-7:
                return end
        raise AssertionError("it fits none of the next periods")

    def stay_ends(self, step, ready):
        while step is not None:
            own = self.cell.steps[step]
            ready, step = self.work_ends(self.cell.calendar_of(own), ready, own.time), own.then
        return ready

    def make(self, leg, start):
        step, source = self.step(leg), self.source(leg)
        at, handling = self.at.pop(leg.part), self.cell.places.handling(source, leg.target)
        end, pallet = start + handling.lasts, at.pallet or leg.pallet
        if at.slot:
            self.emptied[source] = max(self.emptied.get(source, 0), start + handling.leaves)
        if leg.pallet:  # The last that is back in time.
            free = self.pallets[pallet]
            taken = max(sum(time <= start + 1e-7 for time in free) - 1, 0)
            self.pallets[pallet] = free[:taken] + free[taken + 1 :]
        if self.cell.has_transport_times:
            self.vehicles[leg.vehicle] = handling.ends, end
        if step == OUTSIDE:
            order = self.parts[leg.part].order
            self.finishes[order] = max(self.finishes.get(order, 0), end)
            if pallet:
                self.pallets[pallet] = tuple(sorted([*self.pallets[pallet], end]))
        else:
            self.at[leg.part] = Placed(leg.target, step, self.stay_ends(step, end), pallet)
            if self.cell.steps[step].machine in self.cell.setups:
                self.families[leg.target] = self.cell.steps[step].family

    def copy(self):
        other = object.__new__(Replay)
        other.__dict__ = {k: v.copy() if isinstance(v, dict) else v for k, v in vars(self).items()}
        return other

    @property
    def makespan(self):
        return max(self.finishes.values(), default=0)

    @property
    def tardiness(self):
        dated = {part.order: part for part in self.parts.values() if part.due is not None}
        return sum(part.priority * max(self.finishes[order] - part.due, 0) for order, part in dated.items())


@lru_cache(256)
def periods(calendar, hour):
    return list(islice(calendar.periods(hour * 3600), 45))


def leg_of(move):
    return Leg(move.part, move.target, move.vehicle, move.source, move.pallet)


def check(cell, situation, plan):
    """Asserts every rule and the plan's policy, from a situation."""
    replay, policy, clock = Replay(cell, situation), make_policy(cell, plan.policy, plan.loem), 0
    for move in plan.moves:
        leg, at = leg_of(move), replay.at[move.part]
        state = replay.inside.values()
        assert move.source == replay.source(leg) and replay.step(leg) is not None
        assert move.vehicle in cell.places.carriers(move.source, move.target)
        assert move.pallet in ((not at.slot and cell.pallets_at(replay.step(leg))) or [None])
        assert move.target not in {other.slot for other in state}
        assert move.start >= max(clock, replay.earliest(leg) - 1e-7)
        if plan.policy != "exact":  # Reaching the end proves what the exact policy asks.
            assert policy.refusal([other.step for other in state], at.step, replay.step(leg)) is None
        replay.make(leg, clock := move.start)
    assert not replay.at
    assert abs(plan.makespan - replay.makespan) < 1e-6
    assert abs((plan.tardiness or 0) - replay.tardiness) < 1e-5
    assert all(abs(plan.finishes[order] - end) < 1e-6 for order, end in replay.finishes.items())
    assert plan.lower_bound <= plan.makespan + 1e-9


def brute_force(cell, situation, objective="makespan"):
    """The best value over every order of moves, slots, branches and vehicles."""

    def best(replay):
        tables = (
            replay.at,
            replay.emptied,
            replay.vehicles,
            replay.finishes,
            replay.pallets,
            replay.families,
        )
        key = tuple(tuple(sorted(table.items())) for table in tables)
        states[key] = replay
        return value(key)

    @cache
    def value(key):
        replay = states[key]
        found = [float("inf") if replay.at else getattr(replay, objective)]
        for leg in replay.legs():
            after = replay.copy()
            after.make(leg, replay.earliest(leg))
            found.append(best(after))
        return min(found)

    states = {}
    return best(Replay(cell, situation))


def dated_cell(rng, *, real=False, people=False, **options):
    """A random cell whose orders have release times, due dates and priorities."""
    tables = (random_real_tables if real else random_tables)(rng, **options)
    for order in tables["orders"]:
        order |= {
            "release": rng.choice([0, 0, rng.randint(0, 200) / 10]),
            "priority": rng.choice([1, 1, 2.5]),
        }
        if rng.random() < 0.8:
            order["due"] = rng.randint(-5, 60)
    return build_cell(with_people(rng, tables) if people else tables)


def under_way(cell, plan, rng):
    """The situation after some of a plan's moves, with drifted times and devices that are down."""
    replay, made = Replay(cell, Situation.at_start(cell, plan.origin)), rng.randrange(len(plan.moves))
    legs = [leg_of(move) for move in plan.moves]
    for leg in legs[:made]:
        replay.make(leg, 0)
    placed = {
        part: replace(at, step=cell.steps[at.step].then or at.step, ready=rng.uniform(-1, 9))
        for part, at in replay.inside.items()
    }
    kept = {part for part in replay.at if part in placed or rng.random() < 0.6}
    shut = (*cell.machine_of, *cell.places.inputs, *cell.places.outputs)
    situation = Situation(
        tuple(part for part in cell.parts if part.id in replay.at),
        {name: (place, rng.choice([0, rng.uniform(0, 30)])) for name, (place, _) in replay.vehicles.items()},
        placed,
        {slot: rng.uniform(0, 30) for slot in shut if rng.random() < 0.3},
        {name: (rng.uniform(0, 30),) for name, free in replay.pallets.items() if free and rng.random() < 0.5},
        tuple(leg for leg in legs[made:] if leg.part in kept),
    )
    if not cell.has_time_rules:
        return situation
    # A family may be unknown, or after a ruling not that of the part in the slot.
    families = {
        slot: rng.choice([family, family, "steel", "brass"])
        for slot, family in replay.families.items()
        if rng.random() < 0.8
    }
    return replace(situation, starts_at=plan.origin + rng.uniform(0, 200), families=families)


class Decoder:
    """The compiled decoder, with keys and moves named as the twin names them."""

    def __init__(self, cell, policy):
        self.cell, self.problem = cell, build_problem(cell, Situation.at_start(cell), "makespan")
        self.rules = rules_of(self.problem, policy)
        self.index = decoder.new_index(self.problem, self.rules)
        self.floor = decoder.new_floor(self.problem, self.rules)
        self.clocks = decoder.new_clocks(self.problem, self.index)
        self.arguments = (
            self.problem.shop,
            self.problem.demand,
            self.rules,
            self.index,
            self.floor,
            self.clocks,
        )

    def random_keys(self, seed):
        keys = np.random.default_rng(seed).random(self.index.of_part[-1])
        named = {
            (part.id, step.id): keys.item(self.index.of_part[n] + self.index.of_step[step.id])
            for n, part in enumerate(self.cell.parts)
            for step in self.cell.products[part.product].steps
        }
        return keys, named

    def decode(self, keys):
        count, vehicles = decoder.decode(*self.arguments, keys), list(self.cell.vehicles)
        return [
            (
                self.cell.parts[move["part"]].id,
                self.problem.network.places[move["target"]],
                vehicles[move["vehicle"]],
                start / self.problem.scale,
            )
            for move, start in zip(self.clocks.moves[:count], self.clocks.starts.tolist(), strict=False)
        ]
