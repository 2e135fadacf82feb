"""Track layouts for tests."""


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
