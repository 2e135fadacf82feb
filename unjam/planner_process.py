"""Runs the planner in a process of its own, so that the controller stays small and keeps answering.

The two exchange pickles over a pipe. The process starts with the first task, runs at low priority,
and ends when the pipe closes.
"""

import asyncio
import contextlib
import os
import pickle
import sys
from collections.abc import Callable, Sequence

from cell_link.logs import Log
from cell_model.cell.model import Cell
from cell_model.plans.situation import Leg
from controller.replanning import Task

LONGEST_SEARCH_S = 2.0
FIRST_ANSWER_S = 120
"""Beyond the search itself. The first task after installing compiles the planner."""
LATER_ANSWER_S = 45

_LegFields = tuple[str, str, str, str | None, str | None]
"""Tuples pickle much faster than dataclasses."""


def search_time_s(cell: Cell, speed: float) -> float:
    """Short beside a step, or the cell would have moved too far for the plan to fit."""
    return min(max(cell.mean_step_time * cell.unit_s / speed / 10, 0.05), LONGEST_SEARCH_S)


def solve(
    cell: Cell,
    task: Task,
    time_limit_s: float | None = None,
    iterations: int | None = None,
    on_compile: Callable[[], None] | None = None,
) -> list[Leg]:
    from planner.search import Hooks, make_plan

    plan = make_plan(
        cell,
        situation=task.situation,
        objective=task.objective,
        time_limit_s=time_limit_s,
        iterations=iterations,
        seed=task.seed,
        workers=1,
        hooks=Hooks(on_compile),
    )
    legs, released = [], set(task.situation.placed)
    for move in plan.moves:
        source = None if move.part in released else move.source
        legs.append(Leg(move.part, move.target, move.vehicle, source, move.pallet))
        released.add(move.part)
    return legs


class PlannerProcess:
    def __init__(self, cell: Cell, time_limit_s: float, log: Log) -> None:
        self.on_answer: Callable[[Sequence[Leg] | None], None] = lambda _: None
        self._cell = cell.with_orders(())
        self._time_limit_s = time_limit_s
        self._log = log
        self._tasks: asyncio.Queue[Task] = asyncio.Queue()
        self._process: asyncio.subprocess.Process | None = None

    def start(self, task: Task) -> None:
        self._tasks.put_nowait(task)

    async def run(self) -> None:
        try:
            while True:
                self.on_answer(await self._answer(await self._tasks.get()))
        finally:
            await self._kill()

    async def _answer(self, task: Task) -> list[Leg] | None:
        try:
            async with asyncio.timeout(
                self._time_limit_s + (LATER_ANSWER_S if self._process else FIRST_ANSWER_S)
            ):
                answer = await self._exchange(task)
        except (OSError, EOFError, pickle.UnpicklingError) as error:
            answer = "it took too long" if isinstance(error, TimeoutError) else "its process ended"
            await self._kill()
        if isinstance(answer, str):
            self._log.warning("the planner failed; the cell goes on without a new plan", cause=answer)
            return None
        return [Leg(*leg) for leg in answer]

    async def _exchange(self, task: Task) -> list[_LegFields] | str:
        fresh = self._process is None
        self._process = process = self._process or await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", __name__),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for the controller, which ends this process.
        )
        assert process.stdin and process.stdout
        if fresh:
            process.stdin.write(pickle.dumps((self._cell, self._time_limit_s)))
        process.stdin.write(pickle.dumps(task))
        await process.stdin.drain()
        size = int.from_bytes(await process.stdout.readexactly(4))
        answer: list[_LegFields] | str = pickle.loads(await process.stdout.readexactly(size))
        return answer

    async def _kill(self) -> None:
        if process := self._process:
            self._process = None
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()


def _serve() -> None:
    os.nice(10)
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    cell, time_limit_s = pickle.load(sys.stdin.buffer)
    while True:
        task = pickle.load(sys.stdin.buffer)
        try:
            legs = solve(cell, task, time_limit_s)
            data = pickle.dumps([(leg.part, leg.target, leg.vehicle, leg.source, leg.pallet) for leg in legs])
        except Exception as error:
            data = pickle.dumps(f"{type(error).__name__}: {error}")
        answers.write(len(data).to_bytes(4) + data)
        answers.flush()


if __name__ == "__main__":
    with contextlib.suppress(EOFError, BrokenPipeError, pickle.UnpicklingError):
        _serve()
    os._exit(0)  # The controller is gone, so there is nobody to flush anything to.
