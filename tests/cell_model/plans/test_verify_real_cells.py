"""The verifier against a second reading of the rules, on spoilt plans for cells that mix everything."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from cell_model.cell.build import build_cell
from cell_model.cell.random_cells import random_real_tables
from cell_model.plans.verify import verify
from tests.cell_model.real_rules import Rules
from unjam.soak.random_plans import random_plan


def judged(tables, rules, moves):
    """The rule that the moves break first, or None, and their makespan."""
    transport = tables.get("transport", {})
    places = tables["machines"] | tables["buffers"] | tables["inputs"] | tables["outputs"]

    def travel(*ends):
        if "travel" not in transport:
            return 0
        row, column = (transport["places"].index(end) for end in ends)
        return transport["travel"][row][column]

    waiting = {f"{o['product']}-{n + 1}" for o in tables["orders"] for n in range(o["quantity"])}
    vehicles = {name: (each["start"], 0) for name, each in tables["vehicles"].items()}
    inside, ready, emptied, spans, makespan = {}, {}, {}, {}, 0
    for move in moves:
        product, count = move.part.split("-")
        options = (
            list(rules.releases(product, int(count))) if move.part in waiting else [inside.get(move.part)]
        )
        if not (options := [part for part in options if part and part[3] == move.source]):
            return "location", 0
        options = [p for p in options if p[2] == move.pallet or (move.part in inside and not move.pallet)]
        if not options:
            return "wrong pallet", 0
        if move.target not in (targets := dict(rules.moves(part := options[0]))):
            return "route", 0
        source, target = ends = [rules.place.get(end, end) for end in (move.source, move.target)]
        own = {"vehicles": {move.vehicle: tables["vehicles"][move.vehicle]}}
        if not Rules(tables | own).can_carry(move.source, move.target) or {*ends} & rules.robots - {
            move.vehicle
        }:
            return "reach", 0
        pick = 0 if source in rules.robots else places[source].get("pick", transport.get("pick", 0))
        drop = 0 if target in rules.robots else places[target].get("drop", transport.get("drop", 0))
        stops = [end for end in ends if end not in rules.robots]
        start, end = move.start + 1e-6, move.start + pick + travel(stops[0], stops[-1]) + drop
        if start < ready.get(move.part, 0):
            return "rule 1", 0
        if move.target in (each[3] for each in inside.values()) or start < emptied.get(move.target, 0):
            return "rule 2", 0
        if start < vehicles[move.vehicle][1] + travel(vehicles[move.vehicle][0], stops[0]):
            return "rule 3", 0
        if move.part in waiting and move.pallet:
            # The latest pallet that is back in time, so that the others stay for earlier starts.
            back = spans.setdefault(move.pallet, [0] * tables["pallets"][move.pallet].get("count", 1))
            if not (in_time := [time for time in back if time <= start]):
                return "no free pallet", 0
            back.remove(max(in_time))
        vehicles[move.vehicle] = stops[-1], end
        if inside.pop(move.part, None):
            emptied[move.source] = end if source in rules.robots else move.start + pick
        waiting.discard(move.part)
        if there := targets[move.target]:
            path = next(
                p for p in rules.paths(*there[:2]) if tuple(s[:2] for s in p[: len(there[4])]) == there[4]
            )
            inside[move.part] = there
            ready[move.part] = end + sum(step["time"] for *_, step in path[len(part[4]) : len(there[4])])
        else:
            makespan = max(makespan, end)
            spans.get(part[2], []).append(end)
    return "unfinished" if waiting or inside else None, makespan


def spoilt(rng, cell, moves):
    moves, index = list(moves), rng.randrange(len(moves))
    move, ends = moves[index], [*cell.machine_of, *cell.places.inputs, *cell.places.outputs]
    match rng.randrange(8):
        case 0:
            del moves[index]
        case 1:
            moves.insert(rng.randrange(len(moves)), moves.pop(index))
        case 2:
            moves[index] = replace(move, vehicle=rng.choice(list(cell.vehicles)))
        case 3:
            moves[index] = replace(move, source=rng.choice(ends))
        case 4:  # The part's next move follows it there.
            moves[index] = replace(move, target=rng.choice(ends))
            for later in [n for n in range(index + 1, len(moves)) if moves[n].part == move.part][:1]:
                moves[later] = replace(moves[later], source=moves[index].target)
        case 5:
            index = rng.choice([n for n, each in enumerate(moves) if each.pallet] or [index])
            moves[index] = replace(moves[index], pallet=rng.choice([None, *cell.spec.pallets]))
        case _:
            moves[index] = replace(move, start=move.start + rng.choice([-5, -1, -0.05, 0.05, 1]))
    return moves


@pytest.mark.slow
def test_a_spoilt_plan_is_refused_exactly_when_it_breaks_a_rule():
    seen = Counter()
    for seed in range(40):
        rng = Random(seed)
        tables = random_real_tables(rng, machines=3)
        cell, rules = build_cell(tables), Rules(tables)
        plan = random_plan(cell, rng)
        for moves in (plan.moves, *(spoilt(rng, cell, plan.moves) for _ in range(30))):
            broken, makespan = judged(tables, rules, moves)
            violation = verify(cell, plan.model_copy(update={"moves": moves, "makespan": makespan}))
            assert (violation is None) == (broken is None), (seed, broken, violation)
            seen[broken] += 1
    assert len(seen) == 10, seen
