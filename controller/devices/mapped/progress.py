"""How far a mapped device has come with one command: a step, a set-up, a move or a drive.

The device's state says nothing about which command it is for, so only a whole cycle counts:

    (command sent, or the part is there) -> working -> done

Any other way out of working puts the command in doubt. A device that echoes the command's id says more:
its done counts only with that id, and then also if its work was never seen.
"""

import json
from typing import Literal, NamedTuple

from cell_link.messages import Result
from cell_model.mapping.readings import Reading
from cell_model.mapping.slot_mapping import SlotMapping
from controller.core.ledger import Visit
from controller.devices.adapter import AdapterHost

ENDED = ("done", "failed")
_UNDER_WAY = ("working", "interrupted")
_WAITING_HINT = "if it says so while it waits for a part, list that value under idle"


class Memo(NamedTuple):
    """Kept in the journal: a new field goes last, with a default."""

    subject: str | None = None
    """The work that the other fields are about."""
    started: bool = False
    stage: Literal["working", "interrupted", "early", "done", "failed"] | None = None
    """early: it ended before the vehicle had reported the part delivered."""
    cause: str = ""
    ignored: str = ""
    """How it failed to react to a command or a reset. It outlasts the subject, for as long as the doubt."""
    at_work: bool = False
    """It has worked, on whatever subject, since it was last idle or done."""
    result: Result | None = None
    sent_id: int = 0
    """The last {id}. It outlasts the subject."""
    id_before: int | None = None
    """What the echo showed when that was first sent."""
    was_idle: bool = False
    """Since the command was sent, with no fault after. So a done is not left from the command before."""


class Progress:
    def __init__(self, host: AdapterHost, mapping: SlotMapping) -> None:
        self.device = host.ledger.devices[mapping.key]
        self._host, self._mapping = host, mapping
        self._note = f"mapped cycle {mapping.key.removeprefix('machine/')}"
        self.memo = Memo(*json.loads(host.notes.get(self._note, "[]")))
        if self.is_commanded and self.device.command and self.memo.subject != self.subject():
            # The cell file has changed under open work, which may have been started some other way.
            self.memo = Memo(self.subject(), started=True, sent_id=self.memo.sent_id)

    def store(self, **changes: object) -> None:
        for name, value in changes.items():
            if getattr(self.memo, name) != value:
                self._keep(Memo(*(self.memo._asdict() | changes).values()))
                return

    def fail(self, cause: str) -> None:
        self.store(stage="failed", cause=cause)

    def _keep(self, memo: Memo) -> None:
        self.memo = memo
        self._host.notes[self._note] = json.dumps(memo)

    # The ledger

    @property
    def is_commanded(self) -> bool:
        command = self.device.command
        return not self._mapping.is_self_starting or bool(command and command.action == "setup")

    def visit(self) -> Visit | None:
        """Of the part that a machine holds or is reserved for."""
        ledger = self._host.ledger
        return (
            None if self._mapping.is_vehicle else ledger.inside.get(ledger.holder.get(self.device.name, ""))
        )

    def is_in_doubt(self) -> bool:
        if self._mapping.is_vehicle:
            return self._host.ledger.in_doubt_on(self.device) is not None
        visit = self.visit()
        return bool((visit and visit.doubt) or self.device.failed_setup)

    def subject(self) -> str | None:
        """What a cycle would now be for."""
        device = self.device
        if self.is_commanded:
            return f"{device.command.id} {device.command.sent}" if device.command else None
        visit = self.visit()
        if visit is None or visit.slot != device.name or visit.stage == "finished":
            return None
        if self._host.cell.steps[visit.step].kind != "work":  # An empty pallet on its way home.
            return None
        if visit.stage == "working" and visit.doubt:  # The operator's ruling covers all up to then.
            return None
        return f"{visit.part} {visit.step} {device.withdrawn.id if device.withdrawn else 0}"

    def follow_the_ledger(self) -> bool:
        """Whether the subject has changed."""
        memo, subject = self.memo, self.subject()
        if subject != memo.subject:
            self._keep(Memo(subject, ignored=memo.ignored, at_work=memo.at_work, sent_id=memo.sent_id))
        if memo.ignored and self.memo.stage != "failed" and not self.is_in_doubt():
            self.store(ignored="")
        return subject != memo.subject

    # What a state would mean, for a reader that must judge it before it counts

    def would_skip(self, reading: Reading) -> bool:
        """Whether the value ends the open step's cycle, without the value that should come before it."""
        memo = self.memo
        if memo.subject is None or (self.is_commanded and not memo.started):
            return False
        if memo.stage == "working":
            return reading.meaning in ("idle", "waiting")
        return memo.stage in (None, "interrupted") and reading.meaning in ("idle", "waiting", "done")

    def expects(self, reading: Reading) -> bool:
        """Whether the state raises no doubt and no alarm, and needs no other signal to go with it."""
        memo = self.memo
        if reading.meaning == "working":
            return memo.subject is not None and (memo.started or not self.is_commanded)
        if reading.meaning == "done" and memo.stage == "working":
            return not self._awaits_result() and not self._is_foreign(reading)
        if reading.meaning in ("done", "idle"):
            return memo.stage not in _UNDER_WAY and not self.has_ended_unseen(reading)
        return reading.meaning == "passing"

    def has_ended_unseen(self, reading: Reading) -> bool:
        memo = self.memo
        return memo.stage is None and memo.was_idle and reading.meaning in ENDED and self.is_echoed(reading)

    def is_echoed(self, reading: Reading) -> bool:
        memo = self.memo
        return memo.started and reading.echo == memo.sent_id != memo.id_before

    def _is_foreign(self, reading: Reading) -> bool:
        return reading.echo is not None and self.is_commanded and not self.is_echoed(reading)

    def _awaits_result(self) -> bool:
        visit = self.visit() if self._mapping.gives_results else None
        return visit is not None and self._host.cell.steps[visit.step].rejected is not None

    # What a state does

    def read_wait(self, reading: Reading, last: Reading | None) -> Reading:
        """It is part of work that has begun, and so is a change to it after the start."""
        changed = last and last.meaning != "offline" and last.text != reading.text
        started = self.memo.started or (self.device.command and not self.is_commanded)
        if self.memo.at_work or self.memo.stage in _UNDER_WAY or (started and changed):
            return reading._replace(meaning="working", halted=True, hint=_WAITING_HINT)
        return reading._replace(meaning="idle")

    def advance(self, reading: Reading) -> None:
        memo, meaning, command = self.memo, reading.meaning, self.device.command
        if memo.subject is None or meaning in ("passing", "offline"):
            return
        if meaning == "working":
            if command and self.is_commanded and not memo.started:
                self.fail(f"it began to work before it was sent a {command.action}")
            elif memo.stage != "failed" or command is None:
                self.store(stage="working", cause="")
        elif memo.stage in _UNDER_WAY or self.has_ended_unseen(reading):
            self._leave_work(reading)
        elif reading.echo is not None and memo.started and memo.stage is None and meaning not in ENDED:
            self.store(was_idle=meaning == "idle" and (memo.was_idle or not self.is_echoed(reading)))

    def _leave_work(self, reading: Reading) -> None:
        memo, meaning = self.memo, reading.meaning
        if meaning in ("fault", "unknown"):
            self.store(stage="interrupted", cause=reading.text)
        elif meaning == "done" and self._is_foreign(reading):
            self.fail(f"its work ended with the id {reading.echo}, and not {memo.sent_id}")
        elif meaning == "done" and memo.stage != "interrupted":
            self._end(reading)
        elif meaning == "done":
            self.fail(f"it went from {memo.cause} to {reading.text} without working")
        elif meaning == "idle" and not self._host.is_live(self.device.key):
            self.fail(
                f"it reports {reading.text}, and the end of its work, good or bad, was missed while the "
                "controller was away or could not hear it"
            )
        else:
            self.fail(f"its work ended with {reading.text}, which does not mean done")

    def _end(self, reading: Reading) -> None:
        visit = None if self.is_commanded else self.visit()
        if visit is None or visit.stage != "moving":
            self.store(stage="done", result=reading.result)
            return
        # While the vehicle is still on its way to the pick, the work cannot have been on this part.
        fetching = not visit.doubt and self._host.ledger.vehicle(str(visit.vehicle)).phase == "accepted"
        self.store(stage=None if fetching else "early", result=reading.result)
