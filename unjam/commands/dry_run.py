"""`unjam dry-run`."""

from typing import Annotated

import typer

from cell_model.errors import InputError, number
from unjam.commands.plan import say_compiling
from unjam.commands.shared import live_options as live
from unjam.commands.shared import options
from unjam.commands.shared.options import finite_option, open_cell, print_json
from unjam.commands.sim import Person


def dry_run(
    cell_path: options.CellOrShopPath,
    plan_path: live.PlanOption = None,
    orders: options.OrdersOption = None,
    means: options.MeansOption = None,
    policy: options.PolicyOption = None,
    loem: options.LoemOption = None,
    virtual: Annotated[bool, typer.Option("--virtual", help="No broker and no waiting.")] = False,
    speed: Annotated[
        float | None,
        finite_option(min=1e-3, max=1e9, help="60 runs a minute in a second. Default: 20 s in all."),
    ] = None,
    start: options.StartOption = None,
    jitter: live.Jitter = 0,
    seed: options.SeedOption = 0,
    faults: live.FaultsOption = None,
    person: Person = True,
    replan: live.Replan = True,
    verbose: Annotated[bool, typer.Option("--verbose", help="Log every move, also with --virtual.")] = False,
    as_json: options.JsonOption = False,
    web: live.WebAddress = None,
    no_web: live.NoWeb = False,
    web_token_file: live.WebTokenFile = None,
    keep_page: live.KeepPage = False,
) -> None:
    """Run the real controller against a simulated cell, and report."""
    import logging

    import structlog
    from rich.console import Console

    from cell_link.logs import configure_logs
    from cell_model.plans.plan import load_plan
    from controller.web.endpoint import open_endpoint
    from sim_cell.scenario import load_scenario
    from unjam.dry_runs.page import DryRunPage
    from unjam.dry_runs.setup import first_plan, run_dry
    from unjam.dry_runs.terminal import LiveView, print_report

    if (keep_page or not person) and (virtual or no_web):
        raise InputError(
            f"{'--keep-page' if keep_page else '--no-person'}: there is no page with "
            f"{'--virtual' if virtual else '--no-web'}. Give only one."
        )
    cell = open_cell(cell_path, policy=policy, loem=loem)
    if start is None and plan_path and cell.calendars:
        start = load_plan(plan_path).starts_at
    starts_at = options.start_of(cell, start)
    cell = options.with_order_file(cell, orders, means, starts_at)
    scenario = load_scenario(faults, cell) if faults else None
    stderr = Console(stderr=True, markup=False, highlight=False)
    web_options = live.web_options(web, web_token_file, no_web or virtual)
    page = DryRunPage(open_endpoint(web_options), keep_page) if web_options else None
    if plan_path:
        cell, plan = live.open_plan(cell, plan_path, orders)
    else:
        stderr.print(f"Planning {len(cell.parts)} parts of {cell.name} ...")
        plan = first_plan(cell, seed, say_compiling, starts_at)
        label = plan.policy + " + LOEM" * bool(plan.loem)
        stderr.print(f"Planned under {label}: makespan {number(plan.makespan)} {cell.spec.time_unit}.")
    if page:
        link = page.endpoint.url + ("" if page.endpoint.token_file else f"#token={page.endpoint.token}")
        ends = "It stays up until Ctrl-C." if keep_page else "--keep-page keeps it up after the run."
        stderr.print(f"The operator's page: {link}\n{ends}", soft_wrap=True)
    view = LiveView(stderr) if stderr.is_terminal and not (virtual or verbose) else None
    configure_logs(
        logging.WARNING if virtual and not verbose else logging.INFO, sink=view.lines.append if view else None
    )
    outcome = run_dry(
        cell,
        plan,
        virtual=virtual,
        speed=speed,
        jitter=jitter,
        seed=seed,
        scenario=scenario,
        starts_at=starts_at,
        person=person,
        replan=replan,
        log=structlog.get_logger(),
        observers=[view.follow] if view else [],
        page=page,
        on_compile=say_compiling,
    )
    if as_json:
        print_json(outcome.as_json())
    else:
        print_report(outcome, cell.spec.time_unit, Console(highlight=False))
    raise typer.Exit(0 if outcome.ok else 1)
