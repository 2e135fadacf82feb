"""Begins steps and set-ups: as a machine's command within its calendar, or at once as a person's task."""

from collections.abc import Callable, Iterable, Iterator

from cell_model.cell.model import OUTSIDE
from controller.core import facts
from controller.core.backlog import urgency
from controller.core.context import Context
from controller.core.dispatching.move_rules import MoveRules, Option
from controller.core.ledger import Device, Visit

Setups = dict[str, str]
"""Empty slots, each with the family that it is to be set up for."""


class SlotWork:
    def __init__(self, context: Context, rules: MoveRules) -> None:
        self._context, self._cell, self._ledger, self._rules = context, context.cell, context.ledger, rules
        self._setup_slots = [slot for machine in self._cell.setups for slot in self._cell.slots[machine]]

    def start_steps(self) -> None:
        context, ledger = self._context, self._ledger
        for visit in self._startable():
            machine, step = ledger.machine(visit.slot), self._cell.steps[visit.step]
            takes_s = step.time * ledger.scale
            if not self._rules.is_set_up(visit.slot, step.id):
                context.record(facts.SetupMissed(visit.part))
            elif machine.key in ledger.passive:
                self._list_task(machine, takes_s, self.step_begins(visit), part=visit.part)
            elif self.step_begins(visit) <= context.now:
                context.record(
                    facts.StepSent(machine.key, machine.last_id + 1, visit.part, step.number, takes_s)
                )

    def _startable(self) -> Iterator[Visit]:
        ledger = self._ledger
        for visit in [visit for visit in ledger.inside.values() if visit.stage == "delivered"]:
            machine = ledger.machine(visit.slot)
            # A sensor that has not noticed the part yet is no reason to wait. One that sees another is.
            if (
                machine.free
                and not visit.lacks_setup
                and visit.part not in ledger.held
                and visit.part not in self._context.contested
                and ledger.mismatch(machine) != "unexpected_part"
            ):
                yield visit

    def step_begins(self, visit: Visit) -> float:
        step, context = self._cell.steps[visit.step], self._context
        return context.hours.begins(self._cell.calendar_of(step), context.now, step.time * self._ledger.scale)

    def set_up(self, wanted: Setups) -> None:
        context = self._context
        for slot, family in wanted.items():
            machine, (begins, takes_s) = self._ledger.machine(slot), self.setup_time(slot, family)
            if self._cell.setups[self._cell.machine_of[slot]].manual:
                self._list_task(machine, takes_s, begins, family=family)
            elif begins <= context.now:
                context.record(facts.SetupSent(machine.key, machine.last_id + 1, family, takes_s))

    def setup_time(self, slot: str, family: str) -> tuple[float, float]:
        """When a set-up that is wanted now can begin, and how many seconds it takes."""
        setup, context = self._cell.setups[self._cell.machine_of[slot]], self._context
        takes_s = setup.takes(self._ledger.families.get(slot), family) * self._ledger.scale
        return context.hours.begins(setup.calendar, context.now, takes_s), takes_s

    def _list_task(
        self, slot: Device, takes_s: float, begins: float, part: str | None = None, family: str | None = None
    ) -> None:
        wait_s = begins - self._context.now
        self._context.record(
            facts.TaskListed(slot.key, self._ledger.last_task + 1, takes_s, wait_s, part, family)
        )

    def tasks_await_calendar(self) -> bool:
        now = self._context.now
        return any(self._context.hours.task_begins(task, now) > now for task in self._ledger.tasks())

    def machines_await_calendar(self, wanted: Setups) -> bool:
        """Whether a step, or one of these set-ups, will begin by itself once a calendar opens."""
        now = self._context.now
        return any(self.step_begins(visit) > now for visit in self._startable()) or any(
            self.setup_time(slot, family)[0] > now for slot, family in wanted.items()
        )

    # Which set-ups are wanted

    def planned_setups(self) -> Setups:
        """Each slot is set up for its next part as soon as it is empty."""
        wanted = {}
        for slot in filter(self._rules.can_enter, self._setup_slots):
            move = self._context.schedule.next_into(slot)
            if move and not self._rules.is_set_up(slot, move.step):
                wanted[slot] = self._cell.steps[move.step].family
        return wanted

    def setups_by_priority(self, parts: Iterable[str], is_admitted: Callable[[Option], bool]) -> Setups:
        """Each part that could move now claims one slot. Among equals, those that need no set-up go first."""
        ledger, rules = self._ledger, self._rules
        if not any(map(rules.can_enter, self._setup_slots)):
            return {}

        def needs_setup(option: Option) -> bool:
            return rules.family_for(option.step) not in (None, ledger.coming_family(option.target))

        def rank(part: str) -> tuple[object, ...]:
            progress = ledger.progress_of(part)
            assert progress
            return part not in ledger.inside, urgency(progress)[:2], all(map(needs_setup, options[part]))

        options = {part: list(self._next_steps(part)) for part in parts if rules.can_leave(part)}
        claimed: set[str] = set()
        wanted = {}
        for part in sorted(options, key=rank):
            unclaimed = (o for o in sorted(options[part], key=needs_setup) if o.target not in claimed)
            if option := next(filter(is_admitted, unclaimed), None):
                claimed.add(option.target)
                if needs_setup(option):
                    wanted[option.target] = self._cell.steps[option.step].family
        return wanted

    def _next_steps(self, part: str) -> Iterator[Option]:
        """Its moves to a machine's slot that is empty, or is being set up for it."""
        for option in self._rules.options(part):
            if option.step != OUTSIDE and self._cell.steps[option.step].family:
                slot, family = self._ledger.machine(option.target), self._rules.family_for(option.step)
                is_coming = family and slot.work and slot.work.family == family and not slot.down
                if (is_coming or self._rules.can_enter(option.target)) and self._rules.is_supplied(option):
                    yield option
