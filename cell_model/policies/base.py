"""What every policy sees and answers.

A state is the step ids of the parts in the cell, in any order. A move takes a part from the step
`source` to the step `target`; OUTSIDE stands for `in` as a source and for `out` as a target.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

from cell_model.cell.model import OUTSIDE, Cell
from cell_model.cell.spec import PolicyName


@dataclass(frozen=True)
class Refusal:
    reason: str
    """Completes "moving it to mill ..."."""
    machines: tuple[str, ...] = ()
    """Where the parts that cause the refusal are."""
    is_cycle: bool = False
    """Whether each of `machines` would wait for the next."""

    @staticmethod
    def closes(cycle: Sequence[str]) -> "Refusal":
        return Refusal(
            f"would close the cycle {' -> '.join([*cycle, cycle[0]])}", tuple(cycle), is_cycle=True
        )


def after(inside: Sequence[int], source: int, target: int) -> list[int]:
    """The state once a move has taken effect."""
    state = list(inside)
    if source != OUTSIDE:
        state.remove(source)
    if target != OUTSIDE:
        state.append(target)
    return state


class Policy(ABC):
    def __init__(self, cell: Cell, name: PolicyName, loem: bool) -> None:
        self.cell = cell
        self.name = name
        self.loem = loem

    @property
    def label(self) -> str:
        return f"{self.name}+loem" if self.loem else self.name

    @abstractmethod
    def refusal(self, inside: Sequence[int], source: int, target: int) -> Refusal | None:
        """Why the move may not be made, or None. The caller has found a free slot for it."""
