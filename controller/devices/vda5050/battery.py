"""When a vehicle must charge, and when it has done so."""

from cell_model.cell.vda5050_spec import Vda5050Spec
from cell_model.track.layout import Layout
from controller.devices.vda5050.memory import Memory
from controller.devices.vda5050.states import State

CHARGES = 3
"""So many visits to a charger with no effect are a fault."""


def watch_battery(
    memory: Memory, state: State, spec: Vda5050Spec, layout: Layout, stops_refused: bool
) -> None:
    if not state.is_valid:
        return
    if state.charging:
        memory.charges = min(memory.charges, 1)
    if state.charge is None or state.charge >= spec.charge_to:
        memory.low, memory.charges = False, 0
        if state.charging and stops_refused:
            # Some report charging for as long as they are docked. One that cannot leave rejects its order.
            state.charging, state.docked = False, True
    elif spec.charge_below and state.charge <= spec.charge_below:  # A battery that is only "bad" reads 20.
        memory.low = True
    elif not state.charging and not memory.trip and (memory.charges or not layout.spec.chargers):
        memory.low, memory.charges = False, 0  # It has ended its charge by itself.
