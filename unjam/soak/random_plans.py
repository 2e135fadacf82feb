"""Valid plans drawn at random. They are quick to make, and far stranger than a planner's."""

from random import Random

from cell_model.cell.model import IN, OUT, OUTSIDE, Cell
from cell_model.plans.plan import Move, Plan
from cell_model.plans.situation import Leg, Situation
from cell_model.policies import make_policy


def random_legs(cell: Cell, situation: Situation, rng: Random) -> list[Leg]:
    policy, exact = make_policy(cell), make_policy(cell, "exact")
    product = {part.id: part.product for part in situation.parts}
    at = dict.fromkeys(product, (IN, OUTSIDE)) | {
        part: (p.slot, p.step) for part, p in situation.placed.items()
    }
    legs = []
    while at:
        inside, taken = (
            [step for _, step in at.values() if step != OUTSIDE],
            {slot for slot, _ in at.values()},
        )
        options = []
        for part, (_, step) in at.items():
            choices = cell.choices(product[part], step)
            options += [
                (part, slot, c)
                for c in choices
                for slot in cell.slots[cell.steps[c].machine]
                if slot not in taken
            ]
            options += [] if choices else [(part, OUT, OUTSIDE)]
        rng.shuffle(options)
        part, slot, step = next(
            (part, slot, step)
            for part, slot, step in options
            if not any(judge.refusal(inside, at[part][1], step) for judge in (policy, exact))
        )
        legs.append(Leg(part, slot, rng.choice(list(cell.vehicles))))
        at[part] = (slot, step)
        if slot == OUT:
            del at[part]
    return legs


def random_plan(cell: Cell, rng: Random) -> Plan:
    """Each move starts as early as the timing rules and the order allow."""
    parts = {part.id: part for part in cell.parts}
    at = {part.id: (IN, OUTSIDE, part.release) for part in cell.parts}
    vehicles = {name: (start, 0.0) for name, start in cell.vehicles.items()}
    emptied: dict[str, float] = {}
    moves, start = [], 0.0
    for leg in random_legs(cell, Situation.at_start(cell), rng):
        (source, step, ready), (place, free) = at[leg.part], vehicles[leg.vehicle]
        start = max(start, ready, emptied.get(leg.target, 0), free + cell.travel(place, source))
        end = start + cell.carry(source, leg.target)
        entered = cell.step_into(parts[leg.part].product, step, leg.target)
        assert entered is not None
        at[leg.part] = (leg.target, entered, end if entered == OUTSIDE else end + cell.steps[entered].stay)
        vehicles[leg.vehicle], emptied[source] = (leg.target, end), start + cell.pick
        moves.append(Move(leg.part, source, leg.target, leg.vehicle, start))
    return Plan(
        policy=cell.spec.policy, makespan=max((end for _, _, end in at.values()), default=0), moves=moves
    )
