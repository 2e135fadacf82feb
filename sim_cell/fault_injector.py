"""Makes a scenario's device faults happen."""

import heapq
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from random import Random
from typing import get_args

from cell_link.node import NEVER, Message, Node
from sim_cell.lossy_link import LossyLink
from sim_cell.person import Person
from sim_cell.referee import STRAY
from sim_cell.scenario import (
    CELL_FAULTS,
    VDA5050_FAULTS,
    Breakdowns,
    Fault,
    GaugeFault,
    PersonFault,
    Scenario,
    device_of,
    stations_of,
)
from sim_cell.world import Equipment, World

_Action = Callable[[float], None]


class FaultInjector(Node):
    """It needs a clock, and no connection."""

    client_id = "fault_injector"
    online = False

    def __init__(
        self, world: World, scenario: Scenario, links: Mapping[str, LossyLink], person: Person | None
    ) -> None:
        self._world = world
        self._links = links
        self._queue: list[tuple[float, int, _Action]] = []
        self._serial = count()
        for fault in scenario.faults:
            if person and fault.kind in get_args(PersonFault):
                self._later(world.origin, fault.at, partial(self._mislead, person, fault, 1))
            elif fault.kind not in CELL_FAULTS:
                self._later(world.origin, fault.at, partial(self._inject, fault))
        for machine in world.machines.values() if scenario.breakdowns else ():
            assert scenario.breakdowns
            # Each machine has its own generator, so that every way of dispatching meets the same breakdowns.
            self._run_until_broken(
                machine, scenario.breakdowns, Random(f"{world.seed} {machine.key}"), world.origin
            )

    def link(self, now: float, up: bool) -> None:
        raise AssertionError("it is never online")

    def receive(self, message: Message, now: float) -> None:
        raise AssertionError("it is never online")

    def step(self, now: float) -> list[Message]:
        while self._queue and self._queue[0][0] <= now:
            heapq.heappop(self._queue)[2](now)
        self.wake_at = self._queue[0][0] if self._queue else NEVER
        return []

    def _later(self, now: float, wait: float | None, action: _Action) -> None:
        if wait is not None:
            heapq.heappush(self._queue, (now + wait * self._world.scale, next(self._serial), action))

    def _inject(self, fault: Fault, now: float) -> None:
        world, key = self._world, device_of(fault, self._world.cell)
        equipment = world.devices.get(key) or world.stations[key.removeprefix("machine/")]
        if fault.kind == "fault":
            equipment.break_down(now)
            self._later(now, fault.lasts, equipment.repair)
        elif fault.kind in ("silent", "offline"):
            self._cut(self._links[key], fault.kind, 1, now)
            self._later(now, fault.lasts, partial(self._cut, self._links[key], fault.kind, -1))
        elif fault.kind == "reboot":
            self._links[key].interface.reboot(now)
        elif fault.kind in VDA5050_FAULTS:
            interface = self._links[key].interface
            interface.set_fault(fault.kind, True, now)
            self._later(now, fault.lasts, partial(interface.set_fault, fault.kind, False))
        elif fault.kind == "overrun":
            equipment.slowness = fault.factor
        elif fault.kind in get_args(GaugeFault):
            (world.stations | world.machines)[equipment.name].next_result.add(fault.kind)
        elif fault.kind == "stray_part":
            if self._world.referee.at.setdefault(equipment.name, STRAY) == STRAY:
                self._later(now, fault.lasts, partial(clear_stray, self._world, equipment.name))
        else:
            equipment.fails_next = fault.kind
        equipment.refresh(now)

    def _mislead(self, person: Person, fault: Fault, change: int, now: float) -> None:
        slots = stations_of(fault, self._world.cell)
        if fault.kind == "confirms_twice":
            person.confirms_twice |= dict.fromkeys(slots, (fault.lasts or 0) * self._world.scale)
            return
        (person.away if fault.kind == "late" else person.overtime).update(dict.fromkeys(slots, change))
        if change > 0:
            self._later(now, fault.lasts, partial(self._mislead, person, fault, -1))
        person.poke()

    def _cut(self, link: LossyLink, kind: str, change: int, now: float) -> None:
        link.silences += change * (kind == "silent")
        link.outages += change * (kind == "offline")
        link.poke()

    def _run_until_broken(
        self, equipment: Equipment, breakdowns: Breakdowns, rng: Random, now: float
    ) -> None:
        def broken(now: float) -> None:
            equipment.break_down(now)
            self._later(now, rng.expovariate(1 / breakdowns.lasts), repaired)

        def repaired(now: float) -> None:
            equipment.repair(now)
            self._run_until_broken(equipment, breakdowns, rng, now)

        self._later(
            now, rng.expovariate(breakdowns.share / (1 - breakdowns.share) / breakdowns.lasts), broken
        )


def clear_stray(world: World, slot: str, now: float) -> None:
    if world.referee.at.get(slot) == STRAY:
        del world.referee.at[slot]
        world.touched(slot, now)
