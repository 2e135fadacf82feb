"""`unjam service`."""

from pathlib import Path
from typing import Annotated

import typer

from unjam.commands.shared import live_options as live
from unjam.commands.shared.options import CellPath, open_cell


@live.with_broker_options
def service(
    cell_path: CellPath,
    broker_options: live.BrokerOptions,
    plan_path: live.PlanOption = None,
    root: Annotated[Path, typer.Option(metavar="DIR", help="Write below this folder, to look first.")] = Path(
        "/"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace files that are there.")] = False,
) -> None:
    """Write the systemd unit and the configuration for a cell."""
    from cell_link.connections.carriers import NetworkCarriers
    from cell_model.policies import make_policy
    from unjam.systemd_unit import Installation

    cell = open_cell(cell_path, instances=False)
    make_policy(cell)
    NetworkCarriers(cell.connections.values())  # It opens nothing, and finds a missing extra or secret.
    if plan_path:
        live.open_plan(cell, plan_path, None)
    broker = broker_options.open()
    installation = Installation(cell, root.absolute())
    for path in installation.write(cell_path, plan_path, broker, broker_options.files, force=force):
        print(f"Wrote {path}")
    for warning in installation.warnings():
        typer.echo(f"Warning: {warning}", err=True)
    print(
        "\nStart it, now and at every boot:\n\n  systemctl daemon-reload\n  systemctl enable "
        f"--now {installation.unit}"
    )
