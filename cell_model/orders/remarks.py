"""Collects what an order file holds that did not become an order as it stands, to tell the user."""

from itertools import groupby

from cell_model.errors import quote

_EXAMPLES = 10
_RANGES = 500


class Remarks:
    def __init__(self, place: str = "") -> None:
        self._place = place
        self._general: list[str] = []
        self._rows: dict[str, dict[int, str]] = {}

    def add(self, text: str) -> None:
        self._general.append(text)

    def add_row(self, row: int, example: str, outcome: str) -> None:
        """Rows with the same outcome share a line. `example` lets the user know the row again."""
        self._rows.setdefault(outcome, {})[row] = example

    def lines(self) -> list[str]:
        lines = []
        for outcome, rows in self._rows.items():
            examples = ", ".join(map(quote, list(rows.values())[:_EXAMPLES]))
            noun, more = "rows" if len(rows) > 1 else "row", ", ..." * (len(rows) > _EXAMPLES)
            lines.append(f"{self._place}{noun} {_ranges(list(rows))} ({examples}{more}): {outcome}")
        return lines + self._general


def _ranges(rows: list[int]) -> str:
    runs = [[row for _, row in run] for _, run in groupby(enumerate(rows), lambda entry: entry[1] - entry[0])]
    text = ", ".join(
        f"{run[0]} to {run[-1]}" if run[2:] else ", ".join(map(str, run)) for run in runs[:_RANGES]
    )
    return f"{text} and {sum(map(len, runs[_RANGES:])):,} more" if runs[_RANGES:] else text
