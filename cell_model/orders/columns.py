"""Finds the header of a table of orders, and what each of its columns is for."""

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from cell_model.errors import InputError, quote
from cell_model.orders.words import (
    COLUMNS,
    HEADINGS,
    PARAMETER,
    STATUSES,
    Meanings,
    UnclearWordsError,
    heading_key,
    how_to_say,
    parameter_column,
)

REQUIRED = ("id", "product", "quantity")
_OFTEN_TYPED = (*REQUIRED, "release", "due", "priority")
_LIKE_STATUS = re.compile(
    "statu[st]|^estado|^stato|^etat|" + "|".join(map(heading_key, ("상태", "状態", "状态")))
)
_LIKE_PARAMETER = re.compile(r"param(eter)?s?\.\w", re.IGNORECASE)
_WIDEST = 1000

Row = tuple[int, Sequence[str]]


@dataclass(frozen=True)
class Header:
    row: int
    cells: Sequence[str]
    columns: dict[str, int]
    flags: list[int]
    """Columns such as "Cancelled", which hold yes or no."""
    ignored: list[int]
    """By the user's word."""

    def name(self, index: int) -> str:
        """For messages."""
        heading = self.cells[index] if index < len(self.cells) else ""
        return quote(heading) if heading else f"{index + 1} (no heading)"


def _candidates(cells: Sequence[str], meanings: Meanings) -> dict[str, list[int]]:
    """The places with the best heading for each column. The user's word goes before all."""
    ranked: dict[str, dict[int, list[int]]] = {}
    for index, cell in enumerate(cells[:_WIDEST]):
        stated = meanings.of_heading(cell)
        stated = stated or parameter_column(cell)
        if found := (stated, -1) if stated else HEADINGS.get(heading_key(cell)):
            ranked.setdefault(found[0], {}).setdefault(found[1], []).append(index)
    names = (*COLUMNS, "ignore", *(name for name in ranked if name.startswith(PARAMETER)))
    return {name: ranked[name][min(ranked[name])] for name in names if name in ranked}


def best_header(rows: Sequence[Row], meanings: Meanings) -> tuple[int, Row]:
    """The row that names the most of the required columns, and how many."""
    scored = ((len(_candidates(row[1], meanings).keys() & REQUIRED), row) for row in rows)
    return max(scored, key=lambda entry: entry[0], default=(0, (1, [])))


def find_header(rows: Sequence[Row], place: str, meanings: Meanings) -> Header:
    score, (row, cells) = best_header(rows, meanings)
    if not score:
        raise InputError(
            "found no header row. Put the column names id, product and quantity above the orders, "
            "with commas, semicolons or tabs between them."
        )
    place += f"row {row}"
    found = _candidates(cells, meanings)
    ignored = found.pop("ignore", [])
    for name, places in found.items():
        if len(places) > 1:
            first, second = (cells[n] for n in places[:2])
            raise UnclearWordsError(
                f"{place}: {quote(first)} and {quote(second)} could both be the {name}. "
                f"Rename one, or give {how_to_say(second, 'ignore')}.",
                {}
                if first.casefold() == second.casefold()
                else dict.fromkeys((first, second), (name, "ignore")),
            )
    columns = {name: places[0] for name, places in found.items()}
    rest = [n for n, cell in enumerate(cells[:_WIDEST]) if cell and n not in (*columns.values(), *ignored)]
    flags = [n for n in rest if STATUSES.get(heading_key(cells[n]).removeprefix("is")) in ("closed", "held")]
    for n in (n for n in rest if _LIKE_PARAMETER.match(cells[n])):
        raise UnclearWordsError(
            f"{place}: is the column {quote(cells[n])} a parameter? "
            f'Name it "{PARAMETER}NAME", or give {how_to_say(cells[n], "ignore")}.',
            {cells[n]: ("ignore",)},
        )
    unused = {heading_key(cells[n]): cells[n] for n in rest if n not in flags}
    for name in (name for name in (*_OFTEN_TYPED, "status") if name not in columns):
        if heading := _resembling(name, unused):
            raise UnclearWordsError(
                f"{place}: is the column {quote(heading)} the {name}? "
                f"Rename it, or give {how_to_say(heading, name, 'ignore')}.",
                {heading: (name, "ignore")},
            )
        if name in REQUIRED:
            raise InputError(
                f'{place}: no column is named "{name}". '
                f"Add it, rename one, or give {how_to_say('HEADING', name)}."
            )
    return Header(row, cells, columns, flags, ignored)


def _resembling(name: str, unused: dict[str, str]) -> str | None:
    if name == "status" and (like := next(filter(_LIKE_STATUS.search, unused), None)):
        return unused[like]
    for spelling in (name, *(COLUMNS[name][1] if name in _OFTEN_TYPED else ())):
        if close := difflib.get_close_matches(spelling, unused.keys() - HEADINGS.keys(), n=1, cutoff=0.85):
            return unused[close[0]]
    return None
