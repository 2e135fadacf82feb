"""What the placeholders of a mapping stand for in one command."""

from cell_link.messages import Topics, VehicleCommand
from cell_link.node import Message
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.templates import Values
from controller.core.ledger import Command
from controller.devices.adapter import AdapterHost


def as_vehicle_command(command: Command) -> VehicleCommand:
    fields = {name: getattr(command, name) for name in ("id", "action", "part", "position", "pallet")}
    return VehicleCommand.model_validate(fields | {"from": command.source, "to": command.target})


class CommandValues:
    def __init__(self, host: AdapterHost, mapping: SlotMapping) -> None:
        self._host, self._mapping = host, mapping
        self._told = set(mapping.instructions["move"].used) if mapping.is_vehicle else set()

    def of(self, command: Command, sent_id: int) -> Values:
        mapping, part = self._mapping, str(command.part)
        if command.action == "setup":
            return mapping.setup_values(sent_id, command.family)
        if command.action == "goto":
            return mapping.goto_values(sent_id, command.target)
        if command.action == "start":
            step, parameters = self._host.cell.steps[command.step], self._parameters(command)
            return mapping.start_values(sent_id, part, step.product, step.number, parameters, command.pallet)
        progress = self._host.ledger.any_progress_of(part)
        product, way = progress.order.product if progress else "", (str(command.source), command.target)
        return mapping.move_values(sent_id, part, product, way, command.pallet, command.position or 0)

    def lacking(self, command: Command) -> list[str]:
        """The parameters that its start needs, and its part does not have."""
        needs_some = self._mapping.parameters and command.action == "start"
        return self._mapping.lacking(self._parameters(command)) if needs_some else []

    def left_out(self, command: Command) -> list[Message]:
        """The whole of a move, for `unjam sim` and whoever else must know what the robot is not told."""
        stated = {name for name in ("part", "pallet", "position") if getattr(command, name)}
        if command.action != "move" or stated <= self._told:
            return []
        payload = as_vehicle_command(command).model_dump_json(by_alias=True, exclude_none=True)
        return [Message(f"{Topics(self._host.cell.name).root}/{self._mapping.key}/move", payload.encode())]

    def _parameters(self, command: Command) -> Values:
        progress = self._host.ledger.any_progress_of(str(command.part))
        return self._host.cell.parameters(command.step, progress.order) if progress else {}
