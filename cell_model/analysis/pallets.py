"""Whether a cell has the pallets for a state."""

from collections.abc import Mapping, Sequence

from cell_model.cell.model import Cell


def assign_pallets(cell: Cell, steps: Sequence[int]) -> list[str | None] | None:
    """A pallet, or no need of one, for the part at each step. None if there are too few."""
    allowed = [cell.pallets_at(step) for step in steps]
    chosen: list[str | None] = [None] * len(steps)
    users: dict[str, list[int]] = {}
    for part in (part for part, names in enumerate(allowed) if names):
        # Breadth first for a chain of parts that each give way to the one before, up to a free pallet.
        wanted_by = dict.fromkeys(allowed[part], part)
        name = _free_pallet(cell, allowed, users, wanted_by)
        if name is None:
            return None
        while name is not None:
            taker = wanted_by[name]
            users.setdefault(name, []).append(taker)
            name, chosen[taker] = chosen[taker], name
            if name is not None:
                users[name].remove(taker)
    return chosen


def _free_pallet(
    cell: Cell, allowed: Sequence[Sequence[str]], users: Mapping[str, list[int]], wanted_by: dict[str, int]
) -> str | None:
    queue = list(wanted_by)
    for name in queue:
        if len(users.get(name, ())) < cell.spec.pallets[name].count:
            return name
        for user in users[name]:
            fresh = [other for other in allowed[user] if other not in wanted_by]
            wanted_by |= dict.fromkeys(fresh, user)
            queue += fresh
    return None
