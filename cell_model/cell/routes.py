"""Flattens routes with nested choices into numbered steps that point to their successors."""

from collections.abc import Mapping, Sequence
from typing import Any

from cell_model import limits
from cell_model.cell.model import Product, Step
from cell_model.cell.spec import CellSpec, RouteItem
from cell_model.errors import InputError, LimitError, quote, unknown
from cell_model.validation import Location, plain_place

_ENTRY = -1


def build_products(spec: CellSpec) -> dict[str, Product]:
    products = {}
    first_id = 0
    for name, product in spec.products.items():
        route = _Route(name, spec)
        route.add(product.route, [_ENTRY])
        products[name] = route.product(first_id)
        first_id += len(route.items)
        if first_id > limits.CELL_STEPS:
            raise LimitError(f"products: more steps than the limit of {limits.CELL_STEPS:,}. Remove some.")
    return products


class _Route:
    def __init__(self, name: str, spec: CellSpec) -> None:
        self.name = name
        self.spec = spec
        self.items: list[tuple[str, float]] = []
        self.after: dict[int, list[int]] = {_ENTRY: []}

    def place(self, index: int) -> str:
        return f"products.{self.name}.route, step {index + 1}"

    def add(self, items: Sequence[RouteItem], before: list[int]) -> list[int]:
        """Hang `items` behind the steps `before`, and return the steps that they can end with."""
        for item in items:
            if item.one_of is not None:
                before = [last for branch in item.one_of for last in self.add(branch, before)]
                continue
            assert item.machine is not None and item.time is not None
            index = len(self.items)
            if index == limits.ROUTE_STEPS:
                raise LimitError(f"{self.place(index)}: past the limit of {index} steps. Merge some.")
            if item.machine not in self.spec.machines:
                raise InputError(
                    f"{self.place(index)}: {unknown('machine', item.machine, self.spec.machines)}"
                )
            self.items.append((item.machine, item.time))
            self.after[index] = []
            for earlier in before:
                self.after[earlier].append(index)
            before = [index]
        return before

    def check_choice(self, index: int) -> None:
        """A move's destination must tell which branch the part takes."""
        taken = {} if index == _ENTRY else {self.items[index][0]: "the step before the choice"}
        for option in self.after[index]:
            machine = self.items[option][0]
            if machine in taken:
                raise InputError(
                    f"{self.place(option)}: this branch begins on {quote(machine)}, the machine of "
                    f"{taken[machine]}. Begin it elsewhere, or move the shared step out of the choice."
                )
            taken[machine] = "another branch's first step"

    def product(self, first_id: int) -> Product:
        for index, after in self.after.items():
            if len(after) > 1:
                self.check_choice(index)
        steps: dict[int, Step] = {}
        for index, (machine, time) in reversed(list(enumerate(self.items))):
            after = self.after[index]
            then, stay, onward = None, time, tuple(first_id + i for i in after)
            if after and self.items[after[0]][0] == machine:
                rest = steps[after[0]]
                then, stay, onward = rest.id, time + rest.stay, rest.onward
            steps[index] = Step(first_id + index, self.name, index + 1, machine, time, then, stay, onward)
        return Product(
            self.name, tuple(reversed(steps.values())), tuple(first_id + i for i in self.after[_ENTRY])
        )


def check_nesting(tables: Mapping[str, Any]) -> None:
    """Refuse deep choices before anything recurses into them."""
    products = tables.get("products")
    for name, product in products.items() if isinstance(products, dict) else ():
        level = [product.get("route")] if isinstance(product, dict) else []
        for _ in range(limits.CHOICE_DEPTH + 1):
            level = [branch for items in level for item in _listed(items) for branch in _branches(item)]
        if level:
            raise LimitError(
                f"{plain_place(['products', str(name), 'route'])}: choices nest deeper than the limit of "
                f"{limits.CHOICE_DEPTH}. Write the inner branches out."
            )


def place_in_route(route: Any, location: Location) -> str:
    """Names a place in an unchecked route by its step number."""
    number, node, rest = 1, route, list(location)
    while rest and (isinstance(rest[0], int) or (rest[0] == "one_of" and len(rest) > 1)):
        key = rest.pop(0)
        if isinstance(key, int):
            number += _count_steps(node[:key])
        node = node[key]
    return f"step {number}" + (f", {plain_place(rest)}" if rest else "")


def _count_steps(items: Any) -> int:
    return sum(
        _count_steps(item) if isinstance(item, list) else _count_steps(_branches(item)) or 1 for item in items
    )


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _branches(item: Any) -> list[Any]:
    return _listed(item.get("one_of")) if isinstance(item, dict) else []
