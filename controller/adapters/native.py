"""unjam's own protocol."""

from collections.abc import Iterable, Sequence

from pydantic_core import to_json

from cell_model.errors import InputError, unknown
from cell_model.logs import printable
from cell_model.messages import DeviceState, MachineState, Topics, VehicleState, parse
from cell_model.node import NEVER, Message
from controller.adapters.base import Adapter, Report, Site
from controller.core.ledger import Device, Sensor

REPEAT_S = 1.0


class NativeAdapter(Adapter):
    def __init__(self, site: Site, devices: Iterable[str]) -> None:
        super().__init__(site)
        self._topics = Topics(site.cell.name)
        self.heartbeats = {key: site.cell.heartbeats[key] for key in devices}
        self.subscriptions = [self._topics.state("+/+")] if self.heartbeats else []
        self._by_topic = {self._topics.state(key): key for key in self.heartbeats}
        self._due = {key: 0.0 for key in self.heartbeats if site.ledger.devices[key].command}
        """When each command that may still lack its echo is next sent."""

    def topics(self, device: str) -> Sequence[str]:
        return [self._topics.state(device)]

    def receive(self, message: Message, now: float) -> None:
        if message.retain:
            return
        if (key := self._by_topic.get(message.topic)) is None:
            device = message.topic.removeprefix(f"{self._topics.root}/").removesuffix("/state")
            raise InputError(unknown("device", device, self.heartbeats))
        self.site.report(read_state(key, message.payload))

    def commanded(self, device: Device, now: float) -> None:
        self._due[device.key] = now

    def step(self, now: float) -> list[Message]:
        messages, self.wake_at = [], NEVER
        for key, due in list(self._due.items()):
            device = self.site.ledger.devices[key]
            if device.command is None or device.echo >= device.command.id:
                del self._due[key]
            elif self.site.is_live(key):
                if due <= now:
                    messages.append(self._message(key, device))
                    due = self._due[key] = now + min(REPEAT_S, self.site.cell.heartbeats[key])
                self.wake_at = min(self.wake_at, due)
        return messages

    def _message(self, key: str, device: Device) -> Message:
        command = device.command
        assert command
        fields: dict[str, object] = {"id": command.id, "action": command.action}
        if command.action == "start":
            step = self.site.cell.steps[command.step]
            fields |= {"part": command.part, "product": step.product, "step": step.number}
        elif command.action == "move":
            fields |= {"part": command.part, "from": command.source, "to": command.target}
        else:
            fields["to"] = command.target
        if device.boot is not None:
            fields["boot"] = device.boot
        return Message(self._topics.command(key), to_json(fields))


def read_state(key: str, payload: bytes) -> Report:
    """Raises InputError."""
    state: DeviceState = parse(VehicleState if key.startswith("vehicle/") else MachineState, payload)
    if state.command is None and state.status == "ok":
        raise InputError('the key "command" is missing. Before its first command, a device reports 0')
    sensor: Sensor = (state.part or False) if "part" in state.model_fields_set else None
    detail = printable(state.detail[:200]) if isinstance(state.detail, str) else ""
    return Report(key, state.status, state.command, state.phase, sensor, state.boot, detail)
