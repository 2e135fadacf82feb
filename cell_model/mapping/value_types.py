"""The types of a PLC's variables, and what fits into them."""

import math
from typing import Literal

from cell_model.errors import InputError, quote
from cell_model.mapping.templates import as_text

Value = str | bool | int | float
ValueType = Literal[
    "bool",
    "int8",
    "uint8",
    "int16",
    "uint16",
    "int32",
    "uint32",
    "int64",
    "uint64",
    "float32",
    "float64",
    "text",
]

_WHOLE: dict[str, tuple[int, int]] = {
    "bool": (0, 1),
    **{f"int{bits}": (-(1 << bits - 1), (1 << bits - 1) - 1) for bits in (8, 16, 32, 64)},
    **{f"uint{bits}": (0, (1 << bits) - 1) for bits in (8, 16, 32, 64)},
}
_LARGEST_FLOAT = {"float32": 3.4e38, "float64": math.inf}
_LARGEST_ID = 2**31 - 1


def fit(value: object, kind: ValueType) -> Value:
    """The value in that type. Nothing is rounded to a whole number, or cut. Raises InputError."""
    if kind == "text":
        return as_text(value)
    number = as_number(value)
    if kind in _LARGEST_FLOAT:
        if number is not None and abs(number) <= _LARGEST_FLOAT[kind]:
            return float(number)
        raise InputError(f"{quote(value)} does not fit its type {kind}")
    least, most = _WHOLE[kind]
    if number is not None and number == int(number) and least <= number <= most:
        return bool(number) if kind == "bool" else int(number)
    holds = "true or false" if kind == "bool" else f"whole numbers from {least} to {most}"
    raise InputError(f"{quote(value)} does not fit its type {kind}, which holds {holds}")


def as_number(value: object) -> int | float | None:
    """A finite one, also from text. True is 1."""
    if isinstance(value, str):
        word = value.strip().casefold()
        try:
            value = word == "true" if word in ("true", "false") else int(word)
        except ValueError:
            try:
                value = float(word)
            except ValueError:
                return None
    if isinstance(value, int):
        return int(value)
    return value if isinstance(value, float) and math.isfinite(value) else None


def largest_id(kind: ValueType | None) -> int:
    """The highest that it holds exactly. Ids stay within 31 bits, which every device can compare."""
    if kind == "float32":
        return 999_999  # Such a value is read to seven digits.
    return min(_WHOLE.get(kind or "", (0, _LARGEST_ID))[1], _LARGEST_ID)


def from_float32(value: float) -> float:
    """As it was written: 0.1, and not 0.10000000149."""
    return float(f"{value:.7g}")
