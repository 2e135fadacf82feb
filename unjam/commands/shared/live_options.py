"""Arguments of the commands that talk to a broker or run a cell."""

from collections.abc import Callable
from functools import partial, wraps
from inspect import Signature, signature
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple

import typer

from cell_model.errors import InputError, errors_in
from unjam.commands.shared.options import finite_option

if TYPE_CHECKING:
    from cell_link.broker import Broker
    from cell_model.cell.model import Cell
    from cell_model.plans.plan import Plan
    from controller.web.endpoint import WebOptions

_option = partial(typer.Option, rich_help_panel="Broker")


class BrokerOptions(NamedTuple):
    broker_url: Annotated[
        str,
        _option(
            "--broker", metavar="URL", envvar="UNJAM_BROKER", help="mqtt://HOST:PORT, or mqtts:// for TLS."
        ),
    ]
    username: Annotated[str | None, _option(envvar="UNJAM_USERNAME", metavar="NAME", help="The login.")] = (
        None
    )
    password_file: Annotated[
        Path | None, _option(envvar="UNJAM_PASSWORD_FILE", help="Holds the password.")
    ] = None
    ca_file: Annotated[Path | None, _option(envvar="UNJAM_CA_FILE", help="Default: the system's CAs.")] = None
    cert_file: Annotated[Path | None, _option(envvar="UNJAM_CERT_FILE", help="A client certificate.")] = None
    key_file: Annotated[Path | None, _option(envvar="UNJAM_KEY_FILE", help="Its key.")] = None

    @property
    def files(self) -> dict[str, Path | None]:
        return {name: value for name, value in self._asdict().items() if name.endswith("_file")}

    def open(self) -> "Broker":
        from cell_link.broker import open_broker

        return open_broker(self.broker_url, username=self.username, **self.files)


def with_broker_options(command: Callable[..., None]) -> Callable[..., None]:
    """Shows Typer the fields of BrokerOptions in place of the command's parameter `broker_options`."""

    @wraps(command)
    def gathered(**given: Any) -> None:
        command(broker_options=BrokerOptions(*map(given.pop, BrokerOptions._fields)), **given)

    url, *login = signature(BrokerOptions).parameters.values()
    own = [url if one.name == "broker_options" else one for one in signature(command).parameters.values()]
    gathered.__signature__ = Signature([*own, *login])  # type: ignore[attr-defined]
    gathered.__annotations__ = {one.name: one.annotation for one in (*own, *login)}
    return gathered


_PAGE = "The operator's page"
WebAddress = Annotated[
    str | None,
    typer.Option(
        "--web",
        metavar="HOST:PORT",
        envvar="UNJAM_WEB",
        help="Default: 127.0.0.1:8460, or a free port if that is taken.",
        rich_help_panel=_PAGE,
    ),
]
NoWeb = Annotated[bool, typer.Option("--no-web", help="No page, API or metrics.", rich_help_panel=_PAGE)]
WebTokenFile = Annotated[
    Path | None,
    typer.Option(envvar="UNJAM_WEB_TOKEN_FILE", help="Default: one is made.", rich_help_panel=_PAGE),
]
KeepPage = Annotated[
    bool, typer.Option("--keep-page", help="Go on until Ctrl-C, and take more orders.", rich_help_panel=_PAGE)
]

StateDir = Annotated[
    Path, typer.Option(metavar="DIR", envvar="UNJAM_STATE_DIR", help="Holds the journal.", show_default=False)
]
PlanOption = Annotated[Path | None, typer.Option("--plan", metavar="PLAN", help="Default: make one.")]
Replan = Annotated[bool, typer.Option(help="Replan on new orders, faults and drift.")]
Jitter = Annotated[float, finite_option(min=0, max=1, help="0.3 scales each duration by 0.7 to 1.3.")]
FaultsOption = Annotated[Path | None, typer.Option("--faults", metavar="FILE", help="A fault scenario.")]
Speed = Annotated[float, finite_option(min=1e-3, max=1e9, help="60 runs a simulated minute in a second.")]


def web_options(address: str | None, token_file: Path | None, no_web: bool) -> "WebOptions | None":
    from controller.web.endpoint import WebOptions, parse_address

    return None if no_web else WebOptions(parse_address(address) if address else None, token_file)


def open_plan(cell: "Cell", path: Path, orders: Path | None) -> "tuple[Cell, Plan]":
    """The admitted plan, and the cell with its orders."""
    from cell_model.plans.plan import load_plan
    from cell_model.policies import make_policy
    from unjam.admission import admit

    make_policy(cell)  # An unsound policy is not the plan's fault.
    plan = load_plan(path)
    with errors_in(path):
        if orders and plan.orders is not None:
            raise InputError(
                "has its own orders, which would replace those of --orders. Give only one of the two."
            )
        return admit(cell, plan), plan
