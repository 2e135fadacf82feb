"""Reads days and hours as people write them, such as "Mon-Fri 06:00-14:00"."""

import re
from typing import NamedTuple

from cell_model.errors import quote

DAY = 24 * 60
_DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_SETS = {"daily": "mon-sun", "every day": "mon-sun", "weekdays": "mon-fri", "weekends": "sat-sun"}
_DASH = re.compile(r"\s*(?:[-\u2010-\u2015\u2212]|\bto\b)\s*")
_AND = re.compile(r"\s*(?:[,;&+]|\band\b)\s*")
_TIME = re.compile(r"(\d{1,2})(?:[:.h](\d\d))? ?(am|pm)?", re.ASCII)


class Hours(NamedTuple):
    """One period of each week, in minutes from the midnight that begins its day."""

    weekday: int
    """Monday is 0."""
    begins: int
    ends: int


def read_hours(text: str) -> list[Hours]:
    """Raises ValueError, with the right form."""
    plain = _DASH.sub("-", " ".join(text[:200].casefold().split()))
    try:
        if len(text) > 200 or not (halves := re.fullmatch(r"(\D+?)[ ,:]*(\d.*)", plain)):
            raise ValueError("it needs days, and then hours")
        spans = [_span(span) for span in _AND.split(halves[2])]
        return [Hours(day, *span) for day in _weekdays(halves[1]) for span in spans]
    except ValueError as error:
        raise ValueError(
            f'cannot read {quote(text)}: {error}. Write it as "Mon-Fri 06:00-14:00" or "Sat 22:00-04:00".'
        ) from None


def _weekdays(text: str) -> list[int]:
    days: list[int] = []
    for span in _AND.sub(" ", _SETS.get(text, text)).split():
        first, dash, last = span.partition("-")
        start = _weekday(first)
        length = (_weekday(last) - start) % 7 if dash else 0
        days += [(start + n) % 7 for n in range(length + 1)]
    if not days:
        raise ValueError("it names no day")
    return days


def _weekday(word: str) -> int:
    short = word.removesuffix(".")
    for index, name in enumerate(_DAYS):
        if len(short) > 1 and f"{name}s".startswith(short):
            return index
    raise ValueError(f"{quote(word)} is not a day")


def _span(text: str) -> tuple[int, int]:
    first, _, last = text.partition("-")
    if not (start := _TIME.fullmatch(first)) or not (end := _TIME.fullmatch(last)):
        raise ValueError(f"{quote(text)} is not from one time of day to another")
    begins, ends = _minutes(start), _minutes(end)
    if begins == DAY:
        raise ValueError("24:00 can only end a period")
    if bool(start[3]) != bool(end[3]) or (ends <= begins and not (end[2] or end[3])):
        raise ValueError(f"{quote(text)} can mean two things")  # "9-5" is hardly meant to end at dawn.
    return begins, ends if ends > begins else ends + DAY


def _minutes(time: re.Match[str]) -> int:
    hour, minute, half = int(time[1]), int(time[2] or 0), time[3]
    if minute > 59 or hour * 60 + minute > DAY or (half and not 1 <= hour <= 12):
        raise ValueError(f"{quote(time[0])} is not a time of day")
    return (hour % 12 + 12 * (half == "pm") if half else hour) * 60 + minute
