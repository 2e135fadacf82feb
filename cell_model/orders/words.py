"""What the headings and statuses of an order file mean: by words.toml, or as the user says."""

import re
import tomllib
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from importlib.resources import files

from cell_model.errors import InputError, quote, suggest

NOTE = re.compile(r"[(\[]([^()\[\]]*)[)\]]$")


@lru_cache(4096)
def key(word: str) -> str:
    """Without letter case, accents, spaces and punctuation."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKD", word[:100].casefold())).replace("\u0142", "l")


def heading_key(heading: str) -> str:
    return key(NOTE.sub("", heading[:100]))


def parameter_column(heading: str) -> str | None:
    """The column's name, if the heading is such as "Parameters.speed (rpm)"."""
    name = NOTE.sub("", heading[len(PARAMETER) : 300]).strip()
    return PARAMETER + name if name and heading[: len(PARAMETER)].casefold() == PARAMETER else None


def _keys(words: str) -> tuple[str, ...]:
    return tuple(map(key, words.split(",")))


_WORDS = tomllib.loads((files(__package__) / "words.toml").read_text(encoding="utf-8"))
TOTALS, YES, NO = (_keys(_WORDS[name]) for name in ("totals", "yes", "no"))
COLUMNS = {name: [(name,), *map(_keys, ranks)] for name, ranks in _WORDS["columns"].items()}
"""The headings of each column, best first."""
HEADINGS = {
    word: (name, rank)
    for name, ranks in COLUMNS.items()
    for rank, words in enumerate(ranks)
    for word in words
}
STATUSES, _CODES = (
    {word: kind for kind, words in _WORDS[table].items() for word in _keys(words)}
    for table in ("statuses", "codes")
)
PARAMETER = "parameters."
"""Begins the name of a column that gives one of an order's parameters."""
COLUMN_MEANINGS = (*COLUMNS, "ignore")
STATUS_MEANINGS = ("make", "skip")


class UnclearWordsError(InputError):
    """The user must say what some words mean. `choices` has the possible meanings of each."""

    def __init__(self, text: str, choices: Mapping[str, tuple[str, ...]] | None = None) -> None:
        super().__init__(text)
        self.choices = dict(choices or {})

    def within(self, place: object) -> "UnclearWordsError":
        return UnclearWordsError(f"{place}: {self}", self.choices)


def how_to_say(word: str, *meanings: str) -> str:
    return " or ".join(f"--means {quote(f'{word}={meaning}')}" for meaning in meanings)


@lru_cache(4096)
def known_status(text: str) -> str | None:
    """One of open, begun, closed and held, or None."""
    if "?" in text:  # A doubt, or letters that were lost when the file was saved.
        return None
    codes = {_CODES.get(key(code)) for code in text[:200].split()} if text.isupper() else set()
    kinds = ("closed", "held") if None in codes else ("closed", "held", "begun", "open")
    return STATUSES.get(key(text)) or next((kind for kind in kinds if kind in codes), None)


class Meanings:
    """What the user says that headings and statuses mean."""

    def __init__(self, stated: Mapping[str, str] | None = None) -> None:
        self._stated = {_spelling(word): meaning for word, meaning in (stated or {}).items()}
        self._unused = {_spelling(word): word for word in stated or {}}
        for word, meaning in (stated or {}).items():
            known = (*STATUS_MEANINGS, *COLUMN_MEANINGS, f"{PARAMETER}NAME")
            if meaning not in known and not parameter_column(str(meaning)):
                raise InputError(
                    f"{quote(word)} cannot mean {quote(meaning)}. {suggest(str(meaning), known)}"
                )

    def _of(self, word: str, among: tuple[str, ...]) -> str | None:
        if not self._stated or (meaning := self._stated.get(_spelling(word))) not in among:
            return None
        self._unused.pop(_spelling(word), None)
        return meaning

    def of_heading(self, heading: str) -> str | None:
        stated = self._stated.get(_spelling(heading), "") if self._stated else ""
        if column := parameter_column(stated):
            return self._of(heading, (stated,)) and column
        return self._of(heading, COLUMN_MEANINGS)

    def of_value(self, text: str) -> str | None:
        return self._of(text, STATUS_MEANINGS)

    def of_status(self, text: str) -> str | None:
        """As `known_status`, unless the user says otherwise."""
        if stated := self.of_value(text):
            return "open" if stated == "make" else "closed"
        return known_status(text)

    def unused(self) -> list[str]:
        return list(self._unused.values())


def _spelling(word: str) -> str:
    """Punctuation counts here, since a status may be a mere sign."""
    return " ".join(unicodedata.normalize("NFC", word).casefold().split())


def stated_meanings(pairs: list[str] | None) -> dict[str, str]:
    """From texts such as "Termin=due". Raises InputError."""
    stated = {}
    for pair in pairs or ():
        word, _, meaning = pair.rpartition("=")
        if not word.strip():
            raise InputError(f'means: found {quote(pair)}. Write WORD=MEANING, such as "Waiting=make".')
        stated[word.strip()] = meaning.strip()
    return stated
