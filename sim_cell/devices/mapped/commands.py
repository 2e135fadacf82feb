"""Tells which command of a mapping a message or a write is, and what it says."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping

from cell_link.node import Message
from cell_link.topic_dots import slashed
from cell_model.mapping.signals import same
from cell_model.mapping.slot_mapping import Action, SlotMapping
from cell_model.mapping.templates import Template, Values, as_text, placeholders
from cell_model.mapping.writes import Write, WriteList
from sim_cell.devices.mapped.payloads import TemplateMatcher


class Received(ABC):
    """A command as a device has it."""

    action: Action
    words: Mapping[str, str]
    """What stood in the place of each placeholder."""

    @property
    def id(self) -> int:
        text = self.words.get("id", "0").removesuffix(".0")[:18]
        return int(text) if text.isdecimal() else 0

    @abstractmethod
    def fits(self, values: Values) -> bool:
        """Whether these values give it. A placeholder that they lack may stand for anything."""


class ReceivedMessage(Received):
    def __init__(
        self, action: Action, message: Message, words: Mapping[str, str], mapping: SlotMapping
    ) -> None:
        self.action, self.words = action, words
        self._message, self._mapping = message, mapping

    def __str__(self) -> str:
        return repr(self._message.payload[:200])

    def fits(self, values: Values) -> bool:
        template, message = self._mapping.instructions[self.action], self._message
        assert isinstance(template, Template)
        if not all(word in values for word in template.used):
            return TemplateMatcher(template, self._mapping, values).words(message) is not None
        due = template.render(values)
        return (slashed(due.topic), due.payload) == (slashed(message.topic), message.payload)


class MessageCommands:
    """Over MQTT. A message with a `then` counts only after that, as a bit does."""

    def __init__(self, mapping: SlotMapping) -> None:
        self._mapping = mapping
        templates = {a: each for a, each in mapping.instructions.items() if isinstance(each, Template)}
        matchers = {action: TemplateMatcher(each, mapping) for action, each in templates.items()}
        self.subscriptions = [matcher.subscription for matcher in matchers.values()]
        # A bare placeholder passes for any message, so the one that says most is tried first.
        self._matchers = sorted(matchers.items(), key=lambda each: (each[0] != "reset", -each[1].fixed))
        self._lowerings = {
            a: t.afterwards.render(mapping.names) for a, t in templates.items() if t.afterwards
        }
        self.high: set[Action] = set()

    def read(self, message: Message) -> Received | None:
        heard = (slashed(message.topic), message.payload)
        lowered = {a for a, own in self._lowerings.items() if (slashed(own.topic), own.payload) == heard}
        self.high -= lowered
        for action, matcher in self._matchers:
            if action not in lowered and (words := matcher.words(message)) is not None:
                if action in self.high:
                    return None
                self.high |= self._lowerings.keys() & {action}
                return ReceivedMessage(action, message, words, self._mapping)
        return None


class ReceivedWrites(Received):
    def __init__(self, action: Action, mapping: SlotMapping, memory: Mapping[str, object]) -> None:
        """It takes whatever the memory holds, also a value that is left from the command before."""
        instruction = mapping.instructions[action]
        assert isinstance(instruction, WriteList)
        self.action, self._mapping = action, mapping
        self._pairs = list(_pairs(instruction, memory))
        self.words = {word: text for pair in self._pairs for word, text in self._words_in(*pair).items()}

    def __str__(self) -> str:
        return ", ".join(as_text(found) for _, found in self._pairs)

    def fits(self, values: Values) -> bool:
        for stated, found in self._pairs:
            if all(word in values for word in placeholders(stated)):
                (due,) = WriteList((Write("", stated),)).render(values)
                if not same(due.value, found):
                    return False
        return True

    def _words_in(self, stated: object, found: object) -> dict[str, str]:
        used = list(placeholders(stated))
        text = as_text(int(found) if isinstance(found, float) and found.is_integer() else found)
        if not used or stated == f"{{{used[0]}}}":
            return dict.fromkeys(used, text)
        matcher = TemplateMatcher(Template("write", stated), self._mapping)
        return matcher.words(Message("write", text.encode())) or {}


def _pairs(instruction: WriteList, memory: Mapping[str, object]) -> Iterator[tuple[object, object]]:
    """Each stated value or argument, with what has come for it. Of two for one address, the last counts."""
    for address, stated in {write.address: write.value for write in instruction.writes}.items():
        found = memory.get(address)
        if isinstance(stated, list):
            yield from zip(stated, found if isinstance(found, list) else [None] * len(stated), strict=False)
        else:
            yield stated, found


class WrittenCommands:
    """On a connection. The last write of a list sets its command off."""

    def __init__(self, mapping: SlotMapping) -> None:
        self._mapping = mapping
        lists = {a: each for a, each in mapping.instructions.items() if isinstance(each, WriteList)}
        self._lists = dict(sorted(lists.items(), key=lambda each: -len(each[1].writes)))
        self.at_rest = {write.address: write.value for each in lists.values() for write in each.afterwards}
        self.addresses = {write.address for each in lists.values() for write in each.writes}

    def high(self, memory: Mapping[str, object]) -> list[str]:
        return [address for address, value in self.at_rest.items() if not same(memory[address], value)]

    def read(self, address: str, memory: Mapping[str, object]) -> Received | None:
        """After a write to the address."""
        if address in self.at_rest and same(memory[address], self.at_rest[address]):
            return None
        for action, each in self._lists.items():
            if each.writes[-1].address == address:
                received = ReceivedWrites(action, self._mapping, memory)
                if received.fits(self._mapping.names):
                    return received
        return None
