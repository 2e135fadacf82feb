"""Knows how each slot is really set up, and judges its use."""

from collections.abc import Callable, Iterable

from cell_model.cell.model import Cell, Step


class Families:
    """A person who states a family is believed. The controller may not have heard it yet, or may refuse it,
    so the slot's earlier family stays possible until its next set-up."""

    def __init__(self, cell: Cell, violation: Callable[[str], bool]) -> None:
        self._cell, self._violation = cell, violation
        self._possible: dict[str, list[str]] = {}
        self._changing: set[str] = set()

    def of(self, slot: str) -> str | None:
        return self._possible[slot][-1] if slot in self._possible else None

    def state(self, slot: str, family: str) -> None:
        self._possible[slot] = [*(each for each in self._possible.get(slot, ()) if each != family), family]

    def takes(self, slot: str, family: str) -> float:
        setup = self._cell.setups.get(self._cell.machine_of[slot])
        return setup.takes(self.of(slot), family) if setup else 0

    def takes_at_least(self, slot: str, family: str) -> float:
        """Whatever the controller believes of the slot."""
        setup = self._cell.setups[self._cell.machine_of[slot]]
        return min(setup.takes(before, family) for before in (None, *self._possible.get(slot, ())))

    def begin(self, slot: str, part: str | None) -> bool:
        """A set-up. `part` is the one in the slot."""
        if self._cell.machine_of[slot] not in self._cell.setups:
            return self._violation(f"{slot} was to be set up, and takes no set-up")
        if part:
            return self._violation(f"a set-up of {slot} began while it held {part}")
        self._possible.pop(slot, None)
        self._changing.add(slot)
        return True

    def end(self, slot: str, family: str | None) -> None:
        """With None, the set-up has broken off."""
        self._changing.discard(slot)
        if family:
            self.state(slot, family)

    def check(self, slot: str, part: str, verb: str, steps: Iterable[Step]) -> bool:
        """`steps` are those that the part may be at."""
        if slot in self._changing:
            return self._violation(f"{part} was {verb} {slot} during a set-up")
        needed = sorted({step.family for step in steps})
        if self._cell.machine_of.get(slot) not in self._cell.setups or not needed or "" in needed:
            return True
        found = f"is set up for {self.of(slot)}" if self.of(slot) else "is not set up"
        return any(family in needed for family in self._possible.get(slot, ())) or self._violation(
            f"{part} was {verb} {slot}, which {found}, and it needs {' or '.join(needed)}"
        )
