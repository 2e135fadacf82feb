"""Opens a cell file or a job shop instance."""

import os
import re
import tomllib
from pathlib import Path
from typing import Any

from cell_model import limits
from cell_model.cell.build import build_cell
from cell_model.cell.job_shop import job_shop_tables
from cell_model.cell.model import Cell
from cell_model.errors import InputError, LimitError, warn
from cell_model.files import read_text

_TOML_LINE = re.compile(r"^[ \t]*(\[|[\w\"'-]+[ \t]*=)", re.MULTILINE)
# The TOML parser takes quadratic time over a key with very many dots.
_DEEP_KEY = re.compile(r"""(?:\.[ \t]*+(?:[\w-]++|"(?:[^"\\\n]|\\.){0,200}+"|'[^'\n]{0,200}+')[ \t]*+){32}""")


def load_cell(path: str | os.PathLike[str], *, instances: bool = True) -> Cell:
    """Read a cell file or, unless `instances` is false, a job shop instance. Raises InputError."""
    file = Path(path)
    text = read_text(file, limits.CELL_FILE_BYTES)
    try:
        if file.suffix.lower() == ".toml" or _TOML_LINE.search(text):
            cell = build_cell(parse_toml(text), file.parent)
            for warning in cell.warnings:
                warn(f"{file}: {warning}")
            return cell
        tables = job_shop_tables(text, file.stem)
        if not instances:
            raise InputError("a job shop instance names no devices. Write a cell file; see `unjam init`.")
        return build_cell(tables)
    except InputError as error:
        raise error.within(file) from None


def parse_toml(text: str) -> dict[str, Any]:
    too_deep = LimitError("tables or lists nest far deeper than this file ever needs. Is it the right file?")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).removesuffix(")").rpartition(" (at ")
        raise InputError(f"{place}: not valid TOML: {cause[:200]}. {_remedy(text, place)}") from None
    except ValueError:
        raise InputError("holds a number with thousands of digits. Shorten it.") from None


def _remedy(text: str, place: str) -> str:
    """Text pasted from a document brings characters that look right and are not."""
    found = re.match(r"line (\d+)", place)
    line = text.split("\n")[int(found[1]) - 1 if found else -1]
    if re.search("[\u201c-\u201e\u2018\u2019]", line):
        return 'Use straight quotes (").'
    if hidden := next((sign for sign in line if not sign.isprintable() and sign != "\t"), None):
        return f"The line has the invisible character U+{ord(hidden):04X}. Type it again."
    if re.search(r"= *\d+,\d", line):
        return "Write decimals with a point."
    return "Check the quotes, commas and brackets there."
