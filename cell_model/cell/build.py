"""Builds a `Cell` from the tables of a cell file, checking what every name refers to."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from cell_model.cell.building.calendars import with_calendars
from cell_model.cell.model import IN, SECONDS, Cell
from cell_model.cell.places import build_places
from cell_model.cell.route_errors import check_nesting, place_in_route
from cell_model.cell.route_graph import build_products
from cell_model.cell.spec import CellSpec, TransportSpec
from cell_model.errors import InputError, number, quote, unknown
from cell_model.track.unused import Unused
from cell_model.validation import Location, plain_place, validate


def build_cell(tables: Mapping[str, Any], folder: Path = Path()) -> Cell:
    """A cell from a dictionary with the keys of a cell file, which is in `folder`. Raises InputError."""

    def place(location: Location) -> str:
        if len(location) > 3 and location[0] == "products" and location[2] == "route":
            route = tables["products"][location[1]]["route"]
            return f"{plain_place(location[:3])}, {place_in_route(route, location[3:])}"
        return plain_place(location)

    check_nesting(tables)
    return resolve(validate(CellSpec, dict(tables), place), folder)


def resolve(spec: CellSpec, folder: Path = Path()) -> Cell:
    places = build_places(spec)
    for name, vehicle in spec.vehicles.items():
        if vehicle.start != IN and vehicle.start not in places.place_of:
            raise InputError(f"vehicles.{name}.start: {unknown('place', vehicle.start, places.picks)}")
        if vehicle.vda5050 and vehicle.capacity > 1:
            raise InputError(f"vehicles.{name}.capacity: a VDA 5050 vehicle carries one part. Remove it.")
    products, warnings = build_products(spec, places)
    steps = tuple(step for product in products.values() for step in product.steps)
    cell = Cell(spec, places, products, steps, warnings=tuple(warnings))
    times = _travel_times(spec.transport, list(places.picks), cell.used_places)
    cell = with_calendars(replace(cell, places=replace(places, travel_times=times)))
    mappings = [each.mapping for table in (spec.machines, spec.vehicles) for each in table.values()]
    if spec.connections or any(mappings):
        from cell_model.cell.building.mappings import with_mappings

        cell = with_mappings(cell, folder)
    return _with_layout(cell, folder).with_orders(spec.orders)


def _with_layout(cell: Cell, folder: Path) -> Cell:
    spec = cell.spec
    if spec.layout is None:
        for name, vehicle in spec.vehicles.items():
            if vehicle.vda5050:
                raise InputError(f"vehicles.{name}.vda5050: the vehicle needs a track. Add [layout].")
        return cell
    # These load a graph library, which other cells do without.
    from cell_model.cell.building.track import build_layout
    from cell_model.track.lif import import_lif

    everywhere = cell.places.place_of
    # Cells without the later kinds of place have always had a node for each, and it is in their fingerprint.
    slots: dict[str, list[str]] = {
        place: [] for place in (cell.used_places if cell.beyond_the_paper else cell.places.picks)
    }
    for slot in (slot for slot in cell.machine_of if everywhere.get(slot) in slots):
        slots[everywhere[slot]].append(slot)
    unused = Unused()
    for place in (place for place in spec.layout.stations if everywhere.get(place, "") not in {"", *slots}):
        unused.add("stations of places that no part and no vehicle uses", place)
    if spec.layout.lif:
        types = {vehicle.vda5050.load_type for vehicle in spec.vehicles.values() if vehicle.vda5050}
        imported = import_lif(spec.layout, folder, [*slots, *chain(*slots.values())], types, unused)
        spec = spec.model_copy(update={"layout": imported})
    try:
        layout = build_layout(spec, slots, everywhere, _moves(cell), unused)
    except InputError as error:  # What was left out may be the cause.
        raise type(error)("\n  ".join([str(error), *unused.lines()])) from None
    travel_times = cell.travel_times or layout.travel_times(list(slots), SECONDS[spec.time_unit])
    places = replace(cell.places, travel_times=travel_times)
    return replace(cell, spec=spec, layout=layout, places=places, warnings=(*cell.warnings, *unused.lines()))


def _moves(cell: Cell) -> list[tuple[str, str]]:
    """From which place to which the routes take parts. No vehicle with grippers drives on the track."""
    moves: set[tuple[str, str]] = set()
    for step in cell.steps:
        moves.update((source, step.machine) for source in step.entries)
        moves.update(
            (step.machine, to) for to in (*(cell.steps[o].machine for o in step.onward), *step.exits)
        )
    place_of = cell.places.place_of
    return sorted({(place_of[a], place_of[b]) for a, b in moves if a in place_of and b in place_of})


def _travel_times(
    transport: TransportSpec, known: Sequence[str], needed: Sequence[str]
) -> dict[str, dict[str, float]]:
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
    for place in needed:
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
