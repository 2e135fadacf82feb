"""Decides which commands go out now.

With a plan, moves follow its order on each part, slot and pallet, never its clock. Without one, or when it
no longer leads anywhere, they go by priority. Either way each must pass the gate.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from cell_link.node import NEVER
from cell_model.cell.model import OUTSIDE
from cell_model.policies import Refusal
from cell_model.policies.exact import Witness
from controller.core import facts
from controller.core.backlog import urgency
from controller.core.context import Context
from controller.core.dispatching.move_rules import MoveRules, Option
from controller.core.dispatching.outage import Outage, is_frozen, obstacles
from controller.core.dispatching.slot_work import Setups, SlotWork
from controller.core.ledger import Device, PlannedMove


@dataclass(slots=True)
class _Choice:
    option: Option
    vehicle: Device
    witness: Witness


class Dispatcher:
    def __init__(self, context: Context) -> None:
        self.context = context
        self.cell = context.cell
        self.ledger = context.ledger
        self.rules = MoveRules(context)
        self.slot_work = SlotWork(context, self.rules)
        self.refusals: dict[str, tuple[str, Refusal]] = {}
        """The destination that the gate last refused each part, for the log. No decision reads it."""
        self._outage: Outage | None = None
        self._obstacles: list[float] = []

    def is_halted(self) -> bool:
        ledger = self.ledger
        if ledger.standby or ledger.mode == "paused":
            return True
        return "unheard" in [device.trouble for device in ledger.devices.values()]

    def run(self) -> None:
        if self.is_halted():
            return
        self.slot_work.start_steps()
        if self.cell.setups and self.ledger.plan:
            self.slot_work.set_up(self.slot_work.planned_setups())
        if any(vehicle.free for vehicle in self.context.vehicles):
            self._move()
        if self.cell.setups:
            self._set_up_by_priority()

    def _move(self) -> None:
        self._obstacles, self._outage = obstacles(self.ledger), None
        while (idle := self._idle_vehicles()) and (choice := self._choose(idle)):
            self._send(choice)
        if self.cell.travel_times:
            self._send_ahead()

    def _idle_vehicles(self) -> list[Device]:
        return [vehicle for vehicle in self.context.vehicles if self.rules.is_idle(vehicle)]

    def _choose(self, idle: list[Device]) -> _Choice | None:
        if not self.ledger.plan:
            return self._by_priority(idle)
        if choice := self._by_plan(idle):
            return choice
        if self.context.now < self.patience_ends(self._obstacles):
            return None
        if choice := self._by_priority(idle, self._may_overtake()):
            self._give_up_plan()
        return choice

    def _set_up_by_priority(self) -> None:
        self._obstacles, self._outage = obstacles(self.ledger), None
        if self.ledger.plan:
            if self.context.now < self.patience_ends(self._obstacles):
                return
            wanted = self._setups_by_priority(self._may_overtake())
            if wanted.items() <= self.slot_work.planned_setups().items():
                return
            self._give_up_plan()
        self.slot_work.set_up(self._setups_by_priority())

    # Giving a plan up

    def _give_up_plan(self) -> None:
        cause = "waits for something that is down" if self._obstacles else "has no move that can be made"
        self.context.record(facts.Abandoned(cause))

    def _will_go_on(self) -> bool:
        if self.rules.is_at_work():
            return True
        return bool(self.cell.calendars) and (
            self.slot_work.tasks_await_calendar() or self.machines_await_calendar()
        )

    def machines_await_calendar(self) -> bool:
        wanted = self.slot_work.planned_setups() if self.ledger.plan else self._setups_by_priority()
        return self.slot_work.machines_await_calendar(wanted)

    def _may_overtake(self) -> Callable[[str], bool] | None:
        """For which parts' sake the plan is given up. None: for any."""
        return self._is_kept_by_outage if self._will_go_on() else None

    def patience_ends(self, obstacles: list[float]) -> float:
        """When to give up a plan that has no move to offer while dispatch by priority has one.

        A new plan does not put this off, or a planner that always counts on a repair could stop the cell.
        """
        ledger, heartbeat_s = self.ledger, self.cell.spec.heartbeat
        lasting_s = max(3 * heartbeat_s, 2 * self.cell.mean_step_time * ledger.scale)
        ends = min(obstacles, default=NEVER) + lasting_s
        if self._will_go_on() or (not obstacles and self._idles_on_purpose()):
            return ends
        return min(ends, ledger.stirred + heartbeat_s)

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
            if not (moves := ledger.plan.get(part)) or (move := moves[0]).step == OUTSIDE:
                return bool(moves) and not ledger.has_stock_for(part, move.target)
            if ledger.machine(move.target).down or not (visit or ledger.has_stock_for(part, move.source)):
                return True
            first = schedule.next_into(move.target)
            if first == move and not visit and self.context.gate.policy.name != "exact":
                first = schedule.next_release()
            part = ledger.holder.get(move.target) or (first or move).part
        return not self._outage.flows(part)  # Its turn has come, and it is kept out of the others' way.

    def _idles_on_purpose(self) -> bool:
        """A plan that covers every part may wait for a release time."""
        ledger = self.ledger
        if not any(
            move and move.part not in ledger.inside and not self.rules.is_released(move.part)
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
                if move and self.is_due(move) and (choice := self._try(option_of(move), [vehicle])):
                    return choice
            if not self._obstacles:
                return None
        # The order on a vehicle is only for speed, so it yields when something is down or takes no time.
        for move in filter(self.is_due, sorted(self._next_moves())):
            own = [vehicle for vehicle in idle if vehicle.name == move.vehicle]
            if choice := self._try(option_of(move), own or self._able(idle, move.source, move.target)):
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
                if move and move.part not in self.ledger.inside:
                    yield move

    def is_due(self, move: PlannedMove) -> bool:
        """Whether the move is next for its part, its slot and its pallet, and physically possible."""
        schedule = self.context.schedule
        if move.target in self.ledger.holder or self.ledger.plan[move.part][0] != move:
            return False
        if move.step != OUTSIDE and schedule.next_into(move.target) != move:
            return False
        # An early release could take the pallet or the quota that a part planned before it needs.
        if move.pallet and schedule.next_onto(move.pallet) != move:
            return False
        is_release = move.part not in self.ledger.inside
        if is_release and self.context.gate.policy.name != "exact" and schedule.next_release() != move:
            return False
        return self.rules.can_leave(move.part) and self.rules.allows(option_of(move))

    def ask_gate_ahead(self) -> None:
        """Has the proof ready for a move that only waits for a vehicle. It changes no decision."""
        if self.ledger.witness and (move := next(filter(self.is_due, sorted(self._next_moves())), None)):
            self.context.gate.ask(move.part, move.step)

    def _send_ahead(self) -> None:
        for vehicle in self._idle_vehicles():
            move = self.context.schedule.next_by(vehicle.name)
            if move and not vehicle.stays_put and vehicle.name not in self.cell.without_goto:
                place = self.cell.places.handling(move.source, move.target).begins
                drive_s = self._drive(vehicle, place) * self.ledger.scale
                if drive_s and not (place in self.cell.machine_of and self.ledger.machine(place).trouble):
                    self.context.record(facts.GotoSent(vehicle.key, vehicle.last_id + 1, place, drive_s))

    # Dispatch by priority

    def _by_priority(self, idle: list[Device], only: Callable[[str], bool] | None = None) -> _Choice | None:
        """A part is parked only when the vehicles have nothing else to do."""
        parkings = []
        for part in self._candidates(idle):
            if not self.rules.can_leave(part) or (only and not only(part)):
                continue
            if choice := self._to_kept_nest(part, idle):
                return choice
            by_step: dict[int, list[Option]] = {}
            for option in filter(self.rules.allows, self.rules.options(part)):
                by_step.setdefault(option.step, []).append(option)
            for step, options in by_step.items():
                if step != OUTSIDE and self.cell.steps[step].kind == "parked":
                    parkings.append(options)
                elif choice := self._quickest(options, idle):
                    return choice
        return next(filter(None, (self._quickest(options, idle) for options in parkings)), None)

    def _setups_by_priority(self, only: Callable[[str], bool] | None = None) -> Setups:
        vehicles = [vehicle for vehicle in self.context.vehicles if not vehicle.down]
        return self.slot_work.setups_by_priority(
            filter(only, self._candidates(vehicles)),
            lambda option: self._try(option, self._able(vehicles, option.source, option.target)) is not None,
        )

    def _to_kept_nest(self, part: str, idle: list[Device]) -> _Choice | None:
        """A move that is made again uses the same nest, even if another input or output is nearer."""
        if (kept := self.ledger.nests.get(part)) is None:
            return None
        same = (option for option in self.rules.options(part) if kept[0] in (option.source, option.target))
        return next(filter(None, (self._quickest([o], idle) for o in same if self.rules.allows(o))), None)

    def _candidates(self, idle: list[Device]) -> list[str]:
        """Finished parts before new ones. But an empty robot takes a new part along, to swap it."""
        ledger = self.ledger
        ready = [visit for visit in ledger.inside.values() if visit.stage == "finished"]
        ready.sort(
            key=lambda v: (not ledger.holding_vehicle(v.slot), urgency(ledger.orders[v.order])[:2], v.since)
        )
        new = [part for part, _ in self.context.backlog.front(self.context.now)]
        swaps = all(v.grippers and ledger.holder.keys().isdisjoint(v.grippers) for v in idle)
        return [*new, *(v.part for v in ready)] if swaps else [*(v.part for v in ready), *new]

    def _quickest(self, options: list[Option], idle: list[Device]) -> _Choice | None:
        """Of options that begin one step, so that the gate says the same of all."""
        alike: dict[str, Option] = {}
        for option in options:  # Only the input or the output makes a difference.
            alike.setdefault(option.target if option.step == OUTSIDE else option.source, option)
        pairs = [(o, vehicle) for o in alike.values() for vehicle in self._able(idle, o.source, o.target)]
        if not pairs:
            return None
        option, vehicle = min(pairs, key=lambda pair: self._duration(*pair))
        return self._try(option, [vehicle])

    # Either way

    def _able(self, vehicles: list[Device], source: str, target: str) -> list[Device]:
        carriers = self.cell.places.carriers(source, target)
        return [vehicle for vehicle in vehicles if vehicle.name in carriers]

    def _try(self, option: Option, vehicles: list[Device]) -> _Choice | None:
        if not vehicles:
            return None
        answer = self.context.gate.ask(option.part, option.step)
        if isinstance(answer, Refusal):
            self.refusals[option.part] = (option.target, answer)
            return None
        if self._obstacles:
            self._outage = self._outage or Outage(self.context)
            if self._outage.blocks_others(option.part, option.step):
                return None
        return _Choice(option, min(vehicles, key=lambda vehicle: self._duration(option, vehicle)), answer)

    def _drive(self, vehicle: Device, place: str) -> float:
        return self.cell.longest_travel if vehicle.place is None else self.cell.travel(vehicle.place, place)

    def _duration(self, option: Option, vehicle: Device) -> float:
        handling = self.cell.places.handling(option.source, option.target)
        return self._drive(vehicle, handling.begins) + handling.lasts

    def _send(self, choice: _Choice) -> None:
        context, ledger, vehicle = self.context, self.ledger, choice.vehicle
        part, source, target, step, pallet = choice.option
        takes_s = self._duration(choice.option, vehicle) * ledger.scale
        fact = facts.MoveSent(vehicle.key, vehicle.last_id + 1, part, source, target, step, takes_s)
        fact.pallet = ledger.inside[part].pallet if part in ledger.inside else pallet
        fact.ends = source if target in vehicle.grippers else None
        if place := next((end for end in (source, target) if end in ledger.stock), None):
            fact.position = ledger.nest_for(part, place)
        context.record(fact)
        proof = context.gate.survey() if ledger.jam else facts.Proved(choice.witness)
        if (proof.witness, proof.jam) != (ledger.witness, ledger.jam):
            context.record(proof)
        self._outage = None


def option_of(move: PlannedMove) -> Option:
    return Option(move.part, move.source, move.target, move.step, move.pallet)
