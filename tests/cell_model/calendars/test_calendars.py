from datetime import UTC, date, datetime, timedelta
from itertools import pairwise, takewhile
from random import Random
from zoneinfo import ZoneInfo

import pytest

from cell_model.calendars.calendar import Calendar
from cell_model.calendars.hours import Hours, read_hours
from cell_model.calendars.moments import parse_moment
from cell_model.errors import InputError

BERLIN = ZoneInfo("Europe/Berlin")
WEEKDAYS = [Hours(day, 360, 840) for day in range(5)]


@pytest.mark.parametrize(
    "text",
    [
        "Mon-Fri 06:00-14:00",
        "mon-fri 6:00-14:00",
        "MON \u2013 FRI 6:00\u201314:00",
        "Monday to Friday, 6.00 to 14.00",
        "Mo-Fr: 6-14",
        "Mon, Tues, Wed & Thurs.-Fri 6am-2pm",
        " weekdays\u00a06h00\u221214h00 ",
    ],
)
def test_hours_are_read_as_people_write_them(text):
    assert read_hours(text) == WEEKDAYS


def test_days_and_hours_wrap_around():
    assert read_hours("Sun-Mon 22:00-04:00") == [Hours(6, 1320, 1680), Hours(0, 1320, 1680)]
    assert read_hours("Sat 0:00-24:00") == read_hours("Sat 12am-12am") == [Hours(5, 0, 1440)]
    assert read_hours("Sat 6:00-12:00, 12:30-15:00") == [Hours(5, 360, 720), Hours(5, 750, 900)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("06:00-14:00", "needs days"),
        ("Mon-Fri", "needs days"),
        ("", "needs days"),
        (", 6-14", "names no day"),
        ("Di-Do 06:00-14:00", '"di" is not a day'),
        ("T 06:00-14:00", '"t" is not a day'),
        ("Mon- 06:00-14:00", '"" is not a day'),
        ("Mon 06:00", "not from one time of day to another"),
        ("Mon 06:00-25:00", '"25:00" is not a time of day'),
        ("Mon 06:60-14:00", '"06:60" is not a time of day'),
        ("Mon 24:00-04:00", "24:00 can only end"),
        ("Mon 9-5", "two things"),
        ("Mon 1-5pm", "two things"),
        ("Mon " + "6-7," * 9999, "needs days"),
    ],
    ids=lambda value: value[:24],
)
def test_hours_that_cannot_be_read_get_the_right_form(text, cause):
    with pytest.raises(ValueError, match='Write it as "Mon-Fri 06:00-14:00"') as error:
        read_hours(text)
    assert cause in str(error.value)


@pytest.mark.parametrize(("saturday", "hours"), [("2027-03-20", 6), ("2027-03-27", 5), ("2027-10-30", 7)])
def test_a_night_on_which_the_clocks_change_is_shorter_or_longer(saturday, hours):
    calendar = Calendar(read_hours("Sat 22:00-04:00"), [], BERLIN)
    begins, ends = next(calendar.periods(parse_moment(saturday, BERLIN)))
    assert begins == parse_moment(f"{saturday}T22:00", BERLIN)
    assert ends - begins == hours * 3600


def test_a_calendar_that_is_always_open_closes_only_on_its_dates():
    calendar = Calendar(read_hours("daily 00:00-24:00"), [date(2999, 1, 1)], BERLIN)
    (_, closes), (opens, never) = calendar.periods(parse_moment("2027-01-01", BERLIN))
    assert (closes, opens) == (parse_moment("2999-01-01", BERLIN), parse_moment("2999-01-02", BERLIN))
    assert never == calendar.longest_s == float("inf")


def is_open_by_the_wall_clock(moment, hours, closed, zone):
    local = datetime.fromtimestamp(moment, zone)
    for back in (0, 1):
        day, minute = local.date() - timedelta(back), local.hour * 60 + local.minute + 1440 * back
        if day not in closed and any(d == day.weekday() and a <= minute < b for d, a, b in hours):
            return True
    return False


@pytest.mark.parametrize("seed", range(30))
def test_periods_agree_with_a_clock_on_the_wall(seed):
    rng = Random(seed)
    zone = ZoneInfo(rng.choice(["Europe/Berlin", "America/Santiago", "Australia/Lord_Howe", "UTC"]))
    first = rng.choice([date(2027, 3, 24), date(2027, 10, 26), date(2027, 9, 1), date(2027, 9, 29)])
    begins = [30 * rng.randrange(48) for _ in range(rng.randint(1, 12))]
    hours = [Hours(rng.randrange(7), at, at + 30 * rng.randint(1, 48)) for at in begins]
    hours += [Hours(day, 360, 1800) for day in range(7) if seed % 4 == 0]
    closed = {first + timedelta(rng.randrange(12)) for _ in range(rng.randint(0, 3))}
    since = datetime(first.year, first.month, first.day, tzinfo=UTC).timestamp()
    until = since + 12 * 86_400
    periods = list(takewhile(lambda period: period[0] < until, Calendar(hours, closed, zone).periods(since)))
    assert all(one[1] < other[0] for one, other in pairwise(periods))
    for moment in range(int(since) + 900, int(until), 1800):
        local = datetime.fromtimestamp(moment, zone)
        if local.replace(fold=0).utcoffset() == local.replace(fold=1).utcoffset():  # Not passed twice.
            expected = is_open_by_the_wall_clock(moment, hours, closed, zone)
            assert any(a <= moment < b for a, b in periods) == expected, local


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tomorrow", "Write a time such as"),
        ("0001-01-01", "the year 1"),
        ("2027-03-28T02:30", "the clocks change"),
        ("2027-10-31T02:30", "the clocks change"),
    ],
)
def test_a_time_that_is_none_or_two_is_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_moment(text, BERLIN)
