"""Reading and writing users' files: every encoding and every I/O error is handled here."""

import codecs
import os
import re
import unicodedata
from pathlib import Path

from cell_model.code_pages import check_code_page
from cell_model.errors import InputError, LimitError, errors_in, file_errors

# UTF-32's little-endian mark begins with UTF-16's, so it goes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_NOT_IN_1252 = b"\x81\x8d\x8f\x90\x9d"
_SURELY_UTF8 = re.compile(rb"[\xc2-\xc5\xd0\xd1][\x80-\xbf]|[\xe2-\xe7\xea-\xed][\x80-\xbf]{2}")


def read_bytes(path: Path, limit_bytes: int) -> bytes:
    with file_errors(path, "cannot read it", "Check the path."), path.open("rb") as file:
        data = file.read(limit_bytes + 1)
    if len(data) > limit_bytes:
        raise LimitError(f"{path}: larger than the limit of {limit_bytes >> 20} MiB. Is it the right file?")
    return data


def decode(data: bytes, code_page: str | None = "cp1252") -> str:
    """Text as any common editor saves it, with plain line ends and composed accents.

    `code_page` is for a file that is not in any form of Unicode.
    """
    for encoding in filter(None, _encodings(data) or ("utf-8", code_page)):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff").rstrip("\x1a")
            return unicodedata.normalize("NFC", text)
    raise InputError("not text in UTF-8, UTF-16 or Windows-1252. Save it as UTF-8.")


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return (encoding,)
    even, odd = data[:200:2].count(0), data[1:200:2].count(0)
    if abs(even - odd) * 8 > len(data[:200]):  # UTF-16 with no mark: ASCII has a zero in every other byte.
        return ("utf-16-be" if even > odd else "utf-16-le",)
    return ()


def read_text(path: Path, limit_bytes: int) -> str:
    data = read_bytes(path, limit_bytes)
    with errors_in(path):
        if (line := _first_line_not_in_utf8(data)) is None:
            return decode(data)
        check_not_mixed(data)
        if not set(data).isdisjoint(_NOT_IN_1252):
            raise InputError(
                f"line {line}: the file is in a code page other than Windows-1252. Save it as UTF-8."
            )
        check_code_page(text := decode(data), path)
        return text


def check_not_mixed(data: bytes) -> None:
    """UTF-8 with one stray byte would pass as a code page, with every other accent garbled."""
    if (line := _first_line_not_in_utf8(data)) and _SURELY_UTF8.search(data):
        raise InputError(
            f"line {line}: a character is not in UTF-8: it is damaged, or the file is in another code page. "
            "Save it as UTF-8, or type the character again."
        )


def _first_line_not_in_utf8(data: bytes) -> int | None:
    """None for any form of Unicode, and for what is no text."""
    try:
        data.decode()
    except UnicodeDecodeError as error:
        if not _encodings(data) and b"\0" not in data:
            return data.count(b"\n", 0, error.start) + 1
    return None


def check_writable(path: Path) -> None:
    """Refuse before long work a path that its result could not be written to."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder. Name a file.")
    if not path.parent.is_dir():
        raise InputError(f"{path}: the folder {path.parent} does not exist. Create it first.")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: no permission to write it. Choose another place.")


def write_file(path: Path, content: str | bytes) -> None:
    """Replace `path` whole, so that a failed write leaves the old file as it was."""
    data = content.encode() if isinstance(content, str) else content
    with file_errors(path, "cannot write it", "Choose another place."):
        if path.exists() and not path.is_file():  # A pipe or a device cannot be replaced.
            path.write_bytes(data)
            return
        target = path.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
        try:
            draft.write_bytes(data)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def as_text_in_spreadsheet(value: str) -> str:
    """Keep a spreadsheet from running a CSV field as a formula."""
    return "'" + value if value.lstrip().startswith(("=", "+", "-", "@")) else value
