"""Brute force over states, written from the contract and sharing nothing with the policies."""

from functools import cache

from cell_model.cell.model import OUTSIDE


def possible_moves(cell, state, capacity=None):
    """Every (source, target) that has a free slot."""

    def has_room(target):
        machine = cell.steps[target].machine
        held = sum(cell.steps[step].machine == machine for step in state)
        return held < (capacity[machine] if capacity else len(cell.slots[machine]))

    moves = [(OUTSIDE, first) for product in cell.products.values() for first in product.first]
    moves += [
        (step, target) for step in sorted(set(state)) for target in cell.steps[step].onward or [OUTSIDE]
    ]
    return [(source, target) for source, target in moves if target == OUTSIDE or has_room(target)]


def moved(state, source, target):
    steps = [*state, target]
    if source != OUTSIDE:
        steps.remove(source)
    return tuple(sorted(step for step in steps if step != OUTSIDE))


def emptiable(cell, admits=lambda *_: True, capacity=None):
    """A function that tells whether moves that `admits` allows can empty a state."""

    @cache
    def can_empty(state):
        return not state or any(
            source != OUTSIDE and admits(state, source, target) and can_empty(moved(state, source, target))
            for source, target in possible_moves(cell, state, capacity)
        )

    return can_empty


def reached(cell, admits=lambda *_: True):
    states, seen = [()], {()}
    for state in states:
        for move in possible_moves(cell, state):
            if (new := moved(state, *move)) not in seen and admits(state, *move):
                seen.add(new)
                states.append(new)
    return states


def admits(policy):
    return lambda *move: policy.refusal(*move) is None
