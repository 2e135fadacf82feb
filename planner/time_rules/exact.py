"""The model's own timetable, in ticks. It needs no table of periods, so it is right at any date."""

from collections.abc import Sequence
from typing import Any

from cell_model.cell.model import Cell
from cell_model.plans.timetable import Timetable
from planner.network import ticks


class TimeRules:
    """Not for two threads at once."""

    def __init__(self, cell: Cell, starts_at: float, families: Sequence[str | None], scale: int) -> None:
        """`families` has what each slot is set up for at first."""
        self.cell, self.families, self.scale = cell, tuple(families), scale
        self.timetable = Timetable(cell, starts_at)
        self._has_calendar = [cell.calendar_of(step) is not None for step in cell.steps]

    def __reduce__(self) -> tuple[Any, ...]:
        return TimeRules, (self.cell.with_orders(()), self.timetable.starts_at, self.families, self.scale)

    def family(self, step: int) -> str | None:
        return self.cell.steps[step].family if step < len(self.cell.steps) else None

    def stay_ends(self, step: int, arrival: int, stay: int) -> int:
        """`stay` is what it takes where nothing is closed."""
        if step >= len(self.cell.steps) or not self._has_calendar[step]:
            return arrival + stay
        return int(ticks(self.timetable.stay_ends(step, arrival / self.scale), self.scale))

    def set_up_by(self, step: int, before: str | None, emptied: int) -> int:
        """When a slot that was set up for `before` can take a part for this step."""
        if step >= len(self.cell.steps):
            return emptied
        own = self.cell.steps[step]
        setup = self.timetable.setup(own.machine, before, own.family, emptied / self.scale)
        return int(ticks(setup[1], self.scale)) if setup else emptied
