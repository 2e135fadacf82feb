"""The cell's calendars on the run's clock, in seconds. They make work later, and never reach the gate."""

from cell_link.node import NEVER
from cell_model.calendars.calendar import Period
from cell_model.cell.model import Cell
from cell_model.plans.timetable import Timetable
from controller.core.ledger import Command, Ledger


class Hours:
    def __init__(self, cell: Cell, ledger: Ledger) -> None:
        self._cell, self._ledger = cell, ledger
        self._timetable = Timetable(cell, ledger.began)

    @property
    def timetable(self) -> Timetable:
        """In the cell's unit, from the beginning of the run."""
        if self._timetable.starts_at != self._ledger.began:
            self._timetable = Timetable(self._cell, self._ledger.began)
        return self._timetable

    def date(self, at: float) -> str:
        return self.timetable.date(at / self._ledger.scale)

    def in_words(self, at: float) -> str:
        return self.timetable.in_words(at / self._ledger.scale)

    def calendar_of(self, slot: str, action: str) -> str | None:
        machine = self._cell.machine_of[slot]
        return (self._cell.setups if action == "setup" else self._cell.spec.machines)[machine].calendar

    def begins(self, calendar: str | None, at: float, lasts_s: float) -> float:
        """The first moment, from `at` on, from which the work fits into one period."""
        scale = self._ledger.scale
        begins = self.timetable.begins(calendar, at / scale, lasts_s / scale)
        return at if begins == at / scale else max(begins * scale, at)

    def period(self, calendar: str | None, at: float) -> Period:
        """The present one, or else the next."""
        scale = self._ledger.scale
        periods = ((a * scale, b * scale) for a, b in self.timetable.periods(calendar, at / scale - 1))
        return next(period for period in periods if period[1] > at)

    def is_open(self, calendar: str | None, at: float) -> bool:
        return self.period(calendar, at)[0] <= at

    def next_change(self, at: float) -> float:
        """When some calendar next opens or closes."""
        periods = [self.period(calendar, at) for calendar in self._cell.calendars]
        return min((opens if opens > at else closes for opens, closes in periods), default=NEVER)

    def task_begins(self, task: Command, now: float) -> float:
        """When its people should begin, or have begun. One that they have left waits for them again."""
        calendar = self.calendar_of(task.target, task.action)
        begins = self.begins(calendar, task.sent, task.expected_s)
        if begins + task.expected_s < now and not self.is_open(calendar, now):
            return self.begins(calendar, now, task.expected_s)
        return begins

    def task_overdue_from(self, task: Command, allowed_s: float) -> float:
        """When its people have been there for so long since they could begin."""
        calendar, scale = self.calendar_of(task.target, task.action), self._ledger.scale
        begins = self.begins(calendar, task.sent, task.expected_s)
        return self.timetable.after_open_time(calendar, begins / scale, allowed_s / scale) * scale
