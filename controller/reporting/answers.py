"""The answer to a request."""

from cell_link.requests import Answer, Request
from cell_model.errors import InputError, quote
from controller.core.core import Core
from controller.core.ledger import Ledger
from controller.reporting.publisher import Publisher
from controller.reporting.report import full_report
from controller.reporting.tasks import task_board
from controller.reporting.unattended import unattended
from controller.reporting.why import why


def recorded_answer(ledger: Ledger, request: Request) -> Answer:
    """To a request that the core has handled, now or earlier."""
    ok, text = ledger.answers[request.id]
    if ledger.digests.get(request.id, request.digest) != request.digest:
        text = f"the id {quote(request.id)} was used for another request, which was answered: {text} "
        ok, text = False, text + "Nothing was done. Give this request an id of its own."
    return Answer(id=request.id, ok=ok, text=text)


def answer_question(core: Core, publisher: Publisher, request: Request) -> Answer:
    """To `status`, `tasks` or `why`, which change nothing."""
    if request.action == "status":
        alarms = [dict(alarm) for alarm in publisher.alarms.values()]
        report = full_report(core) | {"alarms": alarms, "standstill": publisher.standstill}
        report |= {"tasks": task_board(core)["tasks"], "unattended": unattended(core)}
        return Answer(id=request.id, ok=True, text=report["state"], data=report)
    if request.action == "tasks":
        board = task_board(core)
        lines = [f"{task['id']}: {task['text']}" for task in board["tasks"]]
        return Answer(id=request.id, ok=True, text="\n".join(lines) or "No task is open.", data=board)
    try:
        waits = why(core, str(request.part))
    except InputError as error:
        return Answer(id=request.id, ok=False, text=str(error))
    chain = [{"part": part, "text": wait.text, "cycle": wait.cycle} for part, wait in waits]
    return Answer(id=request.id, ok=True, text="\n".join(w.text for _, w in waits), data={"chain": chain})
