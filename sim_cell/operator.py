"""A simulated operator: sends a scenario's requests, and answers alarms by looking at the real cell."""

from collections import deque
from random import Random

from cell_link.messages import Alarm, ControllerStatus, parse
from cell_link.node import NEVER, Message
from cell_link.requests import Request
from cell_model.errors import InputError
from sim_cell.fault_injector import clear_stray
from sim_cell.person import SCRAP_SHARE, Person
from sim_cell.requester import Requester
from sim_cell.scenario import Scenario
from sim_cell.world import World

_STOCK_REQUESTS = {
    "input_low": "refill",
    "input_empty": "refill",
    "output_nearly_full": "empty",
    "output_full": "empty",
}


class Operator(Requester):
    def __init__(self, world: World, scenario: Scenario, rng: Random, *, tends_stock: bool = False) -> None:
        super().__init__(world, "operator", rng)
        self.person: Person | None = None
        self._answers_all = scenario.operator is not None
        self.watches = self._answers_all or (tends_stock and bool(world.cell.places.stock))
        self.subscriptions = [self._topics.answer, *([self._topics.status] * self.watches)]
        self._stock_delay_s = (scenario.operator or 0) * world.scale
        # A command that is still on its way must have arrived before anyone rules on it.
        self._delay_s = max((scenario.operator or 0) * world.scale, 3 * max(world.cell.heartbeats.values()))
        self._script = deque(sorted(scenario.requests, key=lambda request: request.at))
        self._alarms: dict[str, tuple[float, Alarm]] = {}
        self._ruled: set[str] = set()
        self._status = b""

    @property
    def is_done(self) -> bool:
        return not self._script and not self._unanswered

    def receive(self, message: Message, now: float) -> None:
        try:
            if message.topic == self._topics.answer:
                request = self._take_answer(message.payload, now)
                if request and request.action in _STOCK_REQUESTS.values():
                    self._status = b""  # If the next status has the alarm, it is new.
                    self._alarms = {k: v for k, v in self._alarms.items() if v[1].place != request.place}
            elif message.payload != self._status:
                self._status, before, self._alarms = message.payload, self._alarms, {}
                for alarm in parse(ControllerStatus, message.payload, 1 << 20).alarms:
                    if alarm.name in _STOCK_REQUESTS:
                        self._alarms[alarm.key] = before.get(alarm.key, (now + self._stock_delay_s, alarm))
                    elif self._answers_all:
                        self._alarms[alarm.key] = before.get(alarm.key, (now + self._delay_s, alarm))
        except InputError:
            return

    def step(self, now: float) -> list[Message]:
        while self._script_at <= now:
            self._ask(**self._script.popleft().model_dump(exclude={"id", "at"}, exclude_none=True))
        for key, (due, alarm) in self._alarms.items():
            if due <= now:
                self._alarms[key] = (now + self._delay_s, alarm)
                if key not in self._ruled:
                    self._answer(alarm, now)
        return self._send(now, self._script_at, *(due for due, _ in self._alarms.values()))

    def next_event(self, quiet_since: float) -> float:
        """Its `wake_at`, without further looks at alarms that it has left standing in a quiet cell."""
        times = [due for due, _ in self._alarms.values() if due - self._delay_s <= quiet_since]
        return min((self._repeat_at if self._unanswered else NEVER, self._script_at, *times))

    @property
    def _script_at(self) -> float:
        return self._world.origin + self._script[0].at * self._world.scale if self._script else NEVER

    def _on_sending(self, request: Request, now: float) -> None:
        if self.person:  # After an outage, it may be back on the broker later than the controller.
            self.person.hear(request, now)

    def _ask(self, **fields: object) -> None:
        if fields["action"] in _STOCK_REQUESTS.values():
            self._world.referee.nests.renew(str(fields["place"]))
        super()._ask(**fields)

    def _answer(self, alarm: Alarm, now: float) -> None:
        if alarm.name in _STOCK_REQUESTS and all(each.place != alarm.place for each in self._unanswered):
            self._ask(action=_STOCK_REQUESTS[alarm.name], place=alarm.place)
        if alarm.name == "part_held":
            self._ask(action="unhold", part=alarm.part)
        if alarm.name == "journal_in_doubt":  # Its journal is never lost, so noise has raised this.
            self._ask(action="resume", alarm=alarm.key)
        if alarm.name == "device_fault" and "disable and enable" in alarm.text:
            self._ask(action="disable", device=alarm.device, alarm=alarm.key)
            self._ask(action="enable", device=alarm.device)
        if alarm.name == "repeated_rejects":
            self._ask(action="enable", device=alarm.device)
        if alarm.name == "task_overdue" and self.person:
            self.person.hand_over(str(alarm.device).removeprefix("machine/"))
        if alarm.name in ("setup_failed", "wrong_family"):
            self._settle_family(alarm)
        equipment = self._world.devices.get(alarm.device or "")
        if equipment is None:
            return
        equipment.on_visit(False)  # A machine that reports only changes repeats no message that was lost.
        if alarm.name == "unexpected_part":
            clear_stray(self._world, equipment.name, now)
        elif alarm.name == "ruling_overtaken":
            self._ask(action="enable", device=alarm.device)
        elif alarm.name in ("move_in_doubt", "step_in_doubt") and alarm.part and not equipment.busy:
            self._ruled.add(alarm.key)
            ruling = self._find(alarm, now) if alarm.name == "move_in_doubt" else self._inspect(alarm, now)
            scraps = (
                alarm.name == "move_in_doubt" and equipment.phase == "failed" and self._scraps(alarm.part)
            )
            if scraps:  # Or the controller would move it on between the two rulings.
                self._ask(action="hold", part=alarm.part)
            self._ask(part=alarm.part, alarm=alarm.key, **ruling)
            if scraps:
                self._world.carry_by_hand(alarm.part, None, now)
                self._ask(action="scrap", part=alarm.part)
                self._ask(action="unhold", part=alarm.part)
            equipment.on_visit(ruling["action"] == "retry")

    def _settle_family(self, alarm: Alarm) -> None:
        """A slot with a part in it is set up by hand for that part."""
        slot, referee = str(alarm.device).removeprefix("machine/"), self._world.referee
        machine = self._world.machines.get(slot)
        if (machine and machine.busy) or any(each.alarm == alarm.key for each in self._unanswered):
            return
        piece = referee.parts.get(
            referee.at.get(slot, "")
        )  # A machine that starts by itself may have had it.
        needed = (
            step.family for step in referee.steps_due(slot) or (piece.steps if piece else ()) if step.family
        )
        if family := next(needed, referee.families.of(slot)):
            self._ask(action="family", place=slot, family=family, alarm=alarm.key)
        else:
            self._ask(action="enable", device=alarm.device, alarm=alarm.key)

    def _scraps(self, part: str) -> bool:
        """Whether a failed move has damaged it. Then its pallet may have to go home from any kind of slot."""
        piece = self._world.referee.parts.get(part)
        if not piece or not piece.pallet or piece.state != "done" or piece.steps[0].fate != "finished":
            return False
        return self._rng.random() < SCRAP_SHARE

    def _find(self, alarm: Alarm, now: float) -> dict[str, str]:
        referee, part = self._world.referee, str(alarm.part)
        if part not in referee.parts:
            output = referee.left_at.get(part)
            return {"action": "here", "place": output} if output else {"action": "retry"}
        place = referee.parts[part].place
        if place == alarm.device:  # Still on the vehicle. Its destination is reserved for it.
            place = str(alarm.target)
            clear_stray(self._world, place, now)
            self._world.drop(str(alarm.device), place, now)
            self._world.touched(str(alarm.device), now)
        return {"action": "here", "place": place}

    def _inspect(self, alarm: Alarm, now: float) -> dict[str, str]:
        piece = self._world.referee.parts[str(alarm.part)]
        if piece.state == "done" and any(step.number == alarm.step for step in piece.steps):
            return {"action": "done"} | ({"result": piece.result} if piece.result else {})
        if piece.state == "broken off" and self._rng.random() < SCRAP_SHARE:
            self._world.carry_by_hand(str(alarm.part), None, now)
            return {"action": "scrap"}
        return {"action": "retry"}
