"""`unjam sim`."""

from typing import Annotated

import typer

from cell_model.errors import InputError
from unjam.commands.shared import live_options as live
from unjam.commands.shared.options import CellPath, JsonOption, SeedOption, open_cell, print_json

Person = Annotated[
    bool,
    typer.Option(
        "--person/--no-person",
        help="Whether a simulated person does the manual work. Without one, confirm it at the station page.",
    ),
]


@live.with_broker_options
def sim(
    cell_path: CellPath,
    broker_options: live.BrokerOptions,
    speed: live.Speed = 1,
    jitter: live.Jitter = 0,
    seed: SeedOption = 0,
    faults: live.FaultsOption = None,
    exit_after: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="End once N parts are out.")
    ] = None,
    person: Person = True,
    as_json: JsonOption = False,
) -> None:
    """Stand in for the cell's machines and vehicles on a broker, and for their PLCs on loopback."""
    import asyncio

    from rich.console import Console

    from cell_link.logs import configure_logs
    from sim_cell.live import simulate
    from sim_cell.scenario import load_scenario
    from unjam.dry_runs.terminal import print_report

    cell = open_cell(cell_path, instances=False)
    scenario = load_scenario(faults, cell) if faults else None
    if scenario and scenario.needs_virtual_time:
        raise InputError(
            f"{faults}: the simulator cannot crash a real controller or broker. Use `dry-run --virtual`."
        )
    broker = broker_options.open()
    configure_logs()
    simulating = simulate(
        cell,
        broker,
        speed=speed,
        jitter=jitter,
        seed=seed,
        scenario=scenario,
        exit_after=exit_after,
        person=person,
    )
    outcome = asyncio.run(simulating)
    if as_json:
        print_json(outcome.as_json())
    else:
        print_report(outcome, cell.spec.time_unit, Console())
    raise typer.Exit(0 if outcome.ok else 1)
