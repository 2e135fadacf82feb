"""`unjam verify`."""

import typer

from cell_model.errors import errors_in, number
from unjam.commands.shared.options import CellOrShopPath, JsonOption, PlanPath, open_cell, print_json


def verify(cell_path: CellOrShopPath, plan_path: PlanPath, as_json: JsonOption = False) -> None:
    """Check a plan against the timing rules and its own policy."""
    from cell_model.plans.plan import load_plan
    from cell_model.plans.verify import verify as first_violation

    cell, plan = open_cell(cell_path), load_plan(plan_path)
    with errors_in(plan_path):
        violation = first_violation(cell, plan)
    if as_json:
        found = {"move": violation.move, "message": violation.message} if violation else {}
        print_json({"valid": violation is None, **found})
    elif violation:
        print(f"{plan_path}: invalid: {violation}")
    else:
        since = f" from {plan.starts_at}" * bool(cell.calendars)
        makespan = f"makespan {number(plan.makespan)}{since}"
        print(f"{plan_path}: valid. {len(plan.moves)} moves, {makespan} ({plan.policy}).")
    raise typer.Exit(1 if violation else 0)
