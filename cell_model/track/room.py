"""Whether a track has room for its fleet, so that any vehicle can get to any goal from any position.

Each of two kinds of room gives a sure way: a loop, or enough sidings. Either also says where vehicles may
stop. That leaves out the nodes on which they could block each other for good, as before a tight merge.
"""

from cell_model.errors import InputError, quote
from cell_model.track.graph import Demand, Stand, Track
from cell_model.track.loop import Loop, find_loop
from cell_model.track.sidings import Sidings, find_sidings, grow_sidings

Room = Loop | Sidings


def find_room(track: Track, stands: set[Stand], demand: Demand) -> Room | None:
    """Vehicles will stop only on some of these `stands`."""
    return find_loop(track, stands, demand) or find_sidings(track, stands, demand)


def check_room(track: Track, demand: Demand) -> Room:
    if room := find_room(track, track.stands(), demand):
        return room
    fleet = demand.fleet
    sidings = max((nodes for nodes, _ in grow_sidings(track, track.stands(), fleet + 1)), key=len, default=[])
    needed = fleet + any(goal.node in sidings for goal in demand.goals)
    found = f" ({', '.join(map(quote, sidings[:8]))})" if sidings else ""
    raise InputError(
        f"layout: {fleet} vehicles could block each other for good. They need a loop of at least "
        f"{fleet + 1} nodes, or {needed} sidings such as dead ends, that serve every station. The track has "
        f"no such loop, and {len(sidings)}{found} to give way in. {_overlaps(track)}{_restrictions(track)}"
        "Add a siding or a loop, or take a vehicle out."
    )


def _overlaps(track: Track) -> str:
    geometry, found = track.geometry, dict[str, None]()
    for start, end in (ends for graph in track.graphs.values() for ends in graph.edges):
        for node in sorted(geometry.swept(start, end) - {start, end}):
            twin = next((each for each in (start, end) if node in geometry.near(each)), None)
            a, b = map(quote, sorted((twin, node) if twin else (start, end)))
            found[f"{a} and {b}" if twin else f"{quote(node)} and the lane from {a} to {b}"] = None
    named = "; ".join(list(found)[:5]) + "; and more" * (len(found) > 5)
    return named and f"Within layout.clearance, {geometry.clearance:g} m, these hold one vehicle: {named}. "


def _restrictions(track: Track) -> str:
    if not (some := set(track.graphs[False].edges) ^ set(track.graphs[True].edges)):
        return ""
    start, end = map(quote, min(some))
    return f"Room must suit loaded and empty vehicles alike, and {start} to {end} has a load restriction. "
