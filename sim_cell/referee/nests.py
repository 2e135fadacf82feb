"""Judges the use of the nests of inputs and outputs."""

from collections import Counter
from collections.abc import Callable, Mapping


class Nests:
    """A person may refill or empty at any time, unseen. So each use of nest 1 may begin a new round."""

    def __init__(self, capacities: Mapping[str, int], violation: Callable[[str], bool]) -> None:
        self._capacities, self._violation = capacities, violation
        self._uses: Counter[tuple[str, int]] = Counter()
        self._renewals: Counter[str] = Counter()

    def renew(self, place: str) -> None:
        """It has been seen to be refilled or emptied."""
        self._renewals[place] += 1

    def use(self, place: str, nest: int | None, under_way: int = 0) -> None:
        """`under_way` counts other vehicles' moves. Each may have been sent earlier, with nest 1."""
        if (capacity := self._capacities.get(place)) is None:
            return
        if nest is None or not 1 <= nest <= capacity:
            named = "no nest" if nest is None else f"nest {nest}"
            self._violation(f"a move named {named} of {place}, which has nests 1 to {capacity}")
            return
        self._uses[place, nest] += 1
        if self._uses[place, nest] > max(1 + self._renewals[place], self._uses[place, 1] + under_way):
            self._violation(f"nest {nest} of {place} was used twice")
