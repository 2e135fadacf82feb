"""`unjam doctor`."""

from typing import TYPE_CHECKING, Annotated

import typer

from cell_model.errors import InputError, quote
from unjam.commands.shared import live_options as live
from unjam.commands.shared.options import CellPath, JsonOption, finite_option, open_cell, print_json

if TYPE_CHECKING:
    from controller.doctor.findings import Findings


@live.with_broker_options
def doctor(
    cell_path: CellPath,
    broker_options: live.BrokerOptions,
    duration: Annotated[
        float | None,
        finite_option(
            min=0.1, max=86400, metavar="SECONDS", help="How long to listen. Default: three heartbeats."
        ),
    ] = None,
    scan: Annotated[str, typer.Option(metavar="FILTER", help="Where to look for near-miss topics.")] = "#",
    no_scan: Annotated[bool, typer.Option("--no-scan", help="Subscribe only to the cell's topics.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Listen to the cell's devices, and say what is wrong. Publishes and writes nothing."""
    import asyncio
    import sys
    from dataclasses import asdict

    from cell_link.connections.carriers import NetworkCarriers
    from controller.doctor.listening import Doctor
    from controller.doctor.session import default_duration_s, visit
    from controller.doctor.signals import only_to_read

    _check_filter(scan)
    listener = Doctor(open_cell(cell_path, instances=False))
    broker = broker_options.open()
    connections = [only_to_read(each) for each in listener.cell.connections.values()]
    carriers = NetworkCarriers(connections, quiet=True) if connections else None
    duration = duration or default_duration_s(listener)
    print(f"Listening on {broker} for {duration:g} s ...", file=sys.stderr, flush=True)
    findings = asyncio.run(visit(listener, broker, duration, None if no_scan else scan, carriers))
    if as_json:
        print_json({"ok": findings.ok} | asdict(findings))
    else:
        _print(findings)
    raise typer.Exit(0 if findings.ok else 1)


def _check_filter(scan: str) -> None:
    levels = scan.removesuffix("/#").split("/") if scan != "#" else []
    has_stray_wildcard = any("#" in level or ("+" in level and level != "+") for level in levels)
    if has_stray_wildcard or not 0 < len(scan) <= 1000 or not scan.isprintable():
        raise InputError(f'--scan: {quote(scan)} is not an MQTT topic filter. Write one such as "plant/#".')


def _print(findings: "Findings") -> None:
    from rich.console import Console
    from rich.text import Text

    from cell_link.logs import printable

    console = Console(markup=False, highlight=False, emoji=False)

    def say(label: str, text: str, style: str = "") -> None:
        console.print(Text.assemble((printable(label), style), printable(text)), soft_wrap=True)

    for device in findings.devices:
        verdict = "NOT HEARD" if not device.heard else "PROBLEM" if device.problems else "ok"
        say(f"{verdict:10}", device.device, "bold red" if device.problems else "bold green")
        if device.last_message is not None:
            gap = "" if device.longest_gap_s is None else f", at most {device.longest_gap_s:.1f} s apart"
            count = f"{device.messages} message{'s' * (device.messages != 1)}"
            say("  heard   ", f"{count} on {' or '.join(device.topics)}{gap * (device.messages > 1)}", "dim")
            say("  last    ", device.last_message, "dim")
        for signal in device.signals:
            value, kind = (
                "?" if signal.value is None else quote(signal.value),
                signal.type and f", {signal.type}",
            )
            say("  signal  ", f"{signal.name} = {value}  ({signal.source}{kind or ''})", "dim")
        if device.understood:
            say("  read as ", device.understood, "dim")
        for problem in device.problems:
            say("  problem ", problem, "red")
        for note in device.notes:
            say("  note    ", note, "dim")
    for problem in findings.problems:
        say("PROBLEM   ", problem, "bold red")
    for note in findings.notes:
        say("note      ", note, "dim")
    if findings.devices:
        well = sum(not device.problems for device in findings.devices)
        say("", f"{well} of {len(findings.devices)} devices of {findings.cell} are in order.")
