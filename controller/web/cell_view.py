"""What does not change while the controller runs, for the JSON API."""

from collections.abc import Mapping
from statistics import mean

from cell_model.cell.model import Cell
from controller.node import Controller
from controller.web.views import Json


def cell_view(controller: Controller) -> Json:
    cell = controller.cell
    counted = _counted(cell)
    return {
        "name": cell.name,
        "policy": controller.core.context.gate.policy.label,
        "time_unit": cell.spec.time_unit,
        "unit_s": cell.unit_s,
        "speed": cell.unit_s / controller.ledger.scale,
        "timezone": cell.spec.timezone,
        "needs_attendance": cell.needs_people or bool(cell.places.stock),
        "mean_step_time": cell.mean_step_time,
        "machines": [_machine(cell, name) for name in cell.spec.machines],
        "places": [_place(cell, name, counted) for name in _in_drawing_order(cell)],
        "vehicles": list(cell.vehicles),
        "grippers": {name: cell.slots[name] for name in cell.vehicles if name in cell.places.gripper_of},
        "products": list(cell.products),
        "layout": _layout(cell),
    }


def _machine(cell: Cell, name: str) -> Json:
    """Keys that do not apply are left out."""
    own, setup = cell.spec.machines[name], cell.setups.get(name)
    row: Json = {"name": name, "slots": cell.slots[name], "manual": own.manual, "calendar": own.calendar}
    if setup:
        row["setup"] = {
            "manual": setup.manual,
            "calendar": setup.calendar,
            "families": cell.families_on(name),
        }
    return {key: value for key, value in row.items() if value}


def _place(cell: Cell, name: str, counted: Mapping[str, str]) -> Json:
    places = cell.places
    if name in cell.spec.machines:
        return {"name": name, "kind": "machine", "slots": cell.slots[name]}
    if name in cell.spec.buffers:
        slots = [slot for slot, place in places.place_of.items() if place == name and slot in cell.machine_of]
        return {"name": name, "kind": "buffer", "slots": slots}
    kind = "input" if name in places.inputs else "output"
    return {"name": name, "kind": kind, "capacity": places.stock.get(name), "counts": counted.get(name)}


def _counted(cell: Cell) -> dict[str, str]:
    """The inputs and outputs that have all the waiting, finished or rejected parts, and no others."""
    ports: dict[str, set[str]] = {"waiting": set(), "finished": set(), "rejected": set(), "scrapped": set()}
    for step in cell.steps:
        ports["waiting"].update(step.entries)
        ports[step.fate].update(step.exits)
    return {
        port: count
        for count, own in ports.items()
        for port in own
        if len(own) == 1 and sum(port in each for each in ports.values()) == 1
    }


def _in_drawing_order(cell: Cell) -> list[str]:
    """Each vehicle's places together. With several inputs or outputs, by their distance from the first."""
    places = cell.places
    shown = [name for name in places.picks if name in cell.used_places or name in places.stock]
    is_spread = len(places.inputs) > 1 or len(places.outputs) > 1

    def position(name: str) -> tuple[float, float]:
        served_by = [n for n, reach in enumerate(places.reach.values()) if name in reach]
        has_distance = is_spread and {shown[0], name} <= places.travel_times.keys()
        return mean(served_by or [0]), places.travel(shown[0], name) if has_distance else 0

    return sorted(shown, key=position)


def _layout(cell: Cell) -> Json | None:
    if (layout := cell.layout) is None:
        return None
    return {"nodes": dict(layout.nodes), "edges": list(layout.edges), "stations": dict(layout.stations)}
