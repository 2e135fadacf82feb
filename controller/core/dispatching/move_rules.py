"""What every move must obey before the gate is asked, whether it follows a plan or goes by priority."""

from collections.abc import Iterator
from typing import NamedTuple

from cell_model.cell.model import OUTSIDE
from controller.core.context import Context
from controller.core.ledger import Device


class Option(NamedTuple):
    """A move that a part's route allows next, with no vehicle yet."""

    part: str
    source: str
    target: str
    step: int
    pallet: str | None = None
    """The one that a release takes."""


class MoveRules:
    def __init__(self, context: Context) -> None:
        self._context, self._cell, self._ledger = context, context.cell, context.ledger

    def options(self, part: str) -> Iterator[Option]:
        """Exits first, then work before waiting, and the shorter before the longer."""
        cell, visit, progress = self._cell, self._ledger.inside.get(part), self._ledger.progress_of(part)
        assert progress
        for output in cell.steps[visit.step].exits if visit else ():
            yield Option(part, str(visit and visit.slot), output, OUTSIDE)
        choices = cell.choices(progress.order.product, visit.step if visit else OUTSIDE, part)
        for step in sorted((cell.steps[each] for each in choices), key=lambda s: (not s.is_listed, s.stay)):
            pallets = (None,) if visit else cell.pallets_at(step.id) or (None,)
            for slot in cell.slots[step.machine]:
                for source in (visit.slot,) if visit else step.entries:
                    yield from (Option(part, source, slot, step.id, pallet) for pallet in pallets)

    def allows(self, option: Option) -> bool:
        """Whether its target, its stock and its pallet are ready."""
        ledger = self._ledger
        if option.step == OUTSIDE:
            return ledger.has_stock_for(option.part, option.target) and self._is_in_service(option.target)
        return (
            self.can_enter(option.target)
            and self.is_set_up(option.target, option.step)
            and self.is_supplied(option)
        )

    def is_supplied(self, option: Option) -> bool:
        """Whether a release has its stock and its pallet."""
        ledger = self._ledger
        if option.part in ledger.inside:
            return True
        is_ready = ledger.has_stock_for(option.part, option.source) and self._is_in_service(option.source)
        return is_ready and (option.pallet is None or self.is_free(option.pallet))

    def family_for(self, step: int) -> str | None:
        """What a slot must be set up for, if this step needs that."""
        own = self._cell.steps[step]
        return own.family if step != OUTSIDE and own.family and own.machine in self._cell.setups else None

    def is_set_up(self, slot: str, step: int) -> bool:
        return self.family_for(step) in (None, self._ledger.families.get(slot))

    def _is_in_service(self, place: str) -> bool:
        """A release's source or an exit's target may be a home slot."""
        return place not in self._cell.machine_of or self.can_enter(place)

    def is_free(self, pallet: str) -> bool:
        return len(self._ledger.on_pallet(pallet)) < self._cell.spec.pallets[pallet].count

    def is_released(self, part: str) -> bool:
        progress = self._ledger.progress_of(part)
        return progress is not None and progress.order.release * self._ledger.scale <= self._context.now

    def can_leave(self, part: str) -> bool:
        ledger = self._ledger
        if part in ledger.held or part in self._context.contested:
            return False
        if (visit := ledger.inside.get(part)) is None:
            if part in self._context.sighted or ledger.mode != "running" or not ledger.is_waiting(part):
                return False
            product = ledger.orders[part.rpartition("-")[0]].order.product
            return self.is_released(part) and not ledger.stopped_by(product)
        if visit.stage != "finished" or visit.ready > self._context.now:
            return False
        machine = ledger.machine(visit.slot)
        return not (machine.trouble or machine.busy or ledger.mismatch(machine))

    def can_enter(self, slot: str) -> bool:
        machine = self._ledger.machine(slot)
        taken = slot in self._ledger.holder or machine.key in self._context.contested
        return machine.free and not machine.sensor and not taken

    def is_idle(self, vehicle: Device) -> bool:
        ledger = self._ledger
        if not vehicle.free or (vehicle.sensor and (not vehicle.grippers or ledger.mismatch(vehicle))):
            return False
        if not (vehicle.withdrawn and ledger.in_doubt_on(vehicle)):
            return True
        # A state that does not know of the move may be older than its pick, so its "empty" proves nothing.
        return vehicle.sensor is False and vehicle.echo >= vehicle.withdrawn.id and not vehicle.grippers

    def is_at_work(self) -> bool:
        """Whether anything is under way that will end by itself."""
        ledger, now = self._ledger, self._context.now
        if any(device.command and not device.down for device in ledger.devices.values()):
            return True
        if any(
            not task.overrun and self._context.hours.task_begins(task, now) <= now for task in ledger.tasks()
        ):
            return True
        return bool(ledger.passive) and any(visit.ready > now for visit in ledger.inside.values())
