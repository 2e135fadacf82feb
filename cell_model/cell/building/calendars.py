"""Builds a cell's calendars, and checks its manual machines and set-ups."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

from cell_model.calendars.calendar import Calendar
from cell_model.calendars.hours import read_hours
from cell_model.cell.model import Cell
from cell_model.errors import InputError, number, quote, unknown


def with_calendars(cell: Cell) -> Cell:
    """Raises InputError."""
    if cell.zone is None and cell.spec.calendars:
        raise InputError('calendars: their hours are local. Add a time zone: timezone = "Europe/Berlin".')
    calendars = {
        name: Calendar(
            (hours for line in stated.open for hours in read_hours(line)),
            map(date.fromisoformat, stated.closed),
            cell.zone,
        )
        for name, stated in cell.spec.calendars.items()
        if cell.zone
    }
    cell = replace(cell, calendars=calendars)
    _check_machines(cell)
    _check_steps(cell)
    return replace(cell, warnings=(*cell.warnings, *_unused(cell)))


def _check_machines(cell: Cell) -> None:
    for name, machine in cell.spec.machines.items():
        for key in (key for key in ("mapping", "heartbeat") if machine.manual and getattr(machine, key)):
            raise InputError(
                f"machines.{name}.{key}: a manual machine has no device. Remove {key}, or manual."
            )
        for where, own in ((name, machine), (f"{name}.setup", machine.setup)):
            if own and own.calendar is not None and own.calendar not in cell.calendars:
                raise InputError(
                    f"machines.{where}.calendar: {unknown('calendar', own.calendar, cell.calendars)}"
                )
        if (setup := machine.setup) is None:
            continue
        longest = max([setup.time, *(time for row in setup.between.values() for time in row.values())])
        _check_fit(cell, f"machines.{name}.setup", setup.calendar, longest)


def _check_steps(cell: Cell) -> None:
    for step in (step for step in cell.steps if step.kind == "work"):
        where = f"products.{step.product}.route, step {step.number}"
        _check_fit(cell, where, cell.spec.machines[step.machine].calendar, step.time)
        if step.then is not None and (after := cell.steps[step.then]).family != step.family:
            raise InputError(
                f"{where}: its family is {quote(step.family)}, and that of step {after.number} on the same "
                f"machine is {quote(after.family)}. Give steps in a row the same family."
            )


def _check_fit(cell: Cell, where: str, calendar: str | None, time: float) -> None:
    if calendar and time > (longest := cell.calendars[calendar].longest_s / cell.unit_s):
        unit = cell.spec.time_unit
        raise InputError(
            f"{where}: {number(time)} {unit} fits no period of the calendar {quote(calendar)}, whose longest "
            f"is {number(longest)} {unit}. Split the work, or open for longer."
        )


def _unused(cell: Cell) -> Iterator[str]:
    used = {m.calendar for m in cell.spec.machines.values()} | {s.calendar for s in cell.setups.values()}
    yield from (
        f"calendars.{name}: no machine or set-up uses it" for name in cell.calendars if name not in used
    )
    for name, setup in cell.setups.items():
        where, known = f"machines.{name}.setup.between", cell.families_on(name)
        for family in dict.fromkeys(each for before, row in setup.between.items() for each in (before, *row)):
            if family not in known:
                yield f"{where}: its steps have {unknown('family', family, known).removesuffix('.')}"
        for family in (before for before, row in setup.between.items() if before in row):
            yield f"{where}: from {quote(family)} to itself there is no set-up, so that time is not used"
