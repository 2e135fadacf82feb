"""`unjam ctl`."""

import sys
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cell_model.errors import InputError, quote, warn
from unjam.commands.shared import live_options as live
from unjam.commands.shared.options import JsonOption, MeansOption, finite_option, open_cell, print_json

if TYPE_CHECKING:
    from cell_model.cell.model import Cell
    from cell_model.orders.reader import OrderFile
    from unjam.client import Client

USAGE = {
    "status": ((), "the state, the alarms, the devices and the orders"),
    "why": (("part",), "what it waits for, down to the root cause"),
    "tasks": ((), "what people have to do now, and what comes next"),
    "confirm": (("task",), "the task with this number is done"),
    "family": (("place", "family"), "this slot is set up for this family"),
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
    "here": (("part", "place"), "it is in this slot, input or output"),
    "done": (("part",), "its move or step has been carried out"),
    "retry": (("part",), "its move or step has not, so do it again"),
    "scrap": (("part",), "it has been taken out for good"),
    "lift": (("part",), "it has been taken out for now"),
    "refill": (("place",), "this input is full again"),
    "empty": (("place",), "this output is empty again"),
}
Action = StrEnum("Action", list(USAGE))  # type: ignore[misc]
Result = StrEnum("Result", {"passed": "pass", "failed": "fail"})


def _usage(action: str) -> str:
    return " ".join([action, *(word.upper() for word in USAGE[action][0])])


@live.with_broker_options
def ctl(
    action: Annotated[Action, typer.Argument(metavar="ACTION", hidden=True)],
    cell_path: Annotated[
        Path, typer.Option("--cell", metavar="CELL", envvar="UNJAM_CELL", help="The cell file.")
    ],
    broker_options: live.BrokerOptions,
    words: Annotated[list[str] | None, typer.Argument(metavar="ARGUMENT", hidden=True)] = None,
    step: Annotated[
        int | None, typer.Option(metavar="N", help="For here: the step that the part needs there.")
    ] = None,
    pallet: Annotated[
        str | None, typer.Option(metavar="NAME", help="For here: the pallet of a part that has none yet.")
    ] = None,
    result: Annotated[
        Result | None, typer.Option(help="For done and confirm: the result of a step with reject.")
    ] = None,
    means: MeansOption = None,
    request_id: Annotated[
        str | None, typer.Option("--id", metavar="ID", help="A repeat with the same id does nothing.")
    ] = None,
    timeout: Annotated[
        float, finite_option(min=0.1, metavar="SECONDS", help="How long to wait for the answer.")
    ] = 10,
    as_json: JsonOption = False,
) -> None:
    from cell_link.logs import printable
    from unjam.client import Client, NoAnswerError
    from unjam.commands.shared.status_view import print_status, print_tasks

    if len(words or ()) != len(USAGE[action][0]):
        raise InputError(f"wrong number of arguments. Write `unjam ctl {_usage(action)}`.")
    fields: dict[str, Any] = dict(zip(USAGE[action][0], words or (), strict=True))
    if means and "file" not in fields:
        raise InputError("--means is about an order file. Give it only with add.")
    for key, read, kind in (("priority", float, "a number"), ("task", int, "its number")):
        try:
            fields |= {key: read(fields[key])} if key in fields else {}
        except ValueError:
            raise InputError(f"{key}: found {quote(fields[key])}. Write {kind}.") from None
    cell = open_cell(cell_path, instances=False)
    client = Client(cell.name, broker_options.open(), timeout)
    remarks: list[str] = []
    try:
        if "file" in fields:
            orders, remarks = _read_orders(Path(fields["file"]), means, cell, client)
            fields = {"orders": orders}
            for remark in remarks:
                warn(remark)
        answer = client.ask(
            action.value, request_id, step=step, pallet=pallet, result=result and result.value, **fields
        )
    except NoAnswerError as error:
        print(error, file=sys.stderr)
        raise typer.Exit(1) from None
    if as_json:
        print_json(answer.model_dump(exclude_none=True) | ({"remarks": remarks} if remarks else {}))
    elif action.value == "status" and answer.data:
        print_status(answer.data)
    elif action.value == "tasks" and answer.data:
        print_tasks(answer.data)
    else:
        text = "\n".join(map(printable, answer.text.splitlines()))
        print(text if answer.ok else f"Refused: {text}", file=sys.stdout if answer.ok else sys.stderr)
    raise typer.Exit(0 if answer.ok else 1)


ctl.__doc__ = "Ask or tell a running controller.\n\n\b\n" + "\n".join(
    f"{_usage(action):25}{meaning}" for action, (_, meaning) in USAGE.items()
)


def _read_orders(path: Path, means: list[str] | None, cell: "Cell", client: "Client") -> "OrderFile":
    """A table's numbers count from now, and a request's from the start of the run."""
    from datetime import datetime, timedelta

    from cell_model import limits
    from cell_model.files import read_bytes
    from cell_model.orders.reader import read_order_file
    from cell_model.orders.words import stated_meanings

    data, stated = read_bytes(path, limits.ORDER_FILE_BYTES), stated_meanings(means)
    read_order_file(data, str(path), cell, means=stated)  # Refuse a bad file even with no controller.
    age = (client.ask("status").data or {}).get("time", 0)
    started = datetime.now().astimezone() - timedelta(seconds=age * cell.unit_s)
    return read_order_file(data, str(path), cell, started=started, offset=age, means=stated)
