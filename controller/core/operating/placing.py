"""Works out from "this part is here" which step it is at, or that it waits again or has left."""

from cell_link.requests import Request
from cell_model.cell.model import IN, OUT, OUTSIDE, Step
from cell_model.errors import InputError, quote, unknown
from controller.core import facts
from controller.core.context import Context
from controller.core.dispatching.move_rules import MoveRules
from controller.core.ledger import Visit

Ruling = tuple[facts.Placed | facts.Removed, str]
"""With its words for the operator."""


class Placing:
    def __init__(self, context: Context, request: Request, visit: Visit | None) -> None:
        """`visit` is None for a part that waits."""
        self._context, self._request, self._visit = context, request, visit
        self._cell, self._part, self._place = context.cell, str(request.part), str(request.place)
        progress = context.ledger.any_progress_of(self._part)
        assert progress
        self._product = self._cell.products[progress.order.product]
        last = OUTSIDE if not visit else visit.source_step if visit.stage == "moving" else visit.step
        self._last = None if last == OUTSIDE else self._cell.steps[last]
        """The step that it was last known to be at."""
        self._has_had_it = not visit or visit.stage in ("moving", "finished")

    def ruling(self) -> Ruling:
        """Raises InputError. "in" and "out" also stand for whatever they are called in this cell."""
        places, place, last = self._cell.places, self._place, self._last
        is_home = (
            place in self._product.ports and place in self._cell.machine_of and self._request.step is None
        )
        is_home = is_home and (not self._visit or places.homes.get(str(self._visit.pallet)) == place)
        if self._visit and not self._visit.is_leaving and last and last.number and last.machine == place:
            is_home = False  # Its route has a step at its pallet's home, and it has not left that step.
        if place == IN or place in places.inputs or (is_home and not (last and last.number)):
            return self._waiting()
        if place == OUT or place in places.outputs or (is_home and self._exits()):
            return self._out()
        if place not in self._cell.machine_of:
            raise InputError(
                unknown("slot", place, [*self._cell.machine_of, *places.inputs, *places.outputs])
            )
        if (other := self._context.ledger.holder.get(place, self._part)) != self._part:
            raise InputError(f"{place} holds {other}, or is reserved for it. Say first where {other} is.")
        return self._in_slot()

    def _waiting(self) -> Ruling:
        cell, visit, place = self._cell, self._visit, self._place
        first = cell.choices(self._product.name, OUTSIDE, self._part)
        sources = list(dict.fromkeys(source for step in first for source in cell.steps[step].entries))
        if place == IN and IN not in sources:
            place = str(visit.source) if visit and visit.is_entering else sources[0]
        if place not in sources:
            raise InputError(f"{self._part} is not released from {place}. Put it at {' or '.join(sources)}.")
        return facts.Placed(self._part, place, OUTSIDE, "finished"), f"{self._part} waits at {place}."

    def _exits(self) -> list[str]:
        """None while it has steps left."""
        if not self._last or not self._has_had_it:
            return []
        steps = [self._last]
        for step in steps:
            steps += [each for each in self._after(step) if not each.is_listed]
        return list(dict.fromkeys(place for step in steps for place in step.exits))

    def _out(self) -> Ruling:
        part, place, exits = self._part, self._place, self._exits()
        if not exits or not self._last:
            raise InputError(
                f"{part} has steps left, so it cannot count as finished. Scrap it, or put it back."
            )
        if place == OUT and OUT not in self._cell.places.outputs:
            place = self._visit.slot if self._visit and self._visit.is_leaving else exits[0]
        if place not in exits:
            raise InputError(f"{part} belongs in {' or '.join(exits)}. Put it there, or scrap it.")
        return facts.Removed(part, self._last.fate, place), f"{part} is out."

    def _in_slot(self) -> Ruling:
        group, visit, scale = self._cell.machine_of[self._place], self._visit, self._context.ledger.scale
        pallets = self._pallets()
        there = [step for step in self._product.steps if step.machine == group and step.route in pallets]
        if not there:
            whose = self._part if len(self._product.routes) > 1 else quote(self._product.name)
            raise InputError(f"the route of {whose} never passes {group}. Put {self._part} elsewhere.")
        step, needs_it = self._step_among(there)
        rest_s = step.stay * scale if needs_it else max(visit.ready - self._context.now, 0) if visit else 0
        ruling = facts.Placed(self._part, self._place, step.id, "finished", pallets[step.route])
        if step.kind == "work" and needs_it:
            ruling.stage = "delivered"
        elif step.kind == "buffer":
            ruling.rest_s = rest_s
        what = f"needs step {step.number}" if needs_it and step.is_listed else f"has had step {step.number}"
        what = {
            "finished": what if step.number else "has had no step",
            "rejected": "has failed",
            "scrapped": "is scrapped",
        }[step.fate]
        return ruling, f"{self._part} is on {self._place}, and {what}."

    def _pallets(self) -> dict[int, str | None]:
        """The routes that it can be on, each with its pallet."""
        visit, ledger, stated = self._visit, self._context.ledger, self._request.pallet
        if visit and self._part not in ledger.discarded:
            if stated not in (None, visit.pallet):
                raise InputError(f"{self._part} is on {visit.pallet or 'no pallet'}. Leave the pallet out.")
            return {
                self._cell.steps[visit.source_step if visit.is_leaving else visit.step].route: visit.pallet
            }
        routes, is_free = self._product.routes_of(self._part), MoveRules(self._context).is_free
        allowed = [pallet for route in routes for pallet in route.pallets]
        if stated is not None and stated not in allowed:
            raise InputError(unknown(f"pallet of {quote(self._product.name)}", stated, allowed))
        wanted = stated or (visit.pallet if visit else None)
        free = [pallet for pallet in allowed if wanted in (None, pallet) and is_free(pallet)]
        if allowed and not free:
            users = [
                part for pallet in allowed if wanted in (None, pallet) for part in ledger.on_pallet(pallet)
            ]
            raise InputError(f"no pallet is free for {self._part}. Say first where {', '.join(users)} is.")
        if len(free) > 1:  # A wrong guess would send a vehicle for a pallet that is not there.
            raise InputError(f"say which pallet {self._part} is on: --pallet {' or '.join(free)}.")
        pallet = free[0] if free else None
        return {
            self._product.routes.index(r): pallet for r in routes if pallet is None or pallet in r.pallets
        }

    def _step_among(self, there: list[Step]) -> tuple[Step, bool]:
        """Its step in that slot, if that follows from how far it had come, and whether it still needs it."""
        part, last, stated = self._part, self._last, self._request.step
        needing = {
            n: step for step in reversed(there) if step.fate == "finished" for n in self._numbers(step)
        }
        numbers = " or ".join(map(str, sorted(needing)))
        if stated is not None:
            if stated not in needing:
                raise InputError(f"step {quote(stated)} is not on {there[0].machine}. Write {numbers}.")
            return needing[stated], True
        if last in there and last:
            if self._visit and self._visit.stage == "working":
                is_inside = part in self._context.ledger.inside
                how = "Use `done` or `retry`" if is_inside else f"Give --step {numbers} to do it again"
                raise InputError(f"that leaves open whether {part} has had its step. {how}.")
            return last, not self._has_had_it
        ahead = self._after(last) if self._has_had_it else []
        for step in ahead:
            if step in there:
                return step, True
            ahead += [each for each in self._after(step) if not step.is_listed and each not in ahead]
        for step in there if last and not last.is_listed else ():  # It has been put back.
            if last and (step.number, step.fate) == (last.number, last.fate):
                return step, False
        raise InputError(
            f"{there[0].machine} is not next for {part}. Say which step it needs there: --step {numbers}."
        )

    def _after(self, step: Step | None) -> list[Step]:
        choices = self._cell.choices(self._product.name, step.id if step else OUTSIDE, self._part)
        return [self._cell.steps[choice] for choice in choices]

    def _numbers(self, step: Step) -> list[int]:
        """Of the listed steps that a part at `step` could need next."""
        return (
            [step.number]
            if step.is_listed
            else [n for each in self._after(step) for n in self._numbers(each)]
        )
