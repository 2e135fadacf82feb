"""Checks a product's table, and flattens its nested choices into steps that point to their successors."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import NamedTuple

from cell_model import limits
from cell_model.cell.places import Places
from cell_model.cell.spec import CellSpec, RouteItem, as_list
from cell_model.errors import InputError, LimitError, quote, unknown

ENTRY = -1


class Stop(NamedTuple):
    """A listed step on one of its machines."""

    number: int
    place: str
    item: RouteItem


class LinkCount:
    """Lists of machines, buffers and grippers multiply the ways from one step to the next."""

    def __init__(self) -> None:
        self._count = 0

    def add(self, links: int, product: str) -> None:
        self._count += links
        if self._count > limits.STEP_LINKS:
            raise LimitError(
                f"products.{product}.route: more ways from step to step than the limit of "
                f"{limits.STEP_LINKS:,} for all routes. Join machines or buffers that are alike into one "
                "with a capacity."
            )


class FlatRoute:
    """The steps of a part that takes those with an `every` in `sampled`, or with None all."""

    def __init__(
        self, name: str, spec: CellSpec, links: LinkCount, sampled: frozenset[int] | None = None
    ) -> None:
        self._links, self.has_lists = links, False
        self.name, self._spec, self._sampled = name, spec, sampled
        self.stops: list[Stop] = []
        self.after: dict[int, list[int]] = {ENTRY: []}
        """The successors of each stop, by index."""
        self._count = 0
        self._skipped: list[int] = []
        self._add(spec.products[name].route, [ENTRY], in_choice=False)
        if not self.stops:
            raise InputError(f"{self.where(1)}: without the steps that have every, none is left. Add one.")
        for index, after in self.after.items():
            if len(after) > 1:
                self._check_choice(index)

    def where(self, number: int) -> str:
        return f"products.{self.name}.route, step {number}"

    def _add(self, items: Sequence[RouteItem], before: list[int], *, in_choice: bool) -> list[int]:
        """Hang `items` behind the stops `before`, and return the stops that they can end with."""
        for item in items:
            if item.one_of is not None:
                before = [
                    last for branch in item.one_of for last in self._add(branch, before, in_choice=True)
                ]
                continue
            self._count += 1
            self._check_item(item, in_choice=in_choice)
            if item.every > 1 and self._sampled is not None and item.every not in self._sampled:
                self._skipped.append(self._count)
                continue
            added = list(range(len(self.stops), len(self.stops) + len(as_list(item.machine))))
            self.stops += [Stop(self._count, place, item) for place in as_list(item.machine)]
            self.after |= {index: [] for index in added}
            self.has_lists |= len(added) > 1
            self._links.add(len(before) * len(added) * self.has_lists, self.name)
            for earlier in before:
                self.after[earlier] += added
            before = added
        return before

    def _check_item(self, item: RouteItem, *, in_choice: bool) -> None:
        spec, where = self._spec, self.where(self._count)
        if self._count > limits.ROUTE_STEPS:
            raise LimitError(f"{where}: past the limit of {limits.ROUTE_STEPS} steps. Merge some.")
        for place in as_list(item.machine):
            if place not in spec.machines and place not in spec.buffers:
                if key := "from" if place in spec.inputs else "to" if place in spec.outputs else None:
                    raise InputError(
                        f'{where}: {quote(place)} is no machine. Name it in the product\'s "{key}".'
                    )
                kind = "machine or buffer" if spec.buffers else "machine"
                raise InputError(f"{where}: {unknown(kind, place, [*spec.machines, *spec.buffers])}")
            if item.reject is not None and place in spec.buffers:
                raise InputError(f"{where}: the buffer {quote(place)} gives no result. Remove reject.")
        if in_choice and item.every > 1:
            raise InputError(f"{where}: every is for steps outside choices. Move the step out of one_of.")

    def _check_choice(self, index: int) -> None:
        """A move's destination must tell which branch the part takes."""
        taken = {} if index == ENTRY else {self.stops[index].place: "the step before the choice"}
        for option in self.after[index]:
            number, place, item = self.stops[option]
            if place in taken:
                what = "this list has" if isinstance(item.machine, list) else "this branch begins on"
                since = self.stops[index].number if index != ENTRY else 0
                skipped = "".join(
                    f", for parts that skip step {n}" for n in self._skipped if since < n < number
                )
                raise InputError(
                    f"{self.where(number)}: {what} {quote(place)}, the machine of {taken[place]}{skipped}. "
                    "Begin it elsewhere, or move the shared step out of the choice."
                )
            taken[place] = "another branch's first step"


def samplings(route: FlatRoute) -> Iterator[frozenset[int]]:
    """Each set of values of `every` whose steps some part takes, the whole route first."""
    rates = sorted({stop.item.every for stop in route.stops} - {1})
    if len(rates) > limits.SAMPLING_RATES:
        raise LimitError(
            f"products.{route.name}.route: more values of every than the limit of {limits.SAMPLING_RATES}. "
            "Let some steps share one."
        )
    for size in reversed(range(len(rates) + 1)):
        for taken in combinations(rates, size):
            if all(rate in taken for rate in rates if math.lcm(*taken) % rate == 0):
                yield frozenset(taken)


class Ends(NamedTuple):
    """Where parts come from and go to, and on which pallets."""

    pallets: tuple[str, ...]
    sources: tuple[str, ...]
    targets: tuple[str, ...]
    home: str | None = None


def ends_of(route: FlatRoute, spec: CellSpec, places: Places, reject_outputs: set[str]) -> list[Ends]:
    """One for each pallet with a home, and one for all other parts. Raises InputError."""
    name, product = route.name, spec.products[route.name]
    pallets, sources, targets = as_list(product.pallet), as_list(product.inputs), as_list(product.outputs)
    for key, kind, stated, known in (
        ("pallet", "pallet", pallets, tuple(spec.pallets)),
        ("from", "input", sources, places.inputs),
        ("to", "output", targets, places.outputs),
    ):
        for word in (word for word in stated if word not in known):
            raise InputError(f"products.{name}.{key}: {unknown(kind, word, known)}")
    gauges = [stop for stop in route.stops if stop.item.reject is not None]
    found = [Ends((p,), (home,), (home,), home) for p in pallets if (home := places.homes.get(p))]
    if found and (sources or targets or gauges):
        key = "from" if sources else "to" if targets else "reject"
        where = route.where(gauges[0].number) if key == "reject" else f"products.{name}.{key}"
        raise InputError(
            f"{where}: a part on {quote(found[0].pallets[0])} begins and ends at its home. Remove {key}."
        )
    for stop in gauges:
        _check_reject(route.where(stop.number), stop, places)
    if len(found) == len(pallets) > 0:
        return found
    if not (targets := targets or [output for output in places.outputs if output not in reject_outputs]):
        raise InputError(
            f'products.{name}: every output is for rejects. Add an output, or name one with "to".'
        )
    others = tuple(pallet for pallet in pallets if pallet not in places.homes)
    return [*found, Ends(others, tuple(sources) or places.inputs, tuple(targets))]


def _check_reject(where: str, stop: Stop, places: Places) -> None:
    output = str(stop.item.reject)
    if output not in places.outputs:
        raise InputError(f"{where}, reject: {unknown('output', output, places.outputs)}")
    for vehicle in places.reach:
        if places.reaches(vehicle, stop.place) and not places.reaches(vehicle, output):
            raise InputError(
                f"{where}: {vehicle} reaches {quote(stop.place)} but not {quote(output)}, so it could be "
                "left with a failed part. Add that output to its reach."
            )
