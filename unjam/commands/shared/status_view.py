"""The answers to `unjam ctl status` and `unjam ctl tasks`, for people."""

import json
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from cell_link.logs import printable
from cell_model.calendars.moments import in_words


def _console() -> Console:
    return Console(markup=False, highlight=False, emoji=False)


def say(text: str, style: str = "") -> None:
    _console().print(Text(printable(text), style), soft_wrap=True)


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    found = Table(*heads, box=None, pad_edge=False)
    for row in rows:
        found.add_row(*(Text(printable("" if value is None else str(value))) for value in row))
    if found.rows:
        _console().print("", found)


def _date(text: str) -> str:
    moment = datetime.fromisoformat(text)
    return in_words(moment.timestamp(), moment.tzinfo)


def _task_text(task: dict[str, Any]) -> str:
    parameters = ", ".join(
        f"{name} = {json.dumps(value, ensure_ascii=False)}"
        for name, value in task.get("parameters", {}).items()
    )
    return (
        str(task["text"])
        + f" ({parameters})" * bool(parameters)
        + ", with a result" * bool(task["needs_result"])
    )


def _print_open_tasks(tasks: Iterable[dict[str, Any]]) -> None:
    table(
        ("task", "to do", "by"),
        ((t["id"], _task_text(t), "OVERDUE" if t["overdue"] else _date(t["due"])) for t in tasks),
    )


def print_tasks(board: dict[str, Any]) -> None:
    say(f"Open tasks: {len(board['tasks']) or 'none'}.", "bold")
    _print_open_tasks(board["tasks"])
    table(("next", "to do"), ((_date(task["at"]), _task_text(task)) for task in board["coming"]))


def _print_unattended(answer: dict[str, Any]) -> None:
    say("")
    say(answer["text"], "bold")
    for stop in answer["stops"]:
        say(f"  {stop['text']}")
    if answer["advice"]:
        until = answer["until_if_done"]
        say(f"To make it last until {_date(until)}:" if until else "To make it last longer:")
    for advice in answer["advice"]:
        say(f"  {advice}")


def print_status(report: dict[str, Any]) -> None:
    unit, now = report["time_unit"], report["time"]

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
    if answer := report.get("unattended"):
        _print_unattended(answer)
    _print_open_tasks(report.get("tasks", ()))
    used_slots = [s for s in report.get("slots", ()) if s["activity"] != "idle" or s["kind"] == "manual"]
    doubted = {alarm["part"] for alarm in report["alarms"] if alarm["name"].endswith("_in_doubt")}
    table(
        ("device", "doing", "part", ""),
        (
            (
                d["name"],
                d["activity"],
                d["part"],
                _why_down(d, doubted) or (d.get("family") and f"family {d['family']}"),
            )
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
