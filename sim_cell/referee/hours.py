"""The cell's calendars on the simulation's clock, and the judge of when a device is started."""

from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import count
from operator import itemgetter

from cell_model.calendars.moments import in_words
from cell_model.cell.model import Cell

ROUNDING_S = 0.002
"""The controller rounds its clock."""


class Hours:
    """Moments are seconds on the simulation's clock, and lengths of work are in the cell's unit."""

    def __init__(self, cell: Cell, violation: Callable[[str], bool]) -> None:
        self._cell, self._violation = cell, violation
        self.delay_s = ROUNDING_S
        """The longest that a command can have been on its way."""
        self.set_clock(0, 0, 1)

    def set_clock(self, date: float, now: float, speed: float) -> None:
        """At `now` it is `date`, in seconds since the epoch."""
        self._date, self._now, self._speed = date, now, speed
        self._later = {name: calendar.periods(date - 1) for name, calendar in self._cell.calendars.items()}
        self._known: dict[str, list[tuple[float, float]]] = {name: [] for name in self._later}

    def date(self, now: float) -> float:
        return self._date + (now - self._now) * self._speed

    def _periods(self, calendar: str, since: float) -> Iterator[tuple[float, float]]:
        known = self._known[calendar]
        for index in count(bisect_left(known, since, key=itemgetter(1))):
            if index == len(known):
                if (period := next(self._later[calendar], None)) is None:
                    return
                opens, closes = (self._now + (date - self._date) / self._speed for date in period)
                known.append((opens, closes))
            yield known[index]

    def begins(self, calendar: str | None, now: float, lasts: float, grace_s: float = ROUNDING_S) -> float:
        """The first moment from which the work ends within one period, or at most `grace_s` after it."""
        if calendar is None:
            return now
        lasts_s = lasts * self._cell.unit_s / self._speed - grace_s
        periods = self._periods(calendar, now - grace_s)
        return next(max(now, opens) for opens, closes in periods if max(now, opens) + lasts_s <= closes)

    def next_opening(self, now: float) -> Iterator[float]:
        """Of each calendar that ever closes."""
        for name in self._known:
            if opens := next((opens for opens, _ in self._periods(name, now) if opens > now), None):
                yield opens

    @contextmanager
    def delayed_by(self, late_s: float) -> Iterator[None]:
        """For a command that a fault has held up on its way."""
        usual_s, self.delay_s = self.delay_s, self.delay_s + late_s
        yield
        self.delay_s = usual_s

    def check(self, slot: str, what: str, calendar: str | None, now: float, lasts: float) -> None:
        """A machine with a device has been told to begin `what`."""
        if self.begins(calendar, now - self.delay_s, lasts) > now + self.delay_s:
            self._violation(
                f"{slot} was started outside its calendar: at {in_words(self.date(now), self._cell.zone)}, "
                f"{what} fits no period of {calendar}"
            )
