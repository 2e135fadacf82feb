"""Follows one step on a machine that echoes no command id.

The machine's state says nothing about which part it is for, so only a whole cycle counts:

    (start sent, or the part is there) -> working -> done

Any other way out of working puts the step in doubt, and so does a start that shows no effect.
A start is sent once. The note that says so is on disk before it goes out.
"""

import json
from typing import Literal, NamedTuple

from cell_link.messages import Status
from cell_link.node import NEVER, Message
from cell_model.errors import quote
from cell_model.mapping.slot_mapping import Reading, SlotMapping
from cell_model.mapping.templates import Values
from controller.core.ledger import Command, Visit
from controller.devices.adapter import AdapterHost, Delay, Report

_RESETS = 3
"""How often a reset is sent within the time allowed for a start."""
_WAITING_HINT = "if it says so while it waits for a part, list that value under idle"


class _Memo(NamedTuple):
    """Kept in the journal: a new field goes last, with a default."""

    subject: str | None = None
    """The work that the other fields are about."""
    started: bool = False
    stage: Literal["working", "interrupted", "early", "done", "failed"] | None = None
    """early: it ended before the vehicle had reported the part delivered."""
    cause: str = ""
    ignored: str = ""
    """How it failed to react to a start or a reset. It outlasts the subject, for as long as the doubt."""
    at_work: bool = False
    """It has worked, on whatever subject, since it was last idle or done."""


def _hint(reading: Reading) -> str:
    return reading.hint and f": {reading.hint}"


class Cycle:
    def __init__(self, host: AdapterHost, mapping: SlotMapping) -> None:
        self.reading: Reading | None = None
        self.wake_at = NEVER
        self._host, self._mapping = host, mapping
        self._device = host.ledger.machine(mapping.slot)
        self._note = f"mapped cycle {mapping.slot}"
        self._memo = _Memo(*json.loads(host.notes.get(self._note, "[]")))
        self._deadline, self._reset_at = NEVER, 0.0
        self._reported: Report | None = None
        if mapping.start and self._device.command and self._memo.subject != self._subject():
            # The cell file has changed under an open step, which may have been started some other way.
            self._memo = _Memo(self._subject(), started=True)

    def receive(self, reading: Reading) -> None:
        self._follow_the_ledger()
        if reading.meaning == "waiting":
            reading = self._read_wait(reading)
        if reading.meaning in ("working", "idle", "done", "failed"):
            self._store(at_work=reading.meaning == "working")
        if reading.meaning == "working":
            self._store(ignored="")
        self.reading = reading
        self._advance(reading)
        self._send_report(self._report())

    def would_skip(self, reading: Reading) -> bool:
        """Whether the value ends the open step's cycle, without the value that should come before it."""
        self._follow_the_ledger()
        memo = self._memo
        if memo.subject is None or (self._mapping.start and not memo.started):
            return False
        if memo.stage == "working":
            return reading.meaning in ("idle", "waiting")
        return memo.stage in (None, "interrupted") and reading.meaning in ("idle", "waiting", "done")

    @property
    def explains_work(self) -> bool:
        """Whether the ledger has a step that the machine may be at, or may have ended."""
        device, visit = self._device, self._visit()
        if visit and self.reading and self.reading.meaning != "working":
            return True
        if self._mapping.start and device.command:
            return self._memo.started and self._memo.subject == self._subject()
        return device.busy or self._subject() is not None or bool(visit and visit.doubt)

    def delay(self) -> Delay | None:
        """Those with no remedy end in a doubt or an overrun, which has an alarm of its own."""
        command, reading, memo = self._device.command, self.reading, self._memo
        if command is None or reading is None or memo.subject != self._subject():
            return None
        says = f"it reports {reading.text}"
        if memo.stage == "early":
            return Delay(f"{says}, which came before the part was delivered, so it may yet begin again")
        if memo.stage is not None:
            stands = reading.halted or reading.meaning != "working"
            return Delay(f"{says}, so its work stands still") if stands else None
        if not self._mapping.start:
            return Delay(f"{says}, and has not yet started by itself")
        if memo.started:
            return Delay(f"{says}, and has not yet reacted to its start")
        if lacking := self._lacking(command):
            return Delay(
                f"its start needs the parameter {quote(lacking[0])}, which {command.part} lacks",
                "Add it to the product or the step, and restart the controller. "
                "Or scrap the part, and add an order that has it.",
            )
        if stop := self._stop(command):
            return Delay(f"{says}, and its start is withheld since {stop}")
        until = "a reset has made it idle" if reading.meaning in ("done", "failed") else "it is idle"
        return Delay(f"{says}, and its start is withheld until {until}")

    def lose_track(self, cause: str) -> None:
        self._follow_the_ledger()
        if self._memo.started or self._memo.stage:
            self._store(stage="failed", cause=cause)

    @property
    def is_at_rest(self) -> bool:
        """With no part and no work to follow, only a message can change anything."""
        memo = self._memo
        follows = memo.subject is not None or memo.ignored or self._device.trouble == "unresponsive"
        return not follows and self._device.name not in self._host.ledger.holder

    def step(self, now: float) -> list[Message]:
        self._follow_the_ledger()
        messages: list[Message] = []
        self.wake_at = NEVER
        if self.reading is None or not self._host.is_live(self._device.key):
            self._deadline = NEVER
            return messages
        if self.reading.meaning == "working" and self._memo.stage is None:
            self._advance(self.reading)
        if (command := self._device.command) and self._memo.stage in (None, "early"):
            messages = self._await_work(command, self.reading, now)
        if (report := self._report()) != self._reported:
            self._send_report(report)
        return messages

    def _visit(self) -> Visit | None:
        ledger = self._host.ledger
        return ledger.inside.get(ledger.holder.get(self._device.name, ""))

    def _subject(self) -> str | None:
        """What a cycle would now be for."""
        device = self._device
        if self._mapping.start:
            return f"{device.command.id} {device.command.sent}" if device.command else None
        visit = self._visit()
        if visit is None or visit.slot != device.name or visit.stage == "finished":
            return None
        if self._host.cell.steps[visit.step].kind != "work":  # An empty pallet on its way home.
            return None
        if visit.stage == "working" and visit.doubt:  # The operator's ruling covers all up to then.
            return None
        return f"{visit.part} {visit.step} {device.withdrawn.id if device.withdrawn else 0}"

    def _follow_the_ledger(self) -> None:
        if (subject := self._subject()) != self._memo.subject:
            self._store(**_Memo(subject, ignored=self._memo.ignored, at_work=self._memo.at_work)._asdict())
            self._deadline, self._reset_at = NEVER, 0.0
        if self._memo.ignored and self._memo.stage != "failed":
            visit = self._visit()
            if not (visit and visit.doubt):
                self._store(ignored="")

    def _read_wait(self, reading: Reading) -> Reading:
        """It is part of work that has begun, and so is a change to it after the start."""
        changed = self.reading and self.reading.meaning != "offline" and self.reading.text != reading.text
        started = self._memo.started or (self._device.command and not self._mapping.start)
        if self._memo.at_work or self._memo.stage in ("working", "interrupted") or (started and changed):
            return reading._replace(meaning="working", halted=True, hint=_WAITING_HINT)
        return reading._replace(meaning="idle")

    def _stop(self, command: Command) -> str | None:
        """Why an operator or the calendar allows no start."""
        ledger = self._host.ledger
        if out_of_hours := self._host.out_of_hours(self._device.key):
            return out_of_hours
        if self._device.disabled:
            return "it is out of service"
        if ledger.mode == "paused":
            return "the cell is paused"
        return f"{command.part} is held" if command.part in ledger.held else None

    def _advance(self, reading: Reading) -> None:
        memo, meaning = self._memo, reading.meaning
        if memo.subject is None:
            return
        if meaning == "working":
            if self._mapping.start and not memo.started:
                self._store(stage="failed", cause="it began to work before it was sent a start")
            elif memo.stage != "failed" or self._device.command is None:
                self._store(stage="working", cause="")
        elif memo.stage not in ("working", "interrupted") or meaning in ("passing", "offline"):
            return
        elif meaning in ("fault", "unknown"):
            self._store(stage="interrupted", cause=reading.text)
        elif meaning == "done" and memo.stage == "working":
            self._end()
        elif meaning == "done":
            self._store(stage="failed", cause=f"it went from {memo.cause} to {reading.text} without working")
        elif meaning == "idle" and not self._host.is_live(self._device.key):
            cause = (
                f"it reports {reading.text}, and the end of its work, good or bad, was missed while the "
                "controller was away or could not hear it"
            )
            self._store(stage="failed", cause=cause)
        else:
            self._store(stage="failed", cause=f"its work ended with {reading.text}, which does not mean done")

    def _end(self) -> None:
        ledger = self._host.ledger
        visit = ledger.inside[ledger.holder[self._device.name]]
        if visit.stage != "moving":
            self._store(stage="done")
            return
        # While the vehicle is still on its way to the pick, the work cannot have been on this part.
        fetching = not visit.doubt and ledger.vehicle(str(visit.vehicle)).phase == "accepted"
        self._store(stage=None if fetching else "early")

    def _await_work(self, command: Command, reading: Reading, now: float) -> list[Message]:
        mapping, device = self._mapping, self._device
        unsent = mapping.start and not self._memo.started
        if device.trouble or (unsent and (self._stop(command) or self._lacking(command))):
            self._deadline = NEVER
            return []
        messages = []
        self._deadline = min(self._deadline, now + mapping.start_within_s)
        if mapping.start and unsent:
            values = self._values(command)
            ended = reading.meaning in ("done", "failed")
            if reading.meaning == "idle" or reading.also_idle or (ended and not mapping.reset):
                self._store(started=True)
                self._deadline = now + mapping.start_within_s
                messages.append(Message(*mapping.start.render(values)))
            elif ended and mapping.reset and now < self._deadline:
                if now >= self._reset_at:
                    self._reset_at = now + mapping.start_within_s / _RESETS
                    messages.append(Message(*mapping.reset.render(values)))
                self.wake_at = self._reset_at
        if now < self._deadline:
            self.wake_at = min(self.wake_at, self._deadline)
        elif self._memo.stage == "early":  # It has not begun again, so that cycle was this part's.
            self._store(stage="done")
        else:
            self._give_up(command, reading)
        return messages

    def _give_up(self, command: Command, reading: Reading) -> None:
        mapping = self._mapping
        unsent = mapping.start and not self._memo.started
        what = "did not become idle" if unsent else "was not seen working"
        cause = f"it {what} within {mapping.start_within_s:g} s, and reports {reading.text}"
        name, template = ("reset", mapping.reset) if unsent else ("start", mapping.start)
        if template and reading.meaning != "passing" and not self._lacking(command):
            values = self._values(command)
            cause += f" after the {name} on {quote(template.render(values).topic)}{_hint(reading)}"
            self._store(ignored=cause)
        self._store(stage="failed", cause=cause)

    def _parameters(self, command: Command) -> Values:
        progress = self._host.ledger.any_progress_of(str(command.part))
        return self._host.cell.parameters(command.step, progress.order) if progress else {}

    def _lacking(self, command: Command) -> list[str]:
        return self._mapping.lacking(self._parameters(command))

    def _values(self, command: Command) -> Values:
        step, parameters = self._host.cell.steps[command.step], self._parameters(command)
        return self._mapping.start_values(
            command.id, str(command.part), step.product, step.number, parameters
        )

    def _report(self) -> Report:
        assert self.reading
        device, memo, (meaning, text, *_) = self._device, self._memo, self.reading
        if meaning == "offline":
            return Report(device.key, "offline", detail=text)
        status: Status = "fault"
        if meaning == "fault":
            detail = text + _hint(self.reading)
        elif meaning == "unknown":
            detail = f"{text} is in none of its mapping's lists"
        elif meaning == "working" and memo.subject is None:
            detail = f"it reports {text}, though it has no step to do{_hint(self.reading)}"
        else:
            status, detail = "ok", ""
        echo, phase = device.echo, device.phase
        if device.command and memo.stage not in (None, "early"):
            echo = device.command.id
            phase = "done" if memo.stage == "done" else "failed" if memo.stage == "failed" else "working"
            detail = detail or (memo.cause if phase == "failed" else "")
        elif phase == "working" and not device.command and (meaning != "working" or status == "ok"):
            phase = "working" if status == "fault" else "failed"  # Given up by an operator, and now over.
        if memo.ignored and status == "ok":
            return Report(device.key, status, echo, phase, detail=memo.ignored, trouble="unresponsive")
        return Report(device.key, status, echo, phase, detail=detail)

    def _send_report(self, report: Report) -> None:
        self._reported = report
        self._host.report(report)

    def _store(self, **changes: object) -> None:
        memo = _Memo(*(self._memo._asdict() | changes).values())
        if memo != self._memo:
            self._memo = memo
            self._host.notes[self._note] = json.dumps(memo)
