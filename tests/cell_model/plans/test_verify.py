from random import Random

import pytest

from cell_model.cell.model import IN, OUT, OUTSIDE
from cell_model.cell.random_cells import random_cell
from cell_model.errors import InputError
from cell_model.plans.plan import Move, Plan
from cell_model.plans.verify import verify
from cell_model.policies import make_policy
from tests.helpers import small_cell

CELL = small_cell(
    {"A": "M1:3 M1:2 M2:4"},
    vehicles={"a": {}, "b": {"start": "out"}},
    transport={
        "pick": 0.5,
        "drop": 0.25,
        "places": ["in", "M1", "M2", "out"],
        "travel": [[0, 1, 2, 3], [7, 0, 1, 2], [2, 1, 0, 1], [3, 2, 1, 0]],
    },
    orders=[{"product": "A", "quantity": 2, "release": 1}],
)
# Worked out on paper; every start is the earliest possible.
MOVES = [
    "A-1 in M1 a 1",
    "A-1 M1 M2 a 7.75",
    "A-2 in M1 b 8.25",
    "A-1 M2 out a 13.5",
    "A-2 M1 M2 b 15",
    "A-2 M2 out b 20.75",
]


def plan_of(lines, makespan=22.5, **keys):
    moves = [
        Move(part=part, source=source, target=target, vehicle=vehicle, start=float(start))
        for part, source, target, vehicle, start in map(str.split, lines)
    ]
    return Plan(**{"policy": "exact", **keys}, makespan=makespan, moves=moves)


def test_a_plan_that_keeps_every_rule_is_valid():
    assert verify(CELL, plan_of(MOVES)) is None


@pytest.mark.parametrize(
    ("number", "move", "cause"),
    [
        (1, "A-3 in M1 a 1", 'no part named "A-3"'),
        (1, "A-1 in M1 c 1", 'no vehicle named "c"'),
        (1, "A-1 in m1 a 1", 'no slot named "m1". Did you mean "M1"?'),
        (1, "A-1 in M2 a 9", "its route goes to M1 next"),
        (1, "A-1 in out a 9", "its route goes to M1 next"),
        (1, "A-1 in M1 a 0.9", "its order is released only at 1 (rule 1)"),
        (1, "A-1 in M1 b 1", "b can be at in only at 3 (rule 3)"),
        (2, "A-1 M1 M2 a 7.74", "its step ends only at 7.75 (rule 1)"),
        (2, "A-1 M1 M1 a 9", "its route goes to M2 next"),
        (2, "A-1 M1 in a 9", "its route goes to M2 next"),
        (2, "A-1 in M1 a 9", "the part is at M1"),
        (2, "A-2 in M1 b 99", "M1 is not empty: it holds A-1 (rule 2)"),
        (3, "A-2 in M1 b 8.2", "M1 is empty only at 8.25 (rule 2)"),
        (3, "A-2 in M1 a 8.25", "a can be at in only at 11.5 (rule 3)"),
        (4, "A-1 M2 M1 a 99", "its route goes to out next"),
        (5, "A-1 out M1 a 99", "the part is already out"),
    ],
)
def test_it_names_the_first_move_that_breaks_a_rule(number, move, cause):
    violation = verify(CELL, plan_of([*MOVES[: number - 1], move, *MOVES[number:]]))
    assert violation.move == number
    assert violation.message.startswith(f"move {number} (") and cause in violation.message


def test_a_plan_must_take_every_part_out_and_state_its_true_makespan():
    assert "A-2 still at M2" in verify(CELL, plan_of(MOVES[:-1])).message
    for makespan in (22.4, 22.6):
        assert "the last part is out at 22.5" in verify(CELL, plan_of(MOVES, makespan)).message


@pytest.mark.parametrize("policy", ["exact", "rp5"])
def test_two_parts_never_swap_slots_and_the_move_that_closed_the_cycle_is_named(policy):
    cell = small_cell({"A": "M1 M2", "B": "M2 M1"})
    moves = ["A-1 in M1 handler 0", "B-1 in M2 handler 0", "A-1 M1 M2 handler 1", "B-1 M2 M1 handler 1"]
    for length in (2, 4):
        violation = verify(cell, plan_of(moves[:length], policy=policy))
        assert violation.move == 2 and f"close the cycle M2 -> M1 -> M2 ({policy}" in violation.message


def test_the_fatal_move_is_named_however_long_other_parts_flow_after_it():
    cell = small_cell({"A": "M1 hub M2", "B": "M2 hub M1", "C": "M3:0"}, quantity=300)
    others = [f"C-{n} {way} handler 0" for n in range(1, 301) for way in ("in M3", "M3 out")]
    moves = ["A-1 in M1 handler 0", *others[:10], "B-1 in M2 handler 0", *others[10:], "A-1 M1 M2 handler 1"]
    violation = verify(cell, plan_of(moves))
    assert violation.move == 12 and "deadlock certain among the parts on M1, M2" in violation.message


def test_the_plans_own_policy_and_loem_apply_unless_another_is_given():
    cell = small_cell({"A": "M1 M2 M1 M3"}, quantity=2, loem=False)
    ways = ["in M1", "M1 M2", "M2 M1", "M1 M3", "M3 out"]
    moves = [f"A-{n} {way} handler {4 * (n - 1) + at}" for n in (1, 2) for at, way in enumerate(ways)]
    moves[4], moves[5] = moves[5], moves[4]
    assert verify(cell, plan_of(moves, 8, policy="rp1", loem=True)) is None
    assert "quota of 1" in verify(cell, plan_of(moves, 8, policy="rp1")).message
    assert verify(cell, plan_of(moves, 8), make_policy(cell, "rp1")).move == 5


def test_a_plan_under_a_policy_that_is_unsound_for_the_cell_is_bad_input():
    with pytest.raises(InputError, match="not sound"):
        verify(small_cell({"A": "M1"}, machines={"M1": {"capacity": 2}}), plan_of([], policy="rp5"))


def earliest_plan(cell, rng):
    """Random safe moves, each at the earliest time that the three rules allow."""
    policy, moves = make_policy(cell, "exact"), []
    parts = {part.id: (part.product, IN, OUTSIDE, 0) for part in cell.parts}
    vehicles = {name: (start, 0) for name, start in cell.vehicles.items()}
    empty_since = dict.fromkeys([*cell.machine_of, OUT], 0)
    while parts:
        part, target = rng.choice(list(parts)), rng.choice(list(empty_since))
        product, source, step, ready = parts[part]
        inside = [at for _, _, at, _ in parts.values() if at != OUTSIDE]
        if (onward := cell.step_into(product, step, target)) is None or policy.refusal(inside, step, onward):
            continue
        vehicle = rng.choice(list(vehicles))
        place, free = vehicles[vehicle]
        start = max(ready, empty_since[target], free + cell.travel(place, source))
        end = start + cell.pick + cell.travel(source, target) + cell.drop
        moves.append((f"{part} {source} {target} {vehicle}", start, end))
        vehicles[vehicle] = target, end
        if source != IN:
            empty_since[source] = start + cell.pick
        if target == OUT:
            del parts[part]
        else:
            del empty_since[target]
            parts[part] = product, target, onward, end + cell.steps[onward].stay
    return [(move, round(start, 6)) for move, start, _ in moves], round(max(end for *_, end in moves), 6)


def test_earliest_starts_are_valid_and_any_move_made_sooner_is_named():
    for seed in range(60):
        rng = Random(seed)
        cell = random_cell(rng)
        moves, makespan = earliest_plan(cell, rng)
        assert verify(cell, plan_of([f"{move} {start}" for move, start in moves], makespan)) is None
        for early in rng.sample(range(len(moves)), 4):
            lines = [f"{move} {start - 0.001 * (n == early)}" for n, (move, start) in enumerate(moves)]
            assert verify(cell, plan_of(lines, makespan)).move == early + 1
