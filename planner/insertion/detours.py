"""Parking that a part can do without.

Where vehicles are the bottleneck, a search that may park spends its time on ways that do, and ends worse
than one in the cell without the buffer. So a chain also searches with these edges shut.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from cell_model.cell.model import Cell
from planner.network import network_of
from planner.problem import Problem

Detours = NDArray[np.bool_]
"""Per edge."""


def detours_of(cell: Cell) -> Detours:
    network = network_of(cell)
    found = np.zeros(len(network.edges), bool)
    is_parked = {step.id for step in cell.steps if step.kind == "parked"}
    fewest = [0] * len(network.steps)  # Times that a part at each step must still park.
    for step in reversed(range(len(cell.steps) if is_parked else 0)):
        first, last = network.steps[["edge", "edge_end"]][step].tolist()
        onward = network.edges["step"][first:last].tolist()
        fewest[step] = min((fewest[to] + (to in is_parked) for to in onward), default=0)
        found[first:last] = [to in is_parked and fewest[to] >= fewest[step] for to in onward]
    return found


def without(problem: Problem, detours: Detours) -> Problem:
    """No part is inserted along a detour there. Moves that already take one stay valid."""
    edges = problem.shop.edges.copy()
    edges["source_end"][detours] = edges["source"][detours]
    return replace(problem, shop=problem.shop._replace(edges=edges))
