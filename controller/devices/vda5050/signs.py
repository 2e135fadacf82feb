"""What a vehicle's first state shows that the journal lacks."""

from cell_model.errors import quote
from controller.core.ledger import Device, Ledger
from controller.devices.adapter import Sign
from controller.devices.vda5050.memory import Memory, serial_of
from controller.devices.vda5050.states import State


def find_sign(state: State, memory: Memory, device: Device, ledger: Ledger) -> Sign | None:
    """Ids count against a journal that knows the vehicle. Against a new one, only work and loads do."""
    ahead = _unknown_order(state, memory)
    if ahead and (device.heard or device.last_id):
        return Sign("ahead", f"reports {ahead}")
    has_move = any(command and command.part for command in (device.command, device.withdrawn))
    if state.loads and not has_move and not ledger.in_doubt_on(device):
        load = state.loads[0]
        named = f" {quote(load['loadId'])}" if isinstance(load, dict) and load.get("loadId") else ""
        return Sign("part", f"reports a load{named} on board")
    if not ahead:
        return None
    if (state.has_route or state.work) and not state.actions(f"{state.order_id}-startCharging"):
        return Sign("part", f"is at work on {ahead}")
    return Sign("ahead", f"reports {ahead}")


def _unknown_order(state: State, memory: Memory) -> str | None:
    serial, trip = serial_of(state.order_id), memory.trip
    order = f"order {quote(state.order_id)}, which the journal lacks"
    if trip and serial == trip.serial:
        return f"update {state.order_update_id} of {order}" if state.order_update_id > trip.update else None
    return order if (serial or 0) > memory.serial else None
