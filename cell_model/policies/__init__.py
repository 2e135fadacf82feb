"""Deadlock avoidance policies: one definition each, for the planner, the verifier and the gate."""

from cell_model.cell.model import Cell
from cell_model.cell.spec import PolicyName
from cell_model.policies.base import Policy, Refusal
from cell_model.policies.exact import ExactPolicy
from cell_model.policies.restriction import Quota, RestrictionPolicy

__all__ = ["ExactPolicy", "Policy", "Quota", "Refusal", "RestrictionPolicy", "make_policy"]


def make_policy(cell: Cell, name: PolicyName | None = None, loem: bool | None = None) -> Policy:
    """The named policy, by default the cell's. Raises InputError if it is not sound for the cell."""
    name = name or cell.spec.policy
    if name == "exact":
        return ExactPolicy(cell)
    return RestrictionPolicy(cell, name, cell.spec.loem if loem is None else loem)
