"""What "one more" of each kind of equipment means: the cell with it, and a plan carried over to that cell."""

from collections.abc import Callable, Container, Iterator
from functools import partial
from itertools import count
from typing import Any, Literal, NamedTuple

from cell_model.cell.build import build_cell
from cell_model.cell.model import Cell
from cell_model.cell.spec import as_list
from cell_model.errors import InputError
from cell_model.plans.plan import Plan
from cell_model.plans.situation import Leg

Tables = dict[str, Any]
Kind = Literal["vehicle", "machine_slot", "buffer_slot", "buffer", "gripper", "pallet"]


class Change(NamedTuple):
    kind: Kind
    name: str | None
    """What it is added to, is like, or stands beside."""
    label: str
    """Completes "one more ..."."""
    edit: Callable[[Tables], None]

    def applied_to(self, cell: Cell) -> Cell:
        """Raises InputError if there can be no such cell."""
        tables = cell.spec.model_dump(by_alias=True, exclude_none=True, exclude={"orders"}) | {
            "policy": "exact"
        }
        # Plans do not depend on how devices talk, and a mapping has no codes for what is added.
        del tables["connections"]
        for device in (*tables["machines"].values(), *tables["vehicles"].values()):
            device.pop("mapping", None)
        self.edit(tables)
        return build_cell(tables).with_orders(cell.orders)


def changes(cell: Cell) -> Iterator[Change]:
    """Vehicles that are alike are tried once, and so are pallets."""
    spec, places = cell.spec, cell.places
    fleet = {(places.reach[name], each.capacity): name for name, each in reversed(spec.vehicles.items())}
    vehicles = [name for name in spec.vehicles if name in fleet.values()]
    for name in vehicles:
        like = name if len(vehicles) > 1 else None
        yield Change("vehicle", like, "vehicle" + f" like {name}" * bool(like), partial(_vehicle, cell, name))
    for name in spec.machines:
        yield Change("machine_slot", name, f"slot on {name}", partial(_slot, "machines", name))
    for name in spec.buffers:
        yield Change("buffer_slot", name, f"slot in {name}", partial(_slot, "buffers", name))
    if spec.machines and not any(buffer.park for buffer in spec.buffers.values()):
        middle = _most_central_machine(cell)
        yield Change("buffer", middle, f"buffer of one slot, beside {middle}", partial(_buffer, cell, middle))
    for name in vehicles:
        yield Change("gripper", name, f"gripper on {name}", partial(_gripper, name))
    seen = set()
    for name in spec.pallets:
        users = tuple(product for product, each in spec.products.items() if name in as_list(each.pallet))
        rack = places.place_of[places.homes[name]] if name in places.homes else None
        if users and (users, rack) not in seen:
            seen.add((users, rack))
            label = f"pallet like {name}, with a new home" if rack else f"pallet {name}"
            yield Change("pallet", name, label, partial(_pallet, name, rack))


def _new_name(stem: str, *taken: Container[str]) -> str:
    names = (f"{stem}{n}" for n in count())
    return next(name for name in names if not any(name in each for each in taken))


def _vehicle(cell: Cell, like: str, tables: Tables) -> None:
    own = tables["vehicles"][like]
    # A pallet pool has no drives from an input.
    starts_alike = "reach" in own or cell.places.inputs[0] not in cell.used_places
    keys = own.keys() & {"capacity", "reach", *["start"] * starts_alike}
    tables["vehicles"][_new_name("spare", cell.vehicles, cell.places.place_of)] = {
        key: own[key] for key in keys
    }


def _slot(table: str, name: str, tables: Tables) -> None:
    tables[table][name]["capacity"] += 1
    for pallet in tables["pallets"].values():
        if pallet.get("home") == name:
            pallet["home"] = f"{name}.1"


def _most_central_machine(cell: Cell) -> str:
    """Of those that the most vehicles reach, the one with the shortest drives to and from the others."""
    machines = cell.spec.machines

    def rank(name: str) -> tuple[int, float]:
        drives = sum(cell.travel(name, other) + cell.travel(other, name) for other in machines)
        return -sum(name in reach for reach in cell.places.reach.values()), drives

    return min(machines, key=rank)


def _buffer(cell: Cell, beside: str, tables: Tables) -> None:
    if cell.layout:
        raise InputError("it needs a station on the track. Add both to the cell file, and compare again.")
    name = _new_name("buffer", cell.vehicles, cell.places.place_of)
    tables["buffers"][name] = {}
    for vehicle in tables["vehicles"].values():
        if beside in (reach := as_list(vehicle.get("reach"))):
            vehicle["reach"] = [*reach, name]
    if travel := tables["transport"].get("travel"):
        index = tables["transport"]["places"].index(beside)
        tables["transport"]["places"].append(name)
        tables["transport"]["travel"] = [[*row, row[index]] for row in (*travel, travel[index])]


def _gripper(name: str, tables: Tables) -> None:
    if "vda5050" in tables["vehicles"][name]:
        raise InputError("a VDA 5050 vehicle carries one part.")
    tables["vehicles"][name]["capacity"] += 1


def _pallet(like: str, rack: str | None, tables: Tables) -> None:
    if rack is None:
        tables["pallets"][like]["count"] += 1
        return
    _slot("buffers", rack, tables)
    name = _new_name("spare", tables["pallets"])
    tables["pallets"][name] = {"home": f"{rack}.{tables['buffers'][rack]['capacity']}"}
    for product in tables["products"].values():
        if like in (pallets := as_list(product.get("pallet"))):
            product["pallet"] = [*pallets, name]


def carried_over(plan: Plan, cell: Cell, variant: Cell) -> tuple[Leg, ...]:
    """A plan for the cell is one for its variant too, with new names for slots and a stop in new grippers."""
    renamed = {slot: f"{slot}.1" for slot in cell.machine_of if slot not in variant.machine_of}
    legs, released = [], set()
    for move in plan.moves:
        targets = [renamed.get(move.target, move.target)]
        if move.vehicle in variant.places.gripper_of and move.vehicle not in cell.places.gripper_of:
            targets.insert(0, variant.slots[move.vehicle][0])
        for target in targets:
            release = () if move.part in released else (renamed.get(move.source, move.source), move.pallet)
            legs.append(Leg(move.part, target, move.vehicle, *release))
            released.add(move.part)
    return tuple(legs)
