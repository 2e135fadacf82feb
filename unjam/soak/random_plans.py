"""Valid plans drawn at random. They are quick to make, and far stranger than a planner's."""

from collections import Counter
from collections.abc import Iterator, Sequence
from random import Random

from cell_model.calendars.moments import iso
from cell_model.cell.model import OUTSIDE, Cell
from cell_model.plans.plan import Move, Plan
from cell_model.plans.situation import Leg, Placed, Situation
from cell_model.plans.timing import movements, time_movements
from cell_model.policies import make_policy


def random_legs(cell: Cell, situation: Situation, rng: Random) -> list[Leg]:
    policy, exact = make_policy(cell), make_policy(cell, "exact")
    product = {part.id: part.product for part in situation.parts}
    inside = dict(situation.placed)
    waiting = [part for part in product if part not in inside]
    legs = []
    while waiting or inside:
        state = [placed.step for placed in inside.values()]
        options = [
            option for part in (*waiting, *inside) for option in _options(cell, part, product[part], inside)
        ]
        rng.shuffle(options)
        part, source, target, step, pallet = next(
            option
            for option in options
            if not any(
                judge.refusal(state, inside[option[0]].step if option[0] in inside else OUTSIDE, option[3])
                for judge in (policy, exact)
            )
        )
        vehicle = rng.choice(cell.places.carriers(source, target))
        if was := inside.pop(part, None):
            legs.append(Leg(part, target, vehicle))
        else:
            waiting.remove(part)
            legs.append(Leg(part, target, vehicle, source, pallet))
        if step != OUTSIDE:
            inside[part] = Placed(target, step, 0, was.pallet if was else pallet)
    return legs


def _options(
    cell: Cell, part: str, product: str, inside: dict[str, Placed]
) -> Iterator[tuple[str, str, str, int, str | None]]:
    """Each move that has a free slot, and a free pallet: part, source, target, step and pallet."""
    placed, taken = inside.get(part), {each.slot for each in inside.values()}
    for step in cell.choices(product, placed.step if placed else OUTSIDE, part):
        pallets: Sequence[str | None] = [None]
        if not placed and (allowed := cell.pallets_at(step)):
            used = Counter(each.pallet for each in inside.values())
            pallets = [name for name in allowed if used[name] < cell.spec.pallets[name].count]
        for slot in (slot for slot in cell.slots[cell.steps[step].machine] if slot not in taken):
            for source in [placed.slot] if placed else cell.steps[step].entries:
                yield from ((part, source, slot, step, pallet) for pallet in pallets)
    if placed:
        yield from ((part, placed.slot, output, OUTSIDE, None) for output in cell.steps[placed.step].exits)


def random_plan(cell: Cell, rng: Random, starts_at: float = 0) -> Plan:
    """Each move starts as early as the timing rules and the order allow."""
    situation = Situation.at_start(cell, starts_at)
    legs = random_legs(cell, situation, rng)
    timed = time_movements(cell, situation, movements(cell, situation, legs), in_turn=True)
    moves = [Move(m.part, m.source, m.target, m.vehicle, m.start, m.pallet) for m in timed]
    makespan, date = (
        max((m.end for m in timed), default=0),
        iso(starts_at, cell.zone) if cell.calendars else None,
    )
    return Plan(policy=cell.spec.policy, makespan=makespan, starts_at=date, moves=moves)
