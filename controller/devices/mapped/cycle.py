"""The one cycle of every mapped machine and vehicle, whatever carries its signals.

A reader hands it each state that counts. `progress` says what that means for the open command, `starter`
what is to be sent, and `writer` sends it. The cycle tells the controller, in the terms of its own protocol.
"""

from cell_link.messages import Phase, Status
from cell_link.node import NEVER, Message
from cell_model.mapping.readings import Reading
from cell_model.mapping.slot_mapping import SlotMapping
from controller.core.ledger import Command
from controller.devices.adapter import AdapterHost, Delay, Report, Sign
from controller.devices.mapped.channel import Channel
from controller.devices.mapped.progress import ENDED, Progress
from controller.devices.mapped.starter import Starter, hint_of
from controller.devices.mapped.writer import Writer


class Cycle:
    def __init__(self, host: AdapterHost, mapping: SlotMapping, channel: Channel | None = None) -> None:
        self.reading: Reading | None = None
        self.wake_at = NEVER
        self.writer = Writer(host, mapping, channel)
        self._host, self._mapping, self._progress = host, mapping, Progress(host, mapping)
        self._device = self._progress.device
        self._starter = Starter(host, mapping, self._progress, self.writer)
        self._reported: Report | None = None
        self._rests_with: tuple[Command | None] | None = None
        """It needs no step for as long as this is the device's command."""

    def progress(self) -> Progress:
        """Up to date with the ledger."""
        if self._progress.follow_the_ledger():
            self._starter.begin_anew()
            self._rests_with = None
        return self._progress

    def receive(self, reading: Reading) -> None:
        progress, last, self._rests_with = self.progress(), self.reading, None
        if reading.meaning == "waiting":
            reading = progress.read_wait(reading, last)
        if reading.meaning in ("working", "idle", *ENDED):
            progress.store(at_work=reading.meaning == "working")
        if reading.meaning == "working":
            progress.store(ignored="")
        if last and last.meaning == "offline" and reading.meaning != "offline":
            self.writer.link()
        self.reading = reading
        self._starter.notice(reading)
        progress.advance(reading)
        self._send_report(self._report())

    def repeat_report(self) -> None:
        if self._reported and self._host.is_live(self._device.key):
            self._send_report(self._report())

    def lose_track(self, cause: str) -> None:
        progress, self._rests_with = self.progress(), None
        if progress.memo.started or progress.memo.stage:
            progress.fail(cause)

    @property
    def explains_work(self) -> bool:
        """Whether the ledger has work that the device may be at, or may have ended."""
        device, progress = self._device, self._progress
        if progress.visit() and self.reading and self.reading.meaning != "working":
            return True
        if progress.is_commanded and device.command:
            return progress.memo.started and progress.memo.subject == progress.subject()
        return device.busy or progress.subject() is not None or progress.is_in_doubt()

    def sign_of_work(self) -> Sign | None:
        """A vehicle may only be driving."""
        if self.reading is None or self.reading.meaning != "working":
            return None
        text = f"reports {self.reading.text}, which means that it is at work"
        return Sign("ended" if self._mapping.is_vehicle else "part", text)

    def delay(self) -> Delay | None:
        """Those with no remedy end in a doubt or an overrun, which has an alarm of its own."""
        command, reading, memo = self._device.command, self.reading, self._progress.memo
        if self.writer.stuck:
            remedy = "Check the address with `unjam doctor`. The device gets nothing else before that write."
            return Delay(f"a bit may have been left high: {self.writer.stuck}", remedy)
        if command is None or reading is None or memo.subject != self._progress.subject():
            return None
        says = f"it reports {reading.text}"
        if memo.stage == "early":
            return Delay(f"{says}, which came before the part was delivered, so it may yet begin again")
        if memo.stage is not None:
            stands = reading.halted or reading.meaning != "working"
            return Delay(f"{says}, so its work stands still") if stands else None
        return self._starter.delay(command, reading)

    @property
    def is_at_rest(self) -> bool:
        """Whether only a message can change anything."""
        memo, device = self._progress.memo, self._device
        if not self.writer.is_free or memo.ignored or device.trouble == "unresponsive":
            return False
        if self._rests_with and self._rests_with[0] is device.command:
            return True
        return memo.subject is None and not device.command and not self._progress.visit()

    def step(self, now: float, *, may_send: bool = True) -> list[Message]:
        progress, writer, starter = self.progress(), self.writer, self._starter
        self.wake_at, self._rests_with = NEVER, None
        reading = self.reading if self._host.is_live(self._device.key) else None
        if reading and reading.meaning == "working" and progress.memo.stage is None:
            progress.advance(reading)
        if writer.held and not (reading and starter.awaits_reaction(reading)):
            writer.release()
        messages = writer.step(now)
        if reading is None:
            starter.stop_the_clock()
        else:
            if (command := self._device.command) and progress.memo.stage in (None, "early") and may_send:
                messages += starter.step(command, reading, now) + writer.step(now)
                self.wake_at = starter.wake_at
            if (report := self._report()) != self._reported:
                self._send_report(report)
            elif not self._mapping.is_self_starting and progress.memo.stage == (command and "working"):
                self._rests_with = (command,)
        self.wake_at = min(self.wake_at, writer.wake_at)
        return messages

    def _report(self) -> Report:
        assert self.reading
        device, memo, reading = self._device, self._progress.memo, self.reading
        meaning, text = reading.meaning, reading.text
        if meaning == "offline":
            return Report(device.key, "offline", detail=text)
        status: Status = "fault"
        if meaning == "fault":
            detail = text + hint_of(reading)
        elif meaning == "unknown":
            detail = f"{text} is in none of its mapping's lists"
        elif meaning == "working" and memo.subject is None and device.phase != "accepted":
            work = "move to make" if self._mapping.is_vehicle else "step to do"
            detail = f"it reports {text}, though it has no {work}{hint_of(reading)}"
        else:
            status, detail = "ok", ""
        echo, phase, result = device.echo, device.phase, None
        at_work: Phase = "accepted" if self._mapping.is_vehicle else "working"
        if device.command and memo.stage not in (None, "early"):
            echo, result = device.command.id, memo.result
            phase = "done" if memo.stage == "done" else "failed" if memo.stage == "failed" else at_work
            detail = detail or (memo.cause if phase == "failed" else "")
        elif phase == at_work and not device.command and status == "ok":
            phase = self._after_ruling(reading)
        report = Report(device.key, status, echo, phase, reading.has_part, detail=detail, result=result)
        if memo.ignored and status == "ok":
            return report._replace(detail=memo.ignored, trouble="unresponsive")
        return report

    def _after_ruling(self, reading: Reading) -> Phase:
        """Of work that an operator has given up. A move that goes on overtakes the ruling."""
        withdrawn = self._device.withdrawn
        if self._mapping.is_vehicle and reading.meaning in ("working", "passing"):
            return "accepted"
        return "done" if reading.meaning == "done" and withdrawn and withdrawn.action != "start" else "failed"

    def _send_report(self, report: Report) -> None:
        self._reported = report
        self._host.report(report)
