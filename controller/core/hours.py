"""The cell's calendars on the run's clock, in seconds. They make work later, and never reach the gate."""

from cell_link.node import NEVER
from cell_model.calendars.calendar import Period
from cell_model.cell.model import Cell
from cell_model.plans.timetable import ROUNDING, Timetable
from controller.core.ledger import Command, Device, Ledger

_LATE_S = 1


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
        machine = self._cell.spec.machines[self._cell.machine_of[slot]]
        rules = machine.setup if action == "setup" else machine
        return rules.calendar if rules else None  # A set-up may be left over from the run before.

    def begins(self, calendar: str | None, at: float, lasts_s: float) -> float:
        """The first moment, from `at` on, from which the work fits into one period."""
        scale = self._ledger.scale
        begins = self.timetable.begins(calendar, at / scale, lasts_s / scale)
        if begins == at / scale:
            return at
        # A timer is never exactly on time, and work that fills a whole period would never begin.
        opens, closes = self.period(calendar, at)
        is_at_opening = opens <= at <= opens + min(_LATE_S, lasts_s / 100)
        return (
            at if is_at_opening and lasts_s <= closes - opens + ROUNDING * scale else max(begins * scale, at)
        )

    def held_until(self, machine: Device, now: float) -> float | None:
        """When a command that has not reached its machine in time will fit the calendar again."""
        command = machine.command
        if not self._cell.calendars or not command or machine.kind != "machine" or machine.echo >= command.id:
            return None
        begins = self.begins(self.calendar_of(machine.name, command.action), now, command.expected_s)
        return begins if begins > now else None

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
