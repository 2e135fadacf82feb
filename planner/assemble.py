"""Turns a schedule into a plan."""

from collections.abc import Iterator

import numpy as np
from pydantic import TypeAdapter

from cell_model.cell.model import OUT, Cell
from cell_model.plans.plan import Move, Plan
from cell_model.plans.situation import Situation
from planner.bounds import Bound
from planner.problem import Ints, Problem, Records
from planner.timing import Schedule

_MOVES = TypeAdapter(list[Move])


def _in_release_order(problem: Problem, moves: Records) -> Ints:
    """Each move's part, renamed so that the waiting parts of an order are released in their own order."""
    parts = problem.demand.parts
    released = moves["part"][moves["source"] == problem.shop.slots].astype(np.int64)
    listed = np.sort(released)
    names = np.arange(len(parts))
    alike = [
        group[np.lexsort([parts[field][group] for field in ("ready", "step", "order")])]
        for group in (released, listed)
    ]
    names[alike[0]] = alike[1]
    return names[moves["part"].astype(np.int64)]


def _in_turn(problem: Problem, starts: Ints) -> Iterator[int]:
    """Where transport takes no time, the vehicles that are free take turns."""
    free, vehicle = problem.demand.vehicles["free"].tolist(), -1
    for start in starts.tolist():
        vehicle = (vehicle + 1) % len(free)
        while free[vehicle] > start:
            vehicle = (vehicle + 1) % len(free)
        yield vehicle


def assemble(
    cell: Cell, situation: Situation, problem: Problem, found: Schedule, bound: Bound, blank: Plan
) -> Plan:
    """Fills `blank` with the moves and figures."""
    places, vehicles, sequence = problem.places, list(situation.vehicles), found.moves
    columns = (
        _in_release_order(problem, sequence).tolist(),
        sequence["source"].tolist(),
        sequence["target"].tolist(),
        sequence["vehicle"].tolist() if problem.shop.fleet else _in_turn(problem, found.starts),
        (found.starts / problem.scale).tolist(),
    )
    parts = situation.parts
    moves = _MOVES.validate_python(
        [
            {
                "part": parts[part].id,
                "from": places[source],
                "to": places[target],
                "vehicle": vehicles[vehicle],
                "start": start,
            }
            for part, source, target, vehicle, start in zip(*columns, strict=True)
        ]
    )
    finishes = dict(zip(problem.order_names, (found.finishes / problem.scale).tolist(), strict=True))
    lower_bound = bound.makespan / problem.scale
    if problem.is_rounded:
        # Each of a move's five times was rounded up by less than a tick.
        lower_bound = max(bound.makespan - 5 * problem.most_moves, 0) / problem.scale
        order_of = {part.id: part.order for part in parts}
        ends = [
            (move.start + cell.carry(move.source, OUT), move.part) for move in moves if move.target == OUT
        ]
        finishes |= {order_of[part]: end for end, part in sorted(ends)}
    makespan = max(finishes.values())
    has_dues = any(part.due is not None for part in parts)
    return blank.model_copy(
        update={
            "makespan": makespan,
            "lower_bound": lower_bound,
            "gap": round((makespan - lower_bound) / makespan, 6) if makespan else 0.0,
            "tardiness": round(found.tardiness / problem.scale, 9) if has_dues else None,
            "finishes": finishes,
            "moves": moves,
        }
    )
