"""Seeded random cells, for property tests and the fault simulation."""

from random import Random
from typing import Any

from cell_model.cell.build import build_cell
from cell_model.cell.model import IN, OUT, Cell
from cell_model.cell.spec import as_list
from cell_model.errors import InputError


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


def random_real_tables(rng: Random, *, machines: int = 4, parts: int = 2) -> dict[str, Any]:
    """A cell with a random mix of buffers, grippers, reach, pallets, stock, sampling and rejects."""
    while True:
        tables = random_tables(rng, plain=rng.random() < 0.6, machines=machines, parts=parts)
        _add_places(rng, tables)
        for product in tables["products"].values():
            _vary_product(rng, tables, product)
        try:
            if not build_cell(tables).warnings:
                return tables
        except InputError:  # Most often, the reach leaves a route with no way.
            continue


def _add_places(rng: Random, tables: dict[str, Any]) -> None:
    def handling() -> dict[str, Any]:
        return {key: rng.randint(0, 2) for key in ("pick", "drop") if rng.random() < 0.15}

    def port() -> dict[str, Any]:
        return handling() | ({"capacity": rng.randint(1, 4)} if rng.random() < 0.3 else {})

    for machine in tables["machines"].values():
        machine |= handling()
    tables["buffers"] = {
        name: {"capacity": rng.randint(1, 3), "park": rng.random() < 0.8} | handling()
        for name in ("rack", "shelf")[: rng.choice([0, 1, 1, 2])]
    }
    tables["inputs"] = {name: port() for name in rng.choice([(IN,), ("drawer",), ("drawer", "belt")])}
    tables["outputs"] = {
        name: port() for name in rng.choice([(OUT,), ("tray", "bin"), ("tray", "bin", "box")])
    }
    tables["pallets"] = {"vise": {"count": rng.randint(1, 2)}, "jig": {}}
    if (capacity := tables["buffers"].get("rack", {}).get("capacity", 0)) > 1 and rng.random() < 0.5:
        tables["pallets"] |= {f"p{n}": {"home": f"rack.{n}"} for n in range(1, rng.randint(1, capacity) + 1)}
    places = [name for table in ("inputs", "machines", "buffers", "outputs") for name in tables[table]]
    for vehicle in tables["vehicles"].values():
        vehicle |= {"start": rng.choice(places), "capacity": rng.choice([1, 1, 2, 2, 3])}
        if len(tables["vehicles"]) > 1 and rng.random() < 0.5:
            vehicle["reach"] = [place for place in places if rng.random() < 0.8] or places
    if "transport" in tables:
        travel = [[0 if a == b else rng.randint(0, 3) for b in places] for a in places]
        tables["transport"] |= {"places": places, "travel": travel}


def _vary_product(rng: Random, tables: dict[str, Any], product: dict[str, Any]) -> None:
    if rng.random() < 0.5:
        product["pallet"] = rng.sample(list(tables["pallets"]), rng.randint(1, 2))
    has_home = any("home" in tables["pallets"][name] for name in product.get("pallet", ()))
    for key, table in (("from", "inputs"), ("to", "outputs")):
        if not has_home and rng.random() < 0.3:
            product[key] = rng.choice(list(tables[table]))
    for step in (item for item in product["route"] if "machine" in item):
        luck = rng.random()
        if luck < 0.15 and tables["buffers"]:
            step["machine"] = rng.choice(list(tables["buffers"]))
        elif luck < 0.25:
            step["machine"] = rng.sample(list(tables["machines"]), 2)
        elif luck < 0.5 and "bin" in tables["outputs"] and not has_home:
            step["reject"] = "bin"
        if rng.random() < 0.15:
            step["every"] = rng.randint(2, 3)
        if rng.random() < 0.15:
            step["park"] = False


def with_people(rng: Random, tables: dict[str, Any]) -> dict[str, Any]:
    """Adds calendars, manual machines and set-ups, in place. Shifts last a minute or two, as the cell does.

    They lie in the first two hours of each day in Berlin, so begin there, or wait for the next night.
    """
    tables["timezone"], tables["calendars"] = "Europe/Berlin", {}

    def calendar() -> dict[str, str]:
        if rng.random() < 0.4:
            return {}
        if (name := rng.choice(["early", "late"])) not in tables["calendars"]:
            length, every = rng.choice([(1, 2), (1, 2), (2, 3)])
            starts = range(rng.randint(0, 1), 120 - length, every)
            tables["calendars"][name] = {
                "open": [
                    f"daily {m // 60}:{m % 60:02}-{(m + length) // 60}:{(m + length) % 60:02}" for m in starts
                ]
            }
        return {"calendar": name}

    for product in tables["products"].values():
        if rng.random() < 0.6:
            _give_family(product["route"], rng.choice(["steel", "alu"]), tables["machines"])
    steps = build_cell(tables).steps
    for name, machine in tables["machines"].items():
        machine |= calendar() | {"manual": rng.random() < 0.3}
        if rng.random() < 0.5:
            families = sorted({step.family for step in steps if step.machine == name and step.family})
            between = {
                a: {b: rng.randint(0, 12) for b in families if b != a and rng.random() < 0.4}
                for a in families
            }
            machine["setup"] = {"time": rng.randint(0, 8), "manual": rng.random() < 0.5, "between": between}
            machine["setup"] |= calendar()
    return tables


def _give_family(route: list[dict[str, Any]], family: str, machines: dict[str, Any]) -> None:
    for item in route:
        for branch in item.get("one_of", ()):
            _give_family(branch, family, machines)
        if "machine" in item and as_list(item["machine"])[0] in machines:
            item["family"] = family
