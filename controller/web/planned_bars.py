"""When each step and move was planned, to be drawn beside what happened.

The controller keeps a plan's order and no times. So each plan is copied when it is adopted, and is timed
only when someone asks.
"""

import asyncio
from collections import deque
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import NamedTuple

from cell_model.cell.model import OUTSIDE
from cell_model.plans.timetable import Timetable
from cell_model.plans.timing import Timed
from controller.core import facts
from controller.core.context import Context
from controller.core.forecast import Forecast
from controller.reporting.report import LOOK_AHEAD_PARTS, first_stretch, time_stretch

PLANS_KEPT = 12
MOVES_DRAWN = 1_200
_AFTER_THE_COMMANDS_S = 0.003


class Bar(NamedTuple):
    """Times are in the cell's unit."""

    device: str
    part: str
    start: float
    end: float
    step: int
    family: str | None = None
    """Of a set-up. The part and the step are then those that it is for."""


class Stretch:
    """The first stretch of the plan, as it was at one moment. Its methods may run in a thread."""

    def __init__(self, context: Context) -> None:
        self.time = context.now / context.ledger.scale
        self._context = context
        self._situation, self._moves = first_stretch(context)
        self._under_way = [
            Bar(
                device.key,
                command.part,
                (command.picked or command.sent) / context.ledger.scale,
                end,
                command.step,
            )
            for device in context.vehicles
            if (command := device.command) and command.part
            for end in [(command.sent + command.expected_s) / context.ledger.scale]
        ]
        self._under_way += self._setups_under_way()
        inside = context.ledger.inside.values()
        self._unfinished = [
            visit.part for visit in inside if visit.stage != "finished" and not visit.is_leaving
        ]

    def _setups_under_way(self) -> Iterator[Bar]:
        context, scale = self._context, self._context.ledger.scale
        for name in (name for machine in context.cell.setups for name in context.cell.slots[machine]):
            slot = context.ledger.machine(name)
            if (work := slot.work) and work.family:
                start = context.hours.task_begins(work, context.now) if slot.task else work.sent
                move = context.schedule.next_into(name)
                part, step = (move.part, move.step) if move else (name, OUTSIDE)
                yield Bar(slot.key, part, start / scale, (start + work.expected_s) / scale, step, work.family)

    def forecast(self) -> Forecast:
        return time_stretch(self._context, self._situation, self._moves)

    @cached_property
    def bars(self) -> tuple[list[Bar], list[Bar]]:
        return self.bars_of(self.forecast())

    def bars_of(self, forecast: Forecast) -> tuple[list[Bar], list[Bar]]:
        """The work that was under way, and the work that had not begun."""
        steps, now = self._context.cell.steps, self.time
        begun, coming = list(self._under_way), []
        for part in self._unfinished:
            placed = self._situation.placed[part]
            if steps[placed.step].kind != "work":
                continue
            end = now + placed.ready
            begun.append(Bar(f"machine/{placed.slot}", part, end - steps[placed.step].stay, end, placed.step))
        timetable = Timetable(self._context.cell, self._situation.starts_at)
        for move in forecast.moves[:MOVES_DRAWN]:
            start, end = now + move.start, now + move.end
            if end > start:
                coming.append(Bar(f"vehicle/{move.vehicle}", move.part, start, end, move.step))
            if move.step != OUTSIDE and steps[move.step].kind == "work":
                coming += self._slot_bars(move, timetable)
        return begun, coming

    def _slot_bars(self, move: Timed, timetable: Timetable) -> Iterator[Bar]:
        """The set-up before a move, and the stay after it. Under a calendar, its steps may be apart."""
        cell, key, now = self._context.cell, f"machine/{move.target}", self.time
        step = cell.steps[move.step]
        if move.setup:
            yield Bar(key, move.part, now + move.setup[0], now + move.setup[1], step.id, step.family)
        if not cell.calendar_of(step):
            yield Bar(key, move.part, now + move.end, now + move.end + step.stay, step.id)
            return
        for own, begins, ends in timetable.steps(step.id, move.end):
            yield Bar(key, move.part, now + begins, now + ends, own.id)


class PlanHistory:
    def __init__(self, context: Context) -> None:
        self.stretches: deque[Stretch] = deque(maxlen=PLANS_KEPT)
        self.due = asyncio.Event()
        self._context = context
        self._copy_at_waiting = context.ledger.waiting
        """A long plan is copied again before the last copy has run out."""

    def on_facts(self, _: float, recorded: Sequence[facts.Fact]) -> None:
        for fact in recorded:
            if isinstance(fact, facts.Planned) or (
                isinstance(fact, facts.Sent) and self._context.ledger.waiting <= self._copy_at_waiting
            ):
                self.due.set()

    def copy(self) -> None:
        self.due.clear()
        self.stretches.append(Stretch(self._context))
        self._copy_at_waiting = self._context.ledger.waiting - LOOK_AHEAD_PARTS // 2

    async def keep_copies(self) -> None:
        while True:
            await self.due.wait()
            await asyncio.sleep(_AFTER_THE_COMMANDS_S)
            self.copy()


@lru_cache(maxsize=1)
def planned_bars(stretches: tuple[Stretch, ...]) -> list[Bar]:
    """Each piece of work as the last plan before its start had it. Later plans do not rewrite the past."""
    found: dict[tuple[str, str, int], Bar] = {}
    for stretch, later in pairwise([*stretches, None]):
        assert stretch
        begun, coming = stretch.bars
        for bar in begun:
            found.setdefault(_work(bar), bar)
        found |= {_work(bar): bar for bar in coming if later is None or bar.start < later.time}
    return sorted((bar for bar in found.values() if bar.end > bar.start), key=lambda bar: bar.start)


def _work(bar: Bar) -> tuple[str, str, int]:
    return "setup" if bar.family else bar.device.partition("/")[0], bar.part, bar.step
