"""Makes a plan."""

from cell_model.cell import Cell
from cell_model.plan import Move, Plan
from cell_model.policies import make_policy
from cell_model.situation import Situation
from cell_model.spec import Objective, PolicyName
from planner.problem import build_problem
from planner.quotas import rules_of
from planner.sequences import one_at_a_time, warm_start
from planner.timing import schedule


def make_plan(
    cell: Cell,
    *,
    situation: Situation | None = None,
    policy: PolicyName | None = None,
    loem: bool | None = None,
    method: str | None = None,
    objective: Objective | None = None,
    time_limit_s: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    workers: int | None = None,
) -> Plan:
    """The warm moves, then each other part alone through the cell."""
    gate = make_policy(cell, policy, loem)
    start = situation or Situation.at_start(cell)
    problem = build_problem(cell, start, objective or cell.spec.objective)
    found = schedule(
        problem, one_at_a_time(problem, warm_start(cell, start, problem)), rules_of(problem, gate)
    )
    assert found is not None
    names = list(start.vehicles)
    first = int(problem.demand.vehicles["free"].argmin())
    moves = [
        Move.model_validate(
            {
                "part": start.parts[part].id,
                "from": problem.places[source],
                "to": problem.places[target],
                "vehicle": names[vehicle if problem.shop.fleet else first],
                "start": tick / problem.scale,
            }
        )
        for (part, _, source, target, vehicle, _, _), tick in zip(
            found.moves.tolist(), found.starts.tolist(), strict=True
        )
    ]
    return Plan(
        policy=gate.name,
        loem=gate.loem,
        makespan=found.makespan / problem.scale,
        finishes=dict(zip(problem.order_names, (found.finishes / problem.scale).tolist(), strict=True)),
        orders=None if situation else list(cell.orders),
        moves=moves,
    )
