"""Leaves out the rows that the file marks as cancelled, complete or held. Nothing is guessed."""

from cell_model.errors import quote
from cell_model.orders.numbers import BLANKS
from cell_model.orders.tables import Entry, Table
from cell_model.orders.words import (
    NO,
    STATUS_MEANINGS,
    YES,
    Meanings,
    UnclearWordsError,
    how_to_say,
    key,
    known_status,
)

_ASKED = 10


def open_entries(table: Table, meanings: Meanings) -> list[Entry]:
    """The rows to be made. The others go into the table's remarks. Raises UnclearWordsError."""
    statuses = _StatusFilter(table, meanings)
    entries = [entry for entry in table.entries if statuses.is_open(entry)]
    if statuses.questions:
        asked = list(statuses.questions.items())[:_ASKED]
        lines = [text for _, (text, _) in asked] + ["and more"] * (len(statuses.questions) > _ASKED)
        raise UnclearWordsError("\n  ".join(lines), {word: choices for word, (_, choices) in asked})
    return entries


class _StatusFilter:
    def __init__(self, table: Table, meanings: Meanings) -> None:
        self.table, self.header, self.meanings = table, table.header, meanings
        self.questions: dict[str, tuple[str, tuple[str, ...]]] = {}
        self._unforeseen = [index for index in table.unused if index not in self.header.ignored]

    def is_open(self, entry: Entry) -> bool:
        status = entry.values.get("status", "")
        kind = self.meanings.of_status(status) if status.casefold() not in ("", *BLANKS) else "empty"
        if kind in ("closed", "held"):
            self.table.remark(entry, f"left out, as the status is {quote(status)}.")
            return False
        marked = [index for index in self.header.flags if self._is_set(entry, index)]
        if marked := marked or [index for index in self._unforeseen if self._closes(entry, index)]:
            self.table.remark(entry, f"left out, as the column {self.header.name(marked[0])} says so.")
            return False
        if kind is None:
            cause = f"the status {quote(status)} is not known. Is such an order to be made?"
            self._ask(entry, cause, status, STATUS_MEANINGS)
        elif kind == "begun" and not entry.values.keys() & {"made", "remaining"}:
            self.table.remark(entry, "begun, but taken in full, as the file does not say how many are made.")
        elif kind == "empty" and "status" in self.header.columns:
            self.table.remark(entry, "taken, with no status.")
        return True

    def _is_set(self, entry: Entry, index: int) -> bool:
        text = entry.cells[index] if index < len(entry.cells) else ""
        if text.casefold() in ("", *BLANKS) or key(text) in NO or set(key(text)) == {"0"}:
            return False
        if key(text) not in YES:
            cause = f"{quote(text)} under {self.header.name(index)} is neither yes nor no."
            self._ask(entry, cause, self.header.cells[index], ("made", "status", "ignore"))
        return key(text) in YES

    def _closes(self, entry: Entry, index: int) -> bool:
        """A status may stand under a heading that nobody foresaw, or be typed into a note."""
        text = entry.cells[index] if index < len(entry.cells) else ""
        has_status = "status" in self.header.columns
        if not text or known_status(text) not in (("closed",) if has_status else ("closed", "held")):
            return False
        if stated := self.meanings.of_value(text):
            return stated == "skip"
        heading = self.header.cells[index] if index < len(self.header.cells) else ""
        cause = f"column {self.header.name(index)} says {quote(text)}."
        if heading and not has_status:
            self._ask(entry, f"{cause} Is that the order's status?", heading, ("status", "ignore"))
        else:
            self._ask(entry, f"{cause} Is such an order to be made?", text, STATUS_MEANINGS)
        return False

    def _ask(self, entry: Entry, cause: str, word: str, choices: tuple[str, ...]) -> None:
        if word not in self.questions:
            text = f"{self.table.place}row {entry.row}: {cause} Change the file, or give "
            self.questions[word] = f"{text}{how_to_say(word, *choices)}.", choices
