"""Shifts, tasks and "Can I go home?", for the JSON API."""

from collections.abc import Generator
from itertools import islice
from typing import Any, NamedTuple

from pydantic_core import to_json

from cell_model.plans.timetable import Timetable
from controller.core.context import Context
from controller.core.core import Core
from controller.core.ledger import Device
from controller.reporting.tasks import task_board
from controller.reporting.unattended import look_ahead

CLOSURES_LISTED = 400


class Shift(NamedTuple):
    calendar: str
    begins: float
    """The first moment, in seconds of the run, from which the work fits into it."""


def shift_of(context: Context, slot: Device) -> Shift | None:
    """The one that a slot's task, or the step that it has not started yet, has to keep to."""
    cell, ledger, hours = context.cell, context.ledger, context.hours
    if not cell.calendars or slot.kind != "machine" or slot.command or slot.down:
        return None
    if task := slot.task:
        calendar, since, lasts_s = hours.calendar_of(slot.name, task.action), task.sent, task.expected_s
    elif (visit := ledger.inside.get(ledger.holder.get(slot.name, ""))) and visit.stage == "delivered":
        step = cell.steps[visit.step]
        calendar, since, lasts_s = cell.calendar_of(step), visit.since, step.time * ledger.scale
    else:
        return None
    return Shift(calendar, hours.begins(calendar, since, lasts_s)) if calendar else None


def waits_until(context: Context, slot: Device) -> float | None:
    """When the shift begins that the slot is waiting for now, in seconds of the run."""
    if (shift := shift_of(context, slot)) is None:
        return None if slot.down else context.hours.held_until(slot, context.now)
    if slot.task:
        begins = context.hours.task_begins(slot.task, context.now)
    else:
        step = context.cell.steps[context.ledger.inside[context.ledger.holder[slot.name]].step]
        begins = context.hours.begins(shift.calendar, context.now, step.time * context.ledger.scale)
    return begins if begins > context.now else None


def closed_hours(timetable: Timetable, calendar: str, start: float, end: float) -> list[tuple[float, float]]:
    """The gaps between a calendar's periods, from `start` until the first period after `end`."""
    found = []
    for opens, closes in islice(timetable.periods(calendar, start), CLOSURES_LISTED):
        if opens > start:
            found.append((start, opens))
        if (start := closes) > end:
            break
    return found


def board_view(core: Core) -> Generator[None, None, bytes]:
    yield from ()
    return to_json(_time(core) | task_board(core))


def unattended_view(core: Core) -> Generator[None, None, bytes]:
    time = _time(core)
    return to_json(time | {"forecast": (yield from look_ahead(core))})


def _time(core: Core) -> dict[str, Any]:
    return {"time": core.context.now / core.ledger.scale}
