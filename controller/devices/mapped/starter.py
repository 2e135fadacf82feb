"""Gets a mapped device to begin its command, or gives that up.

A command is sent once. The note that says so is on disk before it goes out. Only a device that still echoes
the id before, on a connection that has not broken since, is known not to have had it, and gets it again.
"""

from cell_link.node import NEVER, Message
from cell_model.errors import quote
from cell_model.mapping.readings import Reading
from cell_model.mapping.slot_mapping import Action, SlotMapping
from controller.core.ledger import Command
from controller.devices.adapter import AdapterHost, Delay
from controller.devices.mapped.command_values import CommandValues
from controller.devices.mapped.progress import ENDED, Progress
from controller.devices.mapped.writer import Writer

_ATTEMPTS = 3
"""How often a reset, or a command that may be repeated, is sent within the time allowed for it."""


def hint_of(reading: Reading) -> str:
    return reading.hint and f": {reading.hint}"


class Starter:
    def __init__(self, host: AdapterHost, mapping: SlotMapping, progress: Progress, writer: Writer) -> None:
        self.wake_at = NEVER
        self._host, self._mapping, self._progress, self._writer = host, mapping, progress, writer
        self._device, self._values = progress.device, CommandValues(host, mapping)
        self._deadline, self._again_at = NEVER, 0.0
        self._may_repeat = False

    def begin_anew(self) -> None:
        self._deadline, self._again_at, self._may_repeat = NEVER, 0.0, False

    def stop_the_clock(self) -> None:
        """The device cannot be expected to react now."""
        self._deadline = NEVER

    def notice(self, reading: Reading) -> None:
        self._may_repeat = self._may_repeat and reading.echo == self._progress.memo.id_before

    def awaits_reaction(self, reading: Reading) -> bool:
        """To the command or the reset whose bit is high."""
        memo = self._progress.memo
        if memo.subject is None or memo.stage is not None or reading.meaning in ("fault", "unknown"):
            return False
        if self._writer.held == "reset":
            return reading.meaning in ENDED
        return memo.started and not self._progress.is_echoed(reading)

    def delay(self, command: Command, reading: Reading) -> Delay:
        says, action, failure = f"it reports {reading.text}", command.action, self._writer.failure
        if not self._progress.is_commanded:
            return Delay(f"{says}, and has not yet started by itself")
        if self._progress.memo.started:
            why = f", of which {failure.cause}" if failure else ""
            return Delay(f"{says}, and has not yet reacted to its {action}{why}")
        if lacking := self._values.lacking(command):
            return Delay(
                f"its start needs the parameter {quote(lacking[0])}, which {command.part} lacks",
                "Add it to the product or the step, and restart the controller. "
                "Or scrap the part, and add an order that has it.",
            )
        if stop := self._stop(command):
            return Delay(f"{says}, and its {action} is withheld since {stop}")
        until = "a reset has made it idle" if reading.meaning in ENDED else "it is idle"
        return Delay(f"{says}, and its {action} is withheld until {until}")

    def step(self, command: Command, reading: Reading, now: float) -> list[Message]:
        """For as long as its work has not been seen."""
        mapping, writer, memo = self._mapping, self._writer, self._progress.memo
        unsent = self._progress.is_commanded and not memo.started
        ended, has_reset = reading.meaning in ENDED, "reset" in mapping.instructions
        is_ready = reading.meaning == "idle" or reading.also_idle or (ended and not has_reset)
        self.wake_at, messages = NEVER, []
        is_withheld = unsent and (self._stop(command) or self._values.lacking(command))
        if self._device.trouble or is_withheld or (unsent and is_ready and not writer.is_free):
            self._deadline = NEVER
            return []
        self._deadline = min(self._deadline, now + self._patience_s(command))
        if unsent and is_ready:
            messages = self._start(command, reading, now)
        elif unsent and ended:
            messages = self._attempt("reset", command, reading, now)
        elif is_ready and self._may_repeat and not self._stop(command):
            messages = self._attempt(command.action, command, reading, now)
        elif memo.started and writer.is_cut_short:  # Work that begins now would not be this command's.
            self._give_up(command, reading)
            return []
        if now < (deadline := max(self._deadline, writer.quiet_at)):
            self.wake_at = min(self.wake_at, deadline)
        elif memo.stage == "early":  # It has not begun again, so that cycle was this part's.
            self._progress.store(stage="done")
        else:
            self._give_up(command, reading)
        return messages

    def _patience_s(self, command: Command) -> float:
        """Nobody rules on a drive that is given up, and one that began late would pass for the next move."""
        return self._mapping.start_within_s * (2 if command.action == "goto" else 1)

    def _stop(self, command: Command) -> str | None:
        """Why an operator, the calendar or the controller's own state allows no command."""
        ledger = self._host.ledger
        if out_of_hours := self._host.out_of_hours(self._device.key):
            return out_of_hours
        if self._device.disabled:
            return "it is out of service"
        if ledger.mode == "paused":
            return "the cell is paused"
        if command.part in ledger.held:
            return f"{command.part} is held"
        return ledger.standby and f"the controller stands by ({ledger.standby})"

    def _start(self, command: Command, reading: Reading, now: float) -> list[Message]:
        sent_id, was_idle = self._id(command, reading), reading.echo is not None and reading.meaning == "idle"
        self._progress.store(started=True, sent_id=sent_id, id_before=reading.echo, was_idle=was_idle)
        self._deadline = now + self._patience_s(command)
        self._again_at = now + self._mapping.start_within_s / _ATTEMPTS
        self._may_repeat = self._writer.has_echo_on_its_connection
        message = self._writer.send(command.action, self._values.of(command, sent_id))
        return [message, *self._values.left_out(command)]

    def _id(self, command: Command, reading: Reading) -> int:
        """Never 0, and never what the echo shows already, as it may after a wrap or in a new run."""
        memo = self._progress.memo
        if memo.started:
            return memo.sent_id
        largest = self._writer.largest_id()
        if reading.echo is None:
            return (command.id - 1) % largest + 1
        following = max(memo.sent_id, reading.echo) % largest + 1
        return following % largest + 1 if following == reading.echo else following

    def _attempt(self, action: Action, command: Command, reading: Reading, now: float) -> list[Message]:
        """Before a second one, its bit is lowered, and the device is given time to show what it has had."""
        writer, messages = self._writer, []
        if now >= self._deadline:
            return []
        if now >= self._again_at:
            writer.release()
            if writer.is_free and (not self._again_at or now >= writer.quiet_at):
                self._again_at = now + self._mapping.start_within_s / _ATTEMPTS
                messages.append(writer.send(action, self._values.of(command, self._id(command, reading))))
            else:
                messages += writer.step(now)
        self.wake_at = self._again_at if now < self._again_at else writer.quiet_at
        return messages

    def _give_up(self, command: Command, reading: Reading) -> None:
        mapping, progress, writer = self._mapping, self._progress, self._writer
        unsent = progress.is_commanded and not progress.memo.started
        action: Action = "reset" if unsent else command.action
        what = "did not become idle" if unsent else "was not seen working"
        cause = f"it {what} within {self._patience_s(command):g} s, and reports {reading.text}"
        if writer.failure and writer.is_cut_short and not unsent:
            cause = f"it has not had all of its {action}: {writer.failure.cause}"
            progress.store(ignored=cause)
        elif (
            action in mapping.instructions
            and reading.meaning != "passing"
            and not self._values.lacking(command)
        ):
            values = self._values.of(command, self._id(command, reading))
            cause += f" after {writer.describe(action, values)}{hint_of(reading)}"
            progress.store(ignored=cause)
        progress.fail(cause)
        writer.release()
