"""A simulated machine or robot that speaks whatever its mapping says.

It is as awkward as the real ones: it goes on saying "done" until it is reset or started again, and drops a
command that it cannot take.
"""

from abc import abstractmethod
from collections.abc import Callable
from contextlib import suppress
from random import Random

from cell_link.messages import Topics, VehicleCommand, parse
from cell_link.node import NEVER, Message
from cell_model.errors import InputError
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.templates import as_text
from sim_cell.devices.interface import Interface
from sim_cell.devices.mapped.commands import MessageCommands, Received
from sim_cell.devices.mapped.work import Beginning, UntoldError, machine_work, start_of, vehicle_work
from sim_cell.world import Equipment, Machine, Vehicle


class MappedInterface(Interface):
    """Its states are idle, passing, working, done, failed and fault. A subclass shows them."""

    def __init__(self, equipment: Equipment, mapping: SlotMapping, rng: Random) -> None:
        super().__init__(equipment, rng)
        self.mapping = mapping
        self.look_up_move: Callable[[], VehicleCommand | None] | None = None
        """Gives what a robot is not told of its move, where the controller is at hand."""
        self.on_command: Callable[[Received, bool], None] = lambda _command, _is_taken: None
        self._commands = MessageCommands(mapping)
        topics = list(self._commands.subscriptions)
        if mapping.will:
            self.will = Message(mapping.will[0], as_text(mapping.will[1]).encode(), retain=True)
            topics.append(mapping.will[0])
        self._move_topic = f"{Topics(equipment.world.cell.name).root}/{equipment.key}/move"
        self.subscriptions = list(dict.fromkeys([*topics, *[self._move_topic] * mapping.is_vehicle]))
        equipment.on_visit = self._on_visit
        self._state, self.taken_id = "idle", 0
        self._unsent: list[str] = []
        self._whole_move: VehicleCommand | None = None
        self._untold: tuple[Received, float] | None = None
        self._asked = self._start_by_hand = False

    @abstractmethod
    def _show(self, now: float) -> tuple[list[Message], float]:
        """Takes states from `_unsent`. Also gives when it is next due."""

    @abstractmethod
    def _has(self, meaning: str) -> bool:
        """Whether the mapping has a way to say it. "run signal": done is also idle."""

    def reboot(self, now: float) -> None:
        self.equipment.advance(now)
        self._queue_state()
        self.equipment.stop(now)
        self.taken_id, self._untold = 0, None
        self._commands.high.clear()
        self._queue_state()

    def receive(self, message: Message, now: float) -> None:
        self.equipment.advance(now)
        self._queue_state()
        if message.retain:
            return
        if self.will and message.topic == self.will.topic:  # Machines that share a will are back together.
            self._must_announce = self._must_announce or message.payload == self.will.payload
            self._beat_at = now
        elif message.topic == self._move_topic:
            with suppress(InputError):
                self._whole_move = parse(VehicleCommand, message.payload)
        elif received := self._commands.read(message):
            self._obey(received, now, drops_repeats=True)

    def step(self, now: float) -> list[Message]:
        equipment, mapping = self.equipment, self.mapping
        self._queue_state()
        equipment.advance(now)
        self._queue_state()
        if mapping.is_self_starting and not equipment.busy and not equipment.faults:
            self._start_by_itself(now)
        if self._untold:
            self._take(self._untold[0], now)
        messages = []
        if self._must_announce and mapping.will and mapping.will[0] not in mapping.topics:
            messages.append(Message(mapping.will[0], b"AVAILABLE", retain=True))
        self._must_announce = False
        shown, due = self._show(now)
        self._asked = False
        self.wake_at = min(due, equipment.due, self._untold[1] if self._untold else NEVER)
        return messages + shown

    def _obey(self, received: Received, now: float, *, drops_repeats: bool) -> None:
        if received.action == "reset":
            if self._state in ("done", "failed"):
                self.equipment.phase = None
                self._unsent += ["passing"] * self._has("passing")
                self._queue_state()
            return
        has_echo = bool(self.mapping.signals and self.mapping.signals.echo)
        is_taken = self._is_ready() and not (has_echo and drops_repeats and received.id == self.taken_id)
        self.on_command(received, is_taken)
        if is_taken:
            self._take(received, now)

    def _on_visit(self, restart: bool) -> None:
        self._beat_at, self._start_by_hand = 0.0, self._start_by_hand or restart
        self._asked = True
        self.poke()

    def _is_ready(self) -> bool:
        if "working" in self._unsent or self._untold:  # Even work of no length lasts until it is reported.
            return False
        needs_reset = "reset" in self.mapping.instructions and not self._has("run signal")
        if self._state == "failed" and not self._has("failed"):
            return True
        return self._state == "idle" or (self._state in ("done", "failed") and not needs_reset)

    def _take(self, received: Received, now: float) -> None:
        equipment, untold, self._untold = self.equipment, self._untold, None
        if isinstance(equipment, Machine):
            work = machine_work(equipment, self.mapping, received)
        else:
            assert isinstance(equipment, Vehicle)
            whole = self.look_up_move() if self.look_up_move else self._whole_move
            try:
                work = vehicle_work(equipment, self.mapping, received, whole)
            except UntoldError:  # It comes over the broker, which may be slower than the connection.
                if untold is None or now < untold[1]:
                    self._untold = untold or (received, now + max(self._heartbeat_s, 1))
                else:
                    cause = f"nothing on {self._move_topic} says what it is about. Check the broker's ACL"
                    equipment.world.referee.violation(f"{equipment.name} got a move, and {cause}")
                return
            self._whole_move = None
        if work:
            self.taken_id = received.id
            self._begin(work, now)

    def _start_by_itself(self, now: float) -> None:
        machine, by_hand, self._start_by_hand = self.equipment, self._start_by_hand, False
        assert isinstance(machine, Machine)
        referee = machine.world.referee
        piece = referee.parts.get(machine.holds or "")
        if piece and (piece.fresh or by_hand) and (steps := referee.steps_due(machine.name)):
            self._begin(start_of(machine, steps), now)

    def _begin(self, work: Beginning, now: float) -> None:
        self._state = "working"
        self._unsent.append("working")
        work(now)
        self._queue_state()

    def _queue_state(self) -> None:
        phase = self.equipment.phase
        state = "fault" if self.equipment.faults else "working" if phase in ("accepted", "picked") else phase
        if (state or "idle") != self._state:
            self._state = state or "idle"
            self._unsent.append(self._state)
