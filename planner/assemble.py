"""Turns a schedule into a plan."""

from collections.abc import Iterator

import numpy as np
from pydantic import TypeAdapter

from cell_model.cell.model import Cell
from cell_model.plans.plan import Move, Plan
from cell_model.plans.situation import Situation
from planner.bounds import Bound
from planner.problem import Ints, Problem
from planner.relabel import in_release_order
from planner.timing import Schedule

_MOVES = TypeAdapter(list[Move])


def _in_turn(problem: Problem, rows: Ints, starts: Ints) -> Iterator[int]:
    """Where transport takes no time, the vehicles that are free and can make a move take turns."""
    free, carriers, vehicle = problem.demand.vehicles["free"].tolist(), problem.shop.carriers.tolist(), -1
    for row, start in zip(rows.tolist(), starts.tolist(), strict=True):
        vehicle = (vehicle + 1) % len(free)
        while free[vehicle] > start or not carriers[row][vehicle]:
            vehicle = (vehicle + 1) % len(free)
        yield vehicle


def assemble(
    cell: Cell, situation: Situation, problem: Problem, found: Schedule, bound: Bound, blank: Plan
) -> Plan:
    """Fills `blank` with the moves and figures."""
    network, vehicles, sequence = problem.network, list(situation.vehicles), found.moves
    sites, slots, edges = network.sites, problem.shop.slots, problem.shop.edges[sequence["edge"]]
    pallets = [name if place > slots + 1 else None for place, name in enumerate(network.places)]
    columns = (
        in_release_order(problem, sequence).tolist(),
        np.where(sequence["source"] < slots, sequence["source"], edges["begins"]).tolist(),
        np.where(sequence["target"] < slots, sequence["target"], edges["ends"]).tolist(),
        sequence["vehicle"].tolist()
        if problem.shop.fleet
        else _in_turn(problem, edges["carriers"], found.starts),
        (found.starts / problem.scale).tolist(),
        sequence["source"].tolist(),
    )
    parts = situation.parts
    moves = _MOVES.validate_python(
        [
            {
                "part": parts[part].id,
                "from": sites[source],
                "to": sites[target],
                "vehicle": vehicles[vehicle],
                "start": start,
                "pallet": pallets[place],
            }
            for part, source, target, vehicle, start, place in zip(*columns, strict=True)
        ]
    )
    finishes = dict(zip(problem.order_names, (found.finishes / problem.scale).tolist(), strict=True))
    lower_bound = bound.makespan / problem.scale
    if problem.is_rounded:
        # Each of a move's five times, and its set-up, was rounded up by less than a tick.
        lower_bound = max(bound.makespan - (5 + bool(cell.setups)) * problem.most_moves, 0) / problem.scale
        order_of = {part.id: part.order for part in parts}
        exits = [moves[k] for k in np.flatnonzero(sequence["target"] > slots).tolist()]
        ends = [(move.start + cell.carry(move.source, move.target), move.part) for move in exits]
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
