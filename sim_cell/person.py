"""A simulated person: reads the controller's tasks, keeps the calendar, does the work and confirms it."""

from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from random import Random

from cell_link.messages import ControllerStatus, Result, Task, parse
from cell_link.node import NEVER, Message
from cell_link.requests import Request
from cell_model import limits
from cell_model.errors import InputError
from sim_cell.referee.hours import ROUNDING_S
from sim_cell.referee.tasks import may_end
from sim_cell.requester import Requester
from sim_cell.world import World

SCRAP_SHARE = 0.2
"""Of the parts whose step was broken off, or whose move on a pallet has failed."""


@dataclass
class _Job:
    task: Task
    is_begun: bool = False
    is_taken_over: bool = False
    """The operator does it, at any hour, and ends it with a ruling."""


class Person(Requester):
    """One for all stations, who can be at each of them at once.

    Unless it `works`, tasks are left to a real person. That one's confirm may never pass the broker, so the
    work counts as done once it is listed.
    """

    def __init__(self, world: World, rng: Random, *, works: bool = True) -> None:
        super().__init__(world, "person", rng)
        self.subscriptions = [self._topics.answer, self._topics.request, self._topics.status]
        self.works = world.referee.tasks.hears_all = works
        self.grace_s = ROUNDING_S
        """How long it stays after a shift, for work that only the delay of messages has kept from fitting."""
        self.on_status: Callable[[ControllerStatus], None] = lambda _: None
        self.away: Counter[str] = Counter()
        """The slots at which it begins nothing for now."""
        self.overtime: Counter[str] = Counter()
        """Those at which it ignores the calendar for now."""
        self.confirms_twice: dict[str, float] = {}
        """Those whose next confirm it sends again, so many seconds later."""
        self._jobs: dict[int, _Job] = {}
        self._again: list[tuple[float, dict[str, object]]] = []
        self._status = b""

    def receive(self, message: Message, now: float) -> None:
        with suppress(InputError):
            if message.topic == self._topics.answer:
                self._take_answer(message.payload, now)
            elif message.topic == self._topics.request:
                self.hear(parse(Request, message.payload, limits.REQUEST_BYTES), now)
            elif message.payload != self._status:
                status = parse(ControllerStatus, message.payload, 1 << 20)
                if status.state != "offline":
                    self.on_status(status)
                    if not message.retain:
                        self._status = message.payload
                        self._read_tasks(status, now)

    def hear(self, request: Request, now: float) -> None:
        """Anyone's request. Whoever says that work is done has done it."""
        referee = self._world.referee
        referee.tasks.hear(request)
        for job in list(self._jobs.values()) if request.action in ("confirm", "done", "family") else ():
            if may_end(request, job.task) and (request.result or not job.task.needs_result):
                self._do_at_once(job.task, request.result, now)
                self._confirm(job, request.result, now)  # The other's request may be refused.
                self.poke()
        if request.action == "family" and request.place and request.family:
            for slot in self._world.cell.slots.get(request.place, (request.place,)):
                referee.families.state(slot, request.family)

    def hand_over(self, slot: str) -> None:
        """The operator takes on the task there."""
        for job in self._jobs.values():
            job.is_taken_over |= job.task.slot == slot
        self.poke()

    @property
    def is_awaited(self) -> bool:
        """Work is left that will be done, however long nothing moves."""
        if not self.works:
            return bool(self._world.referee.tasks.open)
        return any(not self.away[job.task.slot] for job in self._jobs.values())

    def step(self, now: float) -> list[Message]:
        due = [self._work_on(job, now) for job in list(self._jobs.values())]
        for _, fields in (each for each in self._again if each[0] <= now):
            self._ask(**fields)
        self._again = [each for each in self._again if each[0] > now]
        return self._send(now, *due, *(at for at, _ in self._again))

    def _on_sending(self, request: Request, now: float) -> None:
        self._world.referee.tasks.hear(request)

    def _read_tasks(self, status: ControllerStatus, now: float) -> None:
        world = self._world
        gone, new = world.referee.tasks.see(status.tasks or ())
        for task in gone:
            if self._jobs.pop(task.id, None):
                world.stations[task.slot].stop(now)
        for task in new:
            if task.slot not in (world.stations if task.action == "setup" else world.cell.manual_slots):
                world.referee.violation(f"task {task.id} is at {task.slot}, where no person does such work")
            elif any(job.task.slot == task.slot for job in self._jobs.values()):
                world.referee.violation(f"task {task.id} is at {task.slot}, where another is still open")
            elif self.works:
                self._jobs[task.id] = _Job(task)
            else:
                self._do_at_once(task, None, now)

    def _work_on(self, job: _Job, now: float) -> float:
        """Gives the time at which it next needs attention."""
        task, station = job.task, self._world.stations[job.task.slot]
        if not job.is_begun:
            if (begins := self._begins(job, now)) > now:
                return begins
            job.is_begun = True
            if task.action == "setup":
                station.set_up(str(task.family), now)
            else:
                part = str(task.part)
                self._world.referee.check_start(task.slot, part, task.pallet, task.parameters or {})
                station.start(part, str(task.product), task.step or 0, now)
        station.advance(now)
        if station.busy:
            return station.due
        if station.phase == "done":
            self._report(job, now)
        elif task.action == "setup" and not self._world.referee.violations:
            job.is_begun = False  # It has gone wrong, which is nobody else's business.
            return now
        else:
            self._report_failure(job, now)
        return NEVER

    def _begins(self, job: _Job, now: float) -> float:
        task, cell, referee = job.task, self._world.cell, self._world.referee
        if self.away[task.slot] and not job.is_taken_over:
            return NEVER
        if self.overtime[task.slot] or job.is_taken_over:
            return now
        machine = cell.machine_of[task.slot]
        if task.action == "setup":
            calendar = cell.setups[machine].calendar if machine in cell.setups else None
            lasts = referee.families.takes(task.slot, str(task.family))
        else:
            calendar = cell.spec.machines[machine].calendar
            lasts = referee.stated_time(task.slot, str(task.product), task.step or 0)
        return referee.hours.begins(calendar, now, lasts, self.grace_s)

    def _do_at_once(self, task: Task, result: Result | None, now: float) -> None:
        referee, part = self._world.referee, str(task.part)
        self._world.stations[task.slot].stop(now)
        self._world.last_work = now
        if task.action == "setup":
            if referee.begin_setup(task.slot):
                referee.families.end(task.slot, task.family)
            return
        piece = referee.parts.get(part)
        is_retry = piece and (piece.place, piece.state, piece.begun) == (task.slot, "done", task.step)
        if not is_retry and referee.begin(task.slot, part, str(task.product), task.step or 0):
            referee.end(part, completed=True, result=result if task.needs_result else None)
            if result is None:
                referee.may_have_failed(part)

    def _report(self, job: _Job, now: float) -> None:
        task, station = job.task, self._world.stations[job.task.slot]
        piece = self._world.referee.parts.get(task.part or "")
        result = piece.result if piece else None
        if result and not station.result:  # It forgets the result, and is refused.
            self._ask(action="confirm", task=task.id)
        if not job.is_taken_over:
            self._confirm(job, result, now)
            return
        del self._jobs[task.id]
        if task.action == "setup":
            self._ask(action="family", place=task.slot, family=task.family)
        else:
            self._ask(action="done", part=task.part, result=result)

    def _confirm(self, job: _Job, result: Result | None, now: float) -> None:
        del self._jobs[job.task.id]
        fields: dict[str, object] = {"action": "confirm", "task": job.task.id, "result": result}
        self._ask(**fields)
        if (after_s := self.confirms_twice.pop(job.task.slot, None)) is not None:
            self._again.append((now + after_s, fields))

    def _report_failure(self, job: _Job, now: float) -> None:
        del self._jobs[job.task.id]
        if self._world.referee.violations:
            return
        if scraps := self._rng.random() < SCRAP_SHARE:
            self._world.carry_by_hand(str(job.task.part), None, now)
        self._ask(action="scrap" if scraps else "retry", part=job.task.part)
