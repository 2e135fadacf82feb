"""What a valid plan means for each part, slot, vehicle and pallet, in time."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from cell_model.cell.model import OUTSIDE, Cell, Part, Step
from cell_model.plans.plan import Move, Plan
from cell_model.plans.timetable import Timetable

Kind = Literal["working", "blocked", "carrying", "empty", "holding", "waiting", "setup", "closed"]
Stretch = tuple[float, float]


class Row(NamedTuple):
    """A vehicle or a pallet may share its name with a slot."""

    section: Literal["calendar", "machine", "buffer", "vehicle", "gripper", "pallet"]
    name: str
    copy: int = 0
    """Which of several pallets with one name, from 1."""

    def __str__(self) -> str:
        return f"{self.name} ({self.copy})" if self.copy else self.name


class Visit(NamedTuple):
    """A move, and the stay that it begins."""

    move: Move
    part: Part
    step: Step | None
    """None for an exit."""
    drive: tuple[float, float]
    """The vehicle's drive to where it begins, made as soon as the vehicle is free."""
    arrival: float
    done: float
    left: float
    """When the part's next move begins."""
    pallet: str | None
    begins: str
    """Where the vehicle stands at the move's start."""
    uses_gripper: bool
    work: tuple[Stretch, ...]
    """The stay, less its waits for a calendar."""
    setup: Stretch | None
    """The one that its slot needs first."""

    @property
    def waits(self) -> list[Stretch]:
        """For a calendar."""
        since = [self.arrival, *(ends for _, ends in self.work)]
        return [(at, begins) for at, (begins, _) in zip(since, self.work, strict=False) if begins > at + 1e-7]


class Bar(NamedTuple):
    kind: Kind
    row: Row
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
    pallets: dict[str, str | None] = {}
    vehicles = {name: (place, 0.0) for name, place in cell.vehicles.items()}
    timetable, emptied, families = Timetable(cell, plan.origin), dict[str, float](), dict[str, str]()
    for move, left in zip(plan.moves, reversed(leaves), strict=True):
        part = parts[move.part]
        step_id = cell.step_into(
            part.product, steps.get(move.part, OUTSIDE), move.target, part.id, move.source
        )
        assert step_id is not None
        steps[move.part], step = step_id, None if step_id == OUTSIDE else cell.steps[step_id]
        place, free = vehicles[move.vehicle]
        handling = cell.places.handling(move.source, move.target)
        arrival = move.start + handling.lasts
        vehicles[move.vehicle] = handling.ends, arrival
        work, setup = _work(cell, timetable, step, arrival), None
        if step and step.family:
            before, families[move.target] = families.get(move.target), step.family
            setup = timetable.setup(step.machine, before, step.family, emptied.get(move.target, 0))
        done, emptied[move.source] = work[-1][1], move.start + handling.leaves
        drive = free, free + cell.travel(place, handling.begins)
        pallet = pallets.setdefault(move.part, move.pallet)
        yield Visit(
            move,
            part,
            step,
            drive,
            arrival,
            done,
            done if left is None else left,
            pallet,
            handling.begins,
            move.vehicle in cell.places.gripper_of,
            work,
            setup,
        )


def _work(cell: Cell, timetable: Timetable, step: Step | None, arrival: float) -> tuple[Stretch, ...]:
    if step is None or not cell.calendar_of(step):
        return ((arrival, arrival + (step.stay if step else 0)),)
    work: list[Stretch] = []
    for _, begins, ends in timetable.steps(step.id, arrival):
        work.append((work.pop()[0] if work and work[-1][1] == begins else begins, ends))
    return tuple(work)


def rows(cell: Cell) -> Iterator[Row]:
    yield from (Row("calendar", name) for name in cell.calendars)
    yield from (Row("machine", slot) for name in cell.spec.machines for slot in cell.slots[name])
    for slot, place in cell.places.place_of.items():
        if place in cell.spec.buffers and slot in cell.machine_of:
            yield Row("buffer", slot)
    for name in cell.vehicles:
        yield Row("vehicle", name)
        yield from (
            (Row("gripper", slot) for slot in cell.slots[name]) if name in cell.places.gripper_of else ()
        )
    for name in cell.spec.pallets:
        yield from _pallet_rows(cell, name)


def _pallet_rows(cell: Cell, name: str) -> list[Row]:
    count = cell.spec.pallets[name].count
    return [Row("pallet", name, copy if count > 1 else 0) for copy in range(1, count + 1)]


def bars(cell: Cell, plan: Plan) -> Iterator[Bar]:
    """In each row, those of a kind come in order of time. A carry may take no time, and so may work."""
    before: dict[str, Visit] = {}
    first: dict[str, Visit] = {}
    on_pallets = []
    for visit in visits(cell, plan):
        move, vehicle = visit.move, Row("vehicle", visit.move.vehicle)
        if visit.drive[1] > visit.drive[0]:
            yield Bar("empty", vehicle, *visit.drive, visit)
        yield Bar("carrying", vehicle, move.start, visit.arrival, visit)
        if move.source in cell.places.gripper_of:
            yield Bar(
                "holding", Row("gripper", move.source), before[move.part].move.start, visit.arrival, visit
            )
        before[move.part], release = visit, first.setdefault(move.part, visit)
        if visit.step:
            yield from _stay(visit, visit.step)
        elif visit.pallet:
            on_pallets.append(
                Bar("holding", Row("pallet", visit.pallet), release.move.start, visit.arrival, visit)
            )
    free = {name: dict.fromkeys(_pallet_rows(cell, name), 0.0) for name in cell.spec.pallets}
    for bar in sorted(on_pallets, key=lambda bar: (bar.start, bar.end)):
        since = free[bar.row.name]
        row = min(since, key=since.__getitem__)
        since[row] = bar.end
        yield bar._replace(row=row)


def _stay(visit: Visit, step: Step) -> Iterator[Bar]:
    if step.kind == "gripped":
        return
    row = Row("machine" if step.kind == "work" else "buffer", visit.move.target)
    if visit.setup:
        yield Bar("setup", row, *visit.setup, visit)
    yield from (Bar("waiting", row, *wait, visit) for wait in visit.waits)
    if step.is_listed:
        yield from (Bar("working", row, *stretch, visit) for stretch in visit.work)
    if visit.left > visit.done + 1e-7 or not step.is_listed:
        yield Bar("blocked" if step.kind == "work" else "holding", row, visit.done, visit.left, visit)
