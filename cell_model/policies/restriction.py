"""The restriction policies RP1 to RP5, as used by Chung, Lee and Yim (2000); see docs/policies.md."""

from collections.abc import Sequence
from dataclasses import dataclass

from cell_model.cell.model import OUTSIDE, Cell
from cell_model.cell.spec import PolicyName
from cell_model.errors import InputError, quote
from cell_model.policies.base import Policy, Refusal
from cell_model.policies.cycles import Cycle, RouteGraph, SecondLevelCycle


@dataclass(frozen=True)
class Quota:
    """A part of one of `products` is released only while fewer than `limit` such parts count."""

    products: frozenset[str]
    limit: int
    cycle: Cycle | SecondLevelCycle


class RestrictionPolicy(Policy):
    def __init__(self, cell: Cell, name: PolicyName, loem: bool, graph: RouteGraph | None = None) -> None:
        super().__init__(cell, name, loem)
        _check_shape(cell, name)
        self.quotas = _quotas(cell, name, graph or RouteGraph(cell))
        self.checks_cycles = name in ("rp3", "rp4", "rp5")
        """Whether the paper's D_check applies."""
        self.counts = [not loem or bool(step.onward) for step in cell.steps]
        """Per step, whether a part there counts toward quotas. LOEM excludes its last stay."""

    def refusal(self, inside: Sequence[int], source: int, target: int) -> Refusal | None:
        if target == OUTSIDE:
            return None
        if self.checks_cycles and (cycle := self._closed_cycle(inside, source, target)):
            return Refusal.closes(cycle)
        return self._over_quota(inside, target) if source == OUTSIDE else None

    def _closed_cycle(self, inside: Sequence[int], source: int, target: int) -> list[str] | None:
        """D_check: follow who waits for whom from the target, and see whether it leads back."""
        steps = self.cell.steps
        holder = {steps[step].machine: step for step in (*inside, target) if step != source}
        chain = [steps[target].machine]
        while (
            len(chain) <= len(holder) and chain[-1] in holder and (onward := steps[holder[chain[-1]]].onward)
        ):
            wanted = steps[onward[0]].machine
            if wanted == chain[0]:
                return chain
            chain.append(wanted)
        return None

    def _over_quota(self, inside: Sequence[int], target: int) -> Refusal | None:
        steps = self.cell.steps
        counted = [steps[step] for step in inside if self.counts[step]]
        for quota in self.quotas:
            if steps[target].product in quota.products:
                related = [step.machine for step in counted if step.product in quota.products]
                if len(related) >= quota.limit:
                    return Refusal(
                        f"would exceed the quota of {quota.limit} for {quota.cycle}", tuple(related)
                    )
        return None


def _check_shape(cell: Cell, name: PolicyName) -> None:
    if cell.beyond_the_paper:
        raise InputError(
            f"policy {name} is for the paper's kind of cell, and this one has {cell.beyond_the_paper}. "
            'Use policy "exact".'
        )
    wide = [machine for machine, slots in cell.slots.items() if len(slots) > 1]
    if wide or cell.has_branches:
        cause = f"{quote(wide[0])} has a capacity above 1" if wide else "a route has alternative branches"
        raise InputError(
            f"policy {name} is not sound for this cell: it assumes one slot per machine and fixed routes, "
            f'but {cause}. Use policy "exact".'
        )


def _quotas(cell: Cell, name: PolicyName, graph: RouteGraph) -> list[Quota]:
    cycles: Sequence[Cycle | SecondLevelCycle]
    # Equation 15 of the paper prints a margin of 1 for RP4, which admits deadlock. Its prose has 2.
    cycles, margin = (graph.cycles, 1) if name in ("rp1", "rp2") else (graph.second_level_cycles, 2)
    if name == "rp3" and cycles:
        raise InputError(
            f"policy rp3 is not sound for this cell: it has the second-level cycle {cycles[0]}, "
            'which can jam one move after the last check. Use policy "rp5" or "exact".'
        )
    if name in ("rp1", "rp4"):
        return [Quota(frozenset(cell.products), cycle.capacity - margin, cycle) for cycle in cycles[:1]]
    # Cycles come smallest first, and a larger one over the same products never binds.
    tightest: dict[frozenset[str], Quota] = {}
    for cycle in cycles:
        tightest.setdefault(cycle.products, Quota(cycle.products, cycle.capacity - margin, cycle))
    return list(tightest.values())
