"""Job shop instances in the OR-Library and Taillard text formats, read as the tables of a cell file."""

import re
from typing import Any, NamedTuple

from cell_model.errors import InputError, quote

_NUMBER = re.compile(r"[+-]?\d{1,15}(\.\d{1,15})?", re.ASCII)


class _Row(NamedTuple):
    line: int
    values: list[float]


def job_shop_tables(text: str, name: str) -> dict[str, Any]:
    rows = _rows(text)
    if not rows or len(rows[0].values) < 2:
        raise InputError(
            'neither a cell file nor a job shop instance. A cell file begins with name = "...", '
            "an instance with its numbers of jobs and machines."
        )
    header, *body = rows
    jobs, machines = (_whole(value, header.line, 1) for value in header.values[:2])
    if len(body) == 2 * jobs and _is_taillard(body[jobs:], machines):
        routes = [
            _taillard_route(times, where, machines) for times, where in zip(body, body[jobs:], strict=False)
        ]
    elif len(body) == jobs:
        routes = [_or_library_route(row, machines) for row in body]
    else:
        raise InputError(
            f"line {header.line}: announces {jobs} jobs, but {len(body)} rows follow. "
            "Give one instance per file, with a row per job (Taillard: times, then machines)."
        )
    used = sorted({machine for route in routes for machine, _ in route})
    if used[0] == 0 and used[-1] == machines:
        raise InputError(
            f"uses both machine 0 and machine {machines}, of {machines}. Count from 0 or from 1."
        )
    return {
        "name": re.sub(r"[^\w.-]+", "-", name)[:60] or "shop",
        "machines": {f"M{machine}": {} for machine in used},
        "products": {
            f"J{job}": {"route": [{"machine": f"M{machine}", "time": time} for machine, time in route]}
            for job, route in enumerate(routes, 1)
        },
        "orders": [{"product": f"J{job}", "quantity": 1} for job in range(1, jobs + 1)],
    }


def _is_taillard(lower_half: list[_Row], machines: int) -> bool:
    """A file in the other format with a wrong number of jobs may have as many rows."""
    first = lower_half[0].values
    return len(first) == machines or (len(first) != 2 * machines and max(first) <= machines)


def _rows(text: str) -> list[_Row]:
    """The lines of numbers. Titles and captions begin with something else, or stand above the first."""
    rows: list[_Row] = []
    for line, content in enumerate(text.split("\n"), 1):
        words = content.partition("#")[0].replace(",", " ").split()
        stray = [word for word in words if not _NUMBER.fullmatch(word)]
        if words and not stray:
            rows.append(_Row(line, [float(word) for word in words]))
        elif rows and len(stray) < len(words):
            raise InputError(f"line {line}: {quote(stray[0])} is not a number. Correct or remove it.")
    return rows


def _whole(value: float, line: int, least: int, most: float = float("inf")) -> int:
    if not value.is_integer() or not least <= value <= most:
        upper = "up" if most == float("inf") else f"to {most}"
        raise InputError(f"line {line}: found {value:g}. Write a whole number from {least} {upper}.")
    return int(value)


def _times(row: _Row, times: list[float]) -> list[float]:
    if min(times) < 0:
        raise InputError(f"line {row.line}: the time {min(times):g} is negative. Write 0 or more.")
    return times


def _or_library_route(row: _Row, machines: int) -> list[tuple[int, float]]:
    values = row.values
    while values[-2:] == [-1, -1]:  # Some collections end or pad a short job so.
        values = values[:-2]
    if len(values) % 2 or not values:
        raise InputError(
            f"line {row.line}: {len(values)} numbers. Give {machines} pairs of machine and time, "
            "or as many as the job has steps."
        )
    where = [_whole(value, row.line, 0, machines) for value in values[::2]]
    return list(zip(where, _times(row, values[1::2]), strict=True))


def _taillard_route(times: _Row, where: _Row, machines: int) -> list[tuple[int, float]]:
    if len(times.values) != len(where.values):
        raise InputError(
            f"line {where.line}: {len(where.values)} machines, for the {len(times.values)} times of line "
            f"{times.line}. Give one of each for every step."
        )
    visited = [_whole(value, where.line, 0, machines) for value in where.values]
    return list(zip(visited, _times(times, times.values), strict=True))
