"""Turns a cell file's `mapping` tables into a `SlotMapping` for each device, or says what is wrong."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from cell_model.cell.building.mappings.clashes import check_apart
from cell_model.cell.building.mappings.commands import (
    build_codes,
    build_instructions,
    check_commands,
    check_values,
    work_on,
)
from cell_model.cell.building.mappings.preset_keys import with_preset, with_traits
from cell_model.cell.building.mappings.states import GOOD, build_signals, check_topic_state, meanings, results
from cell_model.cell.model import Cell
from cell_model.errors import InputError, errors_in, quote, unknown
from cell_model.mapping.connection import Connection, build_connection
from cell_model.mapping.presets import PRESETS
from cell_model.mapping.readings import MEANINGS
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.spec import MappingSpec
from cell_model.mapping.templates import Values, check_placeholders, check_topic, fill, fill_data, fill_topic
from cell_model.mapping.writes import WriteList

START_BEATS = 3


def with_mappings(cell: Cell, folder: Path) -> Cell:
    """Raises InputError."""
    connections = {}
    for name, stated in cell.spec.connections.items():
        with errors_in(f"connections.{name}"):
            connections[name] = build_connection(name, stated, folder)
    cell = replace(cell, connections=connections)
    machines, vehicles = {}, {}
    for name, machine in cell.spec.machines.items():
        if machine.mapping:
            with errors_in(f"machines.{name}.mapping"):
                spec = with_preset(machine.mapping, has_heartbeat=machine.heartbeat is not None)
                for number, slot in enumerate(cell.slots[name], 1):
                    names = {"machine": name, "slot": slot, "number": number}
                    machines[slot] = with_traits(_build(cell, spec, slot, names), machine.mapping, spec)
                check_commands(cell, machines[cell.slots[name][0]], name)
                check_values(cell, machines[cell.slots[name][0]], name)
                if machine.calendar and machines[cell.slots[name][0]].is_self_starting:
                    raise InputError(
                        "with no start, nothing keeps it to its calendar. Add start, or remove calendar."
                    )
    for name, vehicle in cell.spec.vehicles.items():
        if vehicle.mapping:
            with errors_in(f"vehicles.{name}.mapping"):
                if vehicle.vda5050 or cell.spec.layout:
                    raise InputError("a vehicle on a track speaks VDA 5050 or unjam's protocol. Remove it.")
                spec = with_preset(vehicle.mapping, has_heartbeat=vehicle.heartbeat is not None, moves=True)
                mapping = _build(cell, spec, name, {"vehicle": name})
                vehicles[name] = with_traits(mapping, vehicle.mapping, spec)
                check_commands(cell, mapping, name)
                check_values(cell, mapping, name)
    cell = replace(cell, mappings=machines, vehicle_mappings=vehicles)
    check_apart(cell)
    used = {mapping.connection for mapping in cell.mapped_devices.values()}
    connections = {name: _with_addresses(cell, each) for name, each in connections.items() if name in used}
    return replace(cell, connections=connections, warnings=(*cell.warnings, *_warnings(cell)))


def _build(cell: Cell, spec: MappingSpec, name: str, names: Values) -> SlotMapping:
    is_vehicle = "vehicle" in names
    if spec.connection is not None and spec.connection not in cell.connections:
        raise InputError(f"connection: {unknown('connection', spec.connection, cell.connections)}")
    connection = cell.connections.get(spec.connection or "")
    signals = build_signals(spec, names, connection) if spec.signals else None
    if signals is None:
        check_topic_state(spec, names)
    with errors_in("will"):
        check_topic(spec.will.topic if spec.will else "")
        check_placeholders(spec.will and spec.will.topic, names)
    topics = [spec.topic, *(PRESETS[spec.preset].also(spec) if spec.preset else ())] if spec.topic else []
    beat_s = cell.heartbeats[f"{'vehicle' if is_vehicle else 'machine'}/{name}"]
    return SlotMapping(
        slot=name,
        preset=spec.preset,
        names=names,
        topics=tuple(dict.fromkeys(fill_topic(topic, names) for topic in topics)),
        where=fill_data(spec.where or {}, names),
        path=spec.path and fill(spec.path, names),
        quality=spec.quality and fill(spec.quality, names),
        good=tuple(spec.good or GOOD),
        stamp=spec.stamp and fill(spec.stamp, names),
        on_change=bool(spec.on_change),
        will=(fill_topic(spec.will.topic, names), spec.will.payload) if spec.will else None,
        values={meaning: () if signals else tuple(getattr(spec, meaning) or ()) for meaning in MEANINGS},
        meanings={} if signals else meanings(spec),
        instructions=build_instructions(spec, names, connection),
        start_within_s=spec.start_within or max(START_BEATS * beat_s, 4 * signals.settle_s if signals else 0),
        programs=spec.programs,
        sequence=spec.sequence and fill(spec.sequence, names),
        results={} if signals else results(spec),
        is_vehicle=is_vehicle,
        signals=signals,
        connection=spec.connection,
        codes=build_codes(cell, spec),
    )


def _with_addresses(cell: Cell, connection: Connection) -> Connection:
    own = [mapping for mapping in cell.mapped_devices.values() if mapping.connection == connection.name]
    sources = (source for mapping in own if mapping.signals for source in mapping.signals.sources.values())
    lists = [each for mapping in own for each in mapping.instructions.values() if isinstance(each, WriteList)]
    writes = [write for each in lists for write in each.writes]
    return replace(
        connection,
        reads=tuple(dict.fromkeys([*connection.reads, *(each for each in sources if isinstance(each, str))])),
        writes=tuple(dict.fromkeys([*connection.writes, *(w.address for w in writes if not w.is_call)])),
        calls=tuple(dict.fromkeys((write.address, write.owner) for write in writes if write.is_call)),
    )


def _warnings(cell: Cell) -> Iterator[str]:
    ordered = {order.product for order in cell.spec.orders}
    for name in cell.spec.machines:
        if (mapping := cell.mappings.get(cell.slots[name][0])) is None:
            continue
        for step in work_on(cell, name):
            where = f"machines.{name}.mapping: step {step.number} of {quote(step.product)}"
            if step.rejected is not None and not mapping.gives_results:
                yield (
                    f'{where} has reject, and a mapping cannot read a result without the key "result". '
                    "Each such step will be in doubt until a person gives it"
                )
            if step.product not in ordered and (lacking := mapping.lacking(step.parameters)):
                yield f"{where} has no parameter {quote(lacking[0])}, so each of its orders must give one"
    used = {mapping.connection for mapping in cell.mapped_devices.values()}
    for name, stated in cell.spec.connections.items():
        if name not in used:
            yield f"connections.{name}: no mapping uses it, so it is not opened"
        elif stated.username and not (stated.security and stated.encrypt):
            yield f"connections.{name}: its session is not encrypted, so the password may be read on the way"
