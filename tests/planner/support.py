"""Plain restatements of the timing rules, which share nothing with the planner."""

from dataclasses import replace
from functools import cache

import numpy as np

from cell_model.cell.build import build_cell
from cell_model.cell.model import IN, OUT, OUTSIDE
from cell_model.cell.random_cells import random_tables
from cell_model.plans.situation import Leg, Placed, Situation
from cell_model.policies import make_policy
from planner.paper import decoder
from planner.problem import build_problem
from planner.quotas import rules_of


class Replay:
    """A situation, moved on one leg at a time."""

    def __init__(self, cell, situation):
        self.cell, self.situation = cell, situation
        self.parts = {part.id: part for part in situation.parts}
        self.at = {part.id: Placed(IN, OUTSIDE, part.release) for part in situation.parts}
        self.at |= situation.placed
        self.emptied = dict(situation.slots_free)
        self.vehicles = dict(situation.vehicles)
        self.finishes = {}

    @property
    def inside(self):
        return {part: at for part, at in self.at.items() if at.slot != IN}

    def step(self, leg):
        return self.cell.step_into(self.parts[leg.part].product, self.at[leg.part].step, leg.target)

    def legs(self):
        """Every move that the route and the free slots allow."""
        full = {at.slot for at in self.inside.values()}
        first_free = min(self.vehicles, key=lambda name: self.vehicles[name][1])
        return [
            leg
            for part in self.at
            for target in (*self.cell.machine_of, OUT)
            for vehicle in (self.vehicles if self.cell.has_transport_times else [first_free])
            if target not in full and self.step(leg := Leg(part, target, vehicle)) is not None
        ]

    def earliest(self, leg):
        at, (place, free) = self.at[leg.part], self.vehicles[leg.vehicle]
        return max(0, at.ready, self.emptied.get(leg.target, 0), free + self.cell.travel(place, at.slot))

    def make(self, leg, start):
        step, source = self.step(leg), self.at.pop(leg.part).slot
        end = start + self.cell.carry(source, leg.target)
        self.emptied[source] = max(self.emptied.get(source, 0), start + self.cell.pick)
        if self.cell.has_transport_times:
            self.vehicles[leg.vehicle] = leg.target, end
        if leg.target == OUT:
            order = self.parts[leg.part].order
            self.finishes[order] = max(self.finishes.get(order, 0), end)
        else:
            self.at[leg.part] = Placed(leg.target, step, end + self.cell.steps[step].stay)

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


def check(cell, situation, plan):
    """Asserts every rule and the plan's policy, from a situation."""
    replay, policy, clock = Replay(cell, situation), make_policy(cell, plan.policy, plan.loem), 0
    for move in plan.moves:
        leg, at = Leg(move.part, move.target, move.vehicle), replay.at[move.part]
        state = replay.inside.values()
        assert move.source == at.slot and replay.step(leg) is not None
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
        key = tuple(
            tuple(sorted(d.items())) for d in (replay.at, replay.emptied, replay.vehicles, replay.finishes)
        )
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


def dated_cell(rng, **options):
    """A random cell whose orders have release times, due dates and priorities."""
    tables = random_tables(rng, **options)
    for order in tables["orders"]:
        order |= {
            "release": rng.choice([0, 0, rng.randint(0, 200) / 10]),
            "priority": rng.choice([1, 1, 2.5]),
        }
        if rng.random() < 0.8:
            order["due"] = rng.randint(-5, 60)
    return build_cell(tables)


def under_way(cell, plan, rng):
    """The situation after some of a plan's moves, with drifted times and devices that are down."""
    replay, made = Replay(cell, Situation.at_start(cell)), rng.randrange(len(plan.moves))
    legs = [Leg(move.part, move.target, move.vehicle) for move in plan.moves]
    for leg in legs[:made]:
        replay.make(leg, 0)
    placed = {
        part: replace(at, step=cell.steps[at.step].then or at.step, ready=rng.uniform(-1, 9))
        for part, at in replay.inside.items()
    }
    kept = {part for part in replay.at if part in placed or rng.random() < 0.6}
    return Situation(
        tuple(part for part in cell.parts if part.id in replay.at),
        {name: (place, rng.choice([0, rng.uniform(0, 30)])) for name, (place, _) in replay.vehicles.items()},
        placed,
        {slot: rng.uniform(0, 30) for slot in cell.machine_of if rng.random() < 0.3},
        tuple(leg for leg in legs[made:] if leg.part in kept),
    )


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
