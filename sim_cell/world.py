"""The simulated cell's physical side: how long things take, and what each device is doing."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from random import Random

from cell_link.messages import Kind, Phase, device_key
from cell_link.node import NEVER
from cell_model.cell.model import IN, OUT, Cell, Step
from sim_cell.referee import STRAY, Referee

Work = Iterator[tuple[str, float]]
"""Stretches of work, each with what the device is doing and for how long, in the cell's unit."""


class World:
    def __init__(self, cell: Cell, *, now: float, speed: float = 1, jitter: float = 0, seed: int = 0) -> None:
        self.cell = cell
        self.scale = cell.unit_s / speed
        self.jitter = jitter
        self.seed = seed
        self.origin = self.last_work = self.last_exit = now
        self.referee = Referee(cell)
        self.machines = {slot: Machine(self, slot) for slot in cell.machine_of}
        self.vehicles = {name: Vehicle(self, name, start) for name, start in cell.vehicles.items()}
        self.devices: dict[str, Equipment] = {
            equipment.key: equipment for equipment in (*self.vehicles.values(), *self.machines.values())
        }

    def duration(self, nominal: float, *what: object) -> float:
        """The same work takes the same time under one seed, in whatever order things happen."""
        if not self.jitter or not nominal:
            return nominal
        return nominal * Random(repr((self.seed, *what))).uniform(1 - self.jitter, 1 + self.jitter)

    def touched(self, place: str, now: float) -> None:
        """A part has come to or gone from a slot, or a vehicle named by its key."""
        if equipment := self.machines.get(place) or self.devices.get(place):
            equipment.refresh(now)

    def pick(self, vehicle: str, part: str, source: str, now: float) -> bool:
        picked = self.referee.pick(vehicle, part, source)
        self.touched(source, now)
        return picked

    def drop(self, vehicle: str, target: str, now: float) -> bool:
        dropped = self.referee.drop(vehicle, target)
        self.touched(target, now)
        if dropped and target == OUT:
            self.last_exit = now
        return dropped

    def carry_by_hand(self, part: str, place: str | None, now: float) -> None:
        """To a slot or back to `in`, or with None to the scrap bin."""
        referee = self.referee
        was = referee.parts[part].place if part in referee.parts else IN
        if place is None or place == IN:
            referee.take(part)
            if place is None:
                referee.scrapped.add(part)
        else:
            referee.put(part, place)
            self.touched(place, now)
        self.touched(was, now)


class Equipment(ABC):
    """A machine or a vehicle, whatever its protocol. Whoever gives it an interface calls `advance`."""

    def __init__(self, world: World, kind: Kind, name: str) -> None:
        self.world = world
        self.name = name
        self.key = device_key(kind, name)
        self.phase: Phase | None = None
        self.due = NEVER
        """When the present stretch of work ends."""
        self.faults = 0
        self.slowness = 1.0
        """Stretches the next piece of work."""
        self.fails_next: str | None = None
        self.on_change: Callable[[], None] = lambda: None
        self.on_visit: Callable[[bool], None] = lambda _restart: None
        """An operator makes it report again, and may start it by hand."""
        self.time_spent: dict[str, float] = defaultdict(float)
        self.doing = "idle"
        self._since = self._now = world.origin
        self._task = "idle"
        self._work: Work | None = None
        self._left = 0.0

    @property
    @abstractmethod
    def holds(self) -> str | None:
        """The part that it physically holds."""

    @property
    def sensor(self) -> str | bool | None:
        return self.holds == STRAY or self.holds

    @property
    def busy(self) -> bool:
        return self._work is not None

    def advance(self, now: float) -> None:
        while self._work and self.due <= now:
            self._now = self.world.last_work = self.due
            task, takes = next(self._work, ("idle", NEVER))
            self._task, self.due = task, self._now + takes * self.world.scale * self.slowness
            if task == "idle":
                self._work, self.slowness = None, 1.0
            self._account(self._now)

    def break_down(self, now: float) -> None:
        """Work stands still until `repair`."""
        self.advance(now)
        self.faults += 1
        if self.faults == 1:
            self._left, self.due = self.due - now, NEVER
        self.refresh(now)

    def repair(self, now: float) -> None:
        self.faults -= 1
        if not self.faults:
            self.due = now + self._left if self._work else NEVER
        self.refresh(now)

    def stop(self, now: float) -> None:
        """Break off whatever it is doing, as a power cut does."""
        self.advance(now)
        self._work, self._task, self.phase, self.due = None, "idle", None, NEVER
        self.refresh(now)

    def refresh(self, now: float) -> None:
        self._account(now)
        self.on_change()

    def begin(self, work: Work, phase: Phase, now: float) -> None:
        self._work, self.phase, self._left = work, phase, 0.0
        self.due = NEVER if self.faults else now
        self.advance(now)

    def _account(self, now: float) -> None:
        self.time_spent[self.doing] += max(now - max(self._since, self.world.origin), 0)
        self._since = max(now, self._since)
        resting = "blocked" if self.holds else "idle"
        self.doing = "down" if self.faults else self._task if self._task != "idle" else resting

    def _fails(self, *moments: str) -> bool:
        if self.fails_next not in moments:
            return False
        self.fails_next, self.phase = None, "failed"
        return True


class Machine(Equipment):
    def __init__(self, world: World, slot: str) -> None:
        super().__init__(world, "machine", slot)
        self._part: str | None = None

    @property
    def holds(self) -> str | None:
        return self.world.referee.at.get(self.name)

    def start(self, part: str, product: str, number: int, now: float, rivals: Sequence[Step] = ()) -> None:
        self.begin(self._step(part, product, number, rivals), "working", now)

    def stop(self, now: float) -> None:
        super().stop(now)
        self._end(completed=False)

    def _step(self, part: str, product: str, number: int, rivals: Sequence[Step]) -> Work:
        step = self.world.referee.begin(self.name, part, product, number, rivals)
        if step is None:
            self.phase = "failed"
            return
        self._part = part
        yield "working", self.world.duration(step.time, part, number)
        failed = self._fails("fail")
        self._end(completed=not failed)
        self.phase = "failed" if failed else "done"

    def _end(self, *, completed: bool) -> None:
        if self._part:
            self.world.referee.end(self._part, completed=completed)
        self._part = None


class Vehicle(Equipment):
    def __init__(self, world: World, name: str, start: str) -> None:
        super().__init__(world, "vehicle", name)
        self.place = start

    @property
    def holds(self) -> str | None:
        return self.world.referee.at.get(self.key)

    def move(self, part: str, source: str, target: str, now: float) -> None:
        self.begin(self._move(part, source, target), "accepted", now)

    def goto(self, target: str, now: float) -> None:
        self.begin(self._goto(target), "accepted", now)

    def _goto(self, target: str) -> Work:
        yield from self._drive("driving", target, self._now)
        self.phase = "done"

    def _move(self, part: str, source: str, target: str) -> Work:
        world = self.world
        yield from self._drive("driving", source, part)
        if not world.referee.may_pick(self.key, part, source):
            self.phase = "failed"
            return
        yield "carrying", world.duration(world.cell.pick, part, "pick", source)
        if self._fails("fail") or not world.pick(self.key, part, source, self._now):
            self.phase = "failed"
            return
        self.phase = "picked"
        yield from self._drive("carrying", target, part)
        yield "carrying", world.duration(world.cell.drop, part, "drop", target)
        if not self._fails("fail_drop"):
            self.phase = "done" if world.drop(self.key, target, self._now) else "failed"

    def _drive(self, task: str, target: str, occasion: object) -> Work:
        yield (
            task,
            self.world.duration(self.world.cell.travel(self.place, target), occasion, self.place, target),
        )
        self.place = target
