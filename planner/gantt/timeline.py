"""What a valid plan means for each part, slot and vehicle, in time."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from cell_model.cell.model import IN, OUT, OUTSIDE, Cell, Part, Step
from cell_model.plans.plan import Move, Plan

Kind = Literal["working", "blocked", "carrying", "empty"]


class Visit(NamedTuple):
    """A move, and the stay that it begins."""

    move: Move
    part: Part
    step: Step | None
    """None for an exit."""
    drive: tuple[float, float]
    """The vehicle's empty drive before it, made as soon as the vehicle is free."""
    arrival: float
    done: float
    left: float
    """When the next pick begins."""


class Bar(NamedTuple):
    kind: Kind
    device: str
    start: float
    end: float
    visit: Visit


def visits(cell: Cell, plan: Plan) -> Iterator[Visit]:
    parts = {part.id: part for part in cell.parts}
    next_pick: dict[str, float] = {}
    leaves = []
    for move in reversed(plan.moves):
        leaves.append(next_pick.get(move.part))
        next_pick[move.part] = move.start
    steps: dict[str, int] = {}
    vehicles = {name: (place, 0.0) for name, place in cell.vehicles.items()}
    for move, left in zip(plan.moves, reversed(leaves), strict=True):
        part = parts[move.part]
        step_id = cell.step_into(part.product, steps.get(move.part, OUTSIDE), move.target)
        assert step_id is not None
        steps[move.part], step = step_id, None if move.target == OUT else cell.steps[step_id]
        place, free = vehicles[move.vehicle]
        arrival = move.start + cell.carry(move.source, move.target)
        vehicles[move.vehicle] = move.target, arrival
        done = arrival + (step.stay if step else 0)
        drive = free, free + cell.travel(place, move.source)
        yield Visit(move, part, step, drive, arrival, done, done if left is None else left)


def bars(cell: Cell, plan: Plan) -> Iterator[Bar]:
    """On each device they come in order of time. A carry may take no time, and so may work."""
    for visit in visits(cell, plan):
        move = visit.move
        if visit.drive[1] > visit.drive[0]:
            yield Bar("empty", move.vehicle, *visit.drive, visit)
        yield Bar("carrying", move.vehicle, move.start, visit.arrival, visit)
        if move.target not in (IN, OUT):
            yield Bar("working", move.target, visit.arrival, visit.done, visit)
            if visit.left > visit.done + 1e-7:
                yield Bar("blocked", move.target, visit.done, visit.left, visit)
