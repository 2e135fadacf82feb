"""Asks the policy about every move, in the state that the controller has observed.

The exact policy always judges too. The paper's policies are sound only in states that they admitted
themselves, which an operator's correction may leave; in all others it refuses nothing that they allow.
"""

from collections.abc import Collection, Iterator, Sequence

from cell_model.cell.model import OUTSIDE, Cell
from cell_model.policies import ExactPolicy, Policy, Refusal
from cell_model.policies.base import after
from cell_model.policies.exact import Hop, Witness
from controller.core.facts import Proved
from controller.core.ledger import Ledger, Visit


def has_way_out(cell: Cell, choices: Sequence[int], closed: Collection[str]) -> bool:
    """Whether a part with these next steps can get out past none of the `closed` groups and outputs."""
    stack, seen = list(choices), set(choices)
    while stack:
        step = cell.steps[stack.pop()]
        if step.machine not in closed:
            if _can_exit(cell, step.id, closed):
                return True
            stack += [onward for onward in step.onward if onward not in seen]
            seen.update(step.onward)
    return False


def can_get_out(cell: Cell, step: int, closed: Collection[str]) -> bool:
    """The same for a part at this step."""
    return _can_exit(cell, step, closed) or has_way_out(cell, cell.steps[step].onward, closed)


def _can_exit(cell: Cell, step: int, closed: Collection[str]) -> bool:
    return any(place not in closed or place not in cell.places.outputs for place in cell.steps[step].exits)


class Gate:
    def __init__(self, cell: Cell, policy: Policy, ledger: Ledger) -> None:
        self.cell = cell
        self.policy = policy
        self.exact = policy if isinstance(policy, ExactPolicy) else ExactPolicy(cell)
        self._ledger = ledger
        self._answers: dict[tuple[str, int], Refusal | Witness] = {}

    def forget(self) -> None:
        """Call when parts have moved or the plan has changed."""
        self._answers.clear()

    def refused_parts(self) -> list[str]:
        """Those refused a move since parts last moved. For reports: no decision reads it."""
        return [part for (part, _), answer in self._answers.items() if isinstance(answer, Refusal)]

    def ask(self, part: str, target: int) -> Refusal | Witness:
        """Why a move is refused, or else the proof that the cell can be emptied after it."""
        if (answer := self._answers.get((part, target))) is None:
            answer = self._answers[part, target] = self._judge(part, target)
        return answer

    def _judge(self, part: str, target: int) -> Refusal | Witness:
        inside, visit = self._ledger.state(), self._ledger.inside.get(part)
        source = visit.step if visit else OUTSIDE
        if self.policy is not self.exact and (refusal := self.policy.refusal(inside, source, target)):
            return refusal
        state = after(inside, source, target)
        if self._ledger.jam:
            return self._past_jam(state, target)
        verdict = self.exact.judge(state, self._hints(part, (source, target)))
        if verdict.witness is not None:
            return verdict.witness
        return self._ledger.witness if target == OUTSIDE else self.exact.explain(state, verdict, target)

    def _hints(self, part: str, hop: Hop) -> Iterator[Sequence[Hop]]:
        witness = list(self._ledger.witness)
        if hop in witness:
            witness.remove(hop)
        yield witness
        yield self._rest_of_plan({part: hop[1]})

    def _rest_of_plan(self, moved: dict[str, int]) -> list[Hop]:
        """The rest of a valid plan, cut down to the parts in the cell, empties it."""
        plan = self._ledger.plan
        at = {part: visit.step for part, visit in self._ledger.inside.items()} | moved
        hops = []
        for move in sorted(move for part in at for move in plan.get(part, ())[part in moved :]):
            hops.append((at[move.part], move.step))
            at[move.part] = move.step
        return hops

    def _past_jam(self, state: list[int], target: int) -> Refusal | Witness:
        """While the cell is jammed, only parts that have a free way to `out` move."""
        if target == OUTSIDE:
            return ()
        others = [self.cell.steps[step].machine for step in after(state, target, OUTSIDE)]
        full = {machine for machine in others if others.count(machine) >= len(self.cell.slots[machine])}
        if can_get_out(self.cell, target, full):
            return ()
        return Refusal(f"would add to the jam, which ends when {', '.join(self._ledger.jam)} is lifted out")

    def survey(self, hint: Sequence[Hop] | None = None) -> Proved:
        """The proof for a state that no move led to, or else the parts that must be lifted out."""
        ledger = self._ledger
        hints = [ledger.witness if hint is None else hint, self._rest_of_plan({})]
        if (witness := self.exact.judge(ledger.state(), hints).witness) is not None:
            return Proved(witness)
        # Parts that stand still and have had the least work go first.
        visits = [visit for visit in ledger.inside.values() if not visit.is_leaving]
        visits.sort(key=lambda visit: (visit.stage != "finished", self.cell.steps[visit.step].number))
        for visit in visits:
            if self._is_safe_without(visits, [visit]):
                return Proved((), (visit.part,))
        lifted = list(visits)
        for visit in reversed(visits):
            if self._is_safe_without(visits, fewer := [other for other in lifted if other is not visit]):
                lifted = fewer
        return Proved((), tuple(visit.part for visit in lifted))

    def _is_safe_without(self, visits: list[Visit], lifted: list[Visit]) -> bool:
        return self.exact.judge([visit.step for visit in visits if visit not in lifted]).witness is not None
