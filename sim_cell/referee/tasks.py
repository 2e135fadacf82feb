"""Judges the controller's list of tasks: each keeps its id, and stays until a person has ended it."""

from collections.abc import Callable, Sequence

from cell_link.messages import Task
from cell_link.requests import Request

_RULINGS = ("done", "retry", "scrap", "lift", "here")


def may_end(request: Request, task: Task) -> bool:
    if request.action == "confirm":
        return request.task == task.id
    if task.action == "setup":
        return request.action == "family" and request.place == task.slot
    return request.action in _RULINGS and request.part == task.part


def _work(task: Task) -> str:
    if task.action == "setup":
        return f"the set-up of {task.slot} for {task.family}"
    return f"step {task.step} of {task.part} on {task.slot}"


class TaskList:
    def __init__(self, violation: Callable[[str], bool]) -> None:
        self._violation = violation
        self.open: dict[int, Task] = {}
        self.hears_all = True
        """No request reaches the controller unheard."""
        self._ended: set[int] = set()
        self._may_end: set[int] = set()
        self._recent: list[Request] = []

    def hear(self, request: Request) -> None:
        self._may_end.update(task.id for task in self.open.values() if may_end(request, task))
        self._recent.append(request)

    def see(self, tasks: Sequence[Task]) -> tuple[list[Task], list[Task]]:
        """Gives those that have gone, and those that are new."""
        listed, new = dict[int, Task](), []
        for task in tasks:
            before = listed.get(task.id) or self.open.get(task.id)
            if task.id in self._ended or (before and _work(before) != _work(task)):
                self._violation(f"the task id {task.id} was used again, for {_work(task)}")
                self._ended.discard(task.id)
            listed[task.id] = task
            new += [task] * (before is None)
        gone = [task for task in self.open.values() if task.id not in listed]
        for task in gone:
            if self.hears_all and task.id not in self._may_end:
                self._violation(f"task {task.id}, {_work(task)}, has vanished with no confirm and no ruling")
            self._ended.add(task.id)
            self._may_end.discard(task.id)
        # A request may have crossed this status on its way.
        self._may_end.update(task.id for task in new for each in self._recent if may_end(each, task))
        self.open, self._recent = listed, []
        return gone, new
