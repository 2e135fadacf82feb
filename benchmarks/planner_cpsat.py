"""A CP-SAT model of the blocking job shop without swap, as the planner's rival."""

from itertools import combinations, pairwise

from ortools.sat.python import cp_model

from cell_model.cell.model import IN, OUT, Cell
from cell_model.plans.plan import Move, Plan


def solve(cell: Cell, seconds: float, workers: int) -> Plan | None:
    """For a job shop instance. Each move has a time, and a rank that rises along every wait: no swaps."""
    routes = {part.id: cell.products[part.product].steps for part in cell.parts}
    horizon = int(sum(step.time for route in routes.values() for step in route))
    count = sum(len(route) + 1 for route in routes.values())
    model, times, ranks, serial = cp_model.CpModel(), {}, {}, 0
    visits: dict[str, list[tuple[str, int]]] = {machine: [] for machine in cell.slots}
    intervals: dict[str, list[cp_model.IntervalVar]] = {machine: [] for machine in cell.slots}
    for part, route in routes.items():
        for k in range(len(route) + 1):
            times[part, k] = model.new_int_var(0, horizon, "")
            ranks[part, k] = model.new_int_var(0, count, "")
            model.add_hint(times[part, k], serial)  # One part at a time.
            model.add_hint(ranks[part, k], len(ranks) - 1)
            serial += int(route[k].time) if k < len(route) else 0
        for k, step in enumerate(route):
            length = model.new_int_var(int(step.time), horizon, "")
            model.add_hint(length, int(step.time))
            intervals[step.machine].append(
                model.new_interval_var(times[part, k], length, times[part, k + 1], "")
            )
            model.add(ranks[part, k] < ranks[part, k + 1])
            visits[step.machine].append((part, k))
    for machine, there in visits.items():
        model.add_no_overlap(intervals[machine])
        for a, b in combinations(there, 2):
            in_order = model.new_bool_var("")
            model.add_hint(in_order, True)
            for (part, k), second, holds in ((a, b, in_order), (b, a, ~in_order)):
                model.add(times[part, k + 1] <= times[second]).only_enforce_if(holds)
                model.add(ranks[part, k + 1] < ranks[second]).only_enforce_if(holds)
    makespan = model.new_int_var(0, horizon, "")
    model.add_hint(makespan, horizon)
    model.add_max_equality(makespan, [times[part, len(route)] for part, route in routes.items()])
    model.minimize(makespan)

    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.num_workers = seconds, workers
    if solver.solve(model) not in (cp_model.OPTIMAL, cp_model.FEASIBLE):
        return None
    timed = sorted(
        (solver.value(times[part, k]), solver.value(ranks[part, k]), part, source, target)
        for part, route in routes.items()
        for k, (source, target) in enumerate(pairwise([IN, *(step.machine for step in route), OUT]))
    )
    (vehicle,) = cell.vehicles
    moves = [Move(part=part, source=a, target=b, vehicle=vehicle, start=at) for at, _, part, a, b in timed]
    return Plan(policy="exact", makespan=solver.value(makespan), moves=moves)
