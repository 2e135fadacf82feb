"""`unjam analyze`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from cell_model.errors import errors_in
from unjam.commands.shared.options import CellOrShopPath, JsonOption, open_cell, print_json

StatesOption = Annotated[
    bool, typer.Option("--states", help="Count the states: reachable, safe, and admitted by each policy.")
]
DrawOption = Annotated[
    Path | None,
    typer.Option("--draw", metavar="FILE", help="Draw the route graph and its cycles as SVG, PNG or PDF."),
]


def analyze(
    cell_path: CellOrShopPath,
    states: StatesOption = False,
    draw: DrawOption = None,
    as_json: JsonOption = False,
) -> None:
    """Show where a cell can jam, and what each policy allows."""
    from cell_model.analysis.report import analyze as analyze_cell
    from cell_model.analysis.text import describe

    cell = open_cell(cell_path)
    if draw:
        from cell_model.analysis.route_drawing import check_drawing_path, draw_routes

        check_drawing_path(draw)
    with errors_in(cell_path):
        analysis = analyze_cell(cell, states=states)
    if draw:
        draw_routes(analysis, draw)
    if not as_json:
        print(describe(analysis))
        return
    if not analysis.all_second_level_cycles and not analysis.cycles_do_not_apply:
        print(
            f'{cell_path}: too many cycles to list them all. Policy "exact" needs no list.', file=sys.stderr
        )
    print_json(analysis.to_dict())
