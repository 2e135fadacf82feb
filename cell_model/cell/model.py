"""A checked cell, in the form that the rest of the code works with."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Literal
from zoneinfo import ZoneInfo

from cell_model import limits
from cell_model.calendars.calendar import Calendar
from cell_model.calendars.spec import SetupSpec
from cell_model.cell.places import IN as IN
from cell_model.cell.places import OUT as OUT
from cell_model.cell.places import Places
from cell_model.cell.spec import CellSpec, Order
from cell_model.errors import InputError, LimitError, quote, unknown

if TYPE_CHECKING:  # Loaded only for cells that have them.
    from cell_model.mapping.connection import Connection
    from cell_model.mapping.slot_mapping import SlotMapping
    from cell_model.track.layout import Layout

OUTSIDE = -1
"""The step id of a part before its release or after its exit."""

SECONDS = {"s": 1, "min": 60, "h": 3600}
_VDA5050_HEARTBEAT_S = 30
"""What the standard asks of a vehicle."""


StepKind = Literal["work", "buffer", "parked", "gripped"]
Fate = Literal["finished", "rejected", "scrapped"]
Values = Mapping[str, str | bool | int | float]


@dataclass(frozen=True, slots=True)
class Step:
    """A node of a route: somewhere that a part can be, and where it can go from there.

    Beside the steps that the cell file lists, there is one for each way to be parked or held in a gripper
    between two of them, and for each way out after a reject or a scrap. So whoever follows `onward` and
    `exits` keeps to every rule on parking, reach and homes. Steps in a row on one machine form a stay,
    with no move between them.
    """

    id: int
    """Its index in `Cell.steps`. Ids rise along every route."""
    product: str
    number: int
    """From 1, in file order through all branches. Between two steps, that of the one before, or 0."""
    machine: str
    """Its group of slots, a key of `Cell.slots`."""
    time: float
    then: int | None
    """The next step of the same stay."""
    stay: float
    """The time of this step and the rest of its stay."""
    onward: tuple[int, ...]
    """The steps that a move can take the part to after this stay."""
    exits: tuple[str, ...] = ()
    """The outputs, or the home slot, that a move can take it to instead."""
    entries: tuple[str, ...] = ()
    """The inputs, or the home slot, from which a release can begin this step."""
    kind: StepKind = "work"
    """Only work gets a start command. "buffer" is a listed step, and the other two take no time."""
    route: int = 0
    """Its index in `Product.routes`."""
    fate: Fate = "finished"
    """What a part that leaves the cell from here counts as."""
    rejected: int | None = None
    """What becomes of this step, in the same slot, if the part fails it."""
    scrapped: int | None = None
    """The same if the part is scrapped, and its pallet must still be carried home."""
    parameters: Values = field(default_factory=dict, compare=False)
    family: str = ""
    """What its slot must be set up for. Only work has one."""

    @property
    def is_listed(self) -> bool:
        return self.kind in ("work", "buffer")


@dataclass(frozen=True, slots=True)
class Route:
    """A product has one for each pallet with a home, and each set of sampled steps that a part can take."""

    sampled: frozenset[int]
    """The values of `every` whose steps are on it."""
    pallets: tuple[str, ...]
    """Those that its parts can be on. None of them: they need none."""
    first: tuple[int, ...]


@dataclass(frozen=True, slots=True)
class Product:
    name: str
    steps: tuple[Step, ...]
    first: tuple[int, ...]
    """The steps that a release can take some part to."""
    routes: tuple[Route, ...]
    sampling: frozenset[int]
    """Its values of `every`."""
    listed: tuple[Step, ...]
    """One for each step that the cell file lists, on each of its machines."""
    ports: frozenset[str]
    """The inputs, outputs and homes that its parts may use."""
    moves: int
    """What each of its parts counts toward the limit on moves."""

    def routes_of(self, part: str) -> list[Route]:
        count = int(part.rpartition("-")[2]) - 1 if self.sampling else 0
        sampled = {every for every in self.sampling if count % every == 0}
        return [route for route in self.routes if route.sampled == sampled]


@dataclass(frozen=True, slots=True)
class Part:
    id: str
    order: str
    product: str
    release: float = 0
    due: float | None = None
    priority: float = 1


def parts_of(order: Order) -> Iterator[Part]:
    for n in range(1, order.quantity + 1):
        yield Part(f"{order.name}-{n}", order.name, order.product, order.release, order.due, order.priority)


@dataclass(frozen=True, eq=False)
class Cell:
    """Machines, vehicles, products and orders. Times are in the cell's own unit.

    Make one with `load_cell` or `build_cell`. Meant for programs are `name`, `orders`, `parts`, `slots`,
    `vehicles`, `warnings`, `with_orders`, and `spec`, which has the cell file's keys. The other attributes
    serve unjam's own planner and controller: they keep working, but are not documented.
    """

    spec: CellSpec
    places: Places
    products: Mapping[str, Product]
    steps: tuple[Step, ...]
    orders: tuple[Order, ...] = ()
    layout: "Layout | None" = None
    mappings: Mapping[str, "SlotMapping"] = field(default_factory=dict)
    """For each slot of a machine with its own topics or signals."""
    warnings: tuple[str, ...] = ()
    """What its files state and unjam does not use."""
    calendars: Mapping[str, Calendar] = field(default_factory=dict)
    vehicle_mappings: Mapping[str, "SlotMapping"] = field(default_factory=dict)
    connections: Mapping[str, "Connection"] = field(default_factory=dict)
    """Those that a mapping uses."""

    @property
    def name(self) -> str:
        return self.spec.name

    @property
    def slots(self) -> Mapping[str, tuple[str, ...]]:
        """Of each machine, buffer and vehicle with grippers. A pallet's home stands by itself."""
        return self.places.slots

    @property
    def machine_of(self) -> Mapping[str, str]:
        """Each slot's key in `slots`."""
        return self.places.group_of

    @property
    def travel_times(self) -> Mapping[str, Mapping[str, float]]:
        return self.places.travel_times

    @property
    def pick(self) -> float:
        return self.spec.transport.pick

    @property
    def drop(self) -> float:
        return self.spec.transport.drop

    @property
    def unit_s(self) -> int:
        return SECONDS[self.spec.time_unit]

    @cached_property
    def vehicles(self) -> Mapping[str, str]:
        """Each vehicle's starting place."""
        first = self.places.inputs[0]
        starts = {name: vehicle.start for name, vehicle in self.spec.vehicles.items()}
        return {
            name: first if start == IN and IN not in self.places.inputs else start
            for name, start in starts.items()
        }

    @cached_property
    def machine_slots(self) -> tuple[str, ...]:
        """The slots that have a device."""
        machines = self.spec.machines
        return tuple(slot for name in machines if not machines[name].manual for slot in self.slots[name])

    @cached_property
    def mapped_devices(self) -> Mapping[str, "SlotMapping"]:
        """By the device's key."""
        return {each.key: each for each in (*self.mappings.values(), *self.vehicle_mappings.values())}

    @cached_property
    def without_goto(self) -> frozenset[str]:
        """The vehicles that cannot be sent ahead."""
        return frozenset(n for n, each in self.vehicle_mappings.items() if "goto" not in each.instructions)

    @cached_property
    def manual_slots(self) -> tuple[str, ...]:
        """Those at which a person does the steps."""
        machines = self.spec.machines
        return tuple(slot for name in machines if machines[name].manual for slot in self.slots[name])

    @cached_property
    def setups(self) -> Mapping[str, SetupSpec]:
        """Of each machine that needs them. A manual machine has no device to make its own."""
        return {
            name: machine.setup.model_copy(update={"manual": machine.manual or machine.setup.manual})
            for name, machine in self.spec.machines.items()
            if machine.setup
        }

    @property
    def zone(self) -> ZoneInfo | None:
        return ZoneInfo(self.spec.timezone) if self.spec.timezone else None

    @property
    def has_time_rules(self) -> bool:
        return bool(self.calendars or self.setups)

    @cached_property
    def needs_people(self) -> bool:
        return bool(self.manual_slots) or any(setup.manual for setup in self.setups.values())

    @cached_property
    def used_places(self) -> tuple[str, ...]:
        """Those at which a part or a vehicle can be, and every machine."""
        names = {*self.spec.machines, *self.vehicles.values()}
        names.update(name for step in self.steps for name in (step.machine, *step.entries, *step.exits))
        used = {self.places.place_of.get(name) for name in names}
        return tuple(place for place in self.places.picks if place in used)

    @cached_property
    def beyond_the_paper(self) -> str | None:
        """The first thing that it has, and that the paper's policies and method lack."""
        spec, places = self.spec, self.places
        found = {
            "buffers": spec.buffers,
            "grippers": places.gripper_of,
            "pallets": spec.pallets,
            "calendars": spec.calendars,
            "set-ups": self.setups,
            "inputs or outputs of its own": spec.inputs or spec.outputs,
            "a vehicle with a reach": any(vehicle.reach for vehicle in spec.vehicles.values()),
            "a step with reject": any(step.rejected is not None for step in self.steps),
            "a step with every": any(product.sampling for product in self.products.values()),
            "handling times by place": {*places.picks.values(), self.pick} != {self.pick}
            or {*places.drops.values(), self.drop} != {self.drop},
        }
        return next((what for what, has in found.items() if has), None)

    @cached_property
    def parts(self) -> tuple[Part, ...]:
        return tuple(part for order in self.orders for part in parts_of(order))

    @cached_property
    def has_branches(self) -> bool:
        return any(len(p.first) > 1 for p in self.products.values()) or any(
            len(s.onward) > 1 for s in self.steps
        )

    @cached_property
    def has_transport_times(self) -> bool:
        tables = (self.places.picks, self.places.drops, *self.travel_times.values())
        return any(any(times.values()) for times in tables)

    @cached_property
    def longest_travel(self) -> float:
        return max((time for row in self.travel_times.values() for time in row.values()), default=0)

    @cached_property
    def entry_slots(self) -> tuple[str, ...]:
        """The slots that a release can go to."""
        machines = {
            self.steps[first].machine for product in self.products.values() for first in product.first
        }
        return tuple(slot for slot, machine in self.machine_of.items() if machine in machines)

    @cached_property
    def heartbeats(self) -> Mapping[str, float]:
        """The most seconds between two states of each device, as `vehicle/<name>` or `machine/<slot>`."""
        spec = self.spec
        own = {
            f"vehicle/{name}": vehicle.heartbeat or (_VDA5050_HEARTBEAT_S if vehicle.vda5050 else None)
            for name, vehicle in spec.vehicles.items()
        }
        own |= {
            f"machine/{slot}": spec.machines[self.machine_of[slot]].heartbeat for slot in self.machine_slots
        }
        return {device: heartbeat or spec.heartbeat for device, heartbeat in own.items()}

    @cached_property
    def mean_step_time(self) -> float:
        """A time scale for the cell, never 0."""
        times = [step.time for product in self.products.values() for step in product.listed]
        return sum(times) / max(len(times), 1) or 1

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that a plan depends on, other than orders and policy.

        Plans and journals store it, so what goes in must never change for an existing cell.
        """
        facts: list[object] = [
            self.spec.time_unit,
            {machine: len(slots) for machine, slots in self.slots.items()},
            self.vehicles,
            [float(self.pick), float(self.drop), self.travel_times],
            {
                name: [
                    [self.steps[first].number for first in product.first],
                    [
                        [s.machine, float(s.time), s.then is None, [self.steps[o].number for o in s.onward]]
                        for s in product.steps
                    ],
                ]
                for name, product in self.products.items()
            },
        ]
        if self.layout:
            facts.append(self.layout.outline())
        if self.beyond_the_paper:
            places = self.places
            facts += [
                [[s.machine, s.kind, s.onward, s.entries, s.exits, s.rejected] for s in self.steps],
                [[sorted(r.sampled), r.pallets] for p in self.products.values() for r in p.routes],
                [
                    {place: float(time) for place, time in times.items()}
                    for times in (places.picks, places.drops)
                ],
                {name: sorted(reach) for name, reach in places.reach.items()},
                {name: pallet.count for name, pallet in self.spec.pallets.items()},
            ]
        if self.setups or self.manual_slots:  # Not the calendars' hours: a new holiday spoils no run.
            setups = {name: [s.time, s.manual, s.between] for name, s in self.setups.items()}
            facts += [self.manual_slots, setups, [s.family for s in self.steps if s.machine in setups]]
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]

    def travel(self, source: str, target: str) -> float:
        """The drive between two places, or slots of them."""
        return self.places.travel(source, target)

    def carry(self, source: str, target: str) -> float:
        """From the start of a move to its end."""
        return self.places.handling(source, target).lasts

    def choices(self, product: str, step: int, part: str | None = None) -> tuple[int, ...]:
        """The steps that the next move can take a part to; `step` is OUTSIDE before its release."""
        if step != OUTSIDE:
            return self.steps[step].onward
        own = self.products[product]
        if part is None or not own.sampling:
            return own.first
        return tuple(first for route in own.routes_of(part) for first in route.first)

    def step_into(
        self, product: str, step: int, place: str, part: str | None = None, source: str | None = None
    ) -> int | None:
        """The step that a move to `place` begins, OUTSIDE for an exit, or None if the route forbids it.

        For a release, `part` and `source` tell which of the product's routes it is on.
        """
        if step != OUTSIDE and place in self.steps[step].exits:
            return OUTSIDE
        group, is_any_source = self.machine_of.get(place), step != OUTSIDE or source is None
        for choice in self.choices(product, step, part):
            if self.steps[choice].machine == group and (
                is_any_source or source in self.steps[choice].entries
            ):
                return choice
        return None

    def pallets_at(self, step: int) -> tuple[str, ...]:
        """Those that a part at this step can be on."""
        own = self.steps[step]
        return self.products[own.product].routes[own.route].pallets

    def calendar_of(self, step: Step) -> str | None:
        return self.spec.machines[step.machine].calendar if step.kind == "work" else None

    def families_on(self, machine: str) -> list[str]:
        return list(dict.fromkeys(s.family for s in self.steps if s.machine == machine and s.family))

    def parameters(self, step: int, order: Order) -> Values:
        return {**self.steps[step].parameters, **(order.parameters or {})}

    def with_orders(self, orders: Iterable[Order]) -> "Cell":
        """The same cell with other orders."""
        checked = tuple(orders)
        self.check_orders(checked)
        return replace(self, orders=checked)

    def check_orders(self, orders: Iterable[Order]) -> None:
        seen: set[str] = set()
        parts = moves = 0
        for index, order in enumerate(orders, 1):
            place = f"orders, entry {index}"
            if order.product not in self.products:
                raise InputError(f"{place}: {unknown('product', order.product, self.products)}")
            if order.name in seen:
                raise InputError(f"{place}: a second order named {quote(order.name)}. Give each its own id.")
            seen.add(order.name)
            parts += order.quantity
            moves += order.quantity * self.products[order.product].moves
            if parts > limits.PARTS or moves > limits.MOVES:
                raise LimitError(
                    f"{place}: past the limit of {limits.PARTS:,} parts or {limits.MOVES:,} moves. "
                    "Split the orders into batches."
                )
