"""The tables of a cell file for calendars and set-ups."""

from datetime import date
from typing import Annotated
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, Field

from cell_model import limits
from cell_model.calendars.hours import read_hours
from cell_model.calendars.moments import YEARS
from cell_model.errors import quote, suggest
from cell_model.spec_types import Label, Table, Time


def _check_zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = sorted(available_timezones())
        cities = [zone for zone in known if zone.casefold().endswith(f"/{name.casefold()}")]
        hint = suggest(cities[0] if cities else name, known)
        if not hint.startswith("Did"):
            hint = 'Write one such as "Europe/Berlin".'
        raise ValueError(f"no time zone named {quote(name)}. {hint}") from None
    return name


def _check_hours(text: str) -> str:
    read_hours(text)
    return text


def _check_date(value: object) -> str:
    """TOML has dates of its own, which need no quotes."""
    try:
        if (day := date.fromisoformat(str(value))).year in YEARS:
            return day.isoformat()
    except ValueError:
        pass
    raise ValueError(f'found {quote(value)}. Write a date such as "2027-03-26".')


TimeZone = Annotated[str, AfterValidator(_check_zone)]


class CalendarSpec(Table):
    open: list[Annotated[str, AfterValidator(_check_hours)]] = Field(
        min_length=1, max_length=limits.CALENDAR_LINES, description='Such as "Mon-Fri 06:00-14:00".'
    )
    closed: list[Annotated[str, BeforeValidator(_check_date)]] = Field(
        [], max_length=limits.CLOSED_DATES, description="No period begins on these dates."
    )


class SetupSpec(Table):
    time: Time
    manual: bool = Field(False, description="A person does it, and confirms it.")
    calendar: str | None = Field(None, description="It must fit into one of this calendar's periods.")
    between: dict[Label, dict[Label, Time]] = Field({}, description="Other times, from a family to a family.")

    def takes(self, before: str | None, family: str) -> float:
        """From one family, or from an unknown one, to another."""
        return self.between.get(before or "", {}).get(family, self.time)
