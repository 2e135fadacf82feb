"""Knows where every part really is, and what is physically wrong. It knows no policy and no plan."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from cell_model.cell.model import IN, OUT, Cell, Step

STRAY = "(stray)"
"""A part that someone has left in a slot."""


@dataclass(slots=True)
class Workpiece:
    product: str | None
    """Learnt at its first step, since orders may come from anywhere."""
    place: str
    """A slot, or `vehicle/<name>`."""
    step: Step | None = None
    """The last that was begun."""
    state: Literal["working", "done", "broken off"] = "done"
    fresh: bool = False
    """It has been put into its slot, and has had no step there yet."""
    rivals: Sequence[Step] = ()
    """Steps of other products that it may be at instead, while no start has named its product."""

    @property
    def steps(self) -> list[Step]:
        return [self.step, *self.rivals] if self.step else []


class Referee:
    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.parts: dict[str, Workpiece] = {}
        self.at: dict[str, str] = {}
        """The part in each slot and on each vehicle."""
        self.finished: set[str] = set()
        self.scrapped: set[str] = set()
        self.violations: list[str] = []
        self.products = {order.name: order.product for order in cell.orders}
        """Of the orders that it knows."""

    def violation(self, what: str) -> bool:
        self.violations.append(what)
        return False

    def may_pick(self, vehicle: str, part: str, source: str) -> bool:
        if vehicle in self.at:
            return self.violation(f"{vehicle} was sent for {part} while it still carried {self.at[vehicle]}")
        if source == IN:
            known = part in self.parts or part in self.finished or part in self.scrapped
            return not known or self.violation(f"{part} was released twice")
        if self.at.get(source) != part:
            return self.violation(f"a pick of {part} at {source}, where it is not")
        piece = self.parts[part]
        if piece.fresh or piece.state != "done" or all(step.then is not None for step in piece.steps):
            return self.violation(f"a pick of {part} at {source} before its work there was finished")
        return True

    def pick(self, vehicle: str, part: str, source: str) -> bool:
        if not self.may_pick(vehicle, part, source):
            return False
        if source == IN:
            self.parts[part] = Workpiece(None, vehicle)
        self.put(part, vehicle)
        return True

    def drop(self, vehicle: str, target: str) -> bool:
        part = self.at[vehicle]
        piece = self.parts[part]
        if self.at.get(target) == STRAY:  # It may have been left there after the move was sent.
            return False
        if target in self.at:
            return self.violation(f"two parts in {target}: {part} was dropped onto {self.at[target]}")
        if target == OUT:
            if all(step.onward for step in piece.steps):
                self.violation(f"{part} left the cell with steps skipped")
            self.take(part)
            self.finished.add(part)
            return True
        self.put(part, target)
        piece.fresh = True
        return True

    def steps_due(self, slot: str) -> list[Step]:
        """What a machine that is told no step could do with its part: one step, if its order is known."""
        part = self.at.get(slot, "")
        if part not in self.parts:
            return []
        known = self.products.get(part.rpartition("-")[0])
        return [
            step
            for product in ([known] if known else self.cell.products)
            for step in self._next_steps(self.parts[part], product)
            if step.machine == self.cell.machine_of[slot]
        ]

    def begin(
        self, slot: str, part: str, product: str, number: int, rivals: Sequence[Step] = ()
    ) -> Step | None:
        if self.at.get(slot) != part:
            self.violation(f"{slot} was started on {part}, which is not there")
            return None
        piece = self.parts[part]
        step = next((step for step in self._next_steps(piece, product) if step.number == number), None)
        if step is None or step.machine != self.cell.machine_of[slot]:
            again = piece.step is not None and number <= piece.step.number
            self.violation(
                f"step {number} of {part} on {slot} "
                + ("was done twice" if again else "is not next on its route")
            )
            return None
        piece.product, piece.step, piece.state, piece.fresh = product, step, "working", False
        piece.rivals = rivals
        return step

    def end(self, part: str, *, completed: bool) -> None:
        if piece := self.parts.get(part):
            piece.state = "done" if completed else "broken off"
            self._check_for_jam()

    def put(self, part: str, place: str) -> None:
        piece = self.parts[part]
        if self.at.get(piece.place) == part:
            del self.at[piece.place]
        piece.place, self.at[place] = place, part

    def take(self, part: str) -> None:
        if piece := self.parts.pop(part, None):
            del self.at[piece.place]

    def _next_steps(self, piece: Workpiece, product: str) -> list[Step]:
        steps, last = self.cell.steps, next((step for step in piece.steps if step.product == product), None)
        if piece.step and last is None:
            return []
        if last is None:
            return (
                [steps[first] for first in self.cell.products[product].first]
                if product in self.cell.products
                else []
            )
        if piece.state == "broken off":
            return [last]
        return [steps[last.then]] if last.then is not None else [steps[onward] for onward in last.onward]

    def _check_for_jam(self) -> None:
        """Finished parts that each need a slot that only others of them could free."""
        wants = {
            piece.place: [
                slot for o in piece.step.onward for slot in self.cell.slots[self.cell.steps[o].machine]
            ]
            for piece in self.parts.values()
            if piece.step and piece.state == "done" and not piece.fresh and piece.step.then is None
            if not piece.rivals
        }
        while free := [
            place for place, slots in wants.items() if not slots or any(s not in wants for s in slots)
        ]:
            for place in free:
                del wants[place]
        if jammed := sorted(place for place in wants if place in self.cell.machine_of):
            text = (
                "a standstill: "
                + ", ".join(f"{self.at[slot]} on {slot}" for slot in jammed)
                + " wait for each other"
            )
            if text not in self.violations:
                self.violation(text)
