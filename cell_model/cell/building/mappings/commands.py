"""Checks what a mapping sends: that it can give every command that the cell has for its device."""

from collections.abc import Collection, Iterator, Mapping
from typing import get_args

from cell_model.cell.building.mappings.states import address_of
from cell_model.cell.model import Cell, Step
from cell_model.errors import InputError, errors_in, quote, unknown
from cell_model.mapping.connection import Connection
from cell_model.mapping.slot_mapping import PLACEHOLDERS, Action, Instruction, SlotMapping
from cell_model.mapping.spec import MappingSpec, MessageSpec
from cell_model.mapping.templates import PARAMETER, Template, Values, check_placeholders, fill_data
from cell_model.mapping.value_types import fit
from cell_model.mapping.writes import Write, WriteList

_CODES = {"place": "codes", "pallet": "pallets", "family": "families"}
"""The key that has the codes for each kind of name."""


def work_on(cell: Cell, machine: str) -> list[Step]:
    return [step for product in cell.products.values() for step in product.listed if step.machine == machine]


def build_instructions(
    spec: MappingSpec, names: Values, connection: Connection | None
) -> dict[Action, Instruction]:
    stated = {action: each for action in get_args(Action) if (each := getattr(spec, action))}
    own, whose = (("move", "goto"), "machine") if "vehicle" in names else (("start", "setup"), "vehicle")
    if other := next((action for action in stated if action not in (*own, "reset")), None):
        raise InputError(f"{quote(other)} is for a {whose}. Write {own[0]}, or remove it.")
    if own[0] not in stated:
        if "vehicle" in names:
            raise InputError('the key "move" is missing. Say what makes the vehicle carry a part.')
        if "reset" in stated:
            raise InputError('"reset" is sent only before a start. Add "start", or remove it.')
    known = {action: {*PLACEHOLDERS[action], *[PARAMETER] * (action == "start")} for action in own}
    known["reset"] = set.intersection(*(known[action] for action in own if action in stated), known[own[0]])
    instructions = {}
    for action, each in stated.items():
        with errors_in(action):
            entries = each if isinstance(each, list) else [each]
            words = [*names, *sorted(known[action])]
            is_message = any(entry.topic for entry in entries)
            instructions[action] = (
                _message(entries, names, words) if is_message else _writes(entries, names, words, connection)
            )
    if len({type(each) for each in instructions.values()}) > 1:
        raise InputError("some commands are messages, and some are writes. Send all of them one way.")
    return instructions


def _message(entries: list[MessageSpec], names: Values, known: Collection[str]) -> Template:
    if len(entries) > 1:
        raise InputError(
            "nothing shows that a device has had an MQTT message, so a start could follow a lost program "
            "number. Put all into one message."
        )
    template = Template(str(entries[0].topic), entries[0].payload, entries[0].then)
    template.check(known)
    if template.afterwards:
        with errors_in("then"):  # It is also sent after a restart, when no command is known.
            template.afterwards.check(names)
    return template


def _writes(
    entries: list[MessageSpec], names: Values, known: Collection[str], connection: Connection | None
) -> WriteList:
    if connection is None:
        raise InputError('a write needs the key "connection". Add it, or send a message to a topic.')
    writes, afterwards = [], []
    for entry in entries:
        check_placeholders([entry.value, entry.arguments], known)
        address = address_of(str(entry.write or entry.call), names, connection, written=True)
        if entry.call and connection.protocol != "opcua":
            raise InputError("only OPC UA has methods to call. Write to an address.")
        if entry.call:
            writes.append(
                Write(address, entry.arguments or [], entry.on and address_of(entry.on, names, connection))
            )
            continue
        writes.append(Write(address, entry.value))
        if entry.then is not None:
            with errors_in("then"):
                check_placeholders(entry.then, names)
            if entry.then == entry.value:
                raise InputError(f"then: it writes {quote(entry.value)} again. Give the value at rest.")
            afterwards.append(Write(address, fill_data(entry.then, names)))
    return WriteList(tuple(writes), tuple(reversed(afterwards)))


def build_codes(cell: Cell, spec: MappingSpec) -> dict[str, dict[str, object]]:
    codes = {kind: dict(stated) for kind, key in _CODES.items() if (stated := getattr(spec, key))}
    for slot, code in list(codes.get("place", {}).items()):  # A drive may be to a machine, and to no slot.
        codes["place"].setdefault(cell.places.place_of.get(slot, slot), code)
    return codes


def check_commands(cell: Cell, mapping: SlotMapping, name: str) -> None:
    used = {word for each in mapping.instructions.values() for word in each.used}
    if mapping.is_vehicle:
        _check_vehicle(cell, mapping)
    else:
        _check_machine(cell, mapping, name)
    for kind, words in (("place", {"from", "to"}), ("pallet", {"pallet"}), ("family", {"family"})):
        if kind in mapping.codes and not words & used:
            raise InputError(f'{_CODES[kind]}: no command uses them. Put "{{{max(words)}}}" into one.')
    pallets = {p for step in _steps_of(cell, mapping, name) for p in cell.pallets_at(step.id)}
    _check_codes(mapping, "pallet", cell.spec.pallets, sorted(pallets))
    for product in mapping.programs:
        if product not in cell.products:
            raise InputError(f"programs: {unknown('product', product, cell.products)}")
    if mapping.programs and "program" not in used:
        raise InputError('programs: no message uses them. Put "{program}" into start, or remove them.')
    for step in _steps_of(cell, mapping, name) if "program" in used else ():
        program = mapping.programs.get(step.product)
        if mapping.is_vehicle and (program is None or isinstance(program, dict)):
            raise InputError(f"programs: a vehicle needs one for {quote(step.product)}, for all its steps.")
        if program is None or (isinstance(program, dict) and str(step.number) not in program):
            raise InputError(f"programs: step {step.number} of {quote(step.product)} has none. Add it.")
    for action, each in mapping.instructions.items():
        if mapping.signals and mapping.signals.echo and action != "reset" and "id" not in each.used:
            raise InputError(f'echo: {action} sends no id for the device to show. Put "{{id}}" into it.')


def _steps_of(cell: Cell, mapping: SlotMapping, name: str) -> list[Step]:
    if not mapping.is_vehicle:
        return work_on(cell, name)
    return [step for step in cell.steps if step.machine == name or cell.places.reaches(name, step.machine)]


def _check_machine(cell: Cell, mapping: SlotMapping, machine: str) -> None:
    stays = (step for step in cell.steps if step.machine == machine and step.then is not None)
    if mapping.is_self_starting and (step := next(stays, None)):
        raise InputError(
            f"with no start message the machine works once on each part that it is given, but steps "
            f"{step.number} and {cell.steps[step.then or 0].number} of {quote(step.product)} are both "
            'on it. Make them one step, or add "start".'
        )
    sets_up = machine in cell.setups and not cell.setups[machine].manual
    if sets_up and "setup" not in mapping.instructions:
        raise InputError('the key "setup" is missing. Say what begins a set-up, or make that manual = true.')
    if "setup" in mapping.instructions and not sets_up:
        raise InputError(f"setup: {machine} makes no set-ups of its own. Give it some, or remove this.")
    _check_codes(mapping, "family", cell.families_on(machine), cell.families_on(machine))
    # As far as the cell file has the orders. A part of any other waits for what it lacks.
    for step in work_on(cell, machine) if mapping.parameters else ():
        for order in (order for order in cell.spec.orders if order.product == step.product):
            if lacking := mapping.lacking(cell.parameters(step.id, order)):
                raise InputError(
                    f"a message uses the parameter {quote(lacking[0])}, which step {step.number} of "
                    f"{quote(step.product)} lacks in the order {quote(order.name)}. "
                    "Add it to the product, the step or the order."
                )


def _check_vehicle(cell: Cell, mapping: SlotMapping) -> None:
    if mapping.gives_results:
        raise InputError('"result" is for a machine. Remove it.')
    for action, each in mapping.instructions.items():
        for word in {"move": ("from", "to"), "goto": ("to",)}.get(action, ()):
            if word not in each.used:
                raise InputError(f'{action}: it does not say where. Put "{{{word}}}" into it.')
    known = dict.fromkeys([*cell.places.place_of, *cell.machine_of])
    _check_codes(mapping, "place", known, ends_of_moves(cell, mapping.slot))


def ends_of_moves(cell: Cell, vehicle: str) -> list[str]:
    """The slots, inputs and outputs that a vehicle may be sent to."""
    places = cell.places
    ends = (end for step in cell.steps for end in (*step.entries, *cell.slots[step.machine], *step.exits))
    return [
        end
        for end in dict.fromkeys(ends)
        if places.reaches(vehicle, end) or places.gripper_of.get(end) == vehicle
    ]


def _check_codes(mapping: SlotMapping, kind: str, known: Collection[str], needed: Collection[str]) -> None:
    if (codes := mapping.codes.get(kind)) is None:
        return
    with errors_in(_CODES[kind]):
        for name in (name for name in codes if name not in known):
            raise InputError(unknown(kind, name, known))
        owners: dict[object, str] = {0: "no pallet"} if kind == "pallet" else {}
        for name in needed:
            if name not in codes:
                raise InputError(f"{quote(name)} has none. Add it.")
            if (owner := owners.setdefault(codes[name], name)) != name:
                raise InputError(f"{quote(codes[name])} stands for both {owner} and {name}. Change one.")


def check_values(cell: Cell, mapping: SlotMapping, name: str) -> None:
    """That all which the cell file would have written fits its address, where that shows its type."""
    connection = cell.connections.get(mapping.connection or "")
    if connection is None or connection.protocol != "modbus":
        return
    for action, write in known_writes(cell, mapping, name):
        try:
            fit(write.value, connection.type_of(write.address) or "text")
        except InputError as error:
            remedy = "Give it a number in codes, programs, pallets or families"
            remedy = remedy if isinstance(write.value, str) else "Correct the value or the address"
            raise InputError(f"{action}: {write.address}: {error}. {remedy}.") from None


def known_writes(cell: Cell, mapping: SlotMapping, name: str) -> Iterator[tuple[Action, Write]]:
    """With each value that the cell file can lead to. `name` is the machine's or the vehicle's."""
    for action, each in mapping.instructions.items():
        if isinstance(each, WriteList):
            main: Action = "move" if mapping.is_vehicle else "start"
            for values in _samples(cell, mapping, name, main if action == "reset" else action):
                if all(word in values for word in each.used):
                    yield from ((action, write) for write in each.render(values))
            yield from ((action, write) for write in each.afterwards)


def _samples(cell: Cell, mapping: SlotMapping, name: str, action: Action) -> Iterator[Mapping[str, object]]:
    if action == "setup":
        yield from (mapping.setup_values(1, family) for family in cell.families_on(name))
        return
    ends = ends_of_moves(cell, name) if mapping.is_vehicle else []
    if action == "goto":
        yield from (mapping.goto_values(1, end) for end in ends if end not in cell.places.gripper_of)
        return
    nest, first = max(cell.places.stock.values(), default=0), None
    for step in _steps_of(cell, mapping, name):
        part, pallets = f"{step.product}-1", cell.pallets_at(step.id) or (None,)
        orders = [order for order in cell.spec.orders if order.product == step.product]
        if action == "move":
            for pallet in pallets:
                first = mapping.move_values(1, part, step.product, (ends[0], ends[0]), pallet, nest)
                yield first
            continue
        for parameters in [cell.parameters(step.id, order) for order in orders] or [step.parameters]:
            yield from (
                mapping.start_values(1, part, step.product, step.number, parameters, p) for p in pallets
            )
    for end in ends if first else ():
        yield {**(first or {}), "from": mapping.code("place", end), "to": mapping.code("place", end)}
