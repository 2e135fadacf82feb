"""Knows where every part really is, and what is physically wrong. It knows no policy and no plan.

A *holder* is what a pick puts a part on: a gripper, or `vehicle/<name>`. Times are in the cell's unit.
"""

from collections.abc import Sequence

from cell_link.messages import Result
from cell_model.cell.model import Cell, Fate, Step, Values
from sim_cell.referee.families import Families
from sim_cell.referee.hours import Hours
from sim_cell.referee.nests import Nests
from sim_cell.referee.tasks import TaskList
from sim_cell.referee.workpiece import Workpiece, first_steps

STRAY = "(stray)"
"""A part that someone has left in a slot."""


class Referee:
    def __init__(self, cell: Cell) -> None:
        self.cell = cell
        self.parts: dict[str, Workpiece] = {}
        self.at: dict[str, str] = {}
        """The part in each slot and on each vehicle."""
        self.finished: set[str] = set()
        self.rejected: set[str] = set()
        self.scrapped: set[str] = set()
        self.left_at: dict[str, str | None] = {}
        """The output or home of each part that has left. None: a person took it."""
        self.violations: list[str] = []
        self.orders = {order.name: order for order in cell.orders}
        """Those that it knows."""
        self.nests = Nests(cell.places.stock, self.violation)
        self.families = Families(cell, self.violation)
        self.hours = Hours(cell, self.violation)
        self.tasks = TaskList(self.violation)
        self._pallet_of_home = {home: pallet for pallet, home in cell.places.homes.items()}

    def violation(self, what: str) -> bool:
        self.violations.append(what)
        return False

    def may_reach(self, vehicle: str, place: str) -> bool:
        return self.cell.places.reaches(vehicle, place) or self.violation(
            f"{vehicle} was sent to {place}, which is out of its reach"
        )

    def is_on(self, part: str, pallet: str | None) -> bool:
        own = self.parts[part].pallet
        return own == pallet or self.violation(
            f"{part} is on {_pallet(own)}, and a command for it named {_pallet(pallet)}"
        )

    def may_pick(
        self, holder: str, part: str, source: str, pallet: str | None = None, now: float = 0
    ) -> bool:
        if holder in self.at:
            return self.violation(f"{holder} was sent for {part} while it still carried {self.at[holder]}")
        if source in self.cell.places.inputs or (source in self._pallet_of_home and part not in self.parts):
            return self._may_release(part, source, pallet)
        if not self.is_in(part, source):
            return False
        if not self.parts[part].steps_over(now):
            return self.violation(f"a pick of {part} at {source} before its work there was finished")
        return self.is_on(part, pallet)

    def is_in(self, part: str, slot: str) -> bool:
        return self.at.get(slot) == part or self.violation(f"a pick of {part} at {slot}, where it is not")

    def _may_release(self, part: str, source: str, pallet: str | None) -> bool:
        if part in self.parts or part in self.left_at:
            return self.violation(f"{part} was released twice")
        if not self._first_steps(part, source, pallet):
            return self.violation(f"{part} was released from {source} on {_pallet(pallet)}, as no product is")
        if (before := self.at.get(source)) and self.parts[before].may_be_out:
            self.leave(before, source, "finished")
        if pallet:
            users = sorted(other for other, piece in self.parts.items() if piece.pallet == pallet)
            if len(users) >= self.cell.spec.pallets[pallet].count:
                return self.violation(
                    f"{part} was released on {_pallet(pallet)}, which is in use for {', '.join(users)}"
                )
        return True

    def _first_steps(self, part: str, source: str, pallet: str | None) -> list[Step]:
        steps = first_steps(self.cell, part, source)
        return [step for step in steps if pallet in (self.cell.pallets_at(step.id) or (None,))]

    def pick(self, holder: str, part: str, source: str, pallet: str | None = None, now: float = 0) -> bool:
        if not self.may_pick(holder, part, source, pallet, now):
            return False
        if piece := self.parts.get(part):
            piece.steps = piece.steps_over(now)
        else:
            self.parts[part] = Workpiece(holder, self._first_steps(part, source, pallet), pallet=pallet)
        self._carry(part, holder, now)
        return True

    def drop(self, holder: str, target: str, now: float = 0) -> bool:
        part = self.at[holder]
        piece = self.parts[part]
        if self.at.get(target) == STRAY:  # It may have been left there after the move was sent.
            return False
        if target in self.at:
            return self.violation(f"two parts in {target}: {part} was dropped onto {self.at[target]}")
        if self._pallet_of_home.get(target, piece.pallet) != piece.pallet:
            return self.violation(f"{part} was dropped at {target}, the home of another pallet")
        likely = self._of_its_order(part, piece.steps) or piece.steps
        ending = [step for step in likely if target in step.exits and piece.state != "released"]
        if target in self.cell.places.outputs or len(ending) == len(likely) > 0:
            self._exit(part, target, ending)
        else:
            self._carry(part, target, now)
            piece.may_be_out = bool(ending)
            self.families.check(target, part, "moved into", self._of_its_order(part, piece.steps))
        return True

    def _exit(self, part: str, target: str, ending: Sequence[Step]) -> None:
        piece = self.parts[part]
        ending = ending or [step for step in piece.steps if target in step.exits and piece.state == "done"]
        if not ending and piece.is_rejected:
            self.violation(f"{part} has failed step {piece.begun}, and was taken to {target}")
        elif not ending and piece.state == "done" and any(step.exits for step in piece.steps):
            self.violation(f"{part} is good, and was taken to {target}, which is not its output")
        elif not ending:
            self.violation(f"{part} left the cell with steps skipped")
        self.leave(part, target, ending[0].fate if ending else "finished")

    def steps_due(self, slot: str) -> list[Step]:
        """What a machine that is told no step could do with its part: one step, if its order is known."""
        part = self.at.get(slot, "")
        return (
            self._of_its_order(part, self.parts[part].steps_to_start(self.cell)) if part in self.parts else []
        )

    def stated_time(self, slot: str, product: str, number: int) -> float:
        """Of a step that is due there. `begin` objects to any other."""
        piece = self.parts.get(self.at.get(slot, ""))
        due = piece.steps_to_start(self.cell) if piece else ()
        return next((step.time for step in due if (step.product, step.number) == (product, number)), 0)

    def _of_its_order(self, part: str, steps: list[Step]) -> list[Step]:
        order = self.orders.get(part.rpartition("-")[0])
        return [step for step in steps if order is None or step.product == order.product]

    def parameters(self, part: str, step: Step) -> Values | None:
        """Those that a start must carry, or None if the part's order is not known."""
        order = self.orders.get(part.rpartition("-")[0])
        return self.cell.parameters(step.id, order) if order and order.product == step.product else None

    def check_start(self, slot: str, part: str, pallet: str | None, parameters: Values) -> None:
        """What a start says beside the step, which `begin` judges."""
        if self.at.get(slot) != part or not self.is_on(part, pallet):
            return
        needed = [self.parameters(part, step) for step in self.steps_due(slot)]
        if needed and needed[0] is not None and needed[0] != parameters:
            self.violation(
                f"{part} was started on {slot} with {dict(parameters)}, and needs {dict(needed[0])}"
            )

    def begin(
        self, slot: str, part: str, product: str, number: int, rivals: Sequence[Step] = ()
    ) -> Step | None:
        """`rivals` are steps of other products that the start may mean instead."""
        if self.at.get(slot) != part:
            self.violation(f"{slot} was started on {part}, which is not there")
            return None
        piece = self.parts[part]
        due = piece.steps_to_start(self.cell)
        step = next((step for step in due if (step.product, step.number) == (product, number)), None)
        if step is None:
            why = "was done twice" if number <= piece.begun else "is not next on its route"
            self.violation(f"step {number} of {part} on {slot} {why}")
            return None
        self.families.check(slot, part, "worked on in", [step, *rivals])
        piece.steps, piece.state, piece.begun, piece.result = [step, *rivals], "working", number, None
        return step

    def end(self, part: str, *, completed: bool, result: Result | None = None) -> None:
        if (piece := self.parts.get(part)) and piece.state == "working":
            piece.state, piece.result = "done" if completed else "broken off", result
            if result == "fail":
                piece.steps = [self.cell.steps[step.rejected or step.id] for step in piece.steps]
            self._check_for_jam()

    def may_have_failed(self, part: str) -> None:
        """A real person has the result of its step."""
        piece = self.parts[part]
        piece.steps += [self.cell.steps[step.rejected] for step in piece.steps if step.rejected is not None]

    def begin_setup(self, slot: str) -> bool:
        part = self.at.get(slot)
        return self.families.begin(slot, None if part == STRAY else part)

    def put(self, part: str, place: str, now: float = 0) -> None:
        """By hand, and so also back where it came from."""
        piece, group = self.parts[part], self.cell.machine_of.get(place)
        if piece.state != "released" and any(step.machine == group for step in piece.steps):
            self._place(part, place)
        else:
            self._carry(part, place, now)

    def _place(self, part: str, place: str) -> None:
        piece = self.parts[part]
        if self.at.get(piece.place) == part:
            del self.at[piece.place]
        piece.place, piece.may_be_out, self.at[place] = place, False, part

    def _carry(self, part: str, place: str, now: float) -> None:
        self._place(part, place)
        piece, group = self.parts[part], self.cell.machine_of.get(place)
        if group is None:
            return
        steps = [step for step in piece.steps_ahead(self.cell) if step.machine == group]
        if not steps:
            why = (
                f"it has failed step {piece.begun}" if piece.is_rejected else "that is not next on its route"
            )
            self.violation(f"{part} was taken to {place}, though {why}")
        piece.steps, piece.arrived = list({step.id: step for step in steps}.values()), now
        piece.state = "due" if any(step.kind == "work" for step in steps) else "done"
        if steps and piece.state == "done":
            self._check_for_jam()

    def scrap(self, part: str) -> None:
        """A pallet that has a home stays where it is, and its part counts once the pallet is home."""
        piece = self.parts.get(part)
        if piece and (empty := [self.cell.steps[s.scrapped] for s in piece.steps if s.scrapped is not None]):
            piece.steps, piece.state = empty, "done"
        else:
            self.leave(part, None, "scrapped")

    def leave(self, part: str, place: str | None, fate: Fate) -> None:
        self.take(part)
        self.left_at[part] = place
        {"finished": self.finished, "rejected": self.rejected, "scrapped": self.scrapped}[fate].add(part)

    def take(self, part: str) -> None:
        """From wherever it is, as if it had never been released."""
        if piece := self.parts.pop(part, None):
            del self.at[piece.place]
        self.left_at.pop(part, None)
        for gone in (self.finished, self.rejected, self.scrapped):
            gone.discard(part)

    def _check_for_jam(self) -> None:
        """Finished parts that each need a slot that only others of them could free."""
        cell = self.cell
        wants = {
            piece.place: [slot for step in piece.steps_ahead(cell) for slot in cell.slots[step.machine]]
            for piece in self.parts.values()
            if piece.state == "done" and not piece.may_be_out
            if not any(step.exits or (step.then is not None and step.kind == "work") for step in piece.steps)
        }
        while free := [
            place for place, slots in wants.items() if not slots or any(s not in wants for s in slots)
        ]:
            for place in free:
                del wants[place]
        if jammed := sorted(place for place in wants if place in cell.machine_of):
            text = (
                "a standstill: "
                + ", ".join(f"{self.at[slot]} on {slot}" for slot in jammed)
                + " wait for each other"
            )
            if text not in self.violations:
                self.violation(text)


def _pallet(name: str | None) -> str:
    return f"the pallet {name}" if name else "no pallet"
