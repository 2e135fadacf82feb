"""Random tracks, with VDA 5050 vehicles of every version and deviation."""

from itertools import pairwise
from random import Random
from typing import Any, get_args

from cell_model.cell.build import build_cell
from cell_model.errors import InputError
from sim_cell.scenario import Vda5050Deviation

Tables = dict[str, Any]
_Spot = tuple[int, int]

_SETTINGS = ("horizon", "optional_fields", "load_sensor")
"""The simulator plays the deviation that each stands for. The other deviations need no setting."""
DEVIATIONS = [kind for kind in get_args(Vda5050Deviation) if kind.removeprefix("no_") not in _SETTINGS]


def with_random_fleet(rng: Random, tables: Tables) -> Tables:
    """Draws until the track has room for the fleet."""
    ports = [*tables.get("inputs", ["in"]), *tables.get("outputs", ["out"])]
    places, is_real = [*ports, *tables["machines"], *tables.get("buffers", ())], "inputs" in tables
    sizes = [1, 1, 2, 2, 3] if is_real else [1, 2, 2, 2, 3, 3, 4, 5]
    while True:
        layout = random_track(rng)
        nodes = list(layout["nodes"])
        layout["stations"] = {place: rng.choice(nodes) for place in places}
        layout["chargers"] = rng.sample(nodes, rng.randint(1, 2))
        vehicles = {f"agv{n}": _vehicle(rng) for n in range(rng.choice(sizes))}
        for vehicle in list(vehicles.values())[1:] if is_real else ():
            reach = [place for place in places if place in tables["outputs"] or rng.random() < 0.8]
            vehicle |= {"reach": reach} if rng.random() < 0.5 else {}
        transport = {"pick": rng.choice([0, 1]), "drop": rng.choice([0, 1])}
        drawn = tables | {"layout": layout, "vehicles": vehicles, "transport": transport}
        try:
            build_cell(drawn)
            return drawn
        except InputError as error:
            if "could block each other" not in str(error) and "load restrictions leave" not in str(error):
                raise


def _vehicle(rng: Random) -> Tables:
    settings = {"manufacturer": "acme", "version": rng.choice(["2.0", "2.1", "3.0"]), "charge_to": 25}
    return {
        "heartbeat": rng.choice([3, 6]),
        "vda5050": settings | {setting: rng.random() < 0.75 for setting in _SETTINGS},
    }


def random_track(rng: Random) -> Tables:
    """Part of a grid, mostly with spots that hold one vehicle, curves or load restrictions."""
    layout = _grid_track(rng) | {"edges": []}
    for add in rng.choices(_FEATURES, k=rng.choice([0, 1, 2, 4, 7])):
        lane = rng.choice(layout["one_way"] + layout["two_way"])
        add(rng, layout, lane, f"x{len(layout['nodes'])}")
    return layout | rng.choice([{}, {}, {}, {"clearance": 1.1}, {"clearance": 1.6}])


def _twin(rng: Random, layout: Tables, lane: list[str], name: str) -> None:
    """A dead end on or near the spot of another node."""
    x, y = rng.choice(list(layout["nodes"].values()))
    layout["nodes"][name] = [x + rng.choice([0, 0.3]), y + rng.choice([0, -0.2])]
    layout["two_way"].append([lane[0], name])


def _spur(rng: Random, layout: Tables, lane: list[str], name: str) -> None:
    x, y = layout["nodes"][lane[0]]
    layout["nodes"][name] = [x + rng.uniform(-3, 3), y + rng.uniform(-3, 3)]
    layout["two_way"].append([lane[0], name])


def _short_edge(rng: Random, layout: Tables, lane: list[str], name: str) -> None:
    (x, y), (to_x, to_y), share = (
        layout["nodes"][lane[0]],
        layout["nodes"][lane[1]],
        rng.choice([0.15, 0.5, 0.9]),
    )
    layout["nodes"][name] = [x + share * (to_x - x), y + share * (to_y - y)]
    lane.insert(1, name)


def _long_lane(rng: Random, layout: Tables, lane: list[str], name: str) -> None:
    """It crosses whatever lies between."""
    layout[rng.choice(["one_way", "two_way"])].append(rng.sample(list(layout["nodes"]), 2))


def _curve(rng: Random, layout: Tables, lane: list[str], name: str) -> None:
    (x, y), (to_x, to_y) = layout["nodes"][lane[0]], layout["nodes"][lane[1]]
    bend = {"x": x + rng.uniform(-4, 4), "y": y + rng.uniform(-4, 4), "weight": rng.choice([0.7, 1])}
    curve = {
        "degree": 2,
        "knots": [0, 0, 0, 1, 1, 1],
        "points": [{"x": x, "y": y}, bend, {"x": to_x, "y": to_y}],
    }
    layout["edges"].append({"start": lane[0], "end": lane[1], "trajectory": curve})


def _restriction(rng: Random, layout: Tables, lane: list[str], name: str) -> None:
    start, end = rng.choice([lane[:2], rng.sample(list(layout["nodes"]), 2)])
    for closed in rng.sample(["empty", "loaded"], rng.randint(1, 2)):
        layout["edges"].append(
            {"start": start, "end": end, "id": f"{start}-{end}-not-{closed}", closed: False}
        )


_FEATURES = (_twin, _spur, _short_edge, _long_lane, _curve, _restriction)


def _grid_track(rng: Random) -> Tables:
    """Part of a grid: a tree of two-way lanes or a one-way ring, with some more lanes of both kinds."""
    width, height = rng.randint(2, 5), rng.randint(2, 4)
    grid = {(x, y): f"n{x}-{y}" for x in range(width) for y in range(height)}
    lanes = [(a, b) for a in grid for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b in grid]
    rng.shuffle(lanes)
    one_way: list[tuple[_Spot, ...]] = []
    two_way: list[tuple[_Spot, ...]] = []
    joined = [rng.choice(list(grid))]
    if rng.random() < 0.4:
        w, h = rng.randint(1, width - 1), rng.randint(1, height - 1)
        joined = [(x, 0) for x in range(w)] + [(w, y) for y in range(h)]
        joined += [(x, h) for x in range(w, 0, -1)] + [(0, y) for y in range(h, 0, -1)]
        one_way = list(pairwise([*joined, joined[0]]))
    for _ in range(rng.choice([0, 3, 6, 12]) if one_way else rng.randint(3, 12)):
        if lane := next((lane for lane in lanes if (lane[0] in joined) != (lane[1] in joined)), None):
            two_way.append(lane)
            joined += [end for end in lane if end not in joined]
    for lane in lanes[: rng.choice([0, 0, 2, 8])]:
        if all(end in joined for end in lane):
            rng.choice([one_way, two_way]).append(lane[:: rng.choice([1, -1])])
    return {
        "speed": rng.choice([2, 10]),
        "lookahead": rng.randint(1, 4),
        "nodes": {grid[x, y]: [2 * x, 2 * y] for x, y in joined},
        "one_way": [[grid[end] for end in lane] for lane in one_way],
        "two_way": [[grid[end] for end in lane] for lane in two_way],
    }
