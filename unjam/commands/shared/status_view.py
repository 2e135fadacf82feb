"""The answer to `unjam ctl status`, for people."""

from collections.abc import Iterable, Sequence
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from cell_link.logs import printable


def print_status(report: dict[str, Any]) -> None:
    console = Console(markup=False, highlight=False, emoji=False)
    unit, now = report["time_unit"], report["time"]

    def say(text: str, style: str = "") -> None:
        console.print(Text(printable(text), style), soft_wrap=True)

    def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
        found = Table(*heads, box=None, pad_edge=False)
        for row in rows:
            found.add_row(*(Text(printable("" if value is None else str(value))) for value in row))
        if found.rows:
            console.print("", found)

    def from_now(time: float | None) -> str | None:
        if time is None:
            return None
        return f"in {time - now:,.1f} {unit}" if time > now else f"{now - time:,.1f} {unit} ago"

    parts = ", ".join(f"{n} {name.replace('_', ' ')}" for name, n in report["parts"].items())
    because = f" ({report['waits_for']})" if report["waits_for"] else ""
    say(f"{report['cell']}: {report['state']}{because} under {report['policy']}. Parts: {parts}.", "bold")
    if cause := report.get("standstill"):
        say(f"Standing still: {cause}", "bold yellow")
    if report["held"]:
        say(f"Held: {', '.join(report['held'])}")
    for alarm in report["alarms"]:
        say(f"ALARM {alarm['name']}: {alarm['text']}", "bold red")
        say(f"      {alarm['remedy']}")
    used_slots = [slot for slot in report.get("slots", ()) if slot["activity"] != "idle"]
    doubted = {alarm["part"] for alarm in report["alarms"] if alarm["name"].endswith("_in_doubt")}
    table(
        ("device", "doing", "part", ""),
        (
            (d["name"], d["activity"], d["part"], _why_down(d, doubted))
            for d in (*report["devices"], *used_slots)
        ),
    )
    table(
        ("stock", "nests left", "runs out"),
        (
            (s["place"], f"{s['left']}/{s['capacity']}", from_now(s["runs_out"]) if s["left"] else None)
            for s in report.get("stock", ())
        ),
    )
    table(
        ("pallet", "free", "under"),
        (
            (p["name"], f"{p['count'] - len(p['parts'])}/{p['count']}", ", ".join(p["parts"]))
            for p in report.get("pallets", ())
        ),
    )
    table(
        ("order", "product", "priority", "finished", "due", "ends"),
        (
            (
                *(o["id"], o["product"], f"{o['priority']:g}", _progress(o), from_now(o["due"])),
                from_now(o["expected"]) if o["ended"] is None else f"ended {from_now(o['ended'])}",
            )
            for o in report["orders"]
        ),
    )
    table(
        ("differs from the cell file", f"stated ({unit})", f"measured ({unit})", "samples"),
        (
            (t["what"], f"{t['stated']:.4g}", f"{t['measured']:.4g}", t["samples"])
            for t in report["timings"]
            if t["differs"]
        ),
    )


def _why_down(device: dict[str, Any], doubted: set[str]) -> str | None:
    if device["trouble"] or not device["in_service"]:
        return device["trouble"] or "out of service"
    return "its part is in doubt" if device["part"] in doubted else None


def _progress(order: dict[str, Any]) -> str:
    lost = (f"{order[how]} {how}" for how in ("rejected", "scrapped", "cancelled") if order.get(how))
    return ", ".join([f"{order['finished']}/{order['quantity']}", *lost])
