"""Reads orders from a CSV file or a workbook, as an ERP or a person saves them.

A file gives the orders that a clean one would, or an error that names the row. It never gives some of them.
"""

import os
import re
import time
from datetime import date, datetime
from pathlib import Path

from cell_model import limits
from cell_model.cell import Cell
from cell_model.errors import InputError, LimitError, number, quote, unknown
from cell_model.files import read_bytes
from cell_model.order_encodings import table_in_csv
from cell_model.order_tables import Table, table_in_sheets
from cell_model.order_values import PIECES, VALUE_LENGTH, Numbers, folded, plain, seconds_in, split_unit
from cell_model.spec import Order
from cell_model.validation import validate
from cell_model.workbook import is_workbook, read_sheets

_TIMES = ("release", "due")
_BLANKS = {"-", "--", "\u2014", "n/a", "na", "null", "none", "nan", "\\n"}
_SPREADSHEET_DAY_0 = date(1899, 12, 30)
_SHOWN = 5


def load_orders(
    path: str | os.PathLike[str], cell: Cell, *, started: datetime | None = None, offset: float = 0
) -> list[Order]:
    """The orders in a file; see `parse_orders`. Raises InputError."""
    data = read_bytes(Path(path), limits.ORDER_FILE_BYTES)
    return parse_orders(data, str(path), cell, started=started, offset=offset)


def parse_orders(
    data: bytes, filename: str, cell: Cell, *, started: datetime | None = None, offset: float = 0
) -> list[Order]:
    """The orders in a file's content. `filename` is only for messages. Raises InputError.

    Times come back in the cell's unit, from the start of the run. `offset` is the run's present time, and
    is added to plain numbers. Dates are converted with `started`, by default `offset` before now.
    """
    start_s = started.timestamp() if started else time.time() - offset * cell.unit_s
    try:
        if len(data) > limits.ORDER_FILE_BYTES:
            raise LimitError(f"larger than the limit of {limits.ORDER_FILE_BYTES >> 20} MiB. Split the file.")
        table = table_in_sheets(read_sheets(data)) if is_workbook(data) else table_in_csv(data, cell.products)
        return _Reader(table, cell, start_s, offset).orders()
    except InputError as error:
        raise error.within(filename if filename.isprintable() else quote(filename)) from None


class _Reader:
    def __init__(self, table: Table, cell: Cell, start_s: float, offset: float) -> None:
        from cell_model.order_dates import Dates  # Only with a file to read is dateutil worth importing.

        self.table, self.cell, self.start_s, self.offset = table, cell, start_s, offset
        self.today = date.fromtimestamp(start_s + offset * cell.unit_s)
        self.products: dict[str, list[str]] = {}
        for name in cell.products:
            self.products.setdefault(folded(name), []).append(name)
        times = self._values(*_TIMES)
        self.numbers = Numbers([*times, *self._values("quantity", "priority")])
        self.dates = Dates(times, self.today, [table.notes.get(name, "") for name in _TIMES])

    def _values(self, *columns: str) -> list[str]:
        return [plain(values[name]) for _, values in self.table.rows for name in columns if name in values]

    def orders(self) -> list[Order]:
        orders: list[Order] = []
        rows: dict[str, int] = {}
        problems = []
        for row, values in self.table.rows:
            try:
                orders.append(order := self._order(values))
                if rows.setdefault(order.name, row) != row:
                    raise InputError(
                        f"id: {quote(order.name)} is also in row {rows[order.name]}. Give each its own."
                    )
            except InputError as error:
                problems.append(f"{self.table.place}row {row}, {error}")
                if len(problems) > _SHOWN:
                    problems[-1] = "and more"
                    break
        if problems:
            raise InputError("\n  ".join(problems))
        self.cell.check_orders(orders)
        return orders

    def _order(self, values: dict[str, str]) -> Order:
        fields: dict[str, object] = {}
        for column in self.table.headings:
            text = values.get(column, "")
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
                elif column == "quantity":
                    fields[column] = self._quantity(plain(text))
                elif text and text.casefold() not in _BLANKS:
                    fields[column] = (
                        self._time(column, plain(text)) if column in _TIMES else self._number(plain(text))
                    )
            except InputError as error:
                raise error.within(column) from None
        return validate(Order, fields)

    def _id(self, text: str) -> str | None:
        if re.fullmatch(r"\d[.,]\d+[eE]\+\d+", text):
            raise InputError(f"a spreadsheet has rounded it to {quote(text)}. Format the column as text.")
        return " ".join(text.split()) or None

    def _product(self, text: str) -> str:
        names = [str(text)] if text in self.cell.products else self.products.get(folded(text), [])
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
        says_date = "date" in self.table.headings[column].casefold()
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
