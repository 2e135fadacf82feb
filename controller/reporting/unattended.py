"""Can I go home? Until when the cell works with nobody there, what stops it, and what would help.

A copy of the core is played forward with devices that keep their stated times, and with no people. So the
answer follows the same plan, gate and rules as the cell will. It knows nothing of later replans.
"""

import pickle
from collections.abc import Generator
from dataclasses import replace
from itertools import count, islice
from typing import Any

from cell_link.node import NEVER
from cell_link.requests import Request
from controller.core import facts, inputs
from controller.core.alarms import alarms
from controller.core.core import Core
from controller.core.dispatching.outage import obstacles
from controller.core.ledger import Command, Ledger
from controller.core.stock import will_run_out
from controller.reporting.tasks import task_text

MOST_PARTS = 100
MOST_COMMANDS = 600
STAY_S = 1800
"""How much longer a person is supposed to stay, in the advice."""
_LISTED = 8


def unattended(core: Core) -> dict[str, Any] | None:
    """None for a cell that needs nobody."""
    steps = look_ahead(core)
    while True:
        try:
            next(steps)
        except StopIteration as end:
            answer: dict[str, Any] | None = end.value
            return answer


def look_ahead(core: Core) -> Generator[None, None, dict[str, Any] | None]:
    """The same in small pieces. The cell may change between them."""
    if not core.cell.needs_people and not core.ledger.stock:
        return None
    now, stay_s = core.context.now, STAY_S / core.cell.unit_s * core.ledger.scale
    ledger, is_whole = _first_parts(core)
    alone, helped = _CellCopy(core, ledger, now), _CellCopy(core, ledger, now)
    yield from alone.play()
    hours, stops = alone.core.context.hours, alone.stops()
    at_least = alone.is_cut_short or (not is_whole and all(stop["kind"] == "orders" for stop in stops))
    stops = [] if at_least else stops
    if any(stop["kind"] not in ("orders", "trouble") for stop in stops):
        yield from helped.play(manned_until=now + stay_s)
    gains = helped.until > alone.until
    advice = helped.done[:_LISTED] if gains else []
    advice += [f"Do {len(helped.done) - _LISTED} more tasks after those."] * (
        gains and len(helped.done) > _LISTED
    )
    advice += [remedy for stop in stops if (remedy := stop.pop("remedy"))]
    people_due = _people_due(alone.core, now)
    text = f"With nobody there, the cell works until {'at least ' * at_least}{hours.in_words(alone.until)}."
    if alone.until <= now:
        text = "With nobody there, the cell has nothing that it can do."
    if people_due < NEVER:
        text += f" People are next due {hours.in_words(people_due)}."
    return {
        "until": hours.date(alone.until),
        "in_s": alone.until - now,
        "at_least": at_least,
        "text": text,
        "stops": stops[:_LISTED],
        "advice": advice,
        "until_if_done": hours.date(helped.until) if gains else None,
        "people_due": hours.date(people_due) if people_due < NEVER else None,
    }


def _people_due(core: Core, now: float) -> float:
    """The beginning of the next shift."""
    cell, hours = core.cell, core.context.hours
    calendars = {machine.calendar for machine in cell.spec.machines.values() if machine.manual}
    calendars |= {setup.calendar for setup in cell.setups.values() if setup.manual}
    periods = ((calendar, *hours.period(calendar, now)) for calendar in calendars)
    return min(
        (
            opens if opens > now else hours.period(name, closes)[0]
            for name, opens, closes in periods
            if opens > now or closes < NEVER
        ),
        default=NEVER,
    )


def _first_parts(core: Core) -> tuple[Ledger, bool]:
    """The ledger without the end of a long backlog, and whether that is all of it."""
    ledger, context = core.ledger, core.context
    planned = [move.part for move in islice(context.schedule.releases(), MOST_PARTS)]
    urgent = context.backlog.by_urgency[:MOST_PARTS]
    others = (part for progress in urgent for part in islice(progress.waiting, MOST_PARTS))
    parts = dict.fromkeys([*ledger.inside, *ledger.aside, *planned, *others])
    waiting: dict[str, dict[str, None]] = {part.rpartition("-")[0]: {} for part in parts}
    for part in filter(ledger.is_waiting, parts):
        waiting[part.rpartition("-")[0]][part] = None
    short = replace(
        ledger,
        orders={name: replace(ledger.orders[name], waiting=own) for name, own in waiting.items()},
        plan={part: ledger.plan[part] for part in (*ledger.inside, *planned) if part in ledger.plan},
        waiting=sum(map(len, waiting.values())),
        closed={},
        answers={},
        digests={},
        standby=None,
    )
    return short, short.waiting == ledger.waiting


class _CellCopy:
    """A copy of the cell, and what has happened to it."""

    def __init__(self, core: Core, ledger: Ledger, now: float) -> None:
        self.ledger: Ledger = pickle.loads(pickle.dumps(ledger))  # Ten times as fast as deepcopy.
        for device in self.ledger.devices.values():
            device.sensor = None
        self.core = Core(core.cell, core.context.gate.policy, self.ledger)
        self.now = self.until = self._left_at = now
        self.is_cut_short = False
        self.done: list[str] = []
        """What a person has done, as advice."""
        self._ids = count()

    def play(self, manned_until: float = -NEVER) -> Generator[None, None, None]:
        """Until it comes to rest. People renew the stock, and take on the tasks that come in their time."""
        core, ledger = self.core, self.ledger
        for place, stock in ledger.stock.items() if manned_until > self.now else ():
            if stock.used and will_run_out(core.cell, ledger, place):
                self.done.append(f"{'Refill' if stock.is_input else 'Empty'} {place} now.")
                self._ask("refill" if stock.is_input else "empty", place=place)
        core.handle(inputs.Tick(), self.now)
        for _ in range(MOST_COMMANDS):
            yield
            work = [(device.command, device.key) for device in ledger.devices.values() if not device.down]
            ends = [(max(c.sent + c.expected_s, self.now), key) for c, key in work if c]
            for task in ledger.tasks():
                if task.sent <= manned_until:
                    ends.append((max(task.sent + task.expected_s, self.now), ledger.machine(task.target).key))
            is_at_rest = not ends and not self._will_begin_alone()
            if ledger.plan and self._has_let_plan_down(is_at_rest=is_at_rest):
                core.context.record(facts.Abandoned("counts on people"))
                core.handle(inputs.Tick(), self.now)
            elif is_at_rest:
                return
            elif (first := min(ends, default=(NEVER, "")))[0] <= (wake_at := core.wake_at(self.now)):
                self.now = self.until = first[0]
                self._end_work(first[1])
            else:
                self.now = wake_at
                core.handle(inputs.Tick(), self.now)
        self.is_cut_short = True

    def _has_let_plan_down(self, *, is_at_rest: bool) -> bool:
        """The controller would give it up or replan by now. It keeps one that waits for the next shift."""
        tasks, dispatcher = self.ledger.tasks(), self.core.dispatcher
        if is_at_rest:
            return bool(obstacles(self.ledger)) or dispatcher.rules.is_at_work() or not tasks
        return self.now > self._left_at and any(task.overrun for task in tasks)

    def _will_begin_alone(self) -> bool:
        """Whether a time in a buffer, a release time or a machine's calendar will bring more work."""
        if self.core.dispatcher.is_halted():
            return False
        return (
            any(visit.ready > self.now for visit in self.ledger.inside.values())
            or (not self.ledger.inside and self.core.context.backlog.next_release_time(self.now) < NEVER)
            or self.core.dispatcher.machines_await_calendar()
        )

    def _end_work(self, key: str) -> None:
        device = self.ledger.device(key)
        if task := device.task:
            self.done.append(self._advice(task))
            self._ask("confirm", task=task.id, result="pass")
        elif command := device.command:
            seen = inputs.Seen(key, None, "", True, command.id, "done", device.boot, None, result="pass")
            self.core.handle(seen, self.now)

    def _advice(self, task: Command) -> str:
        when = (
            "Now" if task.sent <= self._left_at else f"At {self.core.context.hours.in_words(task.sent)[-5:]}"
        )
        return f"{when}, {task_text(self.core.context, task)}."

    def _ask(self, action: Any, **fields: Any) -> None:
        self.core.handle(Request(id=str(next(self._ids)), action=action, **fields), self.now)

    def stops(self) -> list[dict[str, Any]]:
        """What keeps it from going on, the earliest first."""
        cell, ledger, context = self.core.cell, self.ledger, self.core.context
        found: list[tuple[float, str, str | None, str, str | None]] = []
        for task in ledger.tasks():
            since = f" from {context.hours.in_words(task.sent)}" * (task.sent > self._left_at)
            text = f"A person is needed{since} to {task_text(context, task)}."
            found.append((task.sent, "setup" if task.family else "station", task.target, text, None))
        for place, stock in ledger.stock.items():
            if not stock.left and will_run_out(cell, ledger, place):
                at, (kind, state) = (
                    stock.used_at or 0,
                    ("input", "empty") if stock.is_input else ("output", "full"),
                )
                since = f" from {context.hours.in_words(at)}" * (at > self._left_at)
                found.append((at, kind, place, f"{place} is {state}{since}.", None))
        for alarm in alarms(cell, ledger).values():
            if not alarm.place and alarm.name not in ("task_overdue", "plan_dead"):
                found.append(
                    (
                        -NEVER,
                        "trouble",
                        alarm.device and alarm.device.partition("/")[2],
                        alarm.text,
                        alarm.remedy,
                    )
                )
        if ledger.mode != "running":
            found.append((-NEVER, "trouble", None, f"The cell is {ledger.mode}.", "Resume it."))
        elif not ledger.waiting and not (found and ledger.inside):
            found.append((NEVER, "orders", None, "It runs out of orders.", "Add orders."))
        elif not found:
            found.append((NEVER, "trouble", None, "Parts are held, or something is out of service.", None))
        found.sort(key=lambda stop: stop[0])
        return [dict(zip(("kind", "place", "text", "remedy"), stop[1:], strict=True)) for stop in found]
