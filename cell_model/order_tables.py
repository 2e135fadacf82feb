"""Finds the table of orders in CSV text or in a workbook: its header, its columns and its rows."""

import csv
import difflib
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import islice
from typing import Any

from cell_model import limits
from cell_model.errors import InputError, LimitError, number, quote
from cell_model.workbook import Sheets

REQUIRED = ("id", "product", "quantity")
_OTHER_NAMES = {
    "id": ("orderid", "order", "orderno", "ordernr", "ordernumber", "workorder", "po"),
    "product": ("productname", "productid", "item", "article", "partno", "partnumber"),
    "quantity": ("qty", "orderquantity", "orderqty"),
    "release": ("releasedate", "releasetime", "earlieststart"),
    "due": ("duedate", "duetime", "dueby", "deadline"),
    "priority": ("prio",),
}
_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 100
_NOTE = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")
_TOTAL = re.compile(r"(((grand|sub)[ -]?)?totals?|sum|summe|gesamt) ?:?", re.IGNORECASE)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff\xad"))

_Row = tuple[int, Sequence[Any]]


class Exact(str):
    """A number that a workbook stored as one, so that its point is a decimal point."""


@dataclass(frozen=True)
class Table:
    place: str
    """Goes before a row's number in messages."""
    headings: dict[str, str]
    notes: dict[str, str]
    """What each heading has in brackets, such as a unit."""
    rows: list[tuple[int, dict[str, str]]]
    """Each row's number in the file, and its values by column. Empty values are left out."""


def table_in_text(text: str) -> Table:
    stated = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    separators = stated[1] if stated and stated[1] not in '" ' else _SEPARATORS
    # The wrong separator can trip over quotes, so only the one that finds a header reads strictly.
    tops = {s: list(islice(_csv_rows(text, s, strict=False), _HEADER_WITHIN)) for s in separators}
    separator = max(tops, key=lambda s: _best_header(tops[s])[0])
    header = _header(tops[separator], "")
    return _table("", header, _csv_rows(text, separator, strict=True, after=header[0]), can_slip=True)


def table_in_sheets(sheets: Sheets) -> Table:
    rows = {
        name: [(n, row) for n, row in enumerate(all_rows, 1) if any(row)] for name, all_rows in sheets.items()
    }
    scores = {name: _best_header(rows[name][:_HEADER_WITHIN])[0] for name in rows}
    if len(full := [name for name, score in scores.items() if score == len(REQUIRED)]) > 1:
        raise InputError(
            f"the sheets {quote(full[0])} and {quote(full[1])} both hold orders. Hide or remove one."
        )
    name = max(scores, key=scores.__getitem__, default="")
    place = f"sheet {quote(name)}, " if len(sheets) > 1 else ""
    header = _header(rows.get(name, [])[:_HEADER_WITHIN], place)
    return _table(place, header, (row for row in rows[name] if row[0] > header[0]), can_slip=False)


def _csv_rows(text: str, separator: str, *, strict: bool, after: int = 0) -> Iterator[_Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    count = line = 0
    try:
        for count, cells in enumerate(reader, 1):
            # The reader takes an unclosed quote to run to the end, and would swallow the orders below it.
            if strict and count > after and reader.line_num > line + 1:
                _check_quotes(cells, separator, count)
            line = reader.line_num
            if count > after and any(cells):
                yield count, cells
            if count > limits.ORDER_FILE_ROWS and strict:
                raise LimitError(f"more rows than the limit of {limits.ORDER_FILE_ROWS:,}. Split the file.")
    except csv.Error:
        if strict:
            raise InputError(f'row {count + 1}: a value is far too long. Is a quote (") left open?') from None


def _check_quotes(cells: Sequence[str], separator: str, row: int) -> None:
    for cell in cells:
        if any(line.count(separator) >= max(len(cells) - 1, 2) for line in cell.split("\n")[1:]):
            raise InputError(f'row {row}: a quoted value runs on over other rows. Close its quote (").')


def _text(value: Any) -> str:
    if isinstance(value, timedelta):
        return f"{number(value.total_seconds())} s"
    if isinstance(value, int | float) and not isinstance(value, bool):
        return Exact(f"{value:.15g}")
    text = str(value).translate(_INVISIBLE).strip()
    # Exports write ="007" so that a spreadsheet keeps the zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _key(heading: Any) -> str:
    return re.sub(r"[\W_]", "", _NOTE.sub("", _text(heading)[:100]).casefold())


def _columns(cells: Sequence[Any]) -> dict[str, list[int]]:
    """Where each column is. Its own name wins over other names for it."""
    keys = [_key(cell) for cell in cells[:1000]]
    found = {
        name: [n for n, key in enumerate(keys) if key == name]
        or [n for n, key in enumerate(keys) if key in others]
        for name, others in _OTHER_NAMES.items()
    }
    return {name: places for name, places in found.items() if places}


def _best_header(rows: Sequence[_Row]) -> tuple[int, _Row]:
    scored = ((len(_columns(row[1]).keys() & REQUIRED), row) for row in rows)
    return max(scored, key=lambda entry: entry[0], default=(0, (1, [])))


def _header(rows: Sequence[_Row], place: str) -> _Row:
    score, (row, cells) = _best_header(rows)
    if not score:
        raise InputError(
            "found no header row. Put the column names id, product and quantity above the orders, "
            "with commas, semicolons or tabs between them."
        )
    columns = _columns(cells)
    unused = {_key(cell): _text(cell) for cell in cells[:1000]}
    for name, places in columns.items():
        unused.pop(_key(cells[places[0]]), None)
        if len(places) > 1:
            first, second = (quote(_text(cells[n])) for n in places[:2])
            raise InputError(f"{place}row {row}: {first} and {second} could both be the {name}. Rename one.")
    for name in (name for name in _OTHER_NAMES if name not in columns):
        for spelling in (name, *_OTHER_NAMES[name]):
            if close := difflib.get_close_matches(spelling, unused, n=1, cutoff=0.85):
                raise InputError(
                    f"{place}row {row}: is the column {quote(unused[close[0]])} the {name}? "
                    f'Name it "{name}", or something quite different to have it ignored.'
                )
        if name in REQUIRED:
            raise InputError(f'{place}row {row}: no column is named "{name}". Add it, or rename one.')
    return row, cells


def _table(place: str, header: _Row, rows: Iterable[_Row], *, can_slip: bool) -> Table:
    columns = {name: places[0] for name, places in _columns(header[1]).items()}
    headings = {name: _text(header[1][n]) for name, n in columns.items()}
    notes = {name: note[1].strip() for name, text in headings.items() if (note := _NOTE.search(text))}
    width = max(n for n, cell in enumerate(header[1], 1) if _text(cell))
    found = []
    for row, cells in rows:
        values = {name: text for name, n in columns.items() if n < len(cells) and (text := _text(cells[n]))}
        if _is_decoration(values, headings, cells):
            continue
        # In text, a value beyond the last column means that the others have slipped.
        if can_slip and any(_text(cell) for cell in cells[width:]):
            raise InputError(
                f"{place}row {row}: has more values than the header has columns. "
                "Put quotes around a value with the separator in it, or name the extra column."
            )
        found.append((row, values))
        if len(found) > limits.PARTS:
            raise LimitError(f"{place}row {row}: past the limit of {limits.PARTS:,} parts. Split the file.")
    return Table(place, headings, notes, found)


def _is_decoration(values: dict[str, str], headings: dict[str, str], cells: Sequence[Any]) -> bool:
    """An empty row, a ruler, a repeated header, a comment or a total."""
    if values == headings or not any(text.strip("-=_:+` ") for text in values.values()):
        return True
    first = next(text for cell in cells if (text := _text(cell)))
    if first.startswith("#") and (first[1:2] in " #" or not any(map(_text, cells[1:]))):
        return True
    return bool(_TOTAL.fullmatch(first)) and values.get("product", first) == first
