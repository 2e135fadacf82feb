"""Builds a `Cell` from the tables of a cell file, checking what every name refers to."""

from collections.abc import Mapping, Sequence
from typing import Any

from cell_model import limits
from cell_model.cell import IN, OUT, Cell
from cell_model.errors import InputError, LimitError, number, quote, unknown
from cell_model.routes import build_products, check_nesting, place_in_route
from cell_model.spec import CellSpec, TransportSpec
from cell_model.validation import Location, plain_place, validate


def build_cell(tables: Mapping[str, Any]) -> Cell:
    """A cell from a dictionary with the keys of a cell file. Raises InputError."""

    def place(location: Location) -> str:
        if len(location) > 3 and location[0] == "products" and location[2] == "route":
            route = tables["products"][location[1]]["route"]
            return f"{plain_place(location[:3])}, {place_in_route(route, location[3:])}"
        return plain_place(location)

    check_nesting(tables)
    return resolve(validate(CellSpec, dict(tables), place))


def resolve(spec: CellSpec) -> Cell:
    slots = _slots(spec)
    places = [IN, *slots, OUT]
    for name, vehicle in spec.vehicles.items():
        if vehicle.start not in places and not any(vehicle.start in each for each in slots.values()):
            raise InputError(f"vehicles.{name}.start: {unknown('place', vehicle.start, places)}")
    products = build_products(spec)
    steps = tuple(step for product in products.values() for step in product.steps)
    return Cell(spec, slots, products, steps, _travel_times(spec.transport, places)).with_orders(spec.orders)


def _slots(spec: CellSpec) -> dict[str, tuple[str, ...]]:
    if sum(machine.capacity for machine in spec.machines.values()) > limits.SLOTS:
        raise LimitError(f"machines: more slots than the limit of {limits.SLOTS:,}. Split the cell.")
    slots: dict[str, tuple[str, ...]] = {}
    for name, machine in spec.machines.items():
        if name in (IN, OUT):
            raise InputError(
                f"machines.{name}: every cell has a place named {quote(name)}. Rename the machine."
            )
        if machine.capacity == 1:
            slots[name] = (name,)
            continue
        slots[name] = tuple(f"{name}.{n}" for n in range(1, machine.capacity + 1))
        for slot in slots[name]:
            if slot in spec.machines:
                raise InputError(
                    f"machines: {quote(slot)} is also a slot of {quote(name)}. Rename the machine."
                )
    return slots


def _travel_times(transport: TransportSpec, known: Sequence[str]) -> dict[str, dict[str, float]]:
    places, travel = transport.places, transport.travel
    if places is None and travel is None:
        return {}
    if places is None or travel is None:
        missing = "places" if places is None else "travel"
        raise InputError(f'transport: the key "{missing}" is missing. Give places and travel together.')
    for index, place in enumerate(places):
        if place not in known:
            raise InputError(f"transport.places: {unknown('place', place, known)}")
        if place in places[:index]:
            raise InputError(f"transport.places: {quote(place)} is listed twice. Remove one.")
    for place in known:
        if place not in places:
            raise InputError(f"transport.places: {quote(place)} is missing. Add it, with its row and column.")
    if len(travel) != len(places):
        raise InputError(
            f"transport.travel: {len(travel)} rows for {len(places)} places. Give one per place."
        )
    for index, (place, row) in enumerate(zip(places, travel, strict=True)):
        where = f"transport.travel, row {index + 1} ({place})"
        if len(row) != len(places):
            raise InputError(f"{where}: {len(row)} times for {len(places)} places. Give one per place.")
        if row[index]:
            raise InputError(
                f"{where}: the drive to the same place takes {number(row[index])}. "
                "Write 0, and count handling in pick and drop."
            )
    return {a: dict(zip(places, map(float, row), strict=True)) for a, row in zip(places, travel, strict=True)}
