"""What people have to do now, and what comes next."""

from collections.abc import Iterator
from operator import itemgetter
from typing import Any

from cell_link.messages import Task
from cell_model.cell.model import OUTSIDE
from cell_model.plans.timetable import Timetable
from controller.core.context import Context
from controller.core.core import Core
from controller.core.forecast import work_ends
from controller.core.ledger import Command, work_fields
from controller.reporting.report import first_stretch, time_stretch

COMING = 10


def open_tasks(context: Context) -> list[Task]:
    return [_as_task(context, task) for task in context.ledger.tasks()]


def _as_task(context: Context, task: Command) -> Task:
    return Task(
        id=task.id,
        slot=task.target,
        action="setup" if task.action == "setup" else "start",
        pallet=task.pallet,
        needs_result=task.action == "start" and context.cell.steps[task.step].rejected is not None,
        overdue=task.overrun,
        **work_fields(context.cell, context.ledger, task),
    )


def task_text(context: Context, task: Command) -> str:
    if task.action == "setup":
        return f"set up {task.target} for {task.family}"
    pallet = f" on the pallet {task.pallet}" * bool(task.pallet)
    return f"do step {context.cell.steps[task.step].number} of {task.part}{pallet} at {task.target}"


def task_board(core: Core) -> dict[str, list[dict[str, Any]]]:
    """The open tasks with when they should be done, and the next of the plan with when they can begin."""
    context, now = core.context, core.context.now

    def row(task: Command) -> dict[str, Any]:
        text = task_text(context, task)
        return _as_task(context, task).model_dump(exclude_none=True) | {"text": text[0].upper() + text[1:]}

    rows, coming = [], []
    for task in core.ledger.tasks():
        due = context.hours.task_begins(task, now) + task.expected_s
        rows.append(row(task) | {"due": context.hours.date(due), "due_s": due - now})
    for begins, task in (
        sorted(_coming(context), key=itemgetter(0))[:COMING] if core.cell.needs_people else ()
    ):
        in_s = begins * core.ledger.scale
        coming.append(row(task) | {"at": context.hours.date(now + in_s), "in_s": in_s})
        del coming[-1]["id"]
    return {"tasks": rows, "coming": coming}


def _coming(context: Context) -> Iterator[tuple[float, Command]]:
    """Tasks that are not listed yet, each with its beginning in the cell's unit from now."""
    cell, ledger = context.cell, context.ledger
    situation, moves = first_stretch(context)
    timetable, manual = Timetable(cell, situation.starts_at), set(cell.manual_slots)
    pallets = {part: visit.pallet for part, visit in ledger.inside.items()}

    def steps(part: str, slot: str, step: int, arrives: float) -> Iterator[tuple[float, Command]]:
        for own, begins, _ in timetable.steps(step, arrives) if slot in manual else ():
            if own.kind == "work":
                yield begins, Command(0, "start", slot, 0, 0, part, step=own.id, pallet=pallets.get(part))

    for part, visit in ledger.inside.items():
        if visit.is_leaving or visit.stage == "finished":
            continue
        step = cell.steps[visit.step].then if visit.stage == "working" else visit.step
        if step is not None:
            yield from steps(part, visit.slot, step, work_ends(context, visit))
    for move in time_stretch(context, situation, moves).moves:
        pallets.setdefault(move.part, move.pallet)
        if move.setup and cell.setups[cell.machine_of[move.target]].manual:
            yield move.setup[0], Command(0, "setup", move.target, 0, 0, family=cell.steps[move.step].family)
        if move.step != OUTSIDE:
            yield from steps(move.part, move.target, move.step, move.end)
