"""`unjam run`."""

from typing import Annotated

import typer

from unjam.commands import live_options as live
from unjam.commands.options import CellPath, LoemOption, OrdersOption, PolicyOption, finite, open_cell


def run(
    cell_path: CellPath,
    broker_url: live.BrokerUrl,
    state_dir: live.StateDir,
    plan_path: live.PlanOption = None,
    orders: OrdersOption = None,
    policy: PolicyOption = None,
    loem: LoemOption = None,
    exit_when_done: Annotated[
        bool, typer.Option("--exit-when-done", help="End when every part is out.")
    ] = False,
    new_run: Annotated[bool, typer.Option("--new-run", help="Make the same orders again.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Keep the journal's orders and plan, whatever is given.")
    ] = False,
    replan: live.Replan = True,
    speed: Annotated[
        float,
        typer.Option(
            min=1e-3, max=1e9, callback=finite, help="The --speed of `unjam sim`, if that is the cell."
        ),
    ] = 1,
    log_json: Annotated[
        bool | None, typer.Option("--log-json/--log-text", help="Default: JSON under systemd.")
    ] = None,
    web: live.WebAddress = None,
    no_web: live.NoWeb = False,
    web_token_file: live.WebTokenFile = None,
    username: live.Username = None,
    password_file: live.PasswordFile = None,
    ca_file: live.CaFile = None,
    cert_file: live.CertFile = None,
    key_file: live.KeyFile = None,
) -> None:
    """Control the cell. After a crash, the same command line resumes."""
    import hashlib

    from cell_model.broker import open_broker
    from cell_model.logs import configure_logs
    from controller.runs import Work
    from controller.state_dir import last_ledger
    from unjam.service import Service

    if resume and new_run:
        raise typer.BadParameter("give --resume or --new-run, not both.")
    broker = open_broker(
        broker_url,
        username=username,
        password_file=password_file,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
    )
    configure_logs(as_json=log_json)

    def load() -> Work:
        if resume and last_ledger(state_dir):  # The files of its orders and its plan may be lost.
            return Work(open_cell(cell_path, instances=False, policy=policy, loem=loem), None, speed)
        cell, plan = open_cell(cell_path, instances=False, orders=orders, policy=policy, loem=loem), None
        if plan_path:
            cell, plan = live.open_plan(cell, plan_path, orders)
        return Work(cell, plan, speed, hashlib.sha256(orders.read_bytes()).hexdigest() if orders else None)

    page = live.web_options(web, web_token_file, no_web)
    Service(broker, state_dir, new_run, replan, exit_when_done, web=page, resume=resume).run(load)
