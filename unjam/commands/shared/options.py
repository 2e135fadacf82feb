"""Arguments that several commands share."""

import json
import math
import time
from datetime import UTC, datetime
from enum import StrEnum
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from cell_model.cell.model import Cell


PolicyChoice = StrEnum("PolicyChoice", "rp1 rp2 rp3 rp4 rp5 exact")


def _finite(value: float | None) -> float | None:
    """A range check lets "nan" through."""
    if value is not None and not math.isfinite(value):
        raise typer.BadParameter("must be a finite number.")
    return value


finite_option = partial(typer.Option, callback=_finite)


CellPath = Annotated[Path, typer.Argument(metavar="CELL", help="A cell file.", show_default=False)]
CellOrShopPath = Annotated[
    Path, typer.Argument(metavar="CELL", help="A cell file or a job shop instance.", show_default=False)
]
PlanPath = Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file.", show_default=False)]
OrdersOption = Annotated[
    Path | None,
    typer.Option("--orders", metavar="FILE", help="A CSV or xlsx table that replaces the orders."),
]
MeansOption = Annotated[
    list[str] | None,
    typer.Option(
        metavar="WORD=MEANING",
        help="What a word in the order file means. A status: make or skip. A heading: id, product, quantity, "
        "release, due, priority, status, made, remaining, parameters.NAME or ignore. May be repeated.",
    ),
]
PolicyOption = Annotated[PolicyChoice | None, typer.Option(help="Default: the cell file's.")]
LoemOption = Annotated[
    bool | None, typer.Option("--loem/--no-loem", help="For rp1 to rp5. Default: the cell file's.")
]
StartOption = Annotated[
    str | None,
    typer.Option(
        "--start",
        metavar="TIME",
        help="When the work begins, for a cell with calendars: ISO 8601, as 2027-01-04T06:00. Default: now.",
    ),
]
SeedOption = Annotated[int, typer.Option(min=0, max=2**31 - 1, help="Seeds every random choice.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def open_cell(
    path: Path,
    *,
    instances: bool = True,
    orders: Path | None = None,
    means: list[str] | None = None,
    policy: PolicyChoice | None = None,
    loem: bool | None = None,
) -> "Cell":
    """The cell with the command line's replacements in its spec and orders."""
    from dataclasses import replace

    from cell_model.cell.loading import load_cell

    cell = load_cell(path, instances=instances)
    changes = {"policy": policy and policy.value, "loem": loem}
    spec = cell.spec.model_copy(update={key: value for key, value in changes.items() if value is not None})
    return with_order_file(replace(cell, spec=spec), orders, means)


def with_order_file(
    cell: "Cell", orders: Path | None, means: list[str] | None, starts_at: float | None = None
) -> "Cell":
    """Dates in the file count from `starts_at`, or else from now."""
    if orders is None:
        if means:
            raise typer.BadParameter("--means is about an order file. Give --orders as well.")
        return cell

    from cell_model.orders.reader import load_orders
    from cell_model.orders.words import stated_meanings

    started = None if starts_at is None else datetime.fromtimestamp(starts_at, UTC)
    return cell.with_orders(load_orders(orders, cell, started=started, means=stated_meanings(means)))


def start_of(cell: "Cell", start: str | None) -> float | None:
    """What `--start` states, or else now, in seconds since the epoch. None for a cell with no calendars."""
    from cell_model.calendars.moments import parse_moment
    from cell_model.errors import errors_in

    with errors_in("--start"):
        moment = time.time() if start is None else parse_moment(start, cell.zone)
    if start is not None and not cell.calendars:
        typer.echo("--start has no effect: the cell has no calendars.", err=True)
    return round(moment) if cell.calendars else None


def print_json(document: object) -> None:
    print(json.dumps(document, indent=2))
