"""`unjam run`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from unjam.commands.shared import live_options as live
from unjam.commands.shared import options
from unjam.commands.shared.options import finite_option, open_cell, with_order_file

if TYPE_CHECKING:
    from cell_model.cell.spec import Order
    from controller.storage.runs import RunInput


@live.with_broker_options
def run(
    cell_path: options.CellPath,
    broker_options: live.BrokerOptions,
    state_dir: live.StateDir,
    plan_path: live.PlanOption = None,
    orders: options.OrdersOption = None,
    means: options.MeansOption = None,
    policy: options.PolicyOption = None,
    loem: options.LoemOption = None,
    exit_when_done: Annotated[
        bool, typer.Option("--exit-when-done", help="End when every part is out.")
    ] = False,
    new_run: Annotated[bool, typer.Option("--new-run", help="Make the same orders again.")] = False,
    resume: Annotated[
        bool, typer.Option("--resume", help="Keep the journal's orders and plan, whatever is given.")
    ] = False,
    replan: live.Replan = True,
    speed: Annotated[
        float, finite_option(min=1e-3, max=1e9, help="The --speed of `unjam sim`, if that is the cell.")
    ] = 1,
    log_json: Annotated[
        bool | None, typer.Option("--log-json/--log-text", help="Default: JSON under systemd.")
    ] = None,
    web: live.WebAddress = None,
    no_web: live.NoWeb = False,
    web_token_file: live.WebTokenFile = None,
) -> None:
    """Control the cell. After a crash, the same command line resumes."""
    from cell_link.logs import configure_logs
    from controller.storage.runs import RunInput
    from controller.storage.state_dir import last_ledger
    from unjam.service import Service

    if resume and new_run:
        raise typer.BadParameter("give --resume or --new-run, not both.")
    broker = broker_options.open()
    configure_logs(as_json=log_json)

    def load() -> RunInput:
        cell = open_cell(cell_path, instances=False, policy=policy, loem=loem)
        if resume and last_ledger(state_dir):  # The files of its orders and its plan may be lost.
            return RunInput(cell, None, speed)
        given = RunInput(cell, None, speed, _digest(orders, means) if orders else None)
        begun = _orders_of_run(state_dir, given, plan_path) if orders and not new_run else None
        cell, plan = cell.with_orders(begun) if begun else with_order_file(cell, orders, means), None
        if plan_path:
            cell, plan = live.open_plan(cell, plan_path, orders)
        return RunInput(cell, plan, speed, given.orders_digest)

    page = live.web_options(web, web_token_file, no_web)
    Service(broker, state_dir, new_run, replan, exit_when_done, web=page, resume=resume).run(load)


def _digest(orders: Path, means: list[str] | None) -> str:
    import hashlib

    from cell_model import limits
    from cell_model.files import read_bytes

    stated = "\n".join(sorted(means or ())).encode(errors="replace")
    return hashlib.sha256(read_bytes(orders, limits.ORDER_FILE_BYTES) + stated).hexdigest()


def _orders_of_run(state_dir: Path, given: "RunInput", plan_path: Path | None) -> "tuple[Order, ...] | None":
    """If the journal's run began with this file, which another day or version may read otherwise."""
    from contextlib import suppress
    from dataclasses import replace

    from cell_model.cell.build import build_cell
    from cell_model.errors import InputError
    from cell_model.plans.plan import load_plan
    from controller.storage.state_dir import read_journal

    with suppress(InputError), read_journal(state_dir) as journal:
        signature = replace(given, plan=load_plan(plan_path) if plan_path else None).signature
        if journal.run and journal.run.signature == signature:
            return build_cell(journal.runs()[-1][1]).orders
    return None
