"""The plan file."""

import json
import os
import sys
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, Strict, StrictStr, with_config

from cell_model import limits
from cell_model.calendars.moments import parse_moment
from cell_model.cell.model import Cell
from cell_model.cell.spec import Objective, Order, PolicyName
from cell_model.errors import InputError, LimitError, quote
from cell_model.files import read_text, write_file
from cell_model.validation import Location, plain_place, validate

FORMAT = 1
Moment = Annotated[float, Field(allow_inf_nan=False)]


def _check_start(text: str) -> str:
    try:
        parse_moment(text, UTC)
    except InputError as error:
        raise ValueError(str(error)) from None
    if datetime.fromisoformat(text.strip()).tzinfo is None:
        raise ValueError(f"{quote(text)} has no UTC offset. Add one, such as +01:00.")
    return text


@with_config(ConfigDict(strict=False))  # So that it is read from a table.
@dataclass(frozen=True, slots=True)  # A model would take ten times the memory, and plans are long.
class Move:
    """Carries one part. `start` is the moment at which the pick begins."""

    part: StrictStr
    source: Annotated[StrictStr, Field(alias="from")]
    target: Annotated[StrictStr, Field(alias="to")]
    vehicle: StrictStr
    start: Annotated[Moment, Strict()]
    pallet: StrictStr | None = None
    """The one that a release takes."""


class Plan(BaseModel):
    """Moves in an order in which they can be made one at a time. Keys of other tools are ignored."""

    model_config = ConfigDict(strict=True, frozen=True)

    format: int = FORMAT
    policy: PolicyName
    loem: bool | None = Field(None, description="Default: the cell's.")
    makespan: Moment
    starts_at: Annotated[str, AfterValidator(_check_start)] | None = Field(
        None, description="In a cell with calendars, the date from which its times count."
    )
    lower_bound: Moment | None = Field(None, description="No plan for these orders has a shorter makespan.")
    gap: Moment | None = Field(None, description="(makespan - lower_bound) / makespan")
    objective: Objective | None = None
    tardiness: Moment | None = Field(None, description="The sum over orders of priority times lateness.")
    finishes: dict[str, Moment] | None = Field(None, description="When each order's last part is out.")
    method: str | None = None
    seed: int | None = None
    cell: str | None = Field(None, description="The name of the cell that it was made for.")
    fingerprint: str | None = Field(None, description="Of that cell's machines, vehicles and routes.")
    orders: list[Order] | None = Field(None, description="They replace the cell file's.")
    moves: list[Move] = Field(max_length=limits.MOVES, fail_fast=True)

    @property
    def origin(self) -> float:
        """`starts_at` in seconds since the epoch."""
        return parse_moment(self.starts_at, UTC) if self.starts_at else 0

    def to_json(self) -> str:
        return "".join(self.json_pieces())

    def json_pieces(self) -> Iterator[str]:
        """One move per line, so that people can read and compare plans."""
        yield "{\n"
        for key, value in self.model_dump(exclude={"moves"}, exclude_none=True).items():
            yield f'  "{key}": '
            yield from _listed(value) if isinstance(value, list) else [_compact(value)]
            yield ",\n"
        yield '  "moves": '
        yield from _listed(
            {
                "part": move.part,
                "from": move.source,
                "to": move.target,
                "vehicle": move.vehicle,
                "start": move.start,
            }
            | ({"pallet": move.pallet} if move.pallet else {})
            for move in self.moves
        )
        yield "\n}\n"

    def save(self, path: str | os.PathLike[str]) -> None:
        write_file(Path(path), self.to_json())

    def applied_to(self, cell: Cell) -> Cell:
        """The cell with this plan's orders. Raises InputError if the plan is for another cell."""
        if self.fingerprint not in (None, cell.fingerprint):
            which = (
                f"an earlier version of {quote(cell.name)}"
                if self.cell == cell.name
                else f"another cell ({quote(self.cell)}), not for {quote(cell.name)}"
            )
            raise InputError(
                f"fingerprint: the plan was made for {which}: machines, vehicles, routes or times differ. "
                "Make a new one with `unjam plan`."
            )
        return cell if self.orders is None else cell.with_orders(self.orders)


def _listed(entries: Iterable[Any]) -> Iterator[str]:
    lead = "["
    for entry in entries:
        yield f"{lead}\n    {_compact(entry)}"
        lead = ","
    yield "[]" if lead == "[" else "\n  ]"


def _compact(value: Any) -> str:
    def tidy(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: tidy(entry) for key, entry in item.items()}
        return int(item) if isinstance(item, float) and item.is_integer() else item

    return json.dumps(tidy(value), ensure_ascii=False)


def load_plan(path: str | os.PathLike[str]) -> Plan:
    """Read a plan file. Raises InputError."""
    text = read_text(Path(path), limits.PLAN_FILE_BYTES)
    try:
        return parse_plan(text)
    except InputError as error:
        raise error.within(path) from None


def parse_plan(text: str) -> Plan:
    try:
        data = json.loads(text, object_pairs_hook=_table, parse_float=_number)
    except json.JSONDecodeError as error:
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}. "
            "Correct it, or make a new plan with `unjam plan`."
        ) from None
    except (RecursionError, ValueError):
        raise LimitError("nests too deeply, or holds a huge number. Is it the right file?") from None
    if not isinstance(data, dict) or "format" not in data:
        raise InputError('not a plan: the key "format" is missing. Make one with `unjam plan`.')
    if isinstance(data["format"], int) and data["format"] != FORMAT:
        raise InputError(
            f"format: found {quote(data['format'])}, and this unjam reads format {FORMAT}. "
            "Upgrade unjam, or make a new plan with `unjam plan`."
        )
    return validate(Plan, data, _place)


def _number(text: str) -> float:
    """Some tools write every number with a point, also a quantity."""
    value = float(text)
    return int(value) if value.is_integer() and abs(value) < 2**53 else value


def _table(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """JSON readers differ on which of two equal keys counts. Names recur, so they are shared."""
    table = {key: sys.intern(value) if isinstance(value, str) else value for key, value in pairs}
    if len(table) < len(pairs):
        key = Counter(key for key, _ in pairs).most_common(1)[0][0]
        where = f" in a move of {quote(table['part'])}" if "part" in table else ""
        raise InputError(f"the key {quote(key)} is given twice{where}. Remove one.")
    return table


def _place(location: Location) -> str:
    return plain_place(location).replace("moves, entry", "move", 1)
