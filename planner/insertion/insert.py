"""Puts a part's way into a sequence, and keeps that a topological order.

A move's *level* is the number of moves of the way that it must follow. Invariant: a deadlock-free way
waits, at its k-th move, only for moves of a level below k. So level 0, the way's first move, level 1,
its second move and so on are in order, and only the stretch that the way spans has to be sorted.
"""

import numpy as np

from planner.compiled import inlined, inner, unsigned
from planner.insertion.graph import Graph, lane_of
from planner.insertion.ways import PalletGap, Ways, pallet_gap
from planner.problem import Records, Shop


@inlined
def _mark_followers(
    shop: Shop, graph: Graph, ways: Ways, pallet: PalletGap, length: int, count: int
) -> tuple[int, int]:
    """Marks the moves that directly follow one of the way. Returns the stretch that must be reordered."""
    offset = 2 * len(graph.fronts)
    first, last = count, 0
    for k in range(1, length + 1):
        left, label = ways.best[k - 1], ways.best[k]
        before, behind = graph.gaps[label.place, label.gap].before, graph.gaps[left.place, left.gap].behind
        if left.place > shop.slots:  # From a pallet, which the part leaves only with its exit.
            last, behind = max(last, graph.gaps[left.place, left.gap].before - offset + 1), np.uint16(0)
        for side in range(2 if shop.has_fleet else 1):
            if side:
                turn = graph.gaps[lane_of(shop, label.vehicle), label.turn]
                before, behind = turn.before, turn.behind
            last = max(last, before - offset + 1)
            if behind >= offset:
                first = min(first, behind - offset)
                ways.levels[behind - offset] = k
    if pallet.heir >= offset:
        first = min(first, pallet.heir - offset)
        ways.levels[pallet.heir - offset] = length
    return min(first, last), last


@inner
def splice(
    shop: Shop,
    graph: Graph,
    ways: Ways,
    parts: Records,
    part: int,
    length: int,
    moves: Records,
    count: int,
    into: Records,
) -> None:
    """Writes `moves` and the best way to `into`, sorted by how many moves of the way each must follow."""
    fronts, levels, starts = graph.fronts, ways.levels, ways.starts
    pallet = pallet_gap(shop, graph, ways.best, parts[part].outlet)
    first, last = _mark_followers(shop, graph, ways, pallet, length, count)
    for r in range(len(fronts)):
        fronts[r].time = 0
    for level in range(length + 1):
        starts[level] = 0
    for k in range(unsigned(first), unsigned(last)):
        source, target = fronts[moves[k].source], fronts[moves[k].target]
        level = max(levels[k], source.time, target.time)
        if shop.has_fleet:
            vehicle = fronts[lane_of(shop, moves[k].vehicle)]
            level = vehicle.time = max(level, vehicle.time)
        source.time = target.time = levels[k] = level
        fronts[shop.slots].time = fronts[shop.slots + 1].time = 0
        starts[unsigned(level)] += 1
    at = first
    for level in range(length + 1):
        at, starts[level] = at + starts[level] + 1, at
        if level < length:
            left, label, move = ways.best[level], ways.best[level + 1], into[at - 1]
            edge = shop.edges[label.edge]
            move.part, move.edge, move.vehicle = part, label.edge, label.vehicle
            move.source = left.place
            move.target = pallet.lane if pallet.lane and level == length - 1 else label.place
            release = parts[part].ready if left.place >= shop.slots else 0
            move.earliest = max(shop.opens[label.place], edge.opens, release)
            move.span = edge.lasts + shop.steps[label.step].stay
    for k in range(first):
        into[k] = moves[k]
    for k in range(unsigned(first), unsigned(last)):
        level, levels[k] = unsigned(levels[k]), 0
        into[unsigned(starts[level])] = moves[k]
        starts[level] += 1
    for k in range(unsigned(last), unsigned(count)):
        into[unsigned(k + length)], levels[k] = moves[k], 0
