"""A simulated device that speaks unjam's own protocol."""

from abc import abstractmethod
from random import Random

from pydantic_core import to_json

from cell_link.messages import OFFLINE, MachineCommand, Topics, VehicleCommand, parse
from cell_link.node import Message, Node
from cell_model.cell.model import IN, OUT
from cell_model.errors import InputError
from sim_cell.world import Body, Machine, Vehicle


class Voice(Node):
    """Gives a body a protocol."""

    in_order = False
    """Nothing in its messages shows their order, so it relies on the order that MQTT keeps."""

    def __init__(self, body: Body, rng: Random) -> None:
        self.body = body
        self.rng = rng
        self.client_id = f"unjam-sim-{rng.getrandbits(48):012x}"
        body.on_change = lambda: self.poke()

    @abstractmethod
    def reboot(self, now: float) -> None:
        """Lose all memory, and break off any work."""

    def suffer(self, kind: str, begins: bool, now: float) -> None:
        """A fault that only some protocols can express begins or ends."""
        raise NotImplementedError(kind)


class NativeVoice(Voice):
    def __init__(self, body: Body, rng: Random) -> None:
        super().__init__(body, rng)
        self.sends_boot = True
        topics = Topics(body.world.cell.name)
        self._topic = topics.state(body.key)
        self.subscriptions = [topics.command(body.key)]
        self.will = Message(self._topic, OFFLINE, retain=True)
        self.keepalive_s = self._heartbeat_s = body.world.cell.heartbeats[body.key]
        self._said: tuple[object, ...] = ()
        self._payload = b""
        self._beat_at = 0.0
        self._boot, self._command = self._token(), 0

    def _token(self) -> str:
        return f"{self.rng.getrandbits(32):08x}"

    def reboot(self, now: float) -> None:
        self._boot, self._command = self._token(), 0
        self.body.stop(now)

    def link(self, now: float, up: bool) -> None:
        self._beat_at = now

    def receive(self, message: Message, now: float) -> None:
        body = self.body
        body.advance(now)
        try:
            command = self._read(message.payload)
        except InputError:
            return
        self._beat_at = now  # A repeat means that the echo was lost.
        if (
            message.retain
            or command.id <= self._command
            or command.boot not in (None, self._boot)
            or body.busy
        ):
            return
        self._command = command.id
        if isinstance(command, MachineCommand):
            assert isinstance(body, Machine)
            body.start(command.part, command.product, command.step, now)
        else:
            assert isinstance(body, Vehicle)
            self._drive(body, command, now)

    def _read(self, payload: bytes) -> VehicleCommand | MachineCommand:
        return (
            parse(VehicleCommand, payload)
            if isinstance(self.body, Vehicle)
            else parse(MachineCommand, payload)
        )

    def _drive(self, vehicle: Vehicle, command: VehicleCommand, now: float) -> None:
        cell = vehicle.world.cell
        known = (IN, OUT, *cell.machine_of)
        if command.action == "goto" and (command.target in known or command.target in cell.slots):
            vehicle.goto(command.target, now)
        elif command.part and command.source in known and command.target in known:
            vehicle.move(command.part, str(command.source), command.target, now)
        else:
            vehicle.phase = "failed"
            vehicle.world.referee.foul(
                f"{vehicle.name} got a command that names no part or no place of this cell"
            )

    def step(self, now: float) -> list[Message]:
        body = self.body
        body.advance(now)
        state = (bool(body.faults), self._command, body.phase, body.holds, self._boot)
        speak = state != self._said or now >= self._beat_at
        if state != self._said:
            fields = {
                "status": "fault" if body.faults else "ok",
                "command": self._command,
                "phase": body.phase,
            }
            if body.phase is None:
                del fields["phase"]
            fields |= {"part": body.sensor} | ({"boot": self._boot} if self.sends_boot else {})
            self._said, self._payload = state, to_json(fields)
        if speak:
            self._beat_at = now + self._heartbeat_s
        self.wake_at = min(self._beat_at, body.due)
        return [Message(self._topic, self._payload, retain=True)] if speak else []
