"""`unjam service`."""

from pathlib import Path
from typing import Annotated

import typer

from unjam.commands.shared import live_options as live
from unjam.commands.shared.options import CellPath, open_cell


def service(
    cell_path: CellPath,
    broker_url: live.BrokerUrl,
    plan_path: live.PlanOption = None,
    root: Annotated[Path, typer.Option(metavar="DIR", help="Write below this folder, to look first.")] = Path(
        "/"
    ),
    force: Annotated[bool, typer.Option("--force", help="Replace files that are there.")] = False,
    username: live.Username = None,
    password_file: live.PasswordFile = None,
    ca_file: live.CaFile = None,
    cert_file: live.CertFile = None,
    key_file: live.KeyFile = None,
) -> None:
    """Write the systemd unit and the configuration for a cell."""
    from cell_link.broker import open_broker
    from cell_model.policies import make_policy
    from unjam.systemd_unit import Installation

    cell = open_cell(cell_path, instances=False)
    make_policy(cell)
    if plan_path:
        live.open_plan(cell, plan_path, None)
    secrets = {
        "password_file": password_file,
        "ca_file": ca_file,
        "cert_file": cert_file,
        "key_file": key_file,
    }
    broker = open_broker(broker_url, username=username, **secrets)
    installation = Installation(cell, root.absolute())
    for path in installation.write(cell_path, plan_path, broker, secrets, force=force):
        print(f"Wrote {path}")
    for warning in installation.warnings():
        typer.echo(f"Warning: {warning}", err=True)
    print(
        "\nStart it, now and at every boot:\n\n  systemctl daemon-reload\n  systemctl enable "
        f"--now {installation.unit}"
    )
