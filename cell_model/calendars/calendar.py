"""Weekly hours in a time zone, as periods in seconds since the epoch."""

import math
from collections.abc import Iterable, Iterator
from datetime import date, datetime, time, timedelta, tzinfo

from cell_model.calendars.hours import DAY, Hours

Period = tuple[float, float]
_WEEK = 7 * DAY
_LAST_DAY = date.max.toordinal() - 4


class Calendar:
    def __init__(self, hours: Iterable[Hours], closed: Iterable[date], zone: tzinfo) -> None:
        self._hours, self._zone = sorted(set(hours)), zone
        self._closed = frozenset(day.toordinal() for day in closed)
        in_three_weeks = (
            (week + day * DAY + begins, week + day * DAY + ends)
            for week in range(0, 3 * _WEEK, _WEEK)
            for day, begins, ends in self._hours
        )
        longest = max(ends - begins for begins, ends in _joined(in_three_weeks))
        self.longest_s = math.inf if longest > _WEEK else longest * 60
        """Of its periods, in a week with no closed date and no change of the clocks."""

    def periods(self, since: float) -> Iterator[Period]:
        """Those that end after `since`, in order. The first may lack some of its time before `since`.

        The last never ends: the calendar is always open by then, or the dates have run out.
        """
        if since > (_LAST_DAY - date(1970, 1, 1).toordinal()) * 86_400:
            return iter([(since, math.inf)])
        first = datetime.fromtimestamp(since, self._zone).toordinal() - 2
        return (period for period in _joined(self._stated(first)) if period[1] > since)

    def _stated(self, day: int) -> Iterator[Period]:
        while day < _LAST_DAY:
            if self.longest_s == math.inf and self._closed.isdisjoint(range(day - 1, day + 3)):
                # Always open, so skip to the next closed date.
                last = min((closed - 1 for closed in self._closed if closed > day), default=None)
                yield self._moment(day, 0), math.inf if last is None else self._moment(last, 0)
                if last is None:
                    return
                day = last - 1
            for weekday, begins, ends in self._hours if day not in self._closed else ():
                if weekday == (day - 1) % 7:
                    yield self._moment(day, begins), self._moment(day, ends)
            day += 1
        yield self._moment(day, 0), math.inf

    def _moment(self, day: int, minutes: int) -> float:
        """A time that the clocks pass twice is the first. One that they skip is the moment of the skip."""
        local = datetime.combine(date.fromordinal(day), time(), self._zone) + timedelta(minutes=minutes)
        while local.timestamp() > local.replace(fold=1).timestamp():
            local += timedelta(minutes=1)
        return local.timestamp()


def _joined(periods: Iterable[Period]) -> Iterator[Period]:
    """Periods that touch or overlap are one. They must come in the order of their beginnings."""
    last = None
    for begins, ends in (period for period in periods if period[1] > period[0]):
        if last and begins > last[1]:
            yield last
            last = None
        last = (last[0], max(last[1], ends)) if last else (begins, ends)
    if last:
        yield last
