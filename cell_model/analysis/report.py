"""Where a cell can jam, and what each policy allows in it."""

from dataclasses import asdict, dataclass
from typing import Any

from cell_model.analysis.jams import Jam, JamFinder
from cell_model.analysis.states import StateSpace
from cell_model.cell.model import Cell
from cell_model.cell.spec import PolicyName
from cell_model.errors import InputError, LimitError
from cell_model.policies import ExactPolicy, Policy, Quota, RestrictionPolicy
from cell_model.policies.cycles import Cycle, RouteGraph, SecondLevelCycle

_RESTRICTIONS: tuple[PolicyName, ...] = ("rp1", "rp2", "rp3", "rp4", "rp5")


@dataclass(frozen=True)
class PolicyReport:
    name: PolicyName
    refused: str | None = None
    """Why the policy cannot be used for this cell."""
    quotas: tuple[Quota, ...] = ()
    checks_cycles: bool = False
    """Whether it makes the paper's D_check."""
    stops_example: tuple[int, str] | None = None
    """The move of the example that it refuses, from 1, and why. LOEM is as in the cell file."""


@dataclass(frozen=True)
class StateCounts:
    reachable: int
    safe: int
    admitted: dict[str, int]
    """By policy, such as "rp5+loem". A policy that is refused is left out."""


@dataclass(frozen=True)
class Analysis:
    cell: Cell
    cycles: tuple[Cycle, ...]
    all_cycles: bool
    """False past the limit: `cycles` then has a shortest one through each machine."""
    second_level_cycles: tuple[SecondLevelCycle, ...]
    all_second_level_cycles: bool
    """False past the limit: none is listed then."""
    can_jam: bool | None
    """With no gate and any number of parts. None if none was found among too many states to tell."""
    example: Jam | None
    """Ends in a circular wait."""
    second_level_example: Jam | None
    """Ends one move before a circular wait that can no longer be avoided."""
    policies: tuple[PolicyReport, ...]
    states: StateCounts | None
    cycles_do_not_apply: str | None = None
    """What the cell has that the paper's cycles leave out of account. None is listed then."""

    def to_dict(self) -> dict[str, Any]:
        """What `unjam analyze --json` prints."""
        document = {
            "cell": self.cell.name,
            "can_jam": self.can_jam,
            "cycles": [_cycle_dict(cycle) for cycle in self.cycles],
            "all_cycles": self.all_cycles,
            "second_level_cycles": [
                {**_cycle_dict(cycle), "hub": cycle.hub, "members": [list(m.machines) for m in cycle.members]}
                for cycle in self.second_level_cycles
            ],
            "all_second_level_cycles": self.all_second_level_cycles,
            "example": self.example and _jam_dict(self.example),
            "second_level_example": self.second_level_example and _jam_dict(self.second_level_example),
            "policies": {report.name: _policy_dict(report) for report in self.policies},
        }
        if self.cycles_do_not_apply:
            document["cycles_do_not_apply"] = self.cycles_do_not_apply
        return {**document, "states": asdict(self.states)} if self.states else document


def analyze(cell: Cell, *, states: bool = False) -> Analysis:
    """With `states`, also count them, which raises LimitError for a large cell."""
    graph, finder = RouteGraph(cell), JamFinder(cell)
    cycles, second_level, beyond = None, None, _beyond_cycles(cell)
    try:
        if not beyond:
            cycles = graph.cycles
            second_level = graph.second_level_cycles
    except LimitError:
        pass  # Only the RP policies need every cycle, and their reports say so.
    listed = graph.shortest_cycles() if cycles is None else cycles
    try:
        example = finder.circular_wait(listed)
        can_jam: bool | None = example is not None
    except LimitError:
        example, can_jam = None, None
    reports = (*(_report(cell, name, graph, example) for name in _RESTRICTIONS), _exact_report(cell, example))
    return Analysis(
        cell=cell,
        cycles=() if beyond else tuple(listed),
        all_cycles=cycles is not None,
        second_level_cycles=tuple(second_level or ()),
        all_second_level_cycles=second_level is not None,
        can_jam=can_jam,
        example=example,
        second_level_example=finder.second_level_jam(second_level or ()),
        policies=reports,
        states=_count_states(cell, graph, reports) if states else None,
        cycles_do_not_apply=beyond,
    )


def _beyond_cycles(cell: Cell) -> str | None:
    """With these, a cycle of machines neither shows a jam nor is needed for one."""
    kinds = {step.kind for step in cell.steps if step.fate == "finished"}
    found = {
        "grippers": "gripped" in kinds,
        "pallets": any(product.pallet for product in cell.spec.products.values()),
        "parking": "parked" in kinds,
    }
    return next((what for what, has in found.items() if has), None)


def _report(cell: Cell, name: PolicyName, graph: RouteGraph, example: Jam | None) -> PolicyReport:
    try:
        policy = RestrictionPolicy(cell, name, cell.spec.loem, graph)
    except InputError as error:
        return PolicyReport(name, refused=str(error))
    stop = example.stopped_by(policy) if example else None
    return PolicyReport(name, None, tuple(policy.quotas), policy.checks_cycles, stop)


def _exact_report(cell: Cell, example: Jam | None) -> PolicyReport:
    return PolicyReport("exact", stops_example=example.stopped_by(ExactPolicy(cell)) if example else None)


def _count_states(cell: Cell, graph: RouteGraph, reports: tuple[PolicyReport, ...]) -> StateCounts:
    space = StateSpace(cell)
    reachable = space.reachable()
    policies: list[Policy] = [
        RestrictionPolicy(cell, report.name, loem, graph)
        for report in reports
        if report.name != "exact" and report.refused is None
        for loem in (False, True)
    ]
    admitted = {policy.label: len(space.reachable(policy)) for policy in (*policies, ExactPolicy(cell))}
    return StateCounts(len(reachable), len(space.safe(reachable)), admitted)


def _cycle_dict(cycle: Cycle | SecondLevelCycle) -> dict[str, Any]:
    return {"machines": list(cycle.machines), "capacity": cycle.capacity, "products": sorted(cycle.products)}


def _jam_dict(jam: Jam) -> dict[str, Any]:
    return {
        "moves": [
            {"part": move.part, "from": move.source, "to": move.target}
            | ({"pallet": move.pallet} if move.pallet else {})
            for move in jam.moves
        ],
        "stuck": [{**asdict(part), "wants": list(part.wants)} for part in jam.stuck],
        "within_orders": jam.within_orders,
    }


def _policy_dict(report: PolicyReport) -> dict[str, Any]:
    stop = report.stops_example
    return {
        "refused": report.refused,
        "checks_cycles": report.checks_cycles,
        "quotas": [
            {"limit": quota.limit, "products": sorted(quota.products), "machines": list(quota.cycle.machines)}
            for quota in report.quotas
        ],
        "stops_example": stop and {"move": stop[0], "reason": stop[1]},
    }
