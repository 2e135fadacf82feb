"""Finds the encoding of a CSV file of orders.

On a short file, detection alone is a guess. So a code page must also spell the cell's products, and where
that leaves two readings of an order's id, the file is refused.
"""

import re
from collections.abc import Iterable

from cell_model.errors import InputError, LimitError, quote
from cell_model.files import decode
from cell_model.order_tables import Table, table_in_text
from cell_model.order_values import folded

_WESTERN = "cp1252"
_CODE_PAGES = (
    *(_WESTERN, "cp1250", "cp1251", "cp932", "cp949", "gb18030", "cp950"),
    *("cp1253", "cp1254", "cp1257", "cp1255", "cp1256", "cp874", "cp850", "mac_roman"),
)
# Another code page read as Windows-1252 gives signs, runs of accents, or capitals inside a word.
_NOT_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0\xb0\xba\xc0-\xff\u2013\u2019]|[^\x00-\x7f]{3}|[a-z\xdf-\xff][\xc0-\xde]"
)


def table_in_csv(data: bytes, products: Iterable[str]) -> Table:
    try:
        text = decode(data, code_page=None)
    except InputError:
        return _in_some_code_page(data, set(map(folded, products)))
    return table_in_text(text)


def _in_some_code_page(data: bytes, products: set[str]) -> Table:
    tables: dict[str, Table] = {}
    failure = InputError("neither text nor a workbook. Save it as CSV or xlsx.")
    fewest_unknown = len(data)
    for code_page in _CODE_PAGES:
        try:
            text = decode(data, code_page)
        except InputError:
            continue
        try:
            table = table_in_text(text)
        except LimitError:
            raise
        except InputError as error:
            failure = error
            continue
        unknown = len(set(map(folded, _column(table, "product"))) - products)
        ids = " ".join(_column(table, "id"))
        if not unknown and (ids.isascii() or (code_page == _WESTERN and not _NOT_WESTERN.search(ids))):
            return table
        if unknown < fewest_unknown:
            tables, fewest_unknown = {}, unknown
        if unknown == fewest_unknown:
            tables[code_page] = table
    if not tables:
        raise failure

    import charset_normalizer

    matches = charset_normalizer.from_bytes(data, cp_isolation=list(tables))
    plausible = {code_page for match in matches for code_page in match.could_be_from_charset}
    best, *others = [table for name, table in tables.items() if name in plausible] or tables.values()
    for other in () if fewest_unknown else others:
        for (row, _), one, another in zip(best.rows, _column(best, "id"), _column(other, "id"), strict=False):
            if one != another:
                raise InputError(
                    f"row {row}, id: could be {quote(one)} or {quote(another)}, as the code page is unknown. "
                    'Save it as "CSV UTF-8" or as xlsx.'
                )
    return best


def _column(table: Table, name: str) -> list[str]:
    return [values.get(name, "") for _, values in table.rows]
