"""What a vehicle's first state shows that the journal lacks."""

from cell_model.errors import quote
from controller.adapters.base import Sign
from controller.adapters.vda5050.memory import Memory, serial_of
from controller.adapters.vda5050.states import State
from controller.core.ledger import Device, Ledger


def find_sign(state: State, memory: Memory, device: Device, ledger: Ledger) -> Sign | None:
    serial, trip, order = serial_of(state.order_id), memory.trip, quote(state.order_id)
    has_move = any(command and command.part for command in (device.command, device.withdrawn))
    if state.loads and not has_move and not ledger.in_doubt_on(device):
        load = state.loads[0]
        named = f" {quote(load['loadId'])}" if isinstance(load, dict) and load.get("loadId") else ""
        return Sign("part", f"reports a load{named} on board")
    if serial is None:
        return None
    if trip and serial == trip.serial:
        if state.order_update_id <= trip.update:
            return None
        return Sign(
            "ahead", f"reports update {state.order_update_id} of order {order}, which the journal lacks"
        )
    if serial <= memory.serial:
        return None
    if (state.has_route or state.work) and not state.actions(f"{state.order_id}-startCharging"):
        return Sign("part", f"is at work on order {order}, which the journal lacks")
    return Sign("ahead", f"reports order {order}, which the journal lacks")
