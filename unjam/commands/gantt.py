"""`unjam gantt`."""

from pathlib import Path
from typing import Annotated

import typer

from cell_model.errors import errors_in
from unjam.commands.plan import check_output, say
from unjam.commands.shared.options import CellOrShopPath, PlanPath, finite_option, open_cell


def gantt(
    cell_path: CellOrShopPath,
    plan_path: PlanPath,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", metavar="FILE", help="Ends in .svg, .png, .html or .csv.", show_default=False
        ),
    ],
    start: Annotated[float, finite_option(min=0, metavar="TIME", help="Where the chart begins.")] = 0,
    end: Annotated[
        float | None, finite_option(min=0, metavar="TIME", help="Where it ends. Default: the makespan.")
    ] = None,
) -> None:
    """Draw a plan as a Gantt chart, or export its moves as CSV."""
    from cell_model.files import write_file
    from cell_model.plans.plan import load_plan
    from planner.gantt import InvalidPlanError, check_suffix, render

    check_suffix(output)
    check_output(output, cell_path, plan_path)
    cell, plan = open_cell(cell_path), load_plan(plan_path)
    with errors_in(plan_path):
        try:
            content = render(cell, plan, output.suffix.lower(), start, end)
        except InvalidPlanError as error:
            say(f"{plan_path}: {error}")
            raise typer.Exit(1) from None
    write_file(output, content)
    print(f"Wrote {output}.")
