"""The route graph and the exact policy against the rules themselves, on cells that mix everything."""

from random import Random

import pytest

from cell_model.cell.build import build_cell
from cell_model.cell.model import OUTSIDE
from cell_model.cell.random_cells import random_real_tables
from cell_model.policies import ExactPolicy
from tests.cell_model.real_rules import Rules

MOST_INSIDE = 3


def walk(seed):
    """Random moves with no gate. Each part is held twice: as the rules see it, and as a step of the cell."""
    rng = Random(seed)
    tables = random_real_tables(rng, machines=3)
    cell, rules, inside, verdicts = build_cell(tables), Rules(tables), {}, set()
    policy = ExactPolicy(cell)
    for count in range(1, 25):
        product, used = rng.choice(list(cell.products)), {part[2] for part in inside}
        fresh = [part for part in rules.releases(product, count) if part[2] not in used & rules.homes.keys()]
        if not (movers := [*inside, *fresh * (len(inside) < MOST_INSIDE)]):
            continue
        part = rng.choice(movers)
        left, name = inside.get(part, OUTSIDE), f"{part[0]}-{part[1]}"
        legal = {
            t: there for t, there in rules.moves(part) if not there or rules.can_empty(frozenset([there]))
        }
        targets = [*cell.machine_of, *cell.places.outputs]
        steps = {target: cell.step_into(part[0], left, target, name, part[3]) for target in targets}
        assert {target for target, step in steps.items() if step is not None} == legal.keys()
        if not (free := sorted(legal.keys() - {each[3] for each in inside})):
            continue
        target = rng.choice(free)
        inside.pop(part, None)
        if there := legal[target]:
            inside[there] = steps[target]
        is_safe = rules.can_empty(frozenset(inside))
        assert (policy.judge(list(inside.values())).witness is not None) == is_safe
        verdicts.add(is_safe)
        if there and (failed := next(rules.after_a_reject(there), None)) and rng.random() < 0.5:
            step = cell.steps[inside.pop(there)]
            while step.rejected is None:
                step = cell.steps[step.then]
            inside[failed] = step.rejected
            assert not is_safe or policy.judge(list(inside.values())).witness is not None
    return verdicts


@pytest.mark.parametrize("first", range(0, 60, 30))
def test_the_moves_and_the_gate_agree_with_brute_force(first):
    assert set().union(*map(walk, range(first, first + 30))) == {True, False}
