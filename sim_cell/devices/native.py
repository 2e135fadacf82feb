"""A simulated device with unjam's own protocol."""

from random import Random

from pydantic_core import to_json

from cell_link.messages import OFFLINE, MachineCommand, Topics, VehicleCommand, parse
from cell_link.node import Message
from cell_model.errors import InputError
from sim_cell.devices.interface import Interface
from sim_cell.world import Equipment, Load, Machine, Vehicle


class NativeInterface(Interface):
    def __init__(self, equipment: Equipment, rng: Random) -> None:
        super().__init__(equipment, rng)
        self.sends_boot = True
        topics = Topics(equipment.world.cell.name)
        self._topic = topics.state(equipment.key)
        self.subscriptions = [topics.command(equipment.key)]
        self.will = Message(self._topic, OFFLINE, retain=True)
        self._sent: tuple[object, ...] = ()
        self._payload = b""
        self._boot, self._command = self._token(), 0

    def _token(self) -> str:
        return f"{self.rng.getrandbits(32):08x}"

    def reboot(self, now: float) -> None:
        self._boot, self._command = self._token(), 0
        self.equipment.stop(now)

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
            self._work(equipment, command, now)
        else:
            assert isinstance(equipment, Vehicle)
            self._drive(equipment, command, now)

    def _read(self, payload: bytes) -> VehicleCommand | MachineCommand:
        return (
            parse(VehicleCommand, payload)
            if isinstance(self.equipment, Vehicle)
            else parse(MachineCommand, payload)
        )

    def _work(self, machine: Machine, command: MachineCommand, now: float) -> None:
        referee = machine.world.referee
        if command.action == "setup" and command.family:
            machine.set_up(command.family, now)
        elif command.action == "start" and command.part and command.product and command.step is not None:
            referee.check_start(machine.name, command.part, command.pallet, command.parameters or {})
            machine.start(command.part, command.product, command.step, now)
        else:
            machine.phase = "failed"
            referee.violation(f"{machine.name} got a command that names no step and no family")

    def _drive(self, vehicle: Vehicle, command: VehicleCommand, now: float) -> None:
        cell = vehicle.world.cell
        known = (*cell.places.inputs, *cell.places.outputs, *cell.machine_of)
        if command.action == "goto" and command.target in cell.places.place_of:
            vehicle.goto(command.target, now)
        elif command.part and command.source in known and command.target in known:
            vehicle.move(
                Load(command.part, command.pallet, command.position), str(command.source), command.target, now
            )
        else:
            vehicle.phase = "failed"
            vehicle.world.referee.violation(
                f"{vehicle.name} got a command that names no part or no place of this cell"
            )

    def step(self, now: float) -> list[Message]:
        equipment = self.equipment
        equipment.advance(now)
        state = (bool(equipment.faults), self._command, equipment.phase, equipment.holds, self._boot)
        speak = state != self._sent or now >= self._beat_at
        if state != self._sent:
            fields = {
                "status": "fault" if equipment.faults else "ok",
                "command": self._command,
                "phase": equipment.phase,
            }
            if equipment.phase is None:
                del fields["phase"]
            if isinstance(equipment, Machine) and equipment.phase == "done" and equipment.result:
                fields["result"] = equipment.result
            fields |= {"part": equipment.sensor} | ({"boot": self._boot} if self.sends_boot else {})
            self._sent, self._payload = state, to_json(fields)
        if speak:
            self._beat_at = now + self._heartbeat_s
        self.wake_at = min(self._beat_at, equipment.due)
        return [Message(self._topic, self._payload, retain=True)] if speak else []
