"""First- and second-level cycles of the route graph (Fanti, Maione, Mascolo and Turchiano, 1997).

Listing them is exponential, so only RP1 to RP5 and `analyze` do it, under a limit.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from cell_model import limits
from cell_model.cell.model import Cell
from cell_model.errors import LimitError


@dataclass(frozen=True)
class Cycle:
    """A first-level cycle: machines that parts can fill while each waits for the next."""

    machines: tuple[str, ...]
    products: frozenset[str]
    """The related products: those whose routes share an edge with it."""

    @property
    def capacity(self) -> int:
        return len(self.machines)

    @property
    def edges(self) -> list[tuple[str, str]]:
        return list(pairwise((*self.machines, self.machines[0])))

    def __str__(self) -> str:
        return " -> ".join([*self.machines, self.machines[0]])


@dataclass(frozen=True)
class SecondLevelCycle:
    """First-level cycles that meet only at `hub`, where any move into it closes one of them."""

    hub: str
    members: tuple[Cycle, ...]

    @property
    def machines(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(machine for member in self.members for machine in member.machines))

    @property
    def products(self) -> frozenset[str]:
        return frozenset().union(*(member.products for member in self.members))

    @property
    def capacity(self) -> int:
        return len(self.machines)

    def __str__(self) -> str:
        return " and ".join(f"({member})" for member in self.members)


def _too_many(kind: str) -> LimitError:
    return LimitError(
        f"the routes have too many {kind} to list (the limit is {limits.CYCLES:,}). "
        'Use policy = "exact", which needs no list of them.'
    )


class RouteGraph:
    """A node per machine, and an edge wherever a route goes straight from one to another."""

    def __init__(self, cell: Cell) -> None:
        self.machines = list(cell.slots)
        self._rank = {machine: index for index, machine in enumerate(self.machines)}
        self.edges: dict[tuple[str, str], set[str]] = {}
        """The products that use each edge."""
        self._passages: set[tuple[str, str, str]] = set()
        for step in cell.steps:
            for second in (cell.steps[i] for i in step.onward):
                self.edges.setdefault((step.machine, second.machine), set()).add(step.product)
                self._passages.update(
                    (step.machine, second.machine, cell.steps[i].machine) for i in second.onward
                )

    @property
    def cycles(self) -> list[Cycle]:
        """Shortest first, each from its earliest machine in file order. Raises LimitError."""
        if self._first_level is None:
            raise _too_many("cycles")
        return self._first_level

    @cached_property
    def _first_level(self) -> list[Cycle] | None:
        import networkx  # Slow to import, and a controller under the exact policy never needs it.

        graph: networkx.DiGraph[int] = networkx.DiGraph((self._rank[a], self._rank[b]) for a, b in self.edges)
        found = []
        budget = limits.CYCLE_SEARCH_STEPS
        for ranks in networkx.simple_cycles(graph):
            found.append(_turned(ranks))
            budget -= len(ranks)
            if budget < 0 or len(found) > limits.CYCLES:
                return None
        return self._in_order(found)

    def _in_order(self, found: Iterable[tuple[int, ...]]) -> list[Cycle]:
        cycles = []
        for ranks in sorted(found, key=lambda ranks: (len(ranks), ranks)):
            machines = tuple(self.machines[rank] for rank in ranks)
            related = (self.edges[edge] for edge in pairwise((*machines, machines[0])))
            cycles.append(Cycle(machines, frozenset().union(*related)))
        return cycles

    def edges_on_cycles(self) -> set[tuple[str, str]]:
        import networkx

        groups = networkx.strongly_connected_components(networkx.DiGraph(list(self.edges)))
        group = {machine: index for index, machines in enumerate(groups) for machine in machines}
        return {(source, target) for source, target in self.edges if group[source] == group[target]}

    def shortest_cycles(self) -> list[Cycle]:
        """A shortest cycle through each machine that lies on one. Quick however many there are in all."""
        onward = defaultdict(list)
        for source, target in self.edges:
            onward[source].append(target)
        found = set()
        for start in self.machines:
            paths, seen = [[start]], {start}
            for path in paths:
                if (path[-1], start) in self.edges:
                    found.add(_turned([self._rank[machine] for machine in path]))
                    break
                paths.extend([*path, machine] for machine in onward[path[-1]] if machine not in seen)
                seen.update(onward[path[-1]])
        return self._in_order(found)

    @property
    def second_level_cycles(self) -> list[SecondLevelCycle]:
        """Smallest first. Raises LimitError."""
        if self._second_level is None:
            raise _too_many("second-level cycles")
        return self._second_level

    @cached_property
    def _second_level(self) -> list[SecondLevelCycle] | None:
        """None past the limit, so that asking again costs nothing."""
        cycles = self.cycles
        # Sets of cycles are bits: those through each machine, and those along each edge.
        through: dict[str, int] = defaultdict(int)
        along: dict[tuple[str, str], int] = defaultdict(int)
        for index, cycle in enumerate(cycles):
            for edge in cycle.edges:
                through[edge[0]] |= 1 << index
                along[edge] |= 1 << index
        follows: dict[tuple[str, str], int] = defaultdict(int)
        for source, hub, target in self._passages:
            follows[source, hub] |= along[hub, target]

        # A ring of cycles through a hub, otherwise disjoint, where a route passes from each into the next.
        found: dict[frozenset[int], SecondLevelCycle] = {}
        budget = limits.CYCLE_SEARCH_STEPS
        for hub in self.machines:
            stack: list[tuple[tuple[int, ...], int]] = [
                ((u,), through[hub] >> u << u) for u in reversed(list(_bits(through[hub])))
            ]
            while stack:
                ring, disjoint = stack.pop()
                machines = cycles[ring[-1]].machines
                for machine in machines:
                    if machine != hub:
                        disjoint &= ~through[machine]
                entered = follows[machines[machines.index(hub) - 1], hub]
                if len(ring) > 1 and entered >> ring[0] & 1:
                    found.setdefault(frozenset(ring), SecondLevelCycle(hub, tuple(cycles[u] for u in ring)))
                stack.extend(((*ring, v), disjoint) for v in _bits(entered & disjoint))
                budget -= len(machines)
                if budget < 0 or len(found) > limits.CYCLES:
                    return None
        return [found[key] for key in sorted(found, key=lambda key: (found[key].capacity, sorted(key)))]


def _turned(ranks: list[int]) -> tuple[int, ...]:
    low = ranks.index(min(ranks))
    return (*ranks[low:], *ranks[:low])


def _bits(bits: int) -> Iterator[int]:
    while bits:
        yield (bits & -bits).bit_length() - 1
        bits &= bits - 1
