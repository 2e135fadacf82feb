"""A plan as CSV."""

import csv
import io
from collections.abc import Iterator

from cell_model.cell.model import Cell
from cell_model.errors import number
from cell_model.files import as_text_in_spreadsheet
from cell_model.plans.plan import Plan
from cell_model.plans.timetable import Timetable
from planner.gantt.timeline import Visit, visits

COLUMNS = (
    "move",
    "part",
    "order",
    "product",
    "from",
    "to",
    "vehicle",
    "start",
    "arrival",
    "step",
    "done",
    "blocked",
)
REAL_CELL_COLUMNS = ("stay", "pallet")
SETUP_COLUMNS = ("family", "setup_start", "setup_end")
CALENDAR_COLUMNS = ("waits", "start_date", "done_date")


def as_csv(cell: Cell, plan: Plan) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    timed = SETUP_COLUMNS * bool(cell.setups) + CALENDAR_COLUMNS * bool(cell.calendars)
    writer.writerow(COLUMNS + REAL_CELL_COLUMNS * bool(cell.beyond_the_paper) + timed)
    timetable = Timetable(cell, plan.origin)
    for count, visit in enumerate(visits(cell, plan), 1):
        move, part, step, _, arrival, done, left, pallet, *_ = visit
        names = (part.id, part.order, part.product, move.source, move.target, move.vehicle)
        stay = (step.number, number(done), number(max(left - done, 0))) if step else ("", "", "")
        more = (
            [step.kind if step else "", as_text_in_spreadsheet(pallet or "")] if cell.beyond_the_paper else []
        )
        more += _time_rules(cell, timetable, visit)
        writer.writerow(
            [count, *map(as_text_in_spreadsheet, names), number(move.start), number(arrival), *stay, *more]
        )
    # Without the mark, Excel reads UTF-8 as a local code page.
    return text.getvalue().encode("utf-8-sig")


def _time_rules(cell: Cell, timetable: Timetable, visit: Visit) -> Iterator[str]:
    step = visit.step
    if cell.setups:
        yield as_text_in_spreadsheet(step.family) if step and step.machine in cell.setups else ""
        yield from map(number, visit.setup) if visit.setup else ("", "")
    if cell.calendars:
        yield number(sum(end - start for start, end in visit.waits)) if step else ""
        yield timetable.date(visit.move.start)
        yield timetable.date(visit.done) if step else ""
