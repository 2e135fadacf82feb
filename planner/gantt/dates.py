"""A chart's axis of dates, and the hours in which a calendar is closed. Times are in the cell's unit."""

from collections.abc import Iterator
from datetime import datetime, timedelta

from cell_model.calendars.moments import in_words, local
from cell_model.cell.model import Cell
from cell_model.plans.timetable import Timetable

_HOUR_S, _DAY_S = 3600, 86_400
_STEPS_S = (
    *(1, 2, 5, 10, 15, 30),
    *(60 * minutes for minutes in (1, 2, 5, 10, 15, 30, 60, 120, 180, 360, 720)),
    *(_DAY_S * days for days in (1, 2, *(7 << n for n in range(18)))),
)
_A_MONDAY = datetime(1970, 1, 5)


def date_ticks(
    cell: Cell, timetable: Timetable, start: float, end: float, apart: float
) -> Iterator[tuple[float, str]]:
    """Round local times, at least so far apart. The first of each day has its date."""
    step_s = next((step for step in _STEPS_S if step >= apart * cell.unit_s), _STEPS_S[-1])
    first, last = (local(timetable.epoch(at), cell.zone).replace(tzinfo=None) for at in (start, end))
    # The clocks may go back in between.
    step, spare = timedelta(seconds=step_s), timedelta(hours=1)
    moments = set()
    for n in range((first - spare - _A_MONDAY) // step, (last + spare - _A_MONDAY) // step + 1):
        wall = (_A_MONDAY + n * step).replace(tzinfo=cell.zone)
        moments |= {wall.timestamp(), wall.replace(fold=step_s <= _HOUR_S).timestamp()}
    day = ""
    for moment in sorted(moments):
        if start <= (at := (moment - timetable.starts_at) / cell.unit_s) <= end:
            before, (day, _, hour) = day, in_words(moment, cell.zone).rpartition(" ")
            hour += f":{moment % 60:02.0f}" * (step_s < 60)
            yield at, day if step_s >= _DAY_S else hour if day == before else f"{day} {hour}"


def closed_hours(
    timetable: Timetable, calendar: str, start: float, end: float
) -> Iterator[tuple[float, float]]:
    for opens, closes in timetable.periods(calendar, start):
        if opens > start:
            yield start, min(opens, end)
        if (start := closes) >= end:
            return
