"""A simulated machine that speaks whatever its mapping says.

It is as awkward as the real ones: it echoes no id, goes on saying "done" until it is reset or started
again, and drops a start that it cannot take.
"""

from random import Random

from cell_link.node import NEVER, Message
from cell_link.topic_dots import slashed
from cell_model.cell.model import Step
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.templates import as_text
from sim_cell.devices.interface import Interface
from sim_cell.devices.mapped.habits import StateWriter
from sim_cell.devices.mapped.payloads import TemplateMatcher, payload, word_for
from sim_cell.world import Machine


class MappedInterface(Interface):
    def __init__(self, equipment: Machine, mapping: SlotMapping, rng: Random) -> None:
        super().__init__(equipment, rng)
        self._machine, self._mapping = equipment, mapping
        self._start = mapping.start and TemplateMatcher(mapping.start, mapping)
        self._reset = mapping.reset and TemplateMatcher(mapping.reset, mapping)
        topics = [matcher.subscription for matcher in (self._start, self._reset) if matcher]
        if mapping.will:
            self.will = Message(mapping.will[0], as_text(mapping.will[1]).encode(), retain=True)
            topics.append(mapping.will[0])
        elif mapping.quality or (mapping.values["offline"] and mapping.preset != "packml"):
            # As its gateway or its agent would say. A PackML machine has nobody to speak for it.
            lost = payload(mapping, word_for(mapping, "offline", "done"), 0, good=False)
            self.will = Message(mapping.topics[-1], lost, retain=mapping.on_change)
        self.subscriptions = list(dict.fromkeys(topics))
        self.in_order = mapping.stamp is None
        equipment.on_visit = self._on_visit
        self._state = "idle"
        self._unsent: list[str] = []
        self.writer = StateWriter(mapping, rng)
        self._samples: list[Message] = []
        self._samples_at = NEVER
        self._asked = self._start_by_hand = False

    def reboot(self, now: float) -> None:
        self._machine.advance(now)
        self._queue_state()
        self._machine.stop(now)
        self._queue_state()

    def receive(self, message: Message, now: float) -> None:
        machine = self._machine
        machine.advance(now)
        self._queue_state()
        if message.retain:
            return
        if self.will and message.topic == self.will.topic:  # Machines that share a will are back together.
            self._must_announce = self._must_announce or message.payload == self.will.payload
            self._beat_at = now
        elif self._reset and self._reset.command_id(message) is not None:
            if self._state in ("done", "failed"):
                machine.phase = None
                self._unsent += ["passing"] * bool(self._mapping.values["passing"])
                self._queue_state()
        elif self._start and (command_id := self._start.command_id(message)) is not None and self._is_ready():
            self._take_start(message, command_id, now)

    def step(self, now: float) -> list[Message]:
        machine, mapping = self._machine, self._mapping
        self._queue_state()
        machine.advance(now)
        self._queue_state()
        if mapping.start is None and not machine.busy and not machine.faults:
            self._start_by_itself(now)
        messages = []
        if self._must_announce and mapping.will and mapping.will[0] not in mapping.topics:
            messages.append(Message(mapping.will[0], b"AVAILABLE", retain=True))
        self._must_announce = False
        messages += self._state_messages(now)
        self.wake_at = min(self._beat_at, self._samples_at, machine.due)
        return messages

    def _on_visit(self, restart: bool) -> None:
        self._beat_at, self._start_by_hand = 0.0, self._start_by_hand or restart
        self._asked = True
        self.poke()

    def _is_ready(self) -> bool:
        if "working" in self._unsent:  # Even a step of no length lasts until it has been reported.
            return False
        mapping = self._mapping
        needs_reset = mapping.reset and word_for(mapping, "done") not in mapping.values["idle"]
        if self._state == "failed" and not mapping.values["failed"]:
            return True
        return self._state == "idle" or (self._state in ("done", "failed") and not needs_reset)

    def _take_start(self, message: Message, command_id: int, now: float) -> None:
        machine, mapping = self._machine, self._mapping
        part, referee = str(machine.holds), machine.world.referee

        def fits(step: Step) -> bool:
            assert mapping.start
            parameters = referee.parameters(part, step)
            values = mapping.start_values(command_id, part, step.product, step.number, parameters)
            if mapping.lacking(parameters or {}):  # An order that it does not know may give any value.
                matcher = TemplateMatcher(mapping.start, mapping, values)
                return parameters is None and matcher.command_id(message) is not None
            due = mapping.start.render(values)
            return (slashed(due.topic), due.payload) == (slashed(message.topic), message.payload)

        if steps := [step for step in referee.steps_due(machine.name) if fits(step)]:
            self._begin(steps, now)
        # Any text at all could pass for a bare {program}: noise on the link is no mistake of the controller.
        elif (self._start and self._start.names_part) or any(map(fits, machine.world.cell.steps)):
            referee.violation(
                f"{machine.name} got a start that fits no step due there: {message.payload[:200]!r}"
            )

    def _start_by_itself(self, now: float) -> None:
        by_hand, self._start_by_hand = self._start_by_hand, False
        referee = self._machine.world.referee
        piece = referee.parts.get(self._machine.holds or "")
        if piece and (piece.fresh or by_hand) and (steps := referee.steps_due(self._machine.name)):
            self._begin(steps, now)

    def _begin(self, steps: list[Step], now: float) -> None:
        self._state = "working"
        self._unsent.append("working")
        self._machine.start(str(self._machine.holds), steps[0].product, steps[0].number, now, steps[1:])
        self._queue_state()

    def _queue_state(self) -> None:
        state = "fault" if self._machine.faults else self._machine.phase or "idle"
        if state != self._state:
            self._state = state
            self._unsent.append(state)

    def _state_messages(self, now: float) -> list[Message]:
        topics, write = self._mapping.topics, self.writer.write
        states, self._unsent = self._unsent, []
        messages = [message for state in states for message in write(topics[-1], state, now, is_news=True)]
        if messages and "late_samples" in self.writer.habits:
            self._samples += messages
            self._samples_at = min(self._samples_at, now + self._heartbeat_s / 10)
            messages = [messages[-1]._replace(topic=topics[0])]
        if now >= self._beat_at and not states:
            messages = write(topics[0], self._state, now, is_news=self._asked)
        if now >= self._beat_at or states:
            self._beat_at = NEVER if self._mapping.on_change else now + self._heartbeat_s
        if now >= self._samples_at:
            messages, self._samples, self._samples_at = [*self._samples, *messages], [], NEVER
        self._asked = False
        return messages
