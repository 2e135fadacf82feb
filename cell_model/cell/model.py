"""A checked cell, in the form that the rest of the code works with."""

import hashlib
import json
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

from cell_model import limits
from cell_model.cell.spec import CellSpec, Order
from cell_model.errors import InputError, LimitError, quote, unknown

if TYPE_CHECKING:  # Loaded only for cells that have them.
    from cell_model.mapping.slot_mapping import SlotMapping
    from cell_model.track.layout import Layout

IN = "in"
OUT = "out"
OUTSIDE = -1
"""The step id of a part at `in` or `out`."""

SECONDS = {"s": 1, "min": 60, "h": 3600}
_VDA5050_HEARTBEAT_S = 30
"""What the standard asks of a vehicle."""


@dataclass(frozen=True, slots=True)
class Step:
    """A node of a route. Steps in a row on one machine form a stay, with no move between them."""

    id: int
    """Its index in `Cell.steps`. Ids rise along every route."""
    product: str
    number: int
    """Its place in the product's route, from 1, in file order through all branches."""
    machine: str
    time: float
    then: int | None
    """The next step of the same stay."""
    stay: float
    """The time of this step and the rest of its stay."""
    onward: tuple[int, ...]
    """The steps that a move can take the part to after this stay. None: it goes to `out`."""


@dataclass(frozen=True, slots=True)
class Product:
    name: str
    steps: tuple[Step, ...]
    first: tuple[int, ...]
    """The steps that a release can take a part to."""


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
    slots: Mapping[str, tuple[str, ...]]
    """Each machine's slots."""
    products: Mapping[str, Product]
    steps: tuple[Step, ...]
    travel_times: Mapping[str, Mapping[str, float]]
    """From and to machines, `in` and `out`. Empty when every drive takes no time."""
    orders: tuple[Order, ...] = ()
    layout: "Layout | None" = None
    mappings: Mapping[str, "SlotMapping"] = field(default_factory=dict)
    """For each slot of a machine with its own topics."""
    warnings: tuple[str, ...] = ()
    """What its files state and unjam does not use."""

    @property
    def name(self) -> str:
        return self.spec.name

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
        return {name: vehicle.start for name, vehicle in self.spec.vehicles.items()}

    @cached_property
    def machine_of(self) -> Mapping[str, str]:
        """Each slot's machine."""
        return {slot: machine for machine, slots in self.slots.items() for slot in slots}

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
        return bool(self.pick or self.drop or any(any(row.values()) for row in self.travel_times.values()))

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
        own |= {f"machine/{slot}": spec.machines[name].heartbeat for slot, name in self.machine_of.items()}
        return {device: heartbeat or spec.heartbeat for device, heartbeat in own.items()}

    @cached_property
    def mean_step_time(self) -> float:
        """A time scale for the cell, never 0."""
        return sum(step.time for step in self.steps) / max(len(self.steps), 1) or 1

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that a plan depends on, other than orders and policy.

        Plans and journals store it, so what goes in must never change for an existing cell.
        """
        facts = [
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
        return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]

    def travel(self, source: str, target: str) -> float:
        """The drive between two slots, machines, `in` or `out`."""
        if not self.travel_times:
            return 0
        return self.travel_times[self.machine_of.get(source, source)][self.machine_of.get(target, target)]

    def carry(self, source: str, target: str) -> float:
        """From the start of a move to its end."""
        return self.pick + self.travel(source, target) + self.drop

    def choices(self, product: str, step: int) -> tuple[int, ...]:
        """The steps that the next move can take a part to; `step` is OUTSIDE before its release."""
        return self.products[product].first if step == OUTSIDE else self.steps[step].onward

    def step_into(self, product: str, step: int, place: str) -> int | None:
        """The step that a move to `place` begins, OUTSIDE for an exit, or None if the route forbids it."""
        choices = self.choices(product, step)
        if not choices:
            return OUTSIDE if place == OUT else None
        machine = self.machine_of.get(place)
        return next((choice for choice in choices if self.steps[choice].machine == machine), None)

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
            moves += order.quantity * (len(self.products[order.product].steps) + 1)
            if parts > limits.PARTS or moves > limits.MOVES:
                raise LimitError(
                    f"{place}: past the limit of {limits.PARTS:,} parts or {limits.MOVES:,} moves. "
                    "Split the orders into batches."
                )
