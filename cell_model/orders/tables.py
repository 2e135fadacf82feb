"""Finds the table of orders in CSV text or in a workbook: its header, its columns and its rows."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import timedelta
from itertools import chain, islice
from typing import Any, NamedTuple

from cell_model import limits
from cell_model.errors import InputError, LimitError, number, quote
from cell_model.orders.columns import REQUIRED, Header, Row, best_header, find_header
from cell_model.orders.remarks import Remarks
from cell_model.orders.words import HEADINGS, NOTE, TOTALS, Meanings, heading_key, key
from cell_model.orders.workbook import Workbook

_SEPARATORS = ",;\t|"
_HEADER_WITHIN = 100
_COLUMNS_NAMED = 500
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u202a\u202c\u2060\ufeff\xad"))
_TOO_MANY_ROWS = f"more rows than the limit of {limits.ORDER_FILE_ROWS:,}. Split the file."


class StoredNumber(str):
    """A number that a workbook stored as one, so that its point is a decimal point."""


class Entry(NamedTuple):
    """A row that holds an order."""

    row: int
    values: dict[str, str]
    """By column. Empty values are left out."""
    cells: Sequence[str]


@dataclass(frozen=True)
class Table:
    place: str
    """Goes before a row's number in messages."""
    header: Header
    headings: dict[str, str]
    notes: dict[str, str]
    """What each heading has in brackets, such as a unit."""
    entries: list[Entry]
    unused: list[int]
    """The columns that are not read."""
    remarks: Remarks

    def remark(self, entry: Entry, outcome: str) -> None:
        self.remarks.add_row(entry.row, entry.values.get("id") or entry.values.get("product", ""), outcome)


def table_in_text(text: str, meanings: Meanings) -> Table:
    stated = re.match(r'"?sep=(.)', text, re.IGNORECASE)
    separators = stated[1] if stated and stated[1] not in '" ' else _SEPARATORS
    # The wrong separator can trip over quotes, so only the one that finds a header reads strictly.
    tops = {s: list(islice(_csv_rows(text, s, strict=False), _HEADER_WITHIN)) for s in separators}
    separator = max(tops, key=lambda s: best_header(tops[s], meanings)[0])
    header = find_header(tops[separator], "", meanings)
    above = [row for row in tops[separator] if bool(stated) < row[0] < header.row]
    rows = chain(above, _csv_rows(text, separator, strict=True, after=header.row))
    return _table("", header, rows, can_slip=True)


def table_in_workbook(book: Workbook, meanings: Meanings) -> Table:
    rows = {
        name: [(n, list(map(_text, row))) for n, row in enumerate(all_rows, 1) if any(c != "" for c in row)]
        for name, all_rows in book.sheets.items()
    }
    scores = {name: best_header(rows[name][:_HEADER_WITHIN], meanings)[0] for name in rows}
    if len(full := [name for name, score in scores.items() if score == len(REQUIRED)]) > 1:
        raise InputError(
            f"the sheets {quote(full[0])} and {quote(full[1])} both hold orders. Hide or remove one."
        )
    name = max(scores, key=scores.__getitem__, default="")
    place = f"sheet {quote(name)}, " if len(rows) > 1 else ""
    if book.hidden_sheets and not scores.get(name):
        raise InputError(
            f"no visible sheet has the columns id, product and quantity, and {quote(book.hidden_sheets[0])} "
            "is hidden. Show the sheet with the orders."
        )
    header = find_header(rows.get(name, [])[:_HEADER_WITHIN], place, meanings)
    if len(rows[name]) > limits.ORDER_FILE_ROWS:
        raise LimitError(_TOO_MANY_ROWS)
    table = _table(place, header, (row for row in rows[name] if row[0] != header.row), can_slip=False)
    for entry in table.entries:
        if (name, entry.row) in book.hidden_rows:
            table.remark(entry, "hidden or filtered out, but read like any other row.")
    for other in (other for other in rows if other != name and rows[other]):
        table.remarks.add(f"sheet {quote(other)} is ignored: it lacks the column id, product or quantity.")
    for other in book.hidden_sheets:
        table.remarks.add(f"sheet {quote(other)} is ignored: it is hidden.")
    return table


def _csv_rows(text: str, separator: str, *, strict: bool, after: int = 0) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)
    count = line = 0
    try:
        for count, cells in enumerate(reader, 1):
            # The reader takes an unclosed quote to run to the end, and would swallow the orders below it.
            if strict and count > after and reader.line_num > line + 1:
                _check_quotes(cells, separator, count)
            line = reader.line_num
            if count > after and any(cells):
                yield count, list(map(_text, cells))
            if count > limits.ORDER_FILE_ROWS and strict:
                raise LimitError(_TOO_MANY_ROWS)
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
        return StoredNumber(f"{value:.15g}")
    text = str(value)
    text = (text if text.isascii() else text.translate(_INVISIBLE)).strip()
    # Exports write ="007" so that a spreadsheet keeps the zeros.
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _table(place: str, header: Header, rows: Iterable[Row], *, can_slip: bool) -> Table:
    headings = {name: header.cells[n] for name, n in header.columns.items()}
    notes = {name: note[1].strip() for name, text in headings.items() if (note := NOTE.search(text))}
    filled = {n for n, cell in enumerate(header.cells) if cell}
    width, entries, remarks = max(filled) + 1, [], Remarks(place)
    for row, cells in rows:
        if not (first := next(filter(None, cells), "")):
            continue
        values = {name: cells[n] for name, n in header.columns.items() if n < len(cells) and cells[n]}
        kind = "above the header" if row < header.row else _other_than_order(first, values, headings)
        if kind:
            remarks.add_row(row, " ".join(filter(None, cells[:20])), f"left out, as {kind}.")
            continue
        # In text, a value beyond the last column means that the others have slipped.
        if can_slip and any(cells[width:]):
            raise InputError(
                f"{place}row {row}: has more values than the header has columns. "
                "Put quotes around a value with the separator in it, or name the extra column."
            )
        if first.startswith("#") and first not in values.values():
            remarks.add_row(row, first, "read as an order, since the # is in a column that is not used.")
        filled.update(n for n, cell in enumerate(cells) if cell)
        entries.append(Entry(row, values, cells))
    for name, heading in headings.items():
        if name in ("release", "due") and HEADINGS.get(heading_key(heading), ("", 0))[1] > 1:
            remarks.add(f"column {quote(heading)} is read as {name}.")
    if unused := sorted(filled - {*header.columns.values(), *header.flags}):
        names = ", ".join(map(header.name, unused[:_COLUMNS_NAMED]))
        names += ", ..." * (len(unused) > _COLUMNS_NAMED)
        remarks.add(f"columns {names} are ignored." if unused[1:] else f"column {names} is ignored.")
    return Table(place, header, headings, notes, entries, unused, remarks)


def _other_than_order(first: str, values: dict[str, str], headings: dict[str, str]) -> str | None:
    """What a row is, if not an order. `first` is its first value."""
    if values == headings:
        return "a repeated header"
    if first.startswith("#") and (first[1:2] in " #" or set(values.values()) <= {first}):
        is_note = first.strip("# ") and first not in values.values()
        if not (is_note and "product" in values and values.get("quantity", "")[:1].isdigit()):
            return "a comment"
    if not any(text.strip("-=_:+` ") for text in values.values()):
        return "empty in the columns that are used"
    if values.get("product", first) == first and key(first) in TOTALS:
        return "a total"
    return None
