"""A cell's routes as arrays of steps and edges, in whole ticks, so that sums of decimal times are exact.

*Places* are what a move takes a part from and to: the slots, group by group, then `in`, then `out`, then
each pallet. `in` and `out` stand for all inputs and outputs. A part on a pallet is released *from* that
pallet and exits *to* it, which makes it wait for the pallet as for a slot.

*Sites* are where vehicles stand: the slots, then the inputs and outputs.

Steps keep the cell's ids. After them come the steps at which parts wait, one for each product and set of
sampled steps, and last the step at `out`. An *edge* is a move that a part can make from a step.
"""

from functools import lru_cache
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from cell_model.cell.model import IN, OUT, Cell, Part, Step

Ints: TypeAlias = NDArray[np.int64]
Floats: TypeAlias = NDArray[np.float64]
Records: TypeAlias = NDArray[Any]

NEVER = 1 << 60
"""Later than any time, and still safe to add to itself."""

# Indexes are unsigned, which spares the kernels a test for negative ones.
STEP = np.dtype(
    [
        ("slot", "u4"),  # The slots of its group are slot to slot_end.
        ("slot_end", "u4"),
        ("edge", "u4"),  # Its edges are edge to edge_end. The first makes the most progress.
        ("edge_end", "u4"),
        ("stay", "i8"),
        ("rest", "i8"),  # The least time from the end of its stay to `out`.
    ]
)
EDGE = np.dtype(
    [
        ("step", "u4"),  # The one that it begins.
        ("carriers", "u4"),  # A row of Shop.carriers.
        ("source", "u2"),  # It starts at any place from source to source_end.
        ("source_end", "u2"),
        ("begins", "u2"),  # The vehicle's site at its start,
        ("ends", "u2"),  # and at its end.
        ("leaves", "i8"),  # From its start until the source is empty.
        ("lasts", "i8"),
        ("opens", "i8"),  # Its earliest start, as far as inputs and outputs go.
    ]
)


class Network(NamedTuple):
    """The part of a problem that depends on the cell alone. Only the arrays of floats hold times."""

    places: tuple[str, ...]
    sites: tuple[str, ...]
    site_of: dict[str, int]
    """Also by group, and by machine or buffer."""
    pallets: dict[str, range]
    """The places of the pallets of each name."""
    waiting_steps: dict[tuple[str, frozenset[int]], int]
    steps: Records
    edges: Records
    carriers: tuple[tuple[str, ...], ...]
    handling: Floats
    """Per edge, `leaves` and `lasts`."""
    stays: Floats
    travel: Floats
    longest: Ints
    """Per step, the most moves from it to `out`."""
    listed: Ints
    """Per step, the most stays after it that the cell file lists."""

    def waiting_step(self, cell: Cell, part: Part) -> int:
        product = cell.products[part.product]
        route = product.routes_of(part.id)[0] if product.sampling else product.routes[0]
        return self.waiting_steps[part.product, route.sampled]


class _Way(NamedTuple):
    """An edge by name."""

    step: int
    source: str
    target: str
    places: range


@lru_cache(maxsize=8)
def network_of(cell: Cell) -> Network:
    slots, inputs, outputs = tuple(cell.machine_of), cell.places.inputs, cell.places.outputs
    places, pallets = [*slots, IN, OUT], {}
    for name, pallet in cell.spec.pallets.items():
        pallets[name] = range(len(places), len(places) + pallet.count)
        places += [name] * pallet.count
    sites = (*slots, *inputs, *outputs)
    site_of = {cell.places.place_of.get(site, site): n for n, site in enumerate(sites)}
    site_of |= {site: n for n, site in enumerate(sites)}
    site_of |= {group: site_of[own[0]] for group, own in cell.slots.items()}
    groups = {name: range(site_of[name], site_of[name] + len(own)) for name, own in cell.slots.items()}
    entrance, outlet = range(len(slots), len(slots) + 1), range(len(slots) + 1, len(slots) + 2)

    releases: dict[tuple[str, frozenset[int]], list[_Way]] = {}
    for product in cell.products.values():
        for route in product.routes:
            releases.setdefault((product.name, route.sampled), []).extend(
                _Way(first, entry, cell.steps[first].machine, sources)
                for sources in [pallets[name] for name in route.pallets] or [entrance]
                for first in route.first
                for entry in cell.steps[first].entries
            )
    out_step = len(cell.steps) + len(releases)
    ways = [_ways_from(cell, step, groups[step.machine], out_step) for step in cell.steps]
    ways += [*releases.values(), []]
    homes = [*(groups[step.machine] for step in cell.steps), *[entrance] * len(releases), outlet]

    steps = np.zeros(len(ways), STEP)
    steps["slot"], steps["slot_end"] = [home.start for home in homes], [home.stop for home in homes]
    steps["edge_end"] = np.cumsum([len(own) for own in ways])
    steps["edge"][1:] = steps["edge_end"][:-1]
    steps["edge"][-1] = steps["edge_end"][-1] = 0  # The kernels read a step's first edge unchecked.
    stays = np.zeros(len(steps))
    stays[: len(cell.steps)] = [step.stay for step in cell.steps]
    return Network(
        tuple(places),
        sites,
        site_of,
        pallets,
        {key: len(cell.steps) + n for n, key in enumerate(releases)},
        steps,
        *_edges(cell, [way for own in ways for way in own], site_of),
        stays,
        _travel(cell, sites),
        _most(ways, len(cell.steps), [1] * len(steps)),
        _most(ways, len(cell.steps), [*(step.is_listed for step in cell.steps), *[0] * (len(releases) + 1)]),
    )


def _ways_from(cell: Cell, step: Step, slots: range, out_step: int) -> list[_Way]:
    exits = [_Way(out_step, step.machine, target, slots) for target in step.exits]
    return exits + [_Way(to, step.machine, cell.steps[to].machine, slots) for to in step.onward]


def _edges(
    cell: Cell, ways: list[_Way], site_of: dict[str, int]
) -> tuple[Records, tuple[tuple[str, ...], ...], Floats]:
    pairs = dict.fromkeys((way.source, way.target) for way in ways)
    carriers: dict[tuple[str, ...], int] = {}
    rows = {pair: carriers.setdefault(tuple(cell.places.carriers(*pair)), len(carriers)) for pair in pairs}
    courses = {pair: cell.places.handling(*pair) for pair in pairs}
    edges, times = [], []
    for step, source, target, places in ways:
        begins, ends, leaves, lasts = courses[source, target]
        edges.append(
            (step, rows[source, target], places.start, places.stop, site_of[begins], site_of[ends], 0, 0, 0)
        )
        times.append((leaves, lasts))
    return np.array(edges, EDGE), tuple(carriers), np.array(times, float).reshape(-1, 2)


def _travel(cell: Cell, sites: tuple[str, ...]) -> Floats:
    """Grippers, and places that the cell's table leaves out, are never driven to."""
    table = cell.travel_times
    index = {place: n for n, place in enumerate(table, 1)}
    times = np.zeros((len(table) + 1, len(table) + 1))
    for source, row in table.items():
        times[index[source], 1:] = [row[target] for target in table]
    rows = [index.get(cell.places.place_of.get(site, ""), 0) for site in sites]
    return times[np.ix_(rows, rows)]


def _most(ways: list[list[_Way]], in_cell: int, counts: list[int]) -> Ints:
    """Per step, the largest sum of `counts` over the steps of a way from it to `out`."""
    most = [0] * len(ways)
    for step in (*reversed(range(in_cell)), *range(in_cell, len(ways))):
        most[step] = max((counts[way.step] + most[way.step] for way in ways[step]), default=0)
    return np.array(most, np.int64)


@lru_cache(maxsize=8)
def timed_network(cell: Cell, scale: int) -> tuple[Records, Records, Ints, bool]:
    """Steps, edges and travel times with `scale` ticks to the cell's unit, and whether any was rounded."""
    network = network_of(cell)
    steps, edges = network.steps.copy(), network.edges.copy()
    steps["stay"] = ticks(network.stays, scale)
    edges["leaves"], edges["lasts"] = ticks(network.handling, scale).T
    onward = list(zip(edges["step"].tolist(), spans(steps, edges).tolist(), strict=True))
    ranges, rest = steps[["edge", "edge_end"]].tolist(), [0] * len(steps)
    for step in np.argsort(network.longest, kind="stable").tolist():
        rest[step] = min((span + rest[to] for to, span in onward[slice(*ranges[step])]), default=0)
    steps["rest"] = rest
    times = np.concatenate([network.stays, network.travel.ravel(), network.handling.ravel()])
    return steps, edges, ticks(network.travel, scale), rounds_any(times, scale)


def rounds_any(times: ArrayLike, scale: int) -> bool:
    return not np.allclose(ticks(times, scale) / scale, times, rtol=1e-14, atol=1e-11)


def spans(steps: Records, edges: Records) -> Ints:
    """From the start of each edge's move to the end of the stay that it begins."""
    return np.asarray(edges["lasts"] + steps["stay"][edges["step"]])


def ticks(times: ArrayLike, scale: int) -> Ints:
    """Rounded up, so that a plan in ticks is valid; binary noise as in 0.1 + 0.2 is ignored."""
    values = np.asarray(times, float)
    return np.asarray(np.ceil((values - 1e-11 - 4e-15 * np.abs(values)) * scale), np.int64)
