"""Begins the work that a mapped device's command asks for."""

import json
from collections.abc import Callable, Iterable

from cell_link.messages import VehicleCommand
from cell_link.topic_dots import slashed
from cell_model.cell.model import Step
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.templates import as_text, fill_topic
from sim_cell.devices.mapped.commands import Received
from sim_cell.world import Load, Machine, Vehicle

Beginning = Callable[[float], None]


def _name(mapping: SlotMapping, kind: str, text: str | None, known: Iterable[str]) -> str | None:
    """That a code stands for, as a write, a payload or a topic spells it."""
    for name in known if kind not in mapping.codes else (n for n in known if n in mapping.codes[kind]):
        code = as_text(mapping.code(kind, name))
        if text in (
            code,
            json.dumps(code, ensure_ascii=False)[1:-1],
            slashed(fill_topic("{x}", {"x": code})),
        ):
            return name
    return None


def start_of(machine: Machine, steps: list[Step]) -> Beginning:
    """Of the first of these steps. The others are those of other products that it may as well be."""
    return lambda now: machine.start(str(machine.holds), steps[0].product, steps[0].number, now, steps[1:])


def machine_work(machine: Machine, mapping: SlotMapping, received: Received) -> Beginning | None:
    cell, referee, part = machine.world.cell, machine.world.referee, str(machine.holds)
    if received.action == "setup":
        families = cell.families_on(cell.machine_of[machine.name])
        fitting = [each for each in families if received.fits(mapping.setup_values(received.id, each))]
        if not fitting:  # Noise on the link may pass for a bare {family}.
            return None
        return lambda now: machine.set_up(fitting[0], now)
    pallet = referee.parts[part].pallet if part in referee.parts else None

    def fits(step: Step) -> bool:
        parameters = referee.parameters(part, step)  # An order that it does not know may give any value.
        values = mapping.start_values(received.id, part, step.product, step.number, parameters, pallet)
        return (parameters is None or not mapping.lacking(parameters)) and received.fits(values)

    if steps := [step for step in referee.steps_due(machine.name) if fits(step)]:
        return start_of(machine, steps)
    # Any text at all could pass for a bare {program}: noise on the link is no mistake of the controller.
    if mapping.connection or "part" in received.words or any(map(fits, cell.steps)):
        referee.violation(f"{machine.name} got a start that fits no step due there: {received}")
    return None


class UntoldError(Exception):
    """Only the controller knows what a move is about."""


def vehicle_work(
    vehicle: Vehicle, mapping: SlotMapping, received: Received, whole: VehicleCommand | None
) -> Beginning | None:
    """`whole` is the controller's latest move. Raises UntoldError if that is needed, and is another."""
    cell, referee, words = vehicle.world.cell, vehicle.world.referee, received.words
    known = [*cell.machine_of, *cell.places.place_of]
    source, target = (_name(mapping, "place", words.get(end), known) for end in ("from", "to"))
    if target is None or (source is None and received.action == "move"):
        if mapping.connection:
            referee.violation(f"{vehicle.name} got a command that names no place of this cell: {received}")
        return None
    if source is None:
        return lambda now: vehicle.goto(target, now)

    def controllers() -> VehicleCommand:
        if whole is None or (whole.source, whole.target) != (source, target):
            raise UntoldError
        return whole

    is_release = source in cell.places.inputs or source in cell.places.homes.values()
    part = words.get("part") or (controllers().part if is_release else referee.at.get(source))
    if "pallet" in words:
        pallet = _name(mapping, "pallet", words["pallet"], cell.spec.pallets)
    else:
        piece = referee.parts.get(part or "")
        pallet = piece.pallet if piece else controllers().pallet if is_release and cell.spec.pallets else None
    if words.get("position", "").isdecimal():
        nest = int(words["position"]) or None
    else:
        nest = controllers().position if cell.places.stock.keys() & {source, target} else None
    load = Load(part or "a part", pallet, nest)
    return lambda now: vehicle.move(load, source, target, now)
