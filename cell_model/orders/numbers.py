"""Numbers as people write them. What one value leaves open, the file's other values may settle."""

import re
import unicodedata
from collections.abc import Iterable

from cell_model.errors import InputError, quote
from cell_model.orders.tables import StoredNumber

_NUMBER = {
    decimal: re.compile(
        rf"[+-]?(\d+|(?!.*[eE])[1-9]\d{{0,2}}([ '{group}]\d{{3}})+|(?=[{decimal}]\d))"
        rf"([{decimal}]\d*)?([eE][+-]?\d{{1,2}})?",
        re.ASCII,
    )
    for decimal, group in (".,", ",.")
}
_WITH_UNIT = re.compile(r"(.*?[\d.,]) ?([a-zA-Z\u00fc]+)\.?")
_SECONDS = {
    name: seconds
    for seconds, names in {
        1: "s sec secs second seconds",
        60: "min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
    }.items()
    for name in names.split()
}
VALUE_LENGTH = 200
BLANKS = {"-", "--", "\u2014", "n/a", "na", "null", "none", "nan", "\\n"}
PIECES = {"pc", "pcs", "piece", "pieces", "part", "parts", "ea", "each", "x", "st", "stk", "st\u00fcck"}


def plain(text: str) -> str:
    """With the digits, signs and spaces of any keyboard or word processor as ASCII."""
    if isinstance(text, StoredNumber):
        return text
    text = unicodedata.normalize("NFKC", text[:VALUE_LENGTH]).replace("\u2212", "-").replace("\u2013", "-")
    return " ".join(text.replace("\u2019", "'").split()).removeprefix("'")


def folded(name: str) -> str:
    return plain(str(name)).casefold()


def seconds_in(unit: str) -> int | None:
    return _SECONDS.get(unit.casefold())


def split_unit(text: str) -> tuple[str, str]:
    """("1,5", "h") for "1,5 h". Text with no unit comes back whole."""
    match = _WITH_UNIT.fullmatch(text)
    return (match[1], match[2].casefold()) if match else (text, "")


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that fits."""
    return {
        mark: float(re.sub(rf"[^\deE{mark}+-]", "", text).replace(mark, "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(text)
    }


class Numbers:
    def __init__(self, texts: Iterable[str]) -> None:
        """`texts` are all the file's values that may be numbers."""
        readings = (
            _readings(split_unit(text)[0]) for text in set(texts) if not isinstance(text, StoredNumber)
        )
        self._marks = {mark for found in readings if len(found) == 1 for mark in found}

    def read(self, text: str) -> float | None:
        """None for what is no number. Raises InputError for one that could be two."""
        if isinstance(text, StoredNumber):
            return float(text)
        readings = _readings(text)
        if len(set(readings.values())) < 2:
            return next(iter(readings.values()), None)
        if len(self._marks) == 1:
            return readings[min(self._marks)]
        small, large = sorted(readings.values(), key=abs)
        raise InputError(
            f"{quote(text)} could be {small:g} or {large:.0f}. "
            f"Write {small:g}{'' if len(f'{small:g}') < len(text) else '0'} or {large:.0f}."
        )
