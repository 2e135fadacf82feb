"""Reads orders from a CSV file or a workbook, as an ERP or a person saves them.

A file gives the orders that a clean one would, or an error that names the row. Whatever it holds
besides is named in a remark.
"""

import os
import re
import time
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any, NamedTuple

from cell_model import limits
from cell_model.cell.model import Cell
from cell_model.cell.spec import Order
from cell_model.errors import InputError, LimitError, errors_in, number, quote, unknown, warn
from cell_model.files import read_bytes
from cell_model.orders.encodings import table_in_csv
from cell_model.orders.numbers import (
    BLANKS,
    PIECES,
    VALUE_LENGTH,
    Numbers,
    folded,
    plain,
    seconds_in,
    split_unit,
)
from cell_model.orders.status import open_entries
from cell_model.orders.tables import Entry, Table, table_in_workbook
from cell_model.orders.words import COLUMNS, NO, PARAMETER, YES, Meanings, heading_key, key
from cell_model.orders.workbook import is_workbook, read_workbook
from cell_model.validation import validate

_TIMES = ("release", "due")
_COUNTS = ("quantity", "made", "remaining")
_SPREADSHEET_DAY_0 = date(1899, 12, 30)
_SHOWN = 5


class OrderFile(NamedTuple):
    orders: list[Order]
    remarks: list[str]
    """Each row, column and sheet that was left out or changed, and why."""


def load_orders(
    path: str | os.PathLike[str],
    cell: Cell,
    *,
    started: datetime | None = None,
    offset: float = 0,
    means: Mapping[str, str] | None = None,
) -> list[Order]:
    """The orders in a file; see `read_order_file`. Each remark is an InputWarning. Raises InputError."""
    data = read_bytes(Path(path), limits.ORDER_FILE_BYTES)
    found = read_order_file(data, str(path), cell, started=started, offset=offset, means=means)
    for remark in found.remarks:
        warn(remark)
    return found.orders


def read_order_file(
    data: bytes,
    filename: str,
    cell: Cell,
    *,
    started: datetime | None = None,
    offset: float = 0,
    means: Mapping[str, str] | None = None,
) -> OrderFile:
    """The orders in a file's content. `filename` is only for messages. Raises InputError.

    `means` says what a heading or a status means, such as {"Ship by": "due", "Waiting": "make"}.
    Times come back in the cell's unit, from the start of the run. `offset` is the run's present time, and
    is added to plain numbers. Dates are converted with `started`, by default `offset` before now.
    """
    start_s = started.timestamp() if started else time.time() - offset * cell.unit_s
    name, meanings = filename if filename.isprintable() else quote(filename), Meanings(means)
    with errors_in(name):
        if len(data) > limits.ORDER_FILE_BYTES:
            raise LimitError(f"larger than the limit of {limits.ORDER_FILE_BYTES >> 20} MiB. Split the file.")
        if is_workbook(data):
            table = table_in_workbook(read_workbook(data), meanings)
        else:
            table = table_in_csv(data, cell.products, meanings)
        orders = _Reader(table, open_entries(table, meanings), cell, start_s, offset).orders()
    for word in meanings.unused():
        table.remarks.add(f"a meaning is given for {quote(word)}, but no such heading or status is there.")
    return OrderFile(orders, [f"{name}: {line}" for line in table.remarks.lines()])


class _Reader:
    def __init__(self, table: Table, entries: list[Entry], cell: Cell, start_s: float, offset: float) -> None:
        from cell_model.orders.dates import Dates  # Only with a file to read is dateutil worth importing.

        self.table, self.entries, self.cell, self.start_s, self.offset = table, entries, cell, start_s, offset
        self.today = date.fromtimestamp(start_s + offset * cell.unit_s)
        self.products: dict[str, list[str]] = {}
        for name in cell.products:
            self.products.setdefault(folded(name), []).append(name)
        self.defaults = {
            name: {
                PARAMETER + word: value for step in product.listed for word, value in step.parameters.items()
            }
            for name, product in cell.products.items()
        }
        """The parameters that the cell file gives each product, by column."""
        amounts = {
            word for own in self.defaults.values() for word in own if not isinstance(own[word], str | bool)
        }
        times = self._values(*_TIMES)
        self.numbers = Numbers(
            [*times, *self._values(*_COUNTS, "priority", *amounts & table.headings.keys())]
        )
        self.dates = Dates(times, self.today, [table.notes.get(name, "") for name in _TIMES])

    def _values(self, *columns: str) -> list[str]:
        """Also of the rows that are left out, which show how the file writes dates and numbers."""
        rows = (entry.values for entry in self.table.entries)
        return [plain(values[name]) for values in rows for name in columns if name in values]

    def orders(self) -> list[Order]:
        orders: list[Order] = []
        taken = {entry.row for entry in self.entries}
        rows = {e.values["id"]: e.row for e in self.table.entries if e.row not in taken and "id" in e.values}
        problems = []
        parts = moves = 0
        for entry in self.entries:
            row = entry.row
            try:
                if (order := self._order(entry)) is None:
                    continue
                if rows.setdefault(order.name, row) != row:
                    raise InputError(
                        f"id: {quote(order.name)} is also in row {rows[order.name]}. Give each its own."
                    )
            except InputError as error:
                problems.append(f"{self.table.place}row {row}, {error}")
                if len(problems) > _SHOWN:
                    problems[-1] = "and more"
                    break
                continue
            orders.append(order)
            parts += order.quantity
            moves += order.quantity * self.cell.products[order.product].moves
            if parts > limits.PARTS or moves > limits.MOVES:
                limit = f"{limits.PARTS:,} parts" if parts > limits.PARTS else f"{limits.MOVES:,} moves"
                raise LimitError(f"{self.table.place}row {row}: past the limit of {limit}. Split the file.")
        if problems:
            raise InputError("\n  ".join(problems))
        return orders

    def _order(self, entry: Entry) -> Order | None:
        """None if all its parts are made."""
        fields: dict[str, Any] = {}
        for column, heading in self.table.headings.items():
            text = entry.values.get(column, "") if column != "status" else ""
            try:
                if re.fullmatch(r"#([A-Z/0]+[!?]|N/A|#+)", text):
                    raise InputError(
                        f"the spreadsheet left {quote(text)} here. Correct it there, and save again."
                    )
                if len(text) > VALUE_LENGTH:
                    raise InputError(f"longer than the limit of {VALUE_LENGTH} characters. Shorten it.")
                if column in ("product", "quantity") and not text:
                    raise InputError("is empty. Fill it in, or remove the row.")
                if column in ("id", "product"):
                    fields[column] = self._id(text) if column == "id" else self._product(text)
                elif column.startswith(PARAMETER):
                    if text:
                        value = self._parameter(text, self.defaults[fields["product"]].get(column, ""))
                        fields.setdefault("parameters", {})[column.removeprefix(PARAMETER)] = value
                elif column == "quantity" or (text and text.casefold() not in BLANKS):
                    fields[column] = self._value(column, plain(text))
            except InputError as error:
                raise error.within(column if heading_key(heading) == column else quote(heading)) from None
        ordered = fields["quantity"]
        left = min(ordered - fields.pop("made", 0), fields.pop("remaining", ordered))
        if left < ordered and left <= 0:
            self.table.remark(entry, "left out, as all parts are made.")
            return None
        if left < ordered:
            self.table.remark(entry, "taken without the parts that are made.")
        return validate(Order, fields | {"quantity": left})

    def _value(self, column: str, text: str) -> float:
        if column not in _COUNTS:
            return self._time(column, text) if column in _TIMES else self._number(text)
        if (count := self._quantity(text)) < 0 and column == "made":
            raise InputError(f"found {quote(text)}. Write at least 0.")
        return count

    def _parameter(self, text: str, default: object) -> str | bool | float:
        """Of the same type as the cell file's value, so that a program "007" stays text."""
        if isinstance(default, str):
            return str(text)
        if not isinstance(default, bool):
            value = self._number(plain(text))
            return int(value) if value.is_integer() and isinstance(default, int) else value
        if key(text) not in (*YES, *NO) or not key(text):
            raise InputError(f"found {quote(text)}. Write true or false.")
        return key(text) in YES

    def _id(self, text: str) -> str | None:
        if re.fullmatch(r"\d[.,]\d+[eE]\+\d+", text):
            raise InputError(f"a spreadsheet has rounded it to {quote(text)}. Format the column as text.")
        return " ".join(text.split()) or None

    def _product(self, text: str) -> str:
        names = [str(text)] if text in self.cell.products else self.products.get(folded(text), [])
        if not names and (both := re.fullmatch(r"\[(.+?)\] (.+)", text)):  # Odoo writes "[code] name".
            names = sorted({name for part in both.groups() for name in self.products.get(folded(part), [])})
        if len(names) != 1:
            raise InputError(unknown("product", text, names or self.cell.products))
        return names[0]

    def _number(self, text: str) -> float:
        if (value := self.numbers.read(text)) is None:
            raise InputError(f"found {quote(text)}. Write a number.")
        return value

    def _quantity(self, text: str) -> int:
        amount, unit = split_unit(text)
        value = self._number(amount if unit in PIECES else text)
        if not value.is_integer():
            raise InputError(f"found {quote(text)}. Write a whole number of parts.")
        return int(value)

    def _time(self, column: str, text: str) -> float:
        amount, unit = split_unit(text)
        note = self.table.notes.get(column, "")
        value = self.numbers.read(amount if seconds_in(unit) else text)
        if value is not None and (unit or not self._is_date(column, text, value)):
            if (unit or note) and not seconds_in(unit or note):
                raise InputError(
                    f"found the number {quote(text)} under {quote(note)}. Add s, min, h or d to it."
                )
            if value < 0 and column == "release":
                raise InputError(f"found {quote(text)}. Write at least 0.")
            return round(
                value * (seconds_in(unit or note) or self.cell.unit_s) / self.cell.unit_s + self.offset, 9
            )
        moment_s = self.dates.read(text, utc=note.casefold() in ("utc", "gmt"))
        value = round((moment_s - self.start_s) / self.cell.unit_s, 6)
        return max(value, 0) if column == "release" else value

    def _is_date(self, column: str, text: str, value: float) -> bool:
        """Some dates look like numbers. As seconds, such a number is a likely time as well."""
        heading = self.table.headings[column]
        says_date = "date" in heading.casefold() or heading_key(heading) not in (column, *COLUMNS[column][1])
        unlikely_as_time = says_date or self.cell.unit_s > 1
        as_time = f"{number(value)} {self.cell.spec.time_unit}"
        if re.fullmatch(r"20\d\d(0[1-9]|1[0-2])[0-3]\d(\d{6})?", text):
            if not unlikely_as_time and len(text) == 8:
                raise InputError(
                    f"{text} could be a date or a time. Write {text[:4]}-{text[4:6]}-{text[6:]} or {as_time}."
                )
            return True
        if unlikely_as_time and -366 < value - (self.today - _SPREADSHEET_DAY_0).days < 731:
            day = date.fromordinal(_SPREADSHEET_DAY_0.toordinal() + int(value))
            raise InputError(f"{text} could be a spreadsheet's number for a date. Write {day} or {as_time}.")
        return False
