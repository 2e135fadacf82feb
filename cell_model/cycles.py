"""First- and second-level cycles of the route graph (Fanti, Maione, Mascolo and Turchiano, 1997).

Listing them is exponential, so only RP1 to RP5 and `analyze` do it, under a limit.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from cell_model import limits
from cell_model.cell import Cell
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
        self.edges: dict[tuple[str, str], set[str]] = {}
        """The products that use each edge."""
        self._passages: set[tuple[str, str, str]] = set()
        for step in cell.steps:
            for second in (cell.steps[i] for i in step.onward):
                self.edges.setdefault((step.machine, second.machine), set()).add(step.product)
                self._passages.update(
                    (step.machine, second.machine, cell.steps[i].machine) for i in second.onward
                )

    @cached_property
    def cycles(self) -> list[Cycle]:
        """Shortest first, each from its earliest machine in file order. Raises LimitError."""
        import networkx  # Slow to import, and a controller under the exact policy never needs it.

        rank = {machine: index for index, machine in enumerate(self.machines)}
        graph: networkx.DiGraph[int] = networkx.DiGraph((rank[a], rank[b]) for a, b in self.edges)
        found = list(islice(networkx.simple_cycles(graph), limits.CYCLES + 1))
        if len(found) > limits.CYCLES:
            raise _too_many("cycles")
        turned = [nodes[(low := nodes.index(min(nodes))) :] + nodes[:low] for nodes in found]
        turned.sort(key=lambda nodes: (len(nodes), nodes))
        return [self._cycle([self.machines[node] for node in nodes]) for nodes in turned]

    def _cycle(self, machines: list[str]) -> Cycle:
        edges = zip(machines, [*machines[1:], machines[0]], strict=True)
        return Cycle(tuple(machines), frozenset().union(*(self.edges[edge] for edge in edges)))

    @cached_property
    def second_level_cycles(self) -> list[SecondLevelCycle]:
        """Smallest first. Raises LimitError."""
        budget = iter(range(limits.CYCLE_SEARCH_STEPS))
        found: dict[frozenset[Cycle], SecondLevelCycle] = {}
        for hub in self.machines:
            for members in self._rings(
                hub, [cycle for cycle in self.cycles if hub in cycle.machines], budget
            ):
                found.setdefault(frozenset(members), SecondLevelCycle(hub, members))
                if len(found) > limits.CYCLES:
                    raise _too_many("second-level cycles")
        return sorted(found.values(), key=lambda cycle: cycle.capacity)

    def _rings(self, hub: str, cycles: Sequence[Cycle], budget: Iterator[int]) -> Iterator[tuple[Cycle, ...]]:
        """Rings of cycles through `hub`, otherwise disjoint, where a route passes from each into the next."""
        before = [cycle.machines[cycle.machines.index(hub) - 1] for cycle in cycles]
        after = [cycle.machines[(cycle.machines.index(hub) + 1) % cycle.capacity] for cycle in cycles]
        others = [frozenset(cycle.machines) - {hub} for cycle in cycles]
        reached_from = defaultdict(list)
        for source in set(before):
            reached_from[source] = [
                v for v, target in enumerate(after) if (source, hub, target) in self._passages
            ]
        stack: list[tuple[tuple[int, ...], frozenset[str]]] = [((u,), others[u]) for u in range(len(cycles))]
        while stack:
            path, used = stack.pop()
            for v in reached_from[before[path[-1]]]:
                if next(budget, None) is None:
                    raise _too_many("second-level cycles")
                if v == path[0] and len(path) > 1:
                    yield tuple(cycles[u] for u in path)
                elif v > path[0] and used.isdisjoint(others[v]):
                    stack.append(((*path, v), used | others[v]))
