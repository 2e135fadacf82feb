"""What the doctor can tell of a mapped machine beyond its adapter's reports."""

from collections.abc import Iterator, Sequence
from itertools import islice

from cell_link.node import Message
from cell_model.errors import InputError, quote, suggest
from cell_model.mapping.readings import DecodedPayload, Reading
from cell_model.mapping.slot_mapping import SlotMapping
from cell_model.mapping.templates import as_text

_KEPT = 5
_TAGS = 2_000


def remember(texts: list[str], text: str) -> None:
    """Keep the first few that differ."""
    if text not in texts and len(texts) < _KEPT:
        texts.append(text)


class MappedRecord:
    def __init__(self, mapping: SlotMapping) -> None:
        self.mapping = mapping
        self.reading: Reading | None = None
        self.retained: Message | None = None
        self.live: Message | None = None
        """The last state that did not come from the broker's store."""
        self.was_meant = False
        """Whether the last message on its topic was about this machine."""
        self._unknown: list[str] = []
        self._errors: list[str] = []
        self._tags: set[str] | None = None
        self._name: Reading | None = None
        self._number: Reading | None = None

    @staticmethod
    def show(records: Sequence["MappedRecord"], message: Message) -> None:
        """Let each machine on the message's topic read it."""
        if not records:
            return
        errors: dict[MappedRecord, InputError] = {}
        try:
            decoded = DecodedPayload(message.payload)
        except InputError as error:
            errors = dict.fromkeys(records, error)
        for record in () if errors else records:
            try:
                record._read(decoded, message)
            except InputError as error:
                errors[record] = error
        # On a shared topic, a message need not be about every machine.
        for_another = any(record.was_meant for record in records if record not in errors)
        for record, error_of_it in errors.items():
            record.was_meant = not (for_another and record.reading)
            if record.was_meant:
                remember(record._errors, str(error_of_it))

    def _read(self, decoded: DecodedPayload, message: Message) -> None:
        mapping = self.mapping
        self.was_meant = False
        if mapping.is_will(message.topic, decoded):
            return
        for reading in mapping.read(decoded):
            if message.topic != mapping.name_topic:
                self._number = reading
                if self._name:  # The name counts, as it does for the controller.
                    self.was_meant = True
                    continue
            elif reading.meaning == "unknown":
                continue
            else:
                if self._name is None:
                    self._unknown.clear()
                self._name = reading
            if self.reading is None and mapping.path and not mapping.where:
                self._errors.clear()  # They may have been other machines' messages.
            self.reading, self.was_meant = reading, True
            self.retained, self.live = (message, self.live) if message.retain else (self.retained, message)
            if reading.meaning == "unknown":
                remember(self._unknown, reading.text)
        if mapping.where and self.reading is None:
            self._tags = self._tags or set()
            self._tags.update(islice(decoded.by(next(iter(mapping.where))), max(_TAGS - len(self._tags), 0)))

    def missing_tag(self) -> str | None:
        """Set when messages come on its topic, but none is about it."""
        if self.reading or self._tags is None:
            return None
        hint = suggest(as_text(next(iter(self.mapping.where.values()))), sorted(self._tags))
        hint = hint if self._tags else "No object in them has that key."
        return f"Messages come on its topic, but none has {self.mapping.wanted}. {hint}"

    def problems(self) -> Iterator[str]:
        for error in self._errors:
            yield f"A message could not be read: {error.removesuffix('.')}" + "." * (not error.endswith("?"))
        for text in self._unknown:
            remedy = "Add it to idle, working, waiting, done, failed, fault, passing or offline."
            if self.mapping.path is None and text.startswith(('"{', '"[')):
                remedy = 'It looks like JSON: add "path", which leads to the state.'
            elif text in ("a table", "a list"):
                remedy = 'Make "path" longer, so that it ends at the state.'
            yield f"It sent {text}, which is in none of the mapping's lists, and counts as a fault. {remedy}"

    def notes(self) -> Iterator[str]:
        mapping = self.mapping
        if self.reading and self.reading.meaning == "done" and not self.reading.also_idle:
            yield "A done that is left from an earlier part counts for nothing."
        if self._name and self._number and self._name.meaning != self._number.meaning:
            yield (
                f"It sends {self._number.text} for {self._name.text}, which is not the usual number. "
                f"The name on {quote(mapping.name_topic)} counts."
            )
        if mapping.is_self_starting:
            yield "It gets no start message: it must start by itself on each part."
        if mapping.on_change and not mapping.will:
            yield "It has no heartbeat and no will, so its death may show only when a start goes unanswered."
