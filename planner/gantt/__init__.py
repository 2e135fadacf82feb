"""Pictures and tables of a plan."""

import os
from pathlib import Path

from cell_model.cell.model import Cell
from cell_model.errors import InputError, number, quote
from cell_model.files import write_file
from cell_model.plans.plan import Plan
from cell_model.plans.verify import verify
from planner.gantt.chart import lay_out
from planner.gantt.markup import as_html, as_svg
from planner.gantt.table import as_csv

__all__ = ["InvalidPlanError", "plan_csv", "write_gantt"]

SUFFIXES = (".svg", ".png", ".html", ".htm", ".csv")


class InvalidPlanError(InputError):
    """A plan that breaks a rule has no true picture."""


def _checked(cell: Cell, plan: Plan) -> Cell:
    if violation := verify(cell, plan):
        raise InvalidPlanError(f"invalid: {violation}")
    return plan.applied_to(cell)


def check_suffix(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(
            f"{path}: cannot tell the format from {quote(path.suffix)}. "
            "End the name in .svg, .png, .html or .csv."
        )


def plan_csv(cell: Cell, plan: Plan) -> bytes:
    """A row per move, as a file that spreadsheets open. Raises InputError for a plan that is not valid."""
    return as_csv(_checked(cell, plan), plan)


def write_gantt(
    cell: Cell, plan: Plan, path: str | os.PathLike[str], *, start: float = 0, end: float | None = None
) -> None:
    """Write the chart as SVG, PNG or HTML, or the moves as CSV, by the file's suffix. Raises InputError.

    `start` and `end` limit a chart to that stretch of time.
    """
    file = Path(path)
    check_suffix(file)
    write_file(file, render(cell, plan, file.suffix.lower(), start, end))


def render(cell: Cell, plan: Plan, suffix: str, start: float = 0, end: float | None = None) -> str | bytes:
    if suffix == ".csv":
        return plan_csv(cell, plan)
    cell = _checked(cell, plan)
    whole = plan.makespan or 1
    last = whole if end is None else min(end, whole)
    if not 0 <= start < last - 1e-6 * bool(start):
        raise InputError(
            f"nothing lies between {number(start)} and {number(last)}. "
            f"Choose a stretch of time from 0 to {number(plan.makespan)}."
        )
    chart = lay_out(cell, plan, start, last)
    if suffix == ".png":
        from planner.gantt.raster import as_png

        return as_png(chart)
    return as_svg(chart) if suffix == ".svg" else as_html(chart)
