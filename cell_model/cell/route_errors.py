"""Looks at a route before it has been checked, to refuse it early or to name a place in it."""

from collections.abc import Mapping
from typing import Any

from cell_model import limits
from cell_model.errors import LimitError
from cell_model.validation import Location, plain_place


def check_nesting(tables: Mapping[str, Any]) -> None:
    """Refuse deep choices before anything recurses into them."""
    products = tables.get("products")
    for name, product in products.items() if isinstance(products, dict) else ():
        level = [product.get("route")] if isinstance(product, dict) else []
        for _ in range(limits.CHOICE_DEPTH + 1):
            level = [branch for items in level for item in _listed(items) for branch in _branches(item)]
        if level:
            raise LimitError(
                f"{plain_place(['products', str(name), 'route'])}: choices nest deeper than the limit of "
                f"{limits.CHOICE_DEPTH}. Write the inner branches out."
            )


def place_in_route(route: Any, location: Location) -> str:
    """Names a place in an unchecked route by its step number."""
    number, node, rest = 1, route, list(location)
    while rest and (isinstance(rest[0], int) or (rest[0] == "one_of" and len(rest) > 1)):
        key = rest.pop(0)
        if isinstance(key, int):
            number += _count_steps(node[:key])
        node = node[key]
    return f"step {number}" + (f", {plain_place(rest)}" if rest else "")


def _count_steps(items: Any) -> int:
    return sum(
        _count_steps(item) if isinstance(item, list) else _count_steps(_branches(item)) or 1 for item in items
    )


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else []


def _branches(item: Any) -> list[Any]:
    return _listed(item.get("one_of")) if isinstance(item, dict) else []
