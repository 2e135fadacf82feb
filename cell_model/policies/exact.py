"""The exact policy: admit a move exactly when the cell can still be emptied afterwards.

The proof of that is a *witness*: moves after which the remaining parts can run to `out` one at a
time. The question is NP-complete, so the cheap answers go first: no moves at all, then witnesses that
the caller already has, then a depth-first search that gives up, and refuses, past a budget.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from cell_model.cell.model import OUTSIDE, Cell
from cell_model.policies.base import Policy, Refusal, after
from cell_model.policies.route_tables import Hop as Hop
from cell_model.policies.route_tables import Layout
from cell_model.policies.search import OutOfBudget, Search

Witness = tuple[Hop, ...]

BUDGET = 60_000
"""The most work that one search does. It is counted, not timed, so that a verdict can be repeated."""


@dataclass(frozen=True)
class Verdict:
    witness: Witness | None
    gave_up: bool = False
    """No witness was found within the budget, though there may be one."""
    doomed: tuple[int, ...] = ()
    """The steps of parts that could not get out even if they were alone in the cell."""


_EASY = Verdict(())


class ExactPolicy(Policy):
    def __init__(self, cell: Cell, budget: int = BUDGET, capacity: Mapping[str, int] | None = None) -> None:
        """`capacity` replaces the machines' numbers of slots, to ask about a cell with some out of use."""
        super().__init__(cell, "exact", loem=False)
        self.budget = budget
        self._layout = Layout(cell, capacity)

    def refusal(self, inside: Sequence[int], source: int, target: int) -> Refusal | None:
        if target == OUTSIDE:
            return None
        state = after(inside, source, target)
        verdict = self.judge(state)
        return self.explain(state, verdict, target) if verdict.witness is None else None

    def judge(self, state: Sequence[int], hints: Iterable[Sequence[Hop]] = ()) -> Verdict:
        """Whether the cell can be emptied. Hints are checked by replay, never trusted."""
        layout = self._layout
        gone, stuck, _ = layout.run_out(state, *layout.room(state))
        if not stuck:
            return _EASY
        rank: dict[int, int] = {}
        for hint in hints:
            if (witness := self._replay(state, hint)) is not None:
                return Verdict(witness)
            for source, _ in hint:
                rank.setdefault(source, len(rank) + 1)
        try:
            found = Search(layout, stuck, self.budget, rank).run()
        except OutOfBudget:
            return Verdict(None, gave_up=True)
        if isinstance(found, tuple):
            return Verdict((*layout.hops_of(gone), *found))
        return Verdict(None, doomed=tuple(sorted(token % len(layout.machine) for token in found)))

    def explain(self, state: Sequence[int], verdict: Verdict, target: int = OUTSIDE) -> Refusal:
        """Why a state without a witness is refused, if possible as a cycle through `target`."""
        layout = self._layout
        parts = verdict.doomed or layout.run_out(state, *layout.room(state))[1]
        if cycle := self._cycle(parts, target):
            return Refusal.closes([layout.names[machine] for machine in cycle])
        machines = tuple(layout.names[m] for m in sorted({layout.machine[step] for step in parts}))
        if verdict.gave_up:
            return Refusal("could not be shown safe within the search budget", machines)
        return Refusal(f"would make a deadlock certain among the parts on {', '.join(machines)}", machines)

    def _cycle(self, parts: Sequence[int], target: int) -> list[int]:
        """Machines that wait for each other in a circle, if none of `parts` can move."""
        machine, onward = self._layout.machine, self._layout.onward
        free, _ = self._layout.room(parts)
        if not parts or any(free[machine[wanted]] > 0 for step in parts for wanted in onward[step]):
            return []
        waits_for = {machine[step]: machine[onward[step][0]] for step in parts}
        chain = [machine[target if target in parts else parts[0]]]
        while (wanted := waits_for.get(chain[-1])) is not None:
            if wanted in chain:
                return chain[chain.index(wanted) :]
            chain.append(wanted)
        return []

    def _replay(self, state: Sequence[int], hint: Sequence[Hop]) -> Witness | None:
        """The moves of `hint` whose parts are there, if they are possible and leave an easy state."""
        layout = self._layout
        machine, targets, steps = layout.machine, layout.targets, len(layout.machine)
        at = [0] * steps
        free, _ = layout.room(state)
        for step in state:
            at[step] += 1
        made, inside = [], len(state)
        for hop in hint:
            source, target = hop
            if not (0 <= source < steps and at[source]):
                continue
            if target in targets[source] and free[entered := machine[target]] > 0:
                free[entered] -= 1
                at[target] += 1
            elif target == OUTSIDE and not layout.onward[source]:
                inside -= 1
            else:
                return None
            free[machine[source]] += 1
            at[source] -= 1
            made.append(hop)
        if not inside:
            return tuple(made)
        reached = dict.fromkeys((*state, *(target for _, target in made if target != OUTSIDE)))
        rest = [step for step in reached for _ in range(at[step])]
        return None if layout.run_out(rest, *layout.room(rest))[1] else tuple(made)
