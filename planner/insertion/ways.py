"""A part's way through a graph, and the memory of the search for one. See `gaps` for the search."""

from typing import NamedTuple

import numpy as np

from planner.compiled import inlined, inner, signed, unsigned
from planner.insertion.graph import Graph, is_pallet, lane_of
from planner.problem import Floats, Ints, Problem, Records, Shop

LABEL = np.dtype(
    [
        ("ready", "i8"),  # When the stay that it begins ends.
        ("arrival", "i8"),  # When it begins, where vehicles matter.
        ("harm", "i8"),  # The makespan that the way so far causes, with any lateness.
        ("extra", "i8"),  # What breaks ties.
        ("cost", "i8"),
        ("edge", "u4"),
        ("step", "u4"),
        ("place", "u2"),
        ("gap", "u2"),
        ("vehicle", "u2"),
        ("turn", "u2"),  # The gap on the vehicle.
        ("depth", "u2"),
    ],
    align=True,
)
SEEN = np.dtype([("key", "i8"), ("ready", "i8"), ("cost", "i8")])
SEEN_SIZE = 2048
STACK_SIZE = 8192


class PalletGap(NamedTuple):
    """The gap of a pallet that a whole way lies in."""

    lane: int
    gap: int
    """Higher than any past, where the part is on no pallet."""
    heir: int
    """The release that takes the pallet next."""


class Ways(NamedTuple):
    stack: Records
    way: Records
    """The labels from the root to the one in hand."""
    best: Records
    seen: Records
    stamp: Ints
    """Tells this search's entries in `seen` from older ones."""
    stakes: Floats
    """Per node, the weight of the orders that would be later if it were."""
    levels: Ints
    """For `splice`: per move, and all 0 between calls."""
    starts: Ints
    """For `splice`: per level."""


class Goal(NamedTuple):
    noise: int
    """The most that chance adds to the cost of a step, less the least."""
    limit: int
    """Ways that cause more harm are of no use."""
    makespan: int
    """Without the part."""
    due: int
    weight: float
    """Of the part's own lateness."""


def new_ways(problem: Problem, graph: Graph) -> Ways:
    depth = problem.longest_route + 2
    return Ways(
        np.empty(STACK_SIZE, LABEL),
        np.zeros(depth, LABEL),
        np.zeros(depth, LABEL),
        np.zeros(SEEN_SIZE, SEEN),
        np.zeros(16, np.int64),
        np.zeros(len(graph.nodes)),
        np.zeros(len(graph.nodes), np.int64),
        np.zeros(depth + 1, np.int64),
    )


@inlined
def pallet_gap(shop: Shop, graph: Graph, labels: Records, outlet: int) -> PalletGap:
    """Of a way, whose part has that `outlet` so far."""
    root = labels[0]
    lane, gap = (signed(root.place), signed(root.gap)) if root.place > shop.slots else (signed(outlet), 0)
    if is_pallet(shop, lane):
        return PalletGap(unsigned(lane), gap, signed(graph.gaps[lane, gap].behind))
    return PalletGap(unsigned(0), signed(0xFFFF), signed(0))


@inner
def last_way(shop: Shop, graph: Graph, ways: Ways, parts: Records, part: int) -> int:
    """The way behind every other part, which is open where nothing follows the window."""
    root = ways.best[0]
    root.step, root.place = parts[part].step, shop.edges[shop.steps[parts[part].step].edge].source
    root.gap = graph.fronts[root.place].count - 1
    length = 0
    while ways.best[length].step != len(shop.steps) - 1:
        label = ways.best[length + 1]
        label.edge = shop.steps[ways.best[length].step].edge
        label.step, label.vehicle = shop.edges[label.edge].step, 0
        label.place = shop.steps[label.step].slot
        label.gap = graph.fronts[label.place].count - 1
        if shop.has_fleet:
            while not shop.carriers[shop.edges[label.edge].carriers, label.vehicle]:
                label.vehicle += 1
            label.turn = graph.fronts[lane_of(shop, label.vehicle)].count - 1
        length += 1
    return length
