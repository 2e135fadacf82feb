"""The track as traffic sees it: where a vehicle may drive with and without a load, and what it covers."""

from collections import Counter, deque
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import networkx as nx

from cell_model.track.geometry import Geometry

Graph: TypeAlias = "nx.DiGraph[str]"
LOADS = (False, True)


class Stand(NamedTuple):
    """A node, with a vehicle on it that is loaded or empty."""

    node: str
    loaded: bool


@dataclass(frozen=True, eq=False)
class Track:
    graphs: Mapping[bool, Graph]
    """For empty and for loaded vehicles. Both have all nodes."""
    geometry: Geometry

    def stands(self, nodes: Iterable[str] | None = None) -> set[Stand]:
        nodes = self.graphs[False] if nodes is None else nodes
        return {Stand(node, load) for node in nodes for load in LOADS}

    def with_edges(self, keep: Callable[[str, str], bool]) -> "Track":
        graphs = {loaded: graph.copy() for loaded, graph in self.graphs.items()}
        for graph in graphs.values():
            graph.remove_edges_from([ends for ends in graph.edges if not keep(*ends)])
        return Track(graphs, self.geometry)

    def find_way(
        self,
        start: Stand,
        is_end: Callable[[str], bool],
        taken: Collection[str] = (),
        *,
        backwards: bool = False,
    ) -> list[str] | None:
        """The fewest edges to an end, clear of the `taken` nodes. None on the start's own spot is taken."""
        graph, own = self.graphs[start.loaded], self.geometry.near(start.node)
        before, queue = {start.node: start.node}, deque([start.node])
        while queue:
            if is_end(node := queue.popleft()):
                way = [node]
                while way[-1] != start.node:
                    way.append(before[way[-1]])
                return way[::-1]
            for other in (graph.pred if backwards else graph.succ)[node]:
                swept = self.geometry.swept(other, node) if backwards else self.geometry.swept(node, other)
                if other not in before and not any(each in taken and each not in own for each in swept):
                    before[other] = node
                    queue.append(other)
        return None

    def hops_to(self, ends: Collection[str], loaded: bool) -> dict[str, int]:
        layers = nx.bfs_layers(self.graphs[loaded].reverse(copy=False), list(ends))
        return {node: hops for hops, layer in enumerate(layers) for node in layer}


@dataclass(frozen=True)
class Demand:
    """What a fleet asks of a track."""

    fleet: int
    goals: Collection[Stand]
    """Where vehicles must get to, with the load that they arrive with."""
    stops: Collection[Stand]
    """Where they must be allowed to stop."""


def order_of_leaving(
    track: Track,
    stands: set[Stand],
    demand: Demand,
    ends: Collection[str],
    *,
    exempt: Collection[str] = (),
    taken: Collection[str] = (),
    fits: Callable[[frozenset[str]], bool] = lambda _: True,
) -> dict[Stand, list[str]] | None:
    """Orders the stands so that, wherever vehicles are, the first in that order has a clear way to an end.

    Each gets the beginning of its way, which goes on as that of its last node. Stands that could block
    each other for good are removed from `stands`; None if the demand forbids that. Nodes in `exempt` are
    left out, those in `taken` stay occupied, and `fits` judges the ends that a way covers.
    """
    hops = {loaded: track.hops_to(ends, loaded) for loaded in LOADS}
    outside = {stand for stand in stands if stand.node not in exempt and stand.node not in ends}
    trapped = {stand for stand in outside if stand.node not in hops[stand.loaded]}
    if not trapped.isdisjoint(demand.stops):
        return None
    stands -= trapped
    pending = sorted(outside - trapped, key=lambda stand: (hops[stand.loaded][stand.node], stand))
    occupied = Counter([*taken, *(stand.node for stand in pending)])
    ways: dict[Stand, list[str]] = {}
    needs = dict.fromkeys(track.stands(ends), frozenset[str]())  # The occupied nodes and ends on each way.

    def leave(stand: Stand) -> bool:
        own = track.geometry.near(stand.node)

        def is_end(node: str) -> bool:
            rest = needs.get(Stand(node, stand.loaded))
            return rest is not None and not any(each in occupied for each in rest - own)

        if not (way := track.find_way(stand, is_end, occupied)):
            return False
        covered = track.geometry.covered(way) | needs[Stand(way[-1], stand.loaded)]
        if not fits(frozenset(node for node in covered if node in ends)):
            return False
        ways[stand], needs[stand] = way, frozenset(n for n in covered if n in occupied or n in ends)
        vacate(stand)
        return True

    def vacate(stand: Stand) -> None:
        occupied[stand.node] -= 1
        if not occupied[stand.node]:
            del occupied[stand.node]

    removed = 0
    while pending:
        if len(left := [stand for stand in pending if not leave(stand)]) == len(pending):
            # Ever more at once, or a large and dense track would take minutes.
            if not (spare := [stand for stand in left if stand not in demand.stops][: 1 + removed // 4]):
                return None
            for stand in spare:
                stands.remove(stand)
                vacate(stand)
            left, removed = [stand for stand in left if stand in stands], removed + len(spare)
        pending = left
    return ways
