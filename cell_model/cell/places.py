"""Where a part can be, and how vehicles get it from one place to another.

A *place* is a machine, a buffer, an input or an output. A *group* is a set of slots that are alike: a
machine's, a buffer's, a vehicle's grippers, or the one home slot of a pallet. Times are in the cell's unit.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from cell_model import limits
from cell_model.cell.spec import BufferSpec, CellSpec, MachineSpec, PlaceSpec, StockSpec, VehicleSpec, as_list
from cell_model.errors import InputError, LimitError, quote, unknown

IN = "in"
OUT = "out"


class Handling(NamedTuple):
    """The course of one move."""

    begins: str
    """Where the vehicle stands at its start: the source, or the target if the source is a gripper."""
    ends: str
    leaves: float
    """From its start until the source is empty."""
    lasts: float


@dataclass(frozen=True)
class Places:
    slots: Mapping[str, tuple[str, ...]]
    """Of each group."""
    place_of: Mapping[str, str]
    """Of each place, and of each slot and group but grippers."""
    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    stock: Mapping[str, int]
    """The nests of each input and output that has a capacity."""
    homes: Mapping[str, str]
    """Each pallet's home slot, if it has one."""
    gripper_of: Mapping[str, str]
    """The vehicle of each gripper, and of each group of them."""
    reach: Mapping[str, frozenset[str]]
    """By vehicle."""
    picks: Mapping[str, float]
    drops: Mapping[str, float]
    travel_times: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    """Between places. Empty when every drive takes no time."""

    @cached_property
    def group_of(self) -> Mapping[str, str]:
        return {slot: group for group, slots in self.slots.items() for slot in slots}

    def travel(self, source: str, target: str) -> float:
        return self.travel_times[self.place_of[source]][self.place_of[target]] if self.travel_times else 0

    def handling(self, source: str, target: str) -> Handling:
        if source in self.gripper_of:
            drop = self.drops[self.place_of[target]]
            return Handling(target, target, drop, drop)
        pick = self.picks[self.place_of[source]]
        if target in self.gripper_of:
            return Handling(source, source, pick, pick)
        return Handling(
            source, target, pick, pick + self.travel(source, target) + self.drops[self.place_of[target]]
        )

    def reaches(self, vehicle: str, where: str) -> bool:
        return self.place_of.get(where) in self.reach[vehicle]

    def carriers(self, source: str, target: str) -> list[str]:
        """The vehicles that can make a move."""
        for own, other in ((source, target), (target, source)):
            if vehicle := self.gripper_of.get(own):
                return [vehicle] * self.reaches(vehicle, other)
        ends = {self.place_of[source], self.place_of[target]}
        return [name for name, reach in self._plain_reach if ends <= reach]

    def can_carry(self, source: str, target: str) -> bool:
        if source in self.gripper_of or target in self.gripper_of:
            return bool(self.carriers(source, target))
        ends = {self.place_of[source], self.place_of[target]}
        return source != target and any(ends <= reach for _, reach in self._plain_reach)

    @cached_property
    def _plain_reach(self) -> list[tuple[str, frozenset[str]]]:
        return [(name, reach) for name, reach in self.reach.items() if name not in self.gripper_of]


def build_places(spec: CellSpec) -> Places:
    """Without travel times. Raises InputError."""
    ports = {"inputs": spec.inputs or {IN: StockSpec()}, "outputs": spec.outputs or {OUT: StockSpec()}}
    robots = {name: vehicle for name, vehicle in spec.vehicles.items() if vehicle.capacity > 1}
    holders: dict[str, Mapping[str, MachineSpec | BufferSpec | VehicleSpec]] = {
        "machines": spec.machines,
        "buffers": spec.buffers,
        "vehicles": robots,
    }
    capacities = {
        table: {name: each.capacity for name, each in own.items()} for table, own in holders.items()
    }
    if sum(sum(own.values()) for own in capacities.values()) > limits.SLOTS:
        most = max(capacities, key=lambda table: sum(capacities[table].values()))
        raise LimitError(f"{most}: more slots than the limit of {limits.SLOTS:,}. Split the cell.")
    slots = _name_slots({table: dict.fromkeys(own, 1) for table, own in ports.items()} | capacities)
    specs: dict[str, PlaceSpec] = {**ports["inputs"], **spec.machines, **spec.buffers, **ports["outputs"]}
    place_of = {slot: name for name in specs for slot in (name, *slots[name])}
    homes = _homes(spec, slots)
    groups = {name: slots[name] for name in (*spec.machines, *spec.buffers, *robots)}
    for name in spec.buffers:
        groups[name] = tuple(slot for slot in slots[name] if slot not in homes.values())
    groups = {name: own for name, own in groups.items() if own} | {home: (home,) for home in homes.values()}
    return Places(
        groups,
        place_of,
        tuple(ports["inputs"]),
        tuple(ports["outputs"]),
        {name: port.capacity for name, port in (spec.inputs | spec.outputs).items() if port.capacity},
        homes,
        {slot: name for name in robots for slot in (name, *slots[name])},
        {name: _reach(name, as_list(vehicle.reach), specs) for name, vehicle in spec.vehicles.items()},
        {name: spec.transport.pick if each.pick is None else each.pick for name, each in specs.items()},
        {name: spec.transport.drop if each.drop is None else each.drop for name, each in specs.items()},
    )


def _name_slots(capacities: Mapping[str, Mapping[str, int]]) -> dict[str, tuple[str, ...]]:
    """All of these share one set of names."""
    table_of: dict[str, str] = {}
    slots = {}
    for table, own in capacities.items():
        for name, capacity in own.items():
            kind = table.removesuffix("s")
            if name in (IN, OUT) and table != {IN: "inputs", OUT: "outputs"}[name]:
                raise InputError(
                    f"{table}.{name}: every cell has a place named {quote(name)}. Rename the {kind}."
                )
            if table_of.setdefault(name, table) != table:
                raise InputError(
                    f"{table}.{name}: that name is also in [{table_of[name]}]. Rename the {kind}."
                )
            slots[name] = (name,) if capacity == 1 else tuple(f"{name}.{n}" for n in range(1, capacity + 1))
    for name, own_slots in slots.items():
        for slot in (slot for slot in own_slots if slot != name and slot in table_of):
            table = table_of[slot]
            raise InputError(
                f"{table}: {quote(slot)} is also a slot of {quote(name)}. Rename the {table[:-1]}."
            )
    return slots


def _homes(spec: CellSpec, slots: Mapping[str, tuple[str, ...]]) -> dict[str, str]:
    if sum(pallet.count for pallet in spec.pallets.values()) > limits.PALLETS:
        raise LimitError(f"pallets: more than the limit of {limits.PALLETS:,}. Remove some.")
    known = [slot for name in spec.buffers for slot in slots[name]]
    owners: dict[str, str] = {}
    for name, pallet in spec.pallets.items():
        if pallet.home is None:
            continue
        if not known:
            raise InputError(
                f"pallets.{name}.home: a home is a buffer's slot, and there is none. Add [buffers]."
            )
        if pallet.home not in known:
            raise InputError(f"pallets.{name}.home: {unknown('buffer slot', pallet.home, known)}")
        if pallet.count > 1:
            raise InputError(f"pallets.{name}: a home is for one pallet. Remove count, and name each pallet.")
        if owners.setdefault(pallet.home, name) != name:
            raise InputError(
                f"pallets.{name}.home: {quote(pallet.home)} is the home of {quote(owners[pallet.home])}. "
                "Give each its own slot."
            )
    return {name: home for home, name in owners.items()}


def _reach(vehicle: str, stated: list[str], places: Collection[str]) -> frozenset[str]:
    for place in stated:
        if place not in places:
            raise InputError(f"vehicles.{vehicle}.reach: {unknown('place', place, places)}")
    return frozenset(stated or places)
