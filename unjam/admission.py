"""A plan is run only if the cell's own policy would admit every move of it."""

from cell_model.cell.model import Cell
from cell_model.errors import InputError
from cell_model.plans.plan import Plan
from cell_model.plans.verify import verify
from cell_model.policies import make_policy


class PlanRefusedError(InputError):
    """The plan can be read, but breaks a timing rule or the policy."""


def admit(cell: Cell, plan: Plan) -> Cell:
    """The cell with the plan's orders. Raises InputError."""
    policy = make_policy(cell)
    if violation := verify(cell, plan, policy):
        remedy = "Make a new one with `unjam plan`"
        if plan.policy != policy.name:
            remedy += f", or run it with --policy {plan.policy}"
        raise PlanRefusedError(f"refused under {policy.label}: {violation} {remedy}.")
    return plan.applied_to(cell)
