"""A simulated device that speaks unjam's own protocol."""

from abc import abstractmethod
from random import Random

from pydantic_core import to_json

from cell_link.messages import OFFLINE, MachineCommand, Topics, VehicleCommand, parse
from cell_link.node import Message, Node
from cell_model.cell.model import IN, OUT
from cell_model.errors import InputError
from sim_cell.world import Equipment, Machine, Vehicle


class Interface(Node):
    """The protocol that a piece of simulated equipment speaks."""

    in_order = False
    """Nothing in its messages shows their order, so it relies on the order that MQTT keeps."""

    def __init__(self, equipment: Equipment, rng: Random) -> None:
        self.equipment = equipment
        self.rng = rng
        self.client_id = f"unjam-sim-{rng.getrandbits(48):012x}"
        equipment.on_change = lambda: self.poke()

    @abstractmethod
    def reboot(self, now: float) -> None:
        """Lose all memory, and break off any work."""

    def suffer(self, kind: str, begins: bool, now: float) -> None:
        """A fault that only some protocols can express begins or ends."""
        raise NotImplementedError(kind)


class NativeInterface(Interface):
    def __init__(self, equipment: Equipment, rng: Random) -> None:
        super().__init__(equipment, rng)
        self.sends_boot = True
        topics = Topics(equipment.world.cell.name)
        self._topic = topics.state(equipment.key)
        self.subscriptions = [topics.command(equipment.key)]
        self.will = Message(self._topic, OFFLINE, retain=True)
        self.keepalive_s = self._heartbeat_s = equipment.world.cell.heartbeats[equipment.key]
        self._said: tuple[object, ...] = ()
        self._payload = b""
        self._beat_at = 0.0
        self._boot, self._command = self._token(), 0

    def _token(self) -> str:
        return f"{self.rng.getrandbits(32):08x}"

    def reboot(self, now: float) -> None:
        self._boot, self._command = self._token(), 0
        self.equipment.stop(now)

    def link(self, now: float, up: bool) -> None:
        self._beat_at = now

    def receive(self, message: Message, now: float) -> None:
        equipment = self.equipment
        equipment.advance(now)
        try:
            command = self._read(message.payload)
        except InputError:
            return
        self._beat_at = now  # A repeat means that the echo was lost.
        if (
            message.retain
            or command.id <= self._command
            or command.boot not in (None, self._boot)
            or equipment.busy
        ):
            return
        self._command = command.id
        if isinstance(command, MachineCommand):
            assert isinstance(equipment, Machine)
            equipment.start(command.part, command.product, command.step, now)
        else:
            assert isinstance(equipment, Vehicle)
            self._drive(equipment, command, now)

    def _read(self, payload: bytes) -> VehicleCommand | MachineCommand:
        return (
            parse(VehicleCommand, payload)
            if isinstance(self.equipment, Vehicle)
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
        equipment = self.equipment
        equipment.advance(now)
        state = (bool(equipment.faults), self._command, equipment.phase, equipment.holds, self._boot)
        speak = state != self._said or now >= self._beat_at
        if state != self._said:
            fields = {
                "status": "fault" if equipment.faults else "ok",
                "command": self._command,
                "phase": equipment.phase,
            }
            if equipment.phase is None:
                del fields["phase"]
            fields |= {"part": equipment.sensor} | ({"boot": self._boot} if self.sends_boot else {})
            self._said, self._payload = state, to_json(fields)
        if speak:
            self._beat_at = now + self._heartbeat_s
        self.wake_at = min(self._beat_at, equipment.due)
        return [Message(self._topic, self._payload, retain=True)] if speak else []
