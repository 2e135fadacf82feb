"""A plan as CSV."""

import csv
import io

from cell_model.cell.model import Cell
from cell_model.errors import number
from cell_model.files import as_text_in_spreadsheet
from cell_model.plans.plan import Plan
from planner.gantt.timeline import visits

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


def as_csv(cell: Cell, plan: Plan) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(COLUMNS + REAL_CELL_COLUMNS * bool(cell.beyond_the_paper))
    for count, (move, part, step, _, arrival, done, left, pallet, *_) in enumerate(visits(cell, plan), 1):
        names = (part.id, part.order, part.product, move.source, move.target, move.vehicle)
        stay = (step.number, number(done), number(max(left - done, 0))) if step else ("", "", "")
        more = (
            (step.kind if step else "", as_text_in_spreadsheet(pallet or "")) if cell.beyond_the_paper else ()
        )
        writer.writerow(
            [count, *map(as_text_in_spreadsheet, names), number(move.start), number(arrival), *stay, *more]
        )
    # Without the mark, Excel reads UTF-8 as a local code page.
    return text.getvalue().encode("utf-8-sig")
