"""Sends one device's commands, one at a time, and takes each start bit back."""

from cell_link.connections.exchange import Answer, argument_address
from cell_link.node import NEVER, Message
from cell_model.errors import quote
from cell_model.mapping.slot_mapping import Action, SlotMapping
from cell_model.mapping.templates import Template, Values, placeholders
from cell_model.mapping.value_types import largest_id
from cell_model.mapping.writes import Write, WriteList
from controller.devices.adapter import AdapterHost
from controller.devices.mapped.channel import Channel

_RETRY_S = 1.0


class Writer:
    """Every `then` is owed after a start of the controller, and after each break. Nothing goes before it."""

    def __init__(self, host: AdapterHost, mapping: SlotMapping, channel: Channel | None) -> None:
        self.held: Action | None = None
        """The command whose `then` is still to come."""
        self.failure: Answer | None = None
        """Of the last command's writes."""
        self.is_cut_short = False
        """Its last write is known not to have been made."""
        self.stuck = ""
        """Why a `then` cannot be written."""
        self._host, self._mapping = host, mapping
        self._afterwards = {a: each.afterwards for a, each in mapping.instructions.items() if each.afterwards}
        has_writes = any(isinstance(each, WriteList) for each in mapping.instructions.values())
        self._channel = channel if has_writes else None
        self._settle_s = mapping.signals.settle_s if mapping.signals else min(mapping.start_within_s / 10, 1)
        self._owed: list[Write | Template] = []
        self._sent: list[Write] = []
        """The writes that await their answer."""
        self._quiet_at = self._retry_at = -NEVER
        self.lower_all()

    @property
    def is_free(self) -> bool:
        return not (self.held or self._owed or self._sent)

    @property
    def has_echo_on_its_connection(self) -> bool:
        """Over a broker, nothing shows whether the device's own line has broken."""
        signals = self._mapping.signals
        return bool(self._channel and signals and isinstance(signals.sources.get(signals.echo or ""), str))

    @property
    def quiet_at(self) -> float:
        """From when the device's signals show what all that was sent has done."""
        return NEVER if self._owed or self._sent else self._quiet_at

    @property
    def wake_at(self) -> float:
        return self._retry_at if self._owed and not self._sent and self._may_write() else NEVER

    def send(self, action: Action, values: Values) -> Message:
        """It must be free."""
        instruction = self._mapping.instructions[action]
        self.held = action if action in self._afterwards else None
        self.failure, self.is_cut_short = None, False
        if isinstance(instruction, Template):
            return Message(*instruction.render(values))
        assert self._channel
        self._sent = instruction.render(values)
        return self._channel.request(self._sent, self._answered)

    def release(self) -> None:
        if self.held:
            self._owe(self.held)
            self.held = None

    def lower_all(self) -> None:
        self.held = None
        for action in self._afterwards:
            self._owe(action)

    def follow_connection(self) -> None:
        """It may have been lost, and with it the answer."""
        if self._channel and not self._channel.is_up:
            self._sent, self._retry_at, self.stuck = [], -NEVER, ""
            self.lower_all()

    def link(self) -> None:
        """The broker has been lost, or is back."""
        if self._channel is None:
            self.lower_all()

    def step(self, now: float) -> list[Message]:
        if not self._owed or self._sent or now < self._retry_at or not self._may_write():
            return []
        owed, self._owed = self._owed, []
        if self._channel is None:
            self._quiet_at = now + self._settle_s
            return [Message(*each.render(self._mapping.names)) for each in owed if isinstance(each, Template)]
        self._sent = [each for each in owed if isinstance(each, Write)]
        return [self._channel.request(self._sent, self._lowered)]

    def final_messages(self, now: float) -> list[Message]:
        """A list that is still under way is not overtaken: its bit waits for the next start."""
        self.release()
        self._retry_at = -NEVER
        return self.step(now)

    def largest_id(self) -> int:
        """That fits every address which an id passes through."""
        signals, types = self._mapping.signals, self._channel.types if self._channel else {}
        addresses = [str(signals.sources[signals.echo])] if signals and signals.echo else []
        for each in self._mapping.instructions.values():
            for write in each.writes if isinstance(each, WriteList) else ():
                if write.is_call:
                    ids = (n for n, value in enumerate(write.value) if "id" in placeholders(value))
                    addresses += [argument_address(write.address, n) for n in ids]
                elif "id" in placeholders(write.value):
                    addresses.append(write.address)
        return min((largest_id(types.get(address)) for address in addresses), default=largest_id(None))

    def describe(self, action: Action, values: Values) -> str:
        """Completes "after ..."."""
        instruction = self._mapping.instructions[action]
        if isinstance(instruction, Template):
            return f"the {action} on {quote(instruction.render(values).topic)}"
        failure = f", of which {self.failure.cause}" if self.failure else ""
        return f"the {action} at {instruction.writes[-1].address}{failure}"

    def _may_write(self) -> bool:
        if self._channel is None:
            return not self._host.ledger.standby
        return self._channel.is_up and self._host.is_alone()

    def _owe(self, action: Action) -> None:
        afterwards = self._afterwards[action]
        owed = [afterwards] if isinstance(afterwards, Template) else afterwards
        self._owed += [each for each in owed if each not in self._owed]

    def _answered(self, answer: Answer, now: float) -> None:
        left, self._sent, self._quiet_at = len(self._sent) - answer.written, [], now + self._settle_s
        self.failure = answer if left else None
        self.is_cut_short = left > 1 or answer.is_refused

    def _lowered(self, answer: Answer, now: float) -> None:
        left, self._sent, self._quiet_at = self._sent[answer.written :], [], now + self._settle_s
        self.stuck = answer.cause
        if left:  # One that keeps failing goes last, so that it holds up no other.
            self._owed += [write for write in (*left[1:], left[0]) if write not in self._owed]
            self._retry_at = now + min(_RETRY_S, self._mapping.start_within_s / 10)
