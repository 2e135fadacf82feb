"""Reads an uploaded order file in a process of its own: a megabyte of rows can take seconds, and 100 MB."""

import asyncio
import contextlib
import pickle
import sys
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import TypeAdapter

from cell_model import limits
from cell_model.cell.model import Cell
from cell_model.cell.spec import Order
from cell_model.errors import InputError, LimitError
from cell_model.orders.reader import OrderFile, read_order_file

_CHILD = "import sys; sys.path.append(sys.argv[1]); import controller.web.uploads as u; u.serve()"
_ORDERS = TypeAdapter(list[Order])


async def read_orders(data: bytes, name: str, cell: Cell, now: float, means: dict[str, str]) -> OrderFile:
    """`now` is the run's time, in the cell's unit. Raises InputError."""
    started = datetime.now().astimezone() - timedelta(seconds=now * cell.unit_s)
    bare = replace(cell, orders=(), layout=None, spec=cell.spec.model_copy(update={"orders": []}))
    command = [sys.executable, "-P", "-c", _CHILD, str(Path(__file__).parents[2])]
    pipe = asyncio.subprocess.PIPE
    child = await asyncio.create_subprocess_exec(*command, stdin=pipe, stdout=pipe, stderr=pipe)
    try:
        output, errors = await child.communicate(pickle.dumps((data, name, bare, started, now, means)))
    finally:
        with contextlib.suppress(ProcessLookupError):
            child.kill()
    if child.returncode:
        raise RuntimeError(f"the order file's reader ended with {child.returncode}: {errors[-300:]!r}")
    answer: tuple[bytes, list[str]] | InputError = pickle.loads(output)
    if isinstance(answer, InputError):
        raise answer
    return OrderFile(_ORDERS.validate_json(answer[0]), answer[1])


def serve() -> None:
    """The other process: a file comes in, and its orders or an error go out."""
    data, name, cell, started, now, means = pickle.load(sys.stdin.buffer)
    answer: tuple[bytes, list[str]] | InputError
    try:
        orders, remarks = read_order_file(data, name, cell, started=started, offset=now, means=means)
        if len(orders) > limits.UPLOAD_ORDERS:
            raise LimitError(
                f"{len(orders):,} orders are past the limit of {limits.UPLOAD_ORDERS:,} orders "
                "in one upload. Split the file."
            )
        answer = _ORDERS.dump_json(orders, exclude_defaults=True), remarks
    except InputError as error:
        answer = error
    pickle.dump(answer, sys.stdout.buffer)
