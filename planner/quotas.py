"""An RP policy as arrays.

A sequence that reaches its end never closes a circular wait, so D_check holds for it in any order that
keeps each slot's. What remains of the policy is its quotas.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cell_model.policies import Policy, RestrictionPolicy
from planner.problem import Ints, Problem


class Rules(NamedTuple):
    limits: Ints
    """Per quota."""
    related: NDArray[np.bool_]
    """By product and quota."""
    product: Ints
    """Per step."""
    last: Ints
    """Per product, the id of its last step."""
    counts: NDArray[np.bool_]
    """Per step, whether a part there counts toward its product's quotas."""
    checks_cycles: bool
    """The paper's D_check."""
    checks_run_out: bool
    """For `exact`: the parts must be able to run to `out` one at a time."""
    has_buffers: bool
    """The paper's baseline: a finished part leaves its slot at once."""


def rules_of(problem: Problem, policy: Policy, *, buffers: bool = False) -> Rules:
    cell = policy.cell
    index = {name: n for n, name in enumerate(cell.products)}
    product = np.array([*(index[step.product] for step in cell.steps), *index.values(), 0], np.int64)
    last = np.array([product.steps[-1].id for product in cell.products.values()], np.int64)
    counts = np.zeros(len(problem.shop.steps), bool)
    if buffers or not isinstance(policy, RestrictionPolicy):
        unrelated = np.zeros((len(index), 0), bool)
        return Rules(np.zeros(0, np.int64), unrelated, product, last, counts, False, not buffers, buffers)
    counts[: len(cell.steps)] = policy.counts
    related = np.array([[name in quota.products for quota in policy.quotas] for name in index], bool)
    limits = np.array([quota.limit for quota in policy.quotas], np.int64)
    return Rules(limits, related, product, last, counts, policy.checks_cycles, False, False)
