"""Collects what a layout states and unjam does not use, as one warning for each cause."""

from cell_model.errors import quote

_NAMED = 20


class Unused:
    def __init__(self) -> None:
        self._names: dict[str, dict[str, None]] = {}

    def add(self, cause: str, name: str) -> None:
        self._names.setdefault(cause, {})[name] = None

    def lines(self) -> tuple[str, ...]:
        return tuple(
            f"layout: {cause}: {', '.join(map(quote, list(names)[:_NAMED]))}"
            + (f" and {len(names) - _NAMED:,} more." if len(names) > _NAMED else ".")
            for cause, names in self._names.items()
        )
