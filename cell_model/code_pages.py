"""Tells text in Windows-1252 from text in another code page that was read as Windows-1252."""

import re

from cell_model.errors import InputError, quote, warn

_ALPHABETS = (
    "äöüßé",
    "àâæçéèêëîïôœùûüÿ",
    "áéíóúüñ",
    "áâãàçéêíóôõúü",
    "àèéìíîòóùúïüç",
    "åäöæøéüšžõ",
    "áéíóúýþæöð",
)
_WORD = re.compile(r"[^\x00-@\[-`{-\x7f\xa0]+")
_PUNCTUATION = re.compile("[\u2013\u2014\u2018\u2019\u201c-\u201e\u2026\u2022\xab\xbb]|(?<=[a-zA-Z])\xb4")
_UNITS = set("°±²³¹µ·ºª¼½¾Øø§©®™€£¿¡‰\xd7")
# Central European letters turn into signs, or into accents where no Western word has them.
_MISPLACED = re.compile(
    r"[^\W\d_](?<!m)[³¹¾¿][a-zà-ÿ]{2}|[a-z]{2}(?<!m)[³¹¾¿][a-z]|[à-ÿ]³|^[£¯¥³][a-z]{3}|[A-Za-z][ìù][a-z]{2}"
)
# The accents of DOS and of the old Mac turn into quotation marks.
_QUOTE_IN_WORD = re.compile("[A-Za-z][\u201a\u201c-\u201e][a-z\xe1]")
_STRING_OR_COMMENT = re.compile(r"""#.*|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?""")
_TOML_LINE = re.compile(r"^[ \t]*+[\w\"'-]++[ \t]*+=.*\n.", re.MULTILINE)


def is_western(text: str) -> bool:
    """False if it is surely garbled. Some garbled words, such as Czech ones, look right."""
    words = set(_WORD.findall(_PUNCTUATION.sub(" ", text)))
    return not _QUOTE_IN_WORD.search(text) and all(map(_is_western_word, words))


def _is_western_word(word: str) -> bool:
    if word.isascii():
        return True
    if _MISPLACED.search(word):
        return False
    signs = [sign for sign in word if not sign.isascii()]
    if len(signs) == 1 or (len(signs) == 2 and set(signs) <= _UNITS):
        return True
    if len(signs) == len(word):  # As every word is in Cyrillic, Greek or East Asian text.
        return set(word.lower()) <= set("äöüßåæøéèê") or word.lower() in ("çà", "þá", "þó", "þú")
    letters = {sign.lower() for sign in signs if sign not in _UNITS or sign == "ø"}
    return any(letters <= set(alphabet) for alphabet in _ALPHABETS)


def _is_doubtful(text: str) -> bool:
    """Most German and Spanish words, for one, read the same in the likeliest other code page."""
    return text.encode("cp1252", "replace").decode("cp1250", "replace") != text


def check_code_page(text: str, name: object) -> None:
    """For a file that was read as Windows-1252: refuses garbled names in TOML, and warns of doubtful ones."""
    is_toml = bool(_TOML_LINE.search(re.sub("\n+", "\n", text)))
    if not is_toml and not text.lstrip().startswith("{"):  # Never quote a password file.
        return
    strings = [m for m in _STRING_OR_COMMENT.finditer(text) if not m[0].isascii() and m[0][0] != "#"]
    garbled = next((match for match in strings if not is_western(match[0])), None)
    if not (found := garbled or next((match for match in strings if _is_doubtful(match[0])), None)):
        return
    line, shown = text.count("\n", 0, found.start()) + 1, quote(found[0].strip("\"'"))
    if garbled and is_toml:
        raise InputError(
            f"line {line}: {shown} is garbled: the file's encoding is neither UTF-8 nor Windows-1252, "
            "but another code page. Save it as UTF-8."
        )
    warn(
        f"{name}: line {line}: not in UTF-8. In the code page Windows-1252 it reads {shown}. "
        "If that is wrong, save it as UTF-8."
    )
