"""Finds the encoding of a CSV file of orders.

On a short file, detection alone is a guess. So a code page must also spell the known headings and
statuses and the cell's products, and where that leaves two readings of an order's id, the file is refused.
"""

import re
from collections.abc import Iterable

from cell_model.code_pages import is_western
from cell_model.errors import InputError, LimitError, quote
from cell_model.files import check_not_mixed, decode
from cell_model.orders.numbers import folded
from cell_model.orders.tables import Table, table_in_text
from cell_model.orders.words import HEADINGS, Meanings, heading_key

_WESTERN = "cp1252"
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp932", "cp949", "gb18030", "cp950"),
    *("cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp874", "cp850", "mac_roman"),
)
# An id with these is not taken for Western at once: signs, runs of accents, or capitals inside a word.
_UNUSUAL = re.compile(
    r"[^\x00-\x7f\xa0\xb0\xba\xc0-\xff\u2013\u2019]|[^\x00-\x7f]{3}|[a-z\xdf-\xff][\xc0-\xde]"
)
_WORDS_TRIED = 20_000


def table_in_csv(data: bytes, products: Iterable[str], meanings: Meanings) -> Table:
    try:
        text = decode(data, code_page=None)
    except InputError:
        table = _in_some_code_page(data, set(map(folded, products)), meanings)
        for entry in table.entries:
            if not entry.values.get("id", "").isascii():
                table.remark(entry, 'the file is not in UTF-8. If an id looks wrong, save it as "CSV UTF-8".')
        return table
    return table_in_text(text, meanings)


def _code_pages(data: bytes, meanings: Meanings) -> list[str]:
    """Those that spell the most known words. In another, a status column would pass for an unknown one."""
    pieces = dict.fromkeys(piece for piece in re.split(rb'[,;\t\r\n"]', data) if not piece.isascii())
    sample = b",".join([piece[:1000] for piece in pieces][:_WORDS_TRIED])
    known = {}
    for code_page in _CODE_PAGES:
        words = re.split(r"[,|]", sample.decode(code_page, "replace"))
        known[code_page] = sum(
            bool(heading_key(word) in HEADINGS or meanings.of_heading(word) or meanings.of_status(word))
            for word in words
            if all(sign.isascii() or sign.isalpha() for sign in word)
        )
    return [code_page for code_page in _CODE_PAGES if known[code_page] == max(known.values())]


def _in_some_code_page(data: bytes, products: set[str], meanings: Meanings) -> Table:
    tables: dict[str, Table] = {}
    failures = []
    fewest_unknown = len(data)
    for code_page in _code_pages(data, meanings):
        try:
            text = decode(data, code_page)
        except InputError:
            continue
        try:
            table = table_in_text(text, meanings)
        except LimitError:
            raise
        except InputError as error:
            failures.append(error)
            continue
        unknown = len(set(map(folded, _column(table, "product"))) - products)
        ids = " ".join(_column(table, "id"))
        looks_right = ids.isascii() or (
            code_page == _WESTERN and is_western(ids) and not _UNUSUAL.search(ids)
        )
        if not unknown and looks_right:
            return table
        if unknown < fewest_unknown:
            tables, fewest_unknown = {}, unknown
        if unknown == fewest_unknown:
            tables[code_page] = table
    if not tables:
        raise failures[0] if failures else InputError("neither text nor a workbook. Save it as CSV or xlsx.")

    import charset_normalizer

    matches = charset_normalizer.from_bytes(data, cp_isolation=list(tables))
    plausible = {code_page for match in matches for code_page in match.could_be_from_charset}
    best, *others = [table for name, table in tables.items() if name in plausible] or tables.values()
    for other in () if fewest_unknown else others:
        for entry, one, another in zip(best.entries, _column(best, "id"), _column(other, "id"), strict=False):
            if one != another:
                check_not_mixed(data)
                raise InputError(
                    f"row {entry.row}, id: could be {quote(one)} or {quote(another)}, as the code page is "
                    'unknown. Save it as "CSV UTF-8" or as xlsx.'
                )
    return best


def _column(table: Table, name: str) -> list[str]:
    return [entry.values.get(name, "") for entry in table.entries]
