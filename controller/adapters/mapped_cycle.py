"""Follows one step on a machine that echoes no command id.

The machine's state says nothing about which part it is for, so only a whole cycle counts:

    (start sent, or the part is there) -> working -> done

Any other way out of working puts the step in doubt, and so does a start that shows no effect.
A start is sent once. The note that says so is on disk before it goes out.
"""

import json
from typing import Literal, NamedTuple

from cell_model.mapping import Reading, SlotMapping
from cell_model.messages import Phase, Status
from cell_model.node import NEVER, Message
from controller.adapters.base import Report, Site
from controller.core.ledger import Command

_RESETS = 3
"""How often a reset is sent within the time allowed for a start."""


class _Memo(NamedTuple):
    """Kept in the journal: a new field goes last, with a default."""

    subject: str | None = None
    """The work that the other fields are about."""
    started: bool = False
    stage: Literal["working", "interrupted", "early", "done", "failed"] | None = None
    """early: it ended before the vehicle had reported the part delivered."""
    cause: str = ""


class Cycle:
    def __init__(self, site: Site, mapping: SlotMapping) -> None:
        self.reading: Reading | None = None
        self.wake_at = NEVER
        self._site, self._mapping = site, mapping
        self._device = site.ledger.machine(mapping.slot)
        self._note = f"mapped cycle {mapping.slot}"
        self._memo = _Memo(*json.loads(site.notes.get(self._note, "[]")))
        self._deadline, self._reset_at = NEVER, 0.0
        self._reported: Report | None = None
        if mapping.start and self._device.command and self._memo.subject != self._subject():
            # The cell file has changed under an open step, which may have been started some other way.
            self._memo = _Memo(self._subject(), started=True)

    def hear(self, reading: Reading) -> None:
        self._follow_the_ledger()
        self.reading = reading
        self._advance(reading)
        self._tell(self._report())

    def lose_track(self, cause: str) -> None:
        self._follow_the_ledger()
        if self._memo.started or self._memo.stage:
            self._keep(stage="failed", cause=cause)

    @property
    def is_at_rest(self) -> bool:
        """With no part and no work to follow, only a message can change anything."""
        return self._memo.subject is None and self._device.name not in self._site.ledger.holder

    def step(self, now: float) -> list[Message]:
        self._follow_the_ledger()
        messages: list[Message] = []
        self.wake_at = NEVER
        if self.reading is None or not self._site.is_live(self._device.key):
            self._deadline = NEVER
            return messages
        if self.reading.meaning == "working" and self._memo.stage is None:
            self._advance(self.reading)
        if (command := self._device.command) and self._memo.stage in (None, "early"):
            messages = self._await_work(command, self.reading, now)
        if (report := self._report()) != self._reported:
            self._tell(report)
        return messages

    def _subject(self) -> str | None:
        """What a cycle would now be for."""
        device, ledger = self._device, self._site.ledger
        if self._mapping.start:
            return f"{device.command.id} {device.command.sent}" if device.command else None
        visit = ledger.inside.get(ledger.holder.get(device.name, ""))
        if visit is None or visit.slot != device.name or visit.stage == "finished":
            return None
        if visit.stage == "working" and visit.doubt:  # The operator's ruling covers all up to then.
            return None
        return f"{visit.part} {visit.step} {device.withdrawn.id if device.withdrawn else 0}"

    def _follow_the_ledger(self) -> None:
        if (subject := self._subject()) != self._memo.subject:
            self._keep(**_Memo(subject)._asdict())
            self._deadline, self._reset_at = NEVER, 0.0

    def _advance(self, reading: Reading) -> None:
        memo, meaning = self._memo, reading.meaning
        if memo.subject is None:
            return
        if meaning == "working":
            if self._mapping.start and not memo.started:
                self._keep(stage="failed", cause="it began to work before it was sent a start")
            elif memo.stage != "failed" or self._device.command is None:
                self._keep(stage="working", cause="")
        elif memo.stage not in ("working", "interrupted") or meaning in ("passing", "offline"):
            return
        elif meaning in ("fault", "unknown"):
            self._keep(stage="interrupted", cause=reading.text)
        elif meaning == "done" and memo.stage == "working":
            self._end()
        elif meaning == "done":
            self._keep(stage="failed", cause=f"it went from {memo.cause} to {reading.text} without working")
        else:
            self._keep(stage="failed", cause=f"its work ended with {reading.text}, which does not mean done")

    def _end(self) -> None:
        ledger = self._site.ledger
        visit = ledger.inside[ledger.holder[self._device.name]]
        if visit.stage != "moving":
            self._keep(stage="done")
            return
        # While the vehicle is still on its way to the pick, the work cannot have been on this part.
        fetching = not visit.doubt and ledger.vehicle(str(visit.vehicle)).phase == "accepted"
        self._keep(stage=None if fetching else "early")

    def _await_work(self, command: Command, reading: Reading, now: float) -> list[Message]:
        mapping, device, ledger = self._mapping, self._device, self._site.ledger
        unsent = mapping.start and not self._memo.started
        stopped = device.disabled or ledger.mode == "paused" or command.part in ledger.held
        if device.trouble or (unsent and stopped):
            self._deadline = NEVER
            return []
        messages = []
        self._deadline = min(self._deadline, now + mapping.start_within_s)
        if mapping.start and unsent:
            job = mapping.job(command.id, str(command.part), self._site.cell.steps[command.step])
            ended = reading.meaning in ("done", "failed")
            if reading.meaning == "idle" or reading.also_idle or (ended and not mapping.reset):
                self._keep(started=True)
                self._deadline = now + mapping.start_within_s
                messages.append(mapping.start.render(job))
            elif ended and mapping.reset and now < self._deadline:
                if now >= self._reset_at:
                    self._reset_at = now + mapping.start_within_s / _RESETS
                    messages.append(mapping.reset.render(job))
                self.wake_at = self._reset_at
        if now < self._deadline:
            self.wake_at = min(self.wake_at, self._deadline)
        elif self._memo.stage == "early":  # It has not begun again, so that cycle was this part's.
            self._keep(stage="done")
        else:
            what = "did not become idle" if unsent else "was not seen working"
            cause = f"it {what} within {mapping.start_within_s:g} s, and reports {reading.text}"
            self._keep(stage="failed", cause=cause)
        return messages

    def _report(self) -> Report:
        assert self.reading
        device, memo, (meaning, text, *_) = self._device, self._memo, self.reading
        if meaning == "offline":
            return Report(device.key, "offline", detail=text)
        status: Status = "fault"
        if meaning == "fault":
            detail = text
        elif meaning == "unknown":
            detail = f"{text} is in none of its mapping's lists"
        elif meaning == "working" and memo.subject is None:
            detail = f"it reports {text}, though it has no step to do"
        else:
            status, detail = "ok", ""
        echo: int = device.echo
        phase: Phase | None = device.phase
        if device.command and memo.stage not in (None, "early"):
            echo = device.command.id
            phase = "done" if memo.stage == "done" else "failed" if memo.stage == "failed" else "working"
            detail = detail or (memo.cause if phase == "failed" else "")
        elif phase == "working" and not device.command and (meaning != "working" or status == "ok"):
            phase = "working" if status == "fault" else "failed"  # Given up by an operator, and now over.
        return Report(device.key, status, echo, phase, detail=detail)

    def _tell(self, report: Report) -> None:
        self._reported = report
        self._site.report(report)

    def _keep(self, **changes: object) -> None:
        memo = _Memo(*(self._memo._asdict() | changes).values())
        if memo != self._memo:
            self._memo = memo
            self._site.notes[self._note] = json.dumps(memo)
