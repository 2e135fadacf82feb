"""A dry run in the terminal: the live view, and the closing report."""

import asyncio
from collections import deque

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from cell_model.calendars.moments import in_words
from cell_model.errors import number
from controller.core.context import Context
from controller.core.ledger import Command, Device
from controller.reporting.report import activity
from sim_cell.outcome import Outcome
from unjam.dry_runs.session import Session

_STYLES = {
    "working": ("▶", "green"),
    "carrying": ("▶", "green"),
    "setup": ("◆", "magenta"),
    "driving": ("→", "cyan"),
    "blocked": ("■", "yellow"),
    "reserved": ("□", "cyan"),
    "idle": ("·", "dim"),
    "down": ("✗", "bold red"),
}


class LiveView:
    def __init__(self, console: Console) -> None:
        self.console = console
        self.lines: deque[str] = deque(maxlen=5)
        """The end of the log."""

    async def follow(self, session: Session) -> None:
        with Live(console=self.console, auto_refresh=False, transient=True, vertical_overflow="crop") as live:
            while True:
                live.update(self._render(session, asyncio.get_running_loop().time()), refresh=True)
                await asyncio.sleep(0.125)

    def _render(self, session: Session, now: float) -> RenderableType:
        controller, world = session.controller, session.simulation.world
        ledger, cell, clock = controller.ledger, controller.cell, controller.clock(now)
        table = Table.grid(padding=(0, 2))
        manual = map(ledger.machine, cell.manual_slots)
        devices = sorted((*ledger.devices.values(), *manual), key=lambda device: device.kind)
        for device in devices[: max(self.console.height - 10, 5)]:
            doing, part = activity(ledger, device)
            sign, style = _STYLES[doing]
            table.add_row(
                Text(device.name),
                Text(f"{sign} {doing:8}", style),
                Text(f"{part or '':10}"),
                _task(controller.core.context, device.task) if device.task else _command(device, clock),
            )
        for slot, part in sorted(ledger.holder.items()):
            if cell.machine_of[slot] not in cell.spec.machines and table.row_count < max(
                self.console.height - 10, 5
            ):
                table.add_row(Text(slot), Text("□ holds", "cyan"), Text(part))
        head = Text.assemble(
            (cell.name, "bold"),
            f"  {session.policy.label}  {max(now - world.origin, 0) / world.scale:.0f} {cell.spec.time_unit}",
            f"  {in_words(world.referee.hours.date(now), cell.zone)}" * bool(cell.calendars),
            f"  in {ledger.waiting} → cell {len(ledger.inside)} → out {ledger.finished}",
            f", rejected {ledger.rejected}" * bool(ledger.rejected),
        )
        alarms = [Text(f"ALARM {alarm.text}", "bold red") for alarm in controller.publisher.alarms.values()]
        log = [Text(line, "dim", no_wrap=True, overflow="ellipsis") for line in self.lines]
        return Group(head, Text(), table, Text(), *alarms[:3], *log)


def _task(context: Context, task: Command) -> Text:
    what = f"set up for {task.family}" if task.family else f"step {context.cell.steps[task.step].number}"
    begins = context.hours.task_begins(task, context.now)
    waits = f", from {context.hours.in_words(begins)}" if begins > context.now else ""
    return Text(f"task {task.id}: {what}{waits}", "bold red" if task.overrun else "")


def _command(device: Device, clock: float) -> RenderableType:
    if (command := device.command) is None:
        return ""
    if command.action == "setup":
        return Text(f"for {command.family}")
    if command.action == "start":
        return ProgressBar(command.expected_s or 1, clock - command.sent, width=24, complete_style="green")
    return Text(f"{command.source or ''} → {command.target}".strip())


def print_report(outcome: Outcome, unit: str, console: Console) -> None:
    since = f" from {outcome.starts_at}" if outcome.starts_at else ""
    lines = [f"{outcome.finished} parts out in {number(round(outcome.makespan, 2))} {unit}{since}."]
    if outcome.planned_makespan:
        share = outcome.makespan / outcome.planned_makespan - 1
        beside = "" if outcome.unfinished else f" ({round(share, 3) + 0:+.1%})"
        lines[0] += f" The plan has {number(outcome.planned_makespan)} {unit}{beside}."
    for count, what in (
        (outcome.rejected, "rejected"),
        (outcome.scrapped, "scrapped"),
        (outcome.unfinished, "unfinished"),
    ):
        lines += [f"Parts {what}: {count}."] * bool(count)
    lines += [f"New plans adopted on the way: {outcome.plans_adopted}."] * bool(outcome.plans_adopted)
    if outcome.alarms:
        lines.append(
            "Alarms: " + ", ".join(f"{name} ({count})" for name, count in outcome.alarms.items()) + "."
        )
    console.print(Text("\n".join(lines) + "\n"), soft_wrap=True)
    for kind, use in (("machine", outcome.machines), ("vehicle", outcome.vehicles)):
        table = Table(kind, box=None, pad_edge=False)
        for doing in next(iter(use.values()), ()):
            table.add_column(f"{doing} ({unit})", justify="right")
        for name, spent in use.items():
            total = sum(spent.values()) or 1
            table.add_row(Text(name), *(f"{time:,.1f} {time / total:4.0%}" for time in spent.values()))
        console.print(table, "")
    verdicts = [f"VIOLATION: {text}" for text in outcome.violations] or ["The referee saw no violation."]
    console.print(Text("\n".join(verdicts)), soft_wrap=True)
