"""`unjam browse`."""

import re
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from cell_model.errors import InputError, errors_in
from unjam.commands.shared.options import JsonOption, open_cell, print_json

if TYPE_CHECKING:
    from cell_link.connections.browse import Entry
    from cell_model.mapping.connection import Connection


def browse(
    url: Annotated[str, typer.Argument(metavar="URL", help="opc.tcp://HOST:PORT.")],
    cell_path: Annotated[
        Path | None,
        typer.Option("--cell", metavar="CELL", help="Log in as its connection with this URL, or this name."),
    ] = None,
    under: Annotated[
        str | None, typer.Option(metavar="NODE", help="A NodeId, or a path such as /Machines/Lathe.")
    ] = None,
    by_uri: Annotated[
        bool, typer.Option("--nsu", help="Name namespaces by URI, which outlasts a new numbering.")
    ] = False,
    limit: Annotated[int, typer.Option(min=1, max=100_000, metavar="N", help="The most to list.")] = 1000,
    save_certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Only write the server's certificate, to pin it.")
    ] = None,
    as_json: JsonOption = False,
) -> None:
    """List an OPC UA server's variables, in a form to paste into a mapping. Writes nothing there."""
    import asyncio
    from dataclasses import asdict

    from cell_link.connections.carrier import explain
    from cell_link.connections.carriers import require_extra
    from cell_link.logs import printable
    from unjam.shipped_files import write_new

    connection = _connection(url, cell_path)
    with errors_in("--under"):
        connection.check_address(under or "i=85")
    require_extra("opcua")
    from cell_link.connections.browse import browse as list_entries
    from cell_link.connections.browse import certificate_of
    from cell_link.connections.opcua_session import Login

    login = Login(connection)
    try:
        if save_certificate:
            pem, fingerprint = asyncio.run(certificate_of(login))
        else:
            entries, is_all = asyncio.run(list_entries(login, under, limit, by_uri=by_uri))
    except InputError:
        raise
    except Exception as error:  # Whatever a server makes the library raise.
        typer.echo(f"{connection.spec.url}: {explain(error)}.", err=True)
        raise typer.Exit(1) from None
    if save_certificate:
        write_new({save_certificate: pem}, "Choose another name.")
        print(f"Wrote {save_certificate}. Compare its SHA-256 with the one that the server itself shows:")
        print(f"  {fingerprint}")
        return
    if as_json:
        print_json({"complete": is_all, "entries": [asdict(entry) for entry in entries]})
    else:
        print(*map(printable, _lines(entries)), sep="\n")
    if not is_all:
        typer.echo(f"There is more than these {len(entries):,}. Give --under, or raise --limit.", err=True)
    elif not entries:
        typer.echo("There is no variable that this user may see.", err=True)


def _connection(url: str, cell_path: Path | None) -> "Connection":
    from cell_model.errors import unknown
    from cell_model.mapping.connection import build_connection
    from cell_model.mapping.connection_spec import ConnectionSpec
    from cell_model.validation import validate

    if cell_path is None:
        connection = build_connection("browse", validate(ConnectionSpec, {"url": url}))
    else:
        stated = open_cell(cell_path, instances=False).spec.connections
        if (name := next((name for name, each in stated.items() if url in (name, each.url)), None)) is None:
            raise InputError(f"{cell_path}: {unknown('connection', url.rpartition('@')[2], stated)}")
        connection = build_connection(name, stated[name], cell_path.parent)
    if connection.protocol != "opcua":
        raise InputError("a Modbus server cannot list its registers. Take them from its manual.")
    return connection


def _lines(entries: "list[Entry]") -> Iterator[str]:
    """TOML: each variable as a signal, under a name that no other has."""
    import json

    from cell_model.errors import quote

    taken: set[str] = set()
    for entry in entries:
        address = json.dumps(entry.address, ensure_ascii=not entry.address.isprintable())
        if entry.type == "method":
            arguments = ", ".join(f"<{kind or '?'}>" for kind in entry.arguments)
            yield f"# {{ call = {address}, arguments = [{arguments}] }}  {entry.path}"
            continue
        stem = re.sub(r"[^A-Za-z0-9]+", "_", "/".join(entry.path.split("/")[-2:])).strip("_").lower()[-80:]
        names = (f"{stem or 'signal'}{f'_{n}' * (n > 1)}" for n in range(1, len(taken) + 2))
        taken.add(name := next(name for name in names if name not in taken))
        facts = [entry.type, entry.problem or f"now {quote(entry.value)}", entry.writable and "writable"]
        remark = ", ".join(map(str, filter(None, facts)))
        yield f"{'# ' * (entry.type is None)}{name} = {address}  # {remark}  {entry.path}"
