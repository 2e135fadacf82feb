"""Decides which commands go out now.

With a plan, moves follow its order on each part and each slot, never its clock. Without one, or when it
no longer leads anywhere, they go by priority. Either way each must pass the gate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from cell_link.node import NEVER
from cell_model.cell.model import IN, OUT, OUTSIDE
from cell_model.policies import Refusal
from cell_model.policies.exact import Witness
from controller.core import facts
from controller.core.backlog import urgency
from controller.core.context import Context
from controller.core.ledger import Device, PlannedMove
from controller.core.outage import Outage, is_frozen, obstacles


@dataclass(slots=True)
class _Choice:
    part: str
    source: str
    target: str
    step: int
    vehicle: Device
    witness: Witness


class Dispatcher:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.cell = context.cell
        self.ledger = context.ledger
        self.refusals: dict[str, tuple[str, Refusal]] = {}
        """The destination that the gate last refused each part, for the log. No decision reads it."""
        self._outage: Outage | None = None
        self._obstacles: list[float] = []

    def is_halted(self) -> bool:
        ledger = self.ledger
        if ledger.standby or ledger.mode == "paused":
            return True
        return any(device.trouble == "unheard" for device in ledger.devices.values())

    def run(self) -> None:
        if self.is_halted():
            return
        self._start_steps()
        if not any(vehicle.free for vehicle in self.context.vehicles):
            return
        self._obstacles, self._outage = obstacles(self.ledger), None
        while (idle := self._idle_vehicles()) and (choice := self._choose(idle)):
            self._send(choice)
        if self.cell.travel_times:
            self._send_ahead()

    def _start_steps(self) -> None:
        ledger = self.ledger
        for visit in [visit for visit in ledger.inside.values() if visit.stage == "delivered"]:
            machine, step = ledger.machine(visit.slot), self.cell.steps[visit.step]
            # A sensor that has not noticed the part yet is no reason to wait. One that sees another is.
            if (
                machine.free
                and visit.part not in ledger.held
                and visit.part not in self.context.contested
                and ledger.mismatch(machine) != "unexpected_part"
            ):
                self.context.record(
                    facts.StepSent(
                        machine.key, machine.last_id + 1, visit.part, step.number, step.time * ledger.scale
                    )
                )

    def _idle_vehicles(self) -> list[Device]:
        return [vehicle for vehicle in self.context.vehicles if self.is_idle(vehicle)]

    def is_idle(self, vehicle: Device) -> bool:
        if not vehicle.free or vehicle.sensor:
            return False
        if not (vehicle.withdrawn and self.ledger.in_doubt_on(vehicle)):
            return True
        # A state that does not know of the move may be older than its pick, so its "empty" proves nothing.
        return vehicle.sensor is False and vehicle.echo >= vehicle.withdrawn.id

    def _choose(self, idle: list[Device]) -> _Choice | None:
        if not self.ledger.plan:
            return self._by_priority(idle)
        if choice := self._by_plan(idle):
            return choice
        if self.context.now < self.patience_ends(self._obstacles):
            return None
        if choice := self._by_priority(idle, self._is_kept_by_outage if self._is_at_work() else None):
            cause = "waits for something that is down" if self._obstacles else "has no move that can be made"
            self.context.record(facts.Abandoned(cause))
        return choice

    # Giving a plan up

    def patience_ends(self, obstacles: list[float]) -> float:
        """When to give up a plan that has no move to offer while dispatch by priority has one.

        A new plan does not put this off, or a planner that always counts on a repair could stop the cell.
        """
        ledger, heartbeat_s = self.ledger, self.cell.spec.heartbeat
        lasting_s = max(3 * heartbeat_s, 2 * self.cell.mean_step_time * ledger.scale)
        ends = min(obstacles, default=NEVER) + lasting_s
        if self._is_at_work() or (not obstacles and self._idles_on_purpose()):
            return ends
        return min(ends, ledger.stirred + heartbeat_s)

    def _is_at_work(self) -> bool:
        return any(device.command and not device.down for device in self.ledger.devices.values())

    def _is_kept_by_outage(self, part: str) -> bool:
        """Whether a part that could finish waits in the plan, at the end of a chain, for something down."""
        ledger, schedule = self.ledger, self.context.schedule
        self._outage = self._outage or Outage(self.context)
        if not self._outage.flows(part):
            return False
        seen = set()
        while part not in seen:
            seen.add(part)
            visit = ledger.inside.get(part)
            if visit and (is_frozen(ledger, visit) or visit.stage != "finished"):
                return is_frozen(ledger, visit)
            if not (moves := ledger.plan.get(part)) or (move := moves[0]).target == OUT:
                return False
            if ledger.machine(move.target).down:
                return True
            first = schedule.next_into(move.target)
            if first == move and move.source == IN and self.context.gate.policy.name != "exact":
                first = schedule.next_release()
            part = ledger.holder.get(move.target) or (first or move).part
        return not self._outage.flows(part)  # Its turn has come, and it is kept out of the others' way.

    def _idles_on_purpose(self) -> bool:
        """A plan that covers every part may wait for a release time."""
        ledger = self.ledger
        if not any(
            move and move.source == IN and not self.is_released(move.part)
            for move in (self.context.schedule.next_into(slot) for slot in self.cell.machine_of)
        ):
            return False
        return all(part in ledger.plan for part, _ in self.context.backlog.front(self.context.now))

    # Following the plan

    def _by_plan(self, idle: list[Device]) -> _Choice | None:
        schedule = self.context.schedule
        if self.cell.has_transport_times:
            for vehicle in idle:
                move = schedule.next_by(vehicle.name)
                if (
                    move
                    and self.is_due(move)
                    and (choice := self._try(move.part, move.target, move.step, vehicle))
                ):
                    return choice
            if not self._obstacles:
                return None
        # The order on a vehicle is only for speed, so it yields when something is down or takes no time.
        for move in filter(self.is_due, sorted(self._next_moves())):
            own = [vehicle for vehicle in idle if vehicle.name == move.vehicle]
            if choice := self._try(
                move.part, move.target, move.step, self._nearest(own or idle, move.source)
            ):
                return choice
        return None

    def _next_moves(self) -> Iterator[PlannedMove]:
        plan, schedule = self.ledger.plan, self.context.schedule
        for visit in self.ledger.inside.values():
            if visit.stage == "finished" and (moves := plan.get(visit.part)):
                yield moves[0]
        for slot in self.cell.entry_slots:
            if slot not in self.ledger.holder:
                move = schedule.next_into(slot)
                if move and move.source == IN:
                    yield move

    def is_due(self, move: PlannedMove) -> bool:
        """Whether the move is next for its part and its slot, and physically possible."""
        schedule = self.context.schedule
        if move.target in self.ledger.holder or self.ledger.plan[move.part][0] != move:
            return False
        if move.target != OUT and schedule.next_into(move.target) != move:
            return False
        # An early release could take the quota that a part planned before it needs.
        if move.source == IN and self.context.gate.policy.name != "exact" and schedule.next_release() != move:
            return False
        return self.can_leave(move.part) and self.can_enter(move.target)

    def _send_ahead(self) -> None:
        for vehicle in self._idle_vehicles():
            move = self.context.schedule.next_by(vehicle.name)
            if move and not vehicle.stays_put:
                drive = self._drive(vehicle, move.source)
                if drive and (move.source == IN or not self.ledger.machine(move.source).trouble):
                    self.context.record(
                        facts.GotoSent(
                            vehicle.key, vehicle.last_id + 1, move.source, drive * self.ledger.scale
                        )
                    )

    # Dispatch by priority

    def _by_priority(self, idle: list[Device], only: Callable[[str], bool] | None = None) -> _Choice | None:
        ledger, cell = self.ledger, self.cell
        ready = [visit for visit in ledger.inside.values() if visit.stage == "finished"]
        ready.sort(key=lambda visit: (urgency(ledger.orders[visit.order])[:2], visit.since))
        candidates = [(visit.part, visit.slot, cell.steps[visit.step].onward) for visit in ready]
        for part, progress in self.context.backlog.front(self.context.now):
            candidates.append((part, IN, cell.products[progress.order.product].first))
        for part, source, choices in candidates:
            if not self.can_leave(part) or (only and not only(part)):
                continue
            for step in sorted(choices, key=lambda step: cell.steps[step].stay) or [OUTSIDE]:
                target = OUT if step == OUTSIDE else self.open_slot(cell.steps[step].machine)
                if target and (choice := self._try(part, target, step, self._nearest(idle, source))):
                    return choice
        return None

    def open_slot(self, machine: str) -> str | None:
        return next((slot for slot in self.cell.slots[machine] if self.can_enter(slot)), None)

    # The rules that every move obeys

    def is_released(self, part: str) -> bool:
        progress = self.ledger.progress_of(part)
        return progress is not None and progress.order.release * self.ledger.scale <= self.context.now

    def can_leave(self, part: str) -> bool:
        ledger = self.ledger
        if part in ledger.held or part in self.context.contested:
            return False
        if (visit := ledger.inside.get(part)) is None:
            if part in self.context.sighted:
                return False
            return ledger.mode == "running" and ledger.is_waiting(part) and self.is_released(part)
        if visit.stage != "finished":
            return False
        machine = ledger.machine(visit.slot)
        return not (machine.trouble or machine.busy or ledger.mismatch(machine))

    def can_enter(self, slot: str) -> bool:
        if slot == OUT:
            return True
        machine = self.ledger.machine(slot)
        taken = slot in self.ledger.holder or machine.key in self.context.contested
        return machine.free and not machine.sensor and not taken

    def _try(self, part: str, target: str, step: int, vehicle: Device) -> _Choice | None:
        answer = self.context.gate.ask(part, step)
        if isinstance(answer, Refusal):
            self.refusals[part] = (target, answer)
            return None
        if self._obstacles:
            self._outage = self._outage or Outage(self.context)
            if self._outage.blocks_others(part, step):
                return None
        visit = self.ledger.inside.get(part)
        return _Choice(part, visit.slot if visit else IN, target, step, vehicle, answer)

    def _drive(self, vehicle: Device, source: str) -> float:
        return self.cell.longest_travel if vehicle.place is None else self.cell.travel(vehicle.place, source)

    def _nearest(self, vehicles: list[Device], source: str) -> Device:
        return min(vehicles, key=lambda vehicle: self._drive(vehicle, source))

    def _send(self, choice: _Choice) -> None:
        context, vehicle = self.context, choice.vehicle
        takes = self._drive(vehicle, choice.source) + self.cell.carry(choice.source, choice.target)
        context.record(
            facts.MoveSent(
                vehicle.key,
                vehicle.last_id + 1,
                choice.part,
                choice.source,
                choice.target,
                choice.step,
                takes * self.ledger.scale,
            )
        )
        proof = context.gate.survey() if self.ledger.jam else facts.Proved(choice.witness)
        if (proof.witness, proof.jam) != (self.ledger.witness, self.ledger.jam):
            context.record(proof)
        self._outage = None
