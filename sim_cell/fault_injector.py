"""Makes a scenario's device faults happen."""

import heapq
from collections.abc import Callable, Mapping
from functools import partial
from itertools import count
from random import Random

from cell_link.node import NEVER, Message, Node
from sim_cell.lossy_link import Line
from sim_cell.referee import STRAY
from sim_cell.scenario import CELL_FAULTS, VDA5050_FAULTS, Breakdowns, Fault, Scenario, device_of
from sim_cell.world import Equipment, World

_Deed = Callable[[float], None]


class FaultInjector(Node):
    """It needs a clock, and no connection."""

    client_id = "fault_injector"
    online = False

    def __init__(self, world: World, scenario: Scenario, lines: Mapping[str, Line]) -> None:
        self._world = world
        self._lines = lines
        self._agenda: list[tuple[float, int, _Deed]] = []
        self._serial = count()
        for fault in scenario.faults:
            if fault.kind not in CELL_FAULTS:
                self._later(world.origin, fault.at, partial(self._strike, fault))
        for machine in world.machines.values() if scenario.breakdowns else ():
            assert scenario.breakdowns
            # Each machine has its own dice, so that every way of dispatching meets the same breakdowns.
            self._run_until_broken(
                machine, scenario.breakdowns, Random(f"{world.seed} {machine.key}"), world.origin
            )

    def link(self, now: float, up: bool) -> None:
        raise AssertionError("it is never online")

    def receive(self, message: Message, now: float) -> None:
        raise AssertionError("it is never online")

    def step(self, now: float) -> list[Message]:
        while self._agenda and self._agenda[0][0] <= now:
            heapq.heappop(self._agenda)[2](now)
        self.wake_at = self._agenda[0][0] if self._agenda else NEVER
        return []

    def _later(self, now: float, wait: float | None, deed: _Deed) -> None:
        if wait is not None:
            heapq.heappush(self._agenda, (now + wait * self._world.scale, next(self._serial), deed))

    def _strike(self, fault: Fault, now: float) -> None:
        line = self._lines[device_of(fault, self._world.cell)]
        equipment = line.interface.equipment
        if fault.kind == "fault":
            equipment.break_down(now)
            self._later(now, fault.lasts, equipment.repair)
        elif fault.kind in ("silent", "offline"):
            self._cut(line, fault.kind, 1, now)
            self._later(now, fault.lasts, partial(self._cut, line, fault.kind, -1))
        elif fault.kind == "reboot":
            line.interface.reboot(now)
        elif fault.kind in VDA5050_FAULTS:
            line.interface.suffer(fault.kind, True, now)
            self._later(now, fault.lasts, partial(line.interface.suffer, fault.kind, False))
        elif fault.kind == "overrun":
            equipment.slowness = fault.factor
        elif fault.kind == "stray_part":
            if self._world.referee.at.setdefault(equipment.name, STRAY) == STRAY:
                self._later(now, fault.lasts, partial(clear_stray, self._world, equipment.name))
        else:
            equipment.fails_next = fault.kind
        equipment.refresh(now)

    def _cut(self, line: Line, kind: str, change: int, now: float) -> None:
        line.silences += change * (kind == "silent")
        line.outages += change * (kind == "offline")
        line.poke()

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
