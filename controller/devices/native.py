"""unjam's own protocol."""

from collections.abc import Iterable, Sequence

from pydantic_core import to_json

from cell_link.logs import printable
from cell_link.messages import DeviceState, MachineState, Result, Topics, VehicleState, parse
from cell_link.node import NEVER, Message
from cell_model.errors import InputError, quote, unknown
from controller.core.ledger import Device, Sensor, work_fields
from controller.devices.adapter import Adapter, AdapterHost, Delay, Report

REPEAT_S = 1.0
IGNORED_BEATS = 3


class NativeAdapter(Adapter):
    def __init__(self, host: AdapterHost, devices: Iterable[str]) -> None:
        super().__init__(host)
        self._topics = Topics(host.cell.name)
        self.heartbeats = {key: host.cell.heartbeats[key] for key in devices}
        self.subscriptions = [self._topics.state("+/+")] if self.heartbeats else []
        self._by_topic = {self._topics.state(key): key for key in self.heartbeats}
        self._due = {key: 0.0 for key in self.heartbeats if host.ledger.devices[key].command}
        """When each command that may still lack its echo is next sent."""
        self._tried_s = dict.fromkeys(self._due, 0.0)
        """For how long it has been repeated to a live device."""
        self._details: dict[str, str] = {}

    def topics(self, device: str) -> Sequence[str]:
        return [self._topics.state(device)]

    def delay(self, device: str) -> Delay | None:
        detail = self._details.get(device)
        return Delay(f"it reports {quote(detail)}") if detail else None

    def receive(self, message: Message, now: float) -> None:
        if message.retain:
            return
        if (key := self._by_topic.get(message.topic)) is None:
            device = message.topic.removeprefix(f"{self._topics.root}/").removesuffix("/state")
            raise InputError(unknown("device", device, self.heartbeats))
        report, command = read_state(key, message.payload), self.host.ledger.devices[key].command
        is_overdue = self._tried_s.get(key, 0) > IGNORED_BEATS * self.host.cell.heartbeats[key]
        if command and (report.command or 0) < command.id and is_overdue:
            detail = report.detail or f"it reports the id {report.command}, and not {command.id}"
            report = report._replace(trouble="unresponsive", detail=detail)
        self._details[key] = report.detail if report.phase in ("accepted", "picked", "working") else ""
        self.host.report(report)

    def commanded(self, device: Device, now: float) -> None:
        self._due[device.key], self._tried_s[device.key] = now, 0

    def step(self, now: float) -> list[Message]:
        messages, self.wake_at = [], NEVER
        for key, due in list(self._due.items()):
            device = self.host.ledger.devices[key]
            if device.command is None or device.echo >= device.command.id:
                del self._due[key]
            elif self.host.is_live(key) and not self.host.out_of_hours(key):
                if due <= now:
                    messages.append(self._message(key, device))
                    pause_s = min(REPEAT_S, self.host.cell.heartbeats[key])
                    due = self._due[key] = now + pause_s
                    self._tried_s[key] += pause_s
                self.wake_at = min(self.wake_at, due)
        return messages

    def _message(self, key: str, device: Device) -> Message:
        command = device.command
        assert command
        fields: dict[str, object] = {"id": command.id, "action": command.action}
        if device.kind == "machine":
            fields |= work_fields(self.host.cell, self.host.ledger, command)
        elif command.action == "move":
            fields |= {"part": command.part, "from": command.source, "to": command.target}
        else:
            fields["to"] = command.target
        fields |= {"position": command.position, "pallet": command.pallet, "boot": device.boot}
        stated = {name: value for name, value in fields.items() if value is not None}
        return Message(self._topics.command(key), to_json(stated))


def read_state(key: str, payload: bytes) -> Report:
    """Raises InputError."""
    state: DeviceState = parse(VehicleState if key.startswith("vehicle/") else MachineState, payload)
    if state.command is None and state.status == "ok":
        raise InputError('the key "command" is missing. Before its first command, a device reports 0')
    sensor: Sensor = (state.part or False) if "part" in state.model_fields_set else None
    detail = printable(state.detail[:200]) if isinstance(state.detail, str) else ""
    said = state.result if isinstance(state, MachineState) else None
    result: Result | None = "pass" if said == "pass" else "fail" if said == "fail" else None
    return Report(key, state.status, state.command, state.phase, sensor, state.boot, detail, result=result)
