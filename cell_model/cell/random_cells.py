"""Seeded random cells, for property tests and the fault simulation."""

from random import Random
from typing import Any

from cell_model.cell.build import build_cell
from cell_model.cell.model import IN, OUT, Cell


def random_cell(rng: Random, *, plain: bool = False, machines: int = 5, parts: int = 3) -> Cell:
    """A cell with up to `machines` machines, and up to `parts` parts of each product.

    A `plain` one has one slot per machine and no branches, so RP policies apply to it.
    """
    return build_cell(random_tables(rng, plain=plain, machines=machines, parts=parts))


def random_tables(rng: Random, *, plain: bool = False, machines: int = 5, parts: int = 3) -> dict[str, Any]:
    names = [f"M{n}" for n in range(1, rng.randint(min(3, machines), machines) + 1)]
    divisor = rng.choice([1, 1, 4, 10])

    def time(most: int) -> float:
        return rng.randint(0, most * divisor) / divisor

    def step(machine: str) -> dict[str, Any]:
        return {"machine": machine, "time": time(9)}

    def route() -> list[dict[str, Any]]:
        items: list[dict[str, Any]] = []
        last: set[str] = set()
        for _ in range(rng.randint(1, 5)):
            open_to = [name for name in names if name not in last]
            if not plain and len(open_to) > 1 and rng.random() < 0.2:
                branches = [
                    [step(first), *(step(rng.choice(names)) for _ in range(rng.randint(0, 1)))]
                    for first in rng.sample(open_to, 2)
                ]
                items.append({"one_of": branches})
                last = {branch[-1]["machine"] for branch in branches}
            else:
                items.append(step(rng.choice(open_to if open_to and rng.random() < 0.85 else names)))
                last = {items[-1]["machine"]}
        return items

    products = {name: {"route": route()} for name in "ABC"[: rng.randint(2, 3)]}
    places = [IN, *names, OUT]
    tables: dict[str, Any] = {
        "name": "random",
        "machines": {name: {"capacity": 1 if plain else rng.choice([1, 1, 1, 2])} for name in names},
        "vehicles": {f"agv{n}": {"start": rng.choice(places)} for n in range(1, rng.randint(1, 3) + 1)},
        "products": products,
        "orders": [{"product": name, "quantity": rng.randint(1, parts)} for name in products],
    }
    if rng.random() < 0.6:
        travel = [[0 if a == b else time(3) for b in places] for a in places]
        tables["transport"] = {"pick": time(1), "drop": time(1), "places": places, "travel": travel}
    return tables
