"""Dates as people read and write them. Within unjam they are seconds since the epoch."""

from datetime import UTC, datetime, tzinfo

from cell_model.errors import InputError, quote

YEARS = range(1971, 3000)
_LATEST = datetime(9999, 12, 1, tzinfo=UTC).timestamp()
_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")


def parse_moment(text: str | datetime, zone: tzinfo | None) -> float:
    """ISO 8601. A time with no UTC offset is in `zone`, or else in this computer's. Raises InputError."""
    try:
        moment = text if isinstance(text, datetime) else datetime.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f'found {quote(text)}. Write a time such as "2027-01-04T06:00+01:00".') from None
    if moment.year not in YEARS:
        raise InputError(f"found the year {moment.year}. Write one from {YEARS[0]} to {YEARS[-1]}.")
    if moment.tzinfo is None:
        moment = moment.replace(tzinfo=zone)
        if moment.timestamp() != moment.replace(fold=1).timestamp():
            raise InputError(f"the clocks change at {quote(text)}. Add its UTC offset, such as +01:00.")
    return moment.timestamp()


def local(moment: float, zone: tzinfo | None) -> datetime:
    """To the second, in `zone` or else in this computer's."""
    return datetime.fromtimestamp(round(min(moment, _LATEST)), UTC).astimezone(zone)


def iso(moment: float, zone: tzinfo | None) -> str:
    return local(moment, zone).isoformat()


def in_words(moment: float, zone: tzinfo | None) -> str:
    """Such as "Mon 2027-01-04 06:00"."""
    at = local(moment, zone)
    return f"{_DAYS[at.weekday()]} {at:%Y-%m-%d %H:%M}"
