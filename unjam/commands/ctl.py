"""`unjam ctl`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cell_model.errors import InputError, quote
from unjam.commands import live_options as live
from unjam.commands.options import JsonOption, finite, open_cell, print_json

if TYPE_CHECKING:
    from cell_model.cell import Cell
    from unjam.client import Client

USAGE = {
    "status": ((), "the state, the alarms, the devices and the orders"),
    "why": (("part",), "what it waits for, down to the root cause"),
    "pause": ((), "send no new command"),
    "resume": ((), "end a pause or a drain"),
    "drain": ((), "finish what is inside, and release nothing"),
    "add": (("file",), "add the orders of a CSV or xlsx table"),
    "cancel": (("order",), "drop its waiting parts"),
    "priority": (("order", "priority"), "higher is more urgent"),
    "hold": (("part",), "give it no new move or step"),
    "unhold": (("part",), "let it go on"),
    "disable": (("device",), "take it out of service"),
    "tow": (("device",), "this vehicle has been taken off the track"),
    "enable": (("device",), "put it back"),
    "here": (("part", "place"), "it is in this slot, or at in or out"),
    "done": (("part",), "its move or step has been carried out"),
    "retry": (("part",), "its move or step has not, so do it again"),
    "scrap": (("part",), "it has been taken out for good"),
    "lift": (("part",), "it has been taken out for now"),
}
Action = StrEnum("Action", list(USAGE))  # type: ignore[misc]


def _usage(action: str) -> str:
    return " ".join([action, *(word.upper() for word in USAGE[action][0])])


def ctl(
    action: Annotated[Action, typer.Argument(metavar="ACTION", show_default=False)],
    cell_path: Annotated[
        Path, typer.Option("--cell", metavar="CELL", envvar="UNJAM_CELL", help="The cell file.")
    ],
    broker_url: live.BrokerUrl,
    words: Annotated[list[str] | None, typer.Argument(metavar="[ARGUMENT]...", show_default=False)] = None,
    step: Annotated[int | None, typer.Option(help="For here: the step that the part needs there.")] = None,
    request_id: Annotated[
        str | None, typer.Option("--id", help="A repeat with the same id does nothing.")
    ] = None,
    timeout: Annotated[
        float, typer.Option(min=0.1, callback=finite, help="Seconds to wait for the answer.")
    ] = 10,
    as_json: JsonOption = False,
    username: live.Username = None,
    password_file: live.PasswordFile = None,
    ca_file: live.CaFile = None,
    cert_file: live.CertFile = None,
    key_file: live.KeyFile = None,
) -> None:
    from cell_model.broker import open_broker
    from cell_model.logs import printable
    from unjam.client import Client, NoAnswerError
    from unjam.status_view import print_status

    if len(words or ()) != len(USAGE[action][0]):
        raise InputError(f"wrong number of arguments. Write `unjam ctl {_usage(action)}`.")
    fields: dict[str, Any] = dict(zip(USAGE[action][0], words or (), strict=True))
    if "priority" in fields:
        try:
            fields["priority"] = float(fields["priority"])
        except ValueError:
            raise InputError(f"priority: found {quote(fields['priority'])}. Write a number.") from None
    cell = open_cell(cell_path, instances=False)
    broker = open_broker(
        broker_url,
        username=username,
        password_file=password_file,
        ca_file=ca_file,
        cert_file=cert_file,
        key_file=key_file,
    )
    client = Client(cell.name, broker, timeout)
    try:
        if "file" in fields:
            fields = {"orders": _read_orders(Path(fields["file"]), cell, client)}
        answer = client.ask(action.value, request_id, step=step, **fields)
    except NoAnswerError as error:
        print(error, file=sys.stderr)
        raise typer.Exit(1) from None
    if as_json:
        print_json(answer.model_dump(exclude_none=True))
    elif action.value == "status" and answer.data:
        print_status(answer.data)
    else:
        text = "\n".join(map(printable, answer.text.splitlines()))
        print(text if answer.ok else f"Refused: {text}", file=sys.stdout if answer.ok else sys.stderr)
    raise typer.Exit(0 if answer.ok else 1)


ctl.__doc__ = "Ask or tell a running controller.\n\n\b\n" + "\n".join(
    f"{_usage(action):25}{meaning}" for action, (_, meaning) in USAGE.items()
)


def _read_orders(path: Path, cell: "Cell", client: "Client") -> object:
    """A table's numbers count from now, and a request's from the start of the run."""
    from datetime import datetime, timedelta

    from cell_model.order_files import load_orders

    load_orders(path, cell)  # A bad file is refused at once, with or without a controller.
    age = (client.ask("status").data or {}).get("time", 0)
    started = datetime.now().astimezone() - timedelta(seconds=age * cell.unit_s)
    return load_orders(path, cell, started=started, offset=age)
