"""`unjam dry-run`."""

from typing import Annotated

import typer

from cell_model.errors import number
from unjam.commands import live_options as live
from unjam.commands.options import (
    CellOrShopPath,
    JsonOption,
    LoemOption,
    OrdersOption,
    PolicyOption,
    SeedOption,
    finite,
    open_cell,
    print_json,
)


def dry_run(
    cell_path: CellOrShopPath,
    plan_path: live.PlanOption = None,
    orders: OrdersOption = None,
    policy: PolicyOption = None,
    loem: LoemOption = None,
    virtual: Annotated[bool, typer.Option("--virtual", help="No broker and no waiting.")] = False,
    speed: Annotated[
        float | None,
        typer.Option(
            min=1e-3, max=1e9, callback=finite, help="60 runs a minute in a second. Default: 20 s in all."
        ),
    ] = None,
    jitter: live.Jitter = 0,
    seed: SeedOption = 0,
    faults: live.FaultsOption = None,
    replan: live.Replan = True,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log every move, also with --virtual.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Run the real controller against a simulated cell, and report."""
    import logging

    import structlog
    from rich.console import Console

    from cell_model.logs import configure_logs
    from sim_cell.scenario import load_scenario
    from unjam.rehearsal.dry_run import first_plan, rehearse
    from unjam.rehearsal.views import LiveView, print_report

    cell = open_cell(cell_path, orders=orders, policy=policy, loem=loem)
    scenario = load_scenario(faults, cell) if faults else None
    stderr = Console(stderr=True, markup=False, highlight=False)
    if plan_path:
        cell, plan = live.open_plan(cell, plan_path, orders)
    else:
        stderr.print(f"Planning {len(cell.parts)} parts of {cell.name} ...")
        plan = first_plan(cell, seed)
        label = plan.policy + " + LOEM" * bool(plan.loem)
        stderr.print(f"Planned under {label}: makespan {number(plan.makespan)} {cell.spec.time_unit}.")
    view = LiveView(stderr) if stderr.is_terminal and not (virtual or verbose) else None
    configure_logs(
        logging.WARNING if virtual and not verbose else logging.INFO, sink=view.lines.append if view else None
    )
    outcome = rehearse(
        cell,
        plan,
        virtual=virtual,
        speed=speed,
        jitter=jitter,
        seed=seed,
        scenario=scenario,
        replan=replan,
        log=structlog.get_logger(),
        onlookers=[view.follow] if view else [],
    )
    if as_json:
        print_json(outcome.as_json())
    else:
        print_report(outcome, cell.spec.time_unit, Console(highlight=False))
    raise typer.Exit(0 if outcome.ok else 1)
