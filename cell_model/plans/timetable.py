"""When steps and set-ups begin and end under the cell's calendars. Times are in the cell's unit."""

import math
from bisect import bisect_right
from collections.abc import Iterator
from itertools import count
from operator import itemgetter

from cell_model.calendars.calendar import Period
from cell_model.calendars.moments import in_words, iso
from cell_model.cell.model import Cell, Step

ROUNDING = 1e-7
"""Work that ends this much after a period still fits: decimals are not exact in binary."""
_WEEK_H = 7 * 24


class Timetable:
    def __init__(self, cell: Cell, starts_at: float) -> None:
        """Times count from `starts_at`, in seconds since the epoch."""
        self._cell, self.starts_at = cell, starts_at
        self._known: dict[str, tuple[float, list[Period], Iterator[Period]]] = {}

    def epoch(self, at: float) -> float:
        return self.starts_at + at * self._cell.unit_s

    def date(self, at: float) -> str:
        """In ISO 8601."""
        return iso(self.epoch(at), self._cell.zone)

    def in_words(self, at: float) -> str:
        return in_words(self.epoch(at), self._cell.zone)

    def periods(self, calendar: str | None, since: float = 0) -> Iterator[Period]:
        """Those that end after `since`. With no calendar, one with no end."""
        if calendar is None:
            yield -math.inf, math.inf
            return
        known, later = self._periods_around(calendar, since)
        for index in count(bisect_right(known, since, key=itemgetter(1))):
            if index == len(known):
                known.append(next(later))
            if known[index][1] > since:
                yield known[index]
            if known[index][1] == math.inf:
                return

    def _periods_around(self, calendar: str, since: float) -> tuple[list[Period], Iterator[Period]]:
        """Questions come close together in time, so the periods that they have needed are kept."""
        first, known, later = self._known.get(calendar, (math.inf, [], iter(())))
        hour = 3600 / self._cell.unit_s
        reached = known[-1][1] if known else first
        if not first <= since <= min(reached + _WEEK_H * hour, first + 60 * _WEEK_H * hour):
            first = since - hour * (_WEEK_H if known and since < first else 1)
            known, origin, unit_s = [], self.starts_at, self._cell.unit_s
            later = (
                ((begins - origin) / unit_s, (ends - origin) / unit_s)
                for begins, ends in self._cell.calendars[calendar].periods(self.epoch(first))
            )
            self._known[calendar] = first, known, later
        return known, later

    def begins(self, calendar: str | None, at: float, lasts: float) -> float:
        """The first moment, from `at` on, from which work of this length fits into one period."""
        if calendar is None:
            return at
        return next(
            max(at, opens)
            for opens, closes in self.periods(calendar, at - 2 * ROUNDING)
            if max(at, opens) + lasts <= closes + ROUNDING
        )

    def after_open_time(self, calendar: str | None, at: float, lasts: float) -> float:
        """When the calendar has been open for so long in all, from `at` on."""
        for opens, closes in self.periods(calendar, at):
            if (at := max(at, opens)) + lasts < closes:
                break
            lasts -= closes - at
        return at + lasts

    def steps(self, step: int, arrival: float) -> Iterator[tuple[Step, float, float]]:
        """This step and the rest of its stay, each with its beginning and its end."""
        following: int | None = step
        while following is not None:
            own = self._cell.steps[following]
            begins = self.begins(self._cell.calendar_of(own), arrival, own.time)
            arrival, following = begins + own.time, own.then
            yield own, begins, arrival

    def stay_ends(self, step: int, arrival: float) -> float:
        own = self._cell.steps[step]
        if not self._cell.calendars or self._cell.calendar_of(own) is None:
            return arrival + own.stay
        return max(ends for _, _, ends in self.steps(step, arrival))

    def setup(self, machine: str, before: str | None, family: str, emptied: float) -> Period | None:
        """The beginning and the end of the set-up that a slot needs for a part of this family, if any."""
        setup = self._cell.setups.get(machine)
        if setup is None or not family or family == before:
            return None
        lasts = setup.takes(before, family)
        begins = self.begins(setup.calendar, emptied, lasts)
        return begins, begins + lasts
