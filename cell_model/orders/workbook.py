"""Reads a spreadsheet in a process of its own.

A few kilobytes of workbook can ask for gigabytes, by a cell in the far corner or a long text repeated,
and the reader aborts its process when memory runs out. A controller that takes uploads must outlive that.
"""

import contextlib
import io
import pickle
import re
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

from cell_model import limits
from cell_model.errors import InputError, LimitError

Sheets = dict[str, list[list[Any]]]

_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_DAMAGED = "not a workbook that can be read: it is damaged or has a password. Save it again as xlsx or CSV."
_HIDDEN_ROW = re.compile(rb'<(?:\w+:)?row(?=[^<>]*\shidden="(?:1|true)")[^<>]*\sr="(\d+)"')
_CHILD = "import sys; sys.path.append(sys.argv[1]); import cell_model.orders.workbook as w; w.serve()"


class Workbook(NamedTuple):
    sheets: Sheets
    """The rows of each visible sheet, from row 1 and column A."""
    hidden_sheets: list[str]
    hidden_rows: set[tuple[str, int]]
    """Known for xlsx only."""


def _too_large(cause: str) -> LimitError:
    return LimitError(f"{cause}. Copy the orders into a new workbook, or save them as CSV.")


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _OLD_EXCEL))


def read_workbook(data: bytes) -> Workbook:
    """Raises InputError."""
    command = [sys.executable, "-P", "-c", _CHILD, str(Path(__file__).parents[2])]
    try:
        child = subprocess.run(
            command, input=data, capture_output=True, timeout=limits.WORKBOOK_READ_S, check=True
        )
    except (subprocess.TimeoutExpired, subprocess.CalledProcessError) as error:
        time, memory = f"{limits.WORKBOOK_READ_S} s", f"{limits.WORKBOOK_MEMORY_BYTES >> 20} MiB of memory"
        limit = time if isinstance(error, subprocess.TimeoutExpired) else memory
        raise _too_large(f"the workbook cannot be read within the limit of {limit}") from None
    answer: Workbook | InputError = pickle.loads(child.stdout)
    if isinstance(answer, InputError):
        raise answer
    return answer


def serve() -> None:
    """The other process: a workbook comes in, and its sheets or an error go out."""
    with contextlib.suppress(ImportError, ValueError, OSError):  # Not every system has these limits.
        import resource

        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
        resource.setrlimit(resource.RLIMIT_AS, (limits.WORKBOOK_MEMORY_BYTES,) * 2)
    answer: Workbook | InputError
    try:
        answer = _read(sys.stdin.buffer.read())
    except InputError as error:
        answer = error
    except MemoryError:
        raise
    except BaseException:  # Damage shows as any error of three libraries, or as a panic in Rust.
        answer = InputError(_DAMAGED)
    pickle.dump(answer, sys.stdout.buffer)


def _read(data: bytes) -> Workbook:
    from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

    archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(_ZIP) else None
    if archive and sum(member.file_size for member in archive.infolist()) > limits.WORKBOOK_UNPACKED_BYTES:
        raise _too_large(f"unpacks to more than the limit of {limits.WORKBOOK_UNPACKED_BYTES >> 20} MiB")
    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    sheets: Sheets = {}
    hidden_sheets, hidden_rows = [], set[tuple[str, int]]()
    for about in book.sheets_metadata:
        if about.visible != SheetVisibleEnum.Visible:
            hidden_sheets.append(about.name)
        elif about.typ == SheetTypeEnum.WorkSheet:
            sheet = book.get_sheet_by_name(about.name)
            rows = sheets[about.name] = sheet.to_python(skip_empty_area=False)
            for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
                for row in rows[top + 1 : bottom + 1]:  # A value merged over rows holds for each.
                    row[column : column + 1] = rows[top][column : column + 1]
    for name, xml in _xlsx_sheets(archive) if archive and "xl/workbook.xml" in archive.namelist() else ():
        hidden_rows.update((name, int(row)) for row in _HIDDEN_ROW.findall(xml))
        for row_index, column, text in _failed_formulas(xml):
            if name in sheets and row_index < len(sheets[name]):
                cells = sheets[name][row_index]
                cells += [""] * (column + 1 - len(cells))
                cells[column] = text
    length = sum(len(str(cell)) for rows in sheets.values() for row in rows for cell in row)
    if length > limits.ORDER_FILE_BYTES:
        raise _too_large(f"holds more text than the limit of {limits.ORDER_FILE_BYTES >> 20} MiB")
    return Workbook(sheets, hidden_sheets, hidden_rows)


def _xlsx_sheets(archive: zipfile.ZipFile) -> Iterator[tuple[str, bytes]]:
    relations = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {relation.get("Id"): relation.get("Target", "") for relation in relations}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        target = targets[next(value for key, value in sheet.items() if key.endswith("}id"))]
        yield sheet.get("name", ""), archive.read(target[1:] if target.startswith("/") else f"xl/{target}")


def _failed_formulas(xml: bytes) -> Iterator[tuple[int, int, str]]:
    """Calamine gives them as empty cells, which would silently drop a due date."""
    if not any(sign in xml for sign in (b't="e"', b"<f>", b"<f ", b":f>")):
        return
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.endswith("}row"):
            element.clear()
        elif element.tag.endswith("}c") and (address := element.get("r")):
            kind, value = element.get("t"), element.findtext("{*}v")
            if kind == "e" or (not value and kind != "str" and element.find("{*}f") is not None):
                letters = address.rstrip("0123456789")
                column = sum((ord(letter) - 64) * 26**n for n, letter in enumerate(reversed(letters)))
                yield int(address[len(letters) :]) - 1, column - 1, value or "#UNCALCULATED!"
