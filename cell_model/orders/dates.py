"""Dates as people write them. Whether the day or the month goes first is settled for the whole file."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo

from dateutil import parser

from cell_model.errors import InputError, quote

_NUMERIC = re.compile(
    r"(?<![\d:.+-])(\d{4}|\d\d?) ?([./-]) ?(\d\d?) ?\2 ?(\d{4}|\d\d?)(?![\d:])\.?", re.ASCII
)
_EAST_ASIAN = re.compile(
    r"(\d{4}) ?[\u5e74\ub144] ?(\d\d?) ?[\u6708\uc6d4] ?(\d\d?) ?[\u65e5\uc77c]", re.ASCII
)
_COMPACT = re.compile(r"^(20\d\d)(\d\d)(\d\d)(?=$|[T ]|\d{6}$)", re.ASCII)
_CLOCK = re.compile(r"\d:\d\d|\d ?[ap]\.?m|^T?\d{4}(\d\d)?(Z|[+-]\d+)?$", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d)?)?", re.ASCII)
_ORDERS = ("dmy", "mdy", "ymd")
_MONTHS = (
    "jan january januar janv janvier enero ene",
    "feb february februar f\u00e9vr f\u00e9vrier febrero",
    "mar march m\u00e4r m\u00e4rz mrz mars marzo",
    "apr april avr avril abr abril",
    "may mai mayo",
    "jun june juni juin junio",
    "jul july juli juil juillet julio",
    "aug august ao\u00fbt ago agosto",
    "sep sept september septembre septiembre",
    "oct october okt oktober octobre octubre",
    "nov november novembre noviembre",
    "dec december dez dezember d\u00e9c d\u00e9cembre dic diciembre",
)
_MONTH_NAMES = {name for names in _MONTHS for name in names.split()}


class _DateWords(parser.parserinfo):
    MONTHS = [tuple(names.split()) for names in _MONTHS]  # type: ignore[misc]  # noqa: RUF012
    JUMP = [*parser.parserinfo.JUMP, "uhr", "de"]  # noqa: RUF012


_PARSER = parser.parser(_DateWords())


def _zone(name: str | None, offset_s: int | None) -> tzinfo | None:
    if offset_s is not None:
        return timezone(timedelta(seconds=offset_s))
    if name is not None:
        raise InputError(
            f"the zone {quote(name)} means different things in different places. Write it as +01:00."
        )
    return None


def _tidy(text: str) -> str:
    text = _COMPACT.sub(r"\1-\2-\3 ", _EAST_ASIAN.sub(r"\1-\2-\3 ", text))
    return re.sub(r"(?i)\b(UTC|GMT) ?(?=[+-]\d)", "", text)  # dateutil would turn the sign of UTC+2 around.


class Dates:
    def __init__(self, texts: Iterable[str], today: date, notes: Iterable[str] = ()) -> None:
        """`texts` are all the values that may be dates. `notes` are headings' hints, such as dd/mm/yy."""
        self._today = today
        self._orders = set(_ORDERS)
        for text in set(texts):
            if (match := _NUMERIC.search(_tidy(text))) and len(match[1]) < 4:
                self._orders &= set(self._days(match) or _ORDERS)
        for order in filter(None, map(_order_in, notes)):
            self._orders &= {order}

    def _days(self, match: re.Match[str]) -> dict[str, date]:
        """The day under each order of day, month and year that fits."""
        days = {}
        for order in _ORDERS:
            year, month, day = ((match[1], match[3], match[4])[order.index(key)] for key in "ymd")
            if len(year) > 1 and len(day) < 3:
                with suppress(ValueError):
                    days[order] = date(int(year) + 2000 * (len(year) == 2), int(month), int(day))
        # 25/03/27 could be in 2025 or 2027, but 03/04/27 is hardly in 2003.
        return {order: day for order, day in days.items() if -1 <= day.year - self._today.year <= 5} or days

    def _day(self, match: re.Match[str]) -> date:
        days = self._days(match)
        if not days:
            raise InputError(f"{quote(match[0])} is not a day of the calendar. Write it as 2027-03-04.")
        fitting = {order: day for order, day in days.items() if order in self._orders} or days
        # Nobody who writes dots puts the month first.
        if match[2] == "." and "dmy" in fitting and self._orders:
            return fitting["dmy"]
        first, *others = sorted(set(fitting.values()))
        if others:
            raise InputError(f"{quote(match[0])} could be {first} or {others[0]}. Write it as one of those.")
        return first

    def read(self, text: str, *, utc: bool = False) -> float:
        """A date, a time today, or both, as a POSIX timestamp. Raises InputError."""
        try:
            moment = self._moment(_tidy(text))
            if moment.tzinfo is None and utc:
                moment = moment.replace(tzinfo=UTC)
            if moment.timestamp() != moment.replace(fold=1).timestamp():
                raise InputError(
                    f"{quote(text)} falls in the hour when the clocks change. Add its zone, such as +01:00."
                )
            return moment.timestamp()
        except (ValueError, ArithmeticError, OSError):
            raise InputError(
                f"{quote(text)} is neither a number nor a whole date. Write it as 90 or as 2027-03-04 14:30."
            ) from None

    def _moment(self, text: str) -> datetime:
        if _ISO.fullmatch(text):  # The usual case, and many times quicker than dateutil.
            return datetime.fromisoformat(text)
        if _MONTH_NAMES.intersection(re.findall(r"[^\W\d]+", text.casefold())):
            # dateutil fills in what is missing, which two different defaults bring to light.
            first, second = (_parse(text, date(year, 1, year % 10)) for year in (2001, 2002))
            if first != second:
                raise ValueError
            return first
        day = self._today
        if match := _NUMERIC.search(text):
            day = self._day(match)
            weekday, text = text[: match.start()], text[match.end() :].strip(" ,")
            if re.search(r"\d", weekday):
                text = f"{weekday} {text}"
            text = re.sub(
                r"^(\d\d?)[.h](\d\d)\b(?:\.(\d\d))?", lambda m: ":".join(filter(None, m.groups())), text
            )
            if not text:
                return datetime.combine(day, time())
        if not _CLOCK.search(text):
            raise ValueError
        moment = _parse(f"{day} {text.removeprefix('T')}", day)
        if moment.date() != day:
            raise ValueError
        return moment


def _parse(text: str, default: date) -> datetime:
    moment: datetime = _PARSER.parse(text, default=datetime.combine(default, time()), tzinfos=_zone)
    return moment


def _order_in(note: str) -> str | None:
    """The order that a heading's note, such as dd/mm/yyyy, gives."""
    match = re.match(r"([dmy])\1*[./-]([dmy])\2*[./-]([dmy])", note.casefold())
    return order if match and (order := "".join(match.groups())) in _ORDERS else None
