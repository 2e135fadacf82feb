"""Track layouts for tests."""

from itertools import pairwise

from cell_model.errors import InputError


def comb(places, spare=2, gap=3.0):
    """A two-way aisle, with a dead end for each place and `spare` more, named p1, p2 and so on."""
    teeth = [*places, *(f"p{n + 1}" for n in range(spare))]
    aisle = [f"by-{tooth}" for tooth in teeth]
    nodes = {name: [gap * n, 0] for n, name in enumerate(aisle)}
    nodes |= {name: [gap * n, gap] for n, name in enumerate(teeth)}
    return {"speed": 3, "nodes": nodes, "two_way": [aisle, *map(list, zip(aisle, teeth, strict=True))]}


def on_track(tables, version, names=None):
    """The same cell with VDA 5050 vehicles, each in a dead end of its own, and travel times by the layout."""
    vehicles = dict(tables["vehicles"])
    for n, name in enumerate(names or vehicles, 1):
        vda5050 = {"manufacturer": "acme", "version": version, "node": f"p{n}"}
        vehicles[name] = vehicles[name] | {"vda5050": vda5050, "heartbeat": tables.get("heartbeat", 5)}
    transport = {key: time for key, time in tables.get("transport", {}).items() if key in ("pick", "drop")}
    layout = comb(["in", *tables["machines"], "out"], len(vehicles))
    return tables | {"vehicles": vehicles, "layout": layout, "transport": transport}


def random_track(rng):
    """Part of a grid, mostly with spots that hold one vehicle, curves or load restrictions."""
    layout = grid_track(rng) | {"edges": []}
    for add in rng.choices(_FEATURES, k=rng.choice([0, 1, 2, 4, 7])):
        lane = rng.choice(layout["one_way"] + layout["two_way"])
        add(rng, layout, lane, f"x{len(layout['nodes'])}")
    return layout | rng.choice([{}, {}, {}, {"clearance": 1.1}, {"clearance": 1.6}])


def _twin(rng, layout, lane, name):
    """A dead end on or near the spot of another node."""
    x, y = rng.choice(list(layout["nodes"].values()))
    layout["nodes"][name] = [x + rng.choice([0, 0.3]), y + rng.choice([0, -0.2])]
    layout["two_way"].append([lane[0], name])


def _spur(rng, layout, lane, name):
    x, y = layout["nodes"][lane[0]]
    layout["nodes"][name] = [x + rng.uniform(-3, 3), y + rng.uniform(-3, 3)]
    layout["two_way"].append([lane[0], name])


def _short_edge(rng, layout, lane, name):
    (x, y), (to_x, to_y), share = (
        layout["nodes"][lane[0]],
        layout["nodes"][lane[1]],
        rng.choice([0.15, 0.5, 0.9]),
    )
    layout["nodes"][name] = [x + share * (to_x - x), y + share * (to_y - y)]
    lane.insert(1, name)


def _long_lane(rng, layout, lane, name):
    """It crosses whatever lies between."""
    layout[rng.choice(["one_way", "two_way"])].append(rng.sample(list(layout["nodes"]), 2))


def _curve(rng, layout, lane, name):
    (x, y), (to_x, to_y) = layout["nodes"][lane[0]], layout["nodes"][lane[1]]
    bend = {"x": x + rng.uniform(-4, 4), "y": y + rng.uniform(-4, 4), "weight": rng.choice([0.7, 1])}
    curve = {
        "degree": 2,
        "knots": [0, 0, 0, 1, 1, 1],
        "points": [{"x": x, "y": y}, bend, {"x": to_x, "y": to_y}],
    }
    layout["edges"].append({"start": lane[0], "end": lane[1], "trajectory": curve})


def _restriction(rng, layout, lane, name):
    start, end = rng.choice([lane[:2], rng.sample(list(layout["nodes"]), 2)])
    for closed in rng.sample(["empty", "loaded"], rng.randint(1, 2)):
        layout["edges"].append(
            {"start": start, "end": end, "id": f"{start}-{end}-not-{closed}", closed: False}
        )


_FEATURES = (_twin, _spur, _short_edge, _long_lane, _curve, _restriction)


def grid_track(rng):
    """Part of a grid: a tree of two-way lanes or a one-way ring, with some more lanes of both kinds."""
    width, height = rng.randint(2, 5), rng.randint(2, 4)
    grid = {(x, y): f"n{x}-{y}" for x in range(width) for y in range(height)}
    lanes = [(a, b) for a in grid for b in ((a[0] + 1, a[1]), (a[0], a[1] + 1)) if b in grid]
    rng.shuffle(lanes)
    one_way, two_way, joined = [], [], [rng.choice(list(grid))]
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


def first_accepted(draw):
    """Draw until the track has room for the fleet."""
    while True:
        try:
            return draw()
        except InputError as error:
            assert "could block each other" in str(error) or "load restrictions leave" in str(error), error
