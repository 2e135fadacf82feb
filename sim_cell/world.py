"""The simulated cell's physical side: how long things take, and what each device is doing."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Generator, Iterator, Sequence
from random import Random
from typing import NamedTuple

from cell_link.messages import Kind, Phase, Result, device_key
from cell_link.node import NEVER
from cell_model.cell.model import Cell, Step
from sim_cell.referee import STRAY, Referee
from sim_cell.referee.hours import ROUNDING_S

Work = Iterator[tuple[str, float]]
"""Stretches of work, each with what the device is doing and for how long, in the cell's unit."""
Attempt = Generator[tuple[str, float], None, bool]
"""Work that says whether it succeeded."""


class Load(NamedTuple):
    """What a command says of the part that is to be moved."""

    part: str
    pallet: str | None = None
    nest: int | None = None


def station_slots(cell: Cell) -> list[str]:
    """Those at which a person does steps or set-ups."""
    by_hand = (slot for name, setup in cell.setups.items() if setup.manual for slot in cell.slots[name])
    return list(dict.fromkeys((*cell.manual_slots, *by_hand)))


class World:
    def __init__(self, cell: Cell, *, now: float, speed: float = 1, jitter: float = 0, seed: int = 0) -> None:
        self.cell = cell
        self.scale = cell.unit_s / speed
        self.jitter = jitter
        self.seed = seed
        self.rejects = 0.0
        """The share of results that are "fail"."""
        self.origin = self.last_work = self.last_exit = now
        self.referee = Referee(cell)
        self.machines = {slot: Machine(self, slot) for slot in cell.machine_slots}
        self.stations = {slot: Machine(self, slot, manual=True) for slot in station_slots(cell)}
        """A person's work at each slot that has any."""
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
        robot = self.vehicles.get(self.cell.places.gripper_of.get(place, ""))
        if (
            equipment := robot
            or self.machines.get(place)
            or self.stations.get(place)
            or self.devices.get(place)
        ):
            equipment.refresh(now)

    def may_pick(self, holder: str, load: Load, source: str, now: float) -> bool:
        at = (now + ROUNDING_S) / self.scale
        return self.referee.may_pick(holder, load.part, source, load.pallet, at)

    def pick(self, holder: str, part: str, source: str, now: float, pallet: str | None = None) -> bool:
        picked = self.referee.pick(holder, part, source, pallet, (now + ROUNDING_S) / self.scale)
        self.touched(source, now)
        return picked

    def drop(self, holder: str, target: str, now: float) -> bool:
        part = self.referee.at[holder]
        dropped = self.referee.drop(holder, target, now / self.scale)
        self.touched(target, now)
        if dropped and part not in self.referee.parts:
            self.last_exit = now
        return dropped

    def carry_by_hand(self, part: str, place: str | None, now: float) -> None:
        """To a slot or back to an input, or with None to the scrap bin."""
        referee = self.referee
        was = referee.parts[part].place if part in referee.parts else ""
        if place is None:
            referee.scrap(part)
        elif place in self.cell.places.inputs:
            referee.take(part)
        else:
            referee.put(part, place, now / self.scale)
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
    def __init__(self, world: World, slot: str, *, manual: bool = False) -> None:
        super().__init__(world, "machine", slot)
        self._manual = manual
        self.result: Result | None = None
        """Of the last step, as it reports it."""
        self.next_result: set[str] = set()
        """The faults that wait for its next step with a result."""
        self._part: str | None = None
        self._setups = 0

    @property
    def holds(self) -> str | None:
        return self.world.referee.at.get(self.name)

    def start(self, part: str, product: str, number: int, now: float, rivals: Sequence[Step] = ()) -> None:
        cell, referee = self.world.cell, self.world.referee
        if not self._manual and (calendar := cell.spec.machines[cell.machine_of[self.name]].calendar):
            lasts = min([referee.stated_time(self.name, product, number), *(step.time for step in rivals)])
            referee.hours.check(self.name, f"step {number} of {part}", calendar, now, lasts)
        self.begin(self._step(part, product, number, rivals), "working", now)

    def set_up(self, family: str, now: float) -> None:
        cell, referee = self.world.cell, self.world.referee
        if not self._manual and (setup := cell.setups.get(cell.machine_of[self.name])):
            if setup.manual:
                referee.violation(f"{self.name} got a set-up command, and its set-ups are a person's")
            lasts = referee.families.takes_at_least(self.name, family)
            referee.hours.check(self.name, f"a set-up for {family}", setup.calendar, now, lasts)
        self.begin(self._set_up(family), "working", now)

    def stop(self, now: float) -> None:
        self.advance(now)
        if self._task == "setup":
            self.world.referee.families.end(self.name, None)
        super().stop(now)
        self._end(completed=False)

    def _set_up(self, family: str) -> Work:
        referee = self.world.referee
        takes = referee.families.takes(self.name, family)
        if not referee.begin_setup(self.name):
            self.phase = "failed"
            return
        self._setups, self.result = self._setups + 1, None
        yield "setup", self.world.duration(takes, self.name, family, self._setups)
        failed = self._fails("fail")
        referee.families.end(self.name, None if failed else family)
        self.phase = "failed" if failed else "done"

    def _step(self, part: str, product: str, number: int, rivals: Sequence[Step]) -> Work:
        step = self.world.referee.begin(self.name, part, product, number, rivals)
        if step is None:
            self.phase = "failed"
            return
        self._part, self.result = part, None
        yield "working", self.world.duration(step.time, part, number)
        failed = self._fails("fail")
        is_gauged = not failed and any(each.rejected is not None for each in (step, *rivals))
        self._end(completed=not failed, result=self._gauge(part, number) if is_gauged else None)
        self.phase = "failed" if failed else "done"

    def _gauge(self, part: str, number: int) -> Result:
        world, faults, self.next_result = self.world, self.next_result, set()
        is_bad = (
            "reject" in faults or Random(repr((world.seed, part, number, "result"))).random() < world.rejects
        )
        result: Result = "fail" if is_bad else "pass"
        self.result = None if "no_result" in faults else result
        return result

    def _end(self, *, completed: bool, result: Result | None = None) -> None:
        if self._part:
            self.world.referee.end(self._part, completed=completed, result=result)
        self._part = None


class Vehicle(Equipment):
    def __init__(self, world: World, name: str, start: str) -> None:
        super().__init__(world, "vehicle", name)
        self.place = start
        self._grippers = world.cell.slots[name] if name in world.cell.places.gripper_of else ()

    @property
    def holds(self) -> str | None:
        at = self.world.referee.at
        return next((at[holder] for holder in self._grippers or (self.key,) if holder in at), None)

    def move(self, load: Load, source: str, target: str, now: float) -> None:
        self.begin(self._move(load, source, target), "accepted", now)

    def goto(self, target: str, now: float) -> None:
        self.begin(self._goto(target), "accepted", now)

    def _goto(self, target: str) -> Work:
        has_arrived = yield from self._drive(target, self._now)
        self.phase = "done" if has_arrived else "failed"

    def _move(self, load: Load, source: str, target: str) -> Work:
        referee = self.world.referee
        if not self._grippers:
            done = (yield from self._drive(source, load.part)) and (
                yield from self._pick(self.key, load, source)
            )
            if done:
                self.phase = "picked"
                done = (yield from self._drive(target, load.part)) and (
                    yield from self._drop(self.key, load, target)
                )
        elif target in self._grippers:
            done = (yield from self._drive(source, load.part)) and (
                yield from self._pick(target, load, source)
            )
        elif source in self._grippers:
            done = (
                referee.is_in(load.part, source)
                and (yield from self._drive(target, load.part))
                and (yield from self._drop(source, load, target))
            )
        else:
            done = referee.violation(f"{self.name} was sent from {source} to {target}, past its grippers")
        self.phase = "done" if done else "failed"

    def _pick(self, holder: str, load: Load, source: str) -> Attempt:
        world, places = self.world, self.world.cell.places
        if not world.may_pick(holder, load, source, self._now):
            return False
        yield "carrying", world.duration(places.picks[places.place_of[source]], load.part, "pick", source)
        if self._fails("fail") or not world.pick(holder, load.part, source, self._now, load.pallet):
            return False
        self._use_nest(source, load)
        return True

    def _drop(self, holder: str, load: Load, target: str) -> Attempt:
        world, places = self.world, self.world.cell.places
        yield "carrying", world.duration(places.drops[places.place_of[target]], load.part, "drop", target)
        part = world.referee.at.get(holder)
        if not part or self._fails("fail_drop") or not world.referee.is_on(part, load.pallet):
            return False
        if dropped := world.drop(holder, target, self._now):
            self._use_nest(target, load)
        return dropped

    def _use_nest(self, place: str, load: Load) -> None:
        others = sum(vehicle.busy for vehicle in self.world.vehicles.values() if vehicle is not self)
        self.world.referee.nests.use(place, load.nest, others)

    def _drive(self, target: str, occasion: object) -> Attempt:
        world = self.world
        if not world.referee.may_reach(self.name, target):
            return False
        takes = world.duration(world.cell.travel(self.place, target), occasion, self.place, target)
        yield "carrying" if self.holds else "driving", takes
        self.place = target
        return True
