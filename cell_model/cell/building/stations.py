"""The node at which each place is picked from, and dropped at."""

from collections.abc import Collection, Mapping, Sequence

from cell_model.cell.model import IN, OUT
from cell_model.cell.spec import CellSpec
from cell_model.errors import InputError, quote, unknown
from cell_model.track.graph import Track
from cell_model.track.spec import LayoutSpec


def check_node(spec: LayoutSpec, node: str, place: str) -> None:
    if node not in spec.nodes:
        raise InputError(f"{place}: {unknown('node', node, spec.nodes)}")


def actions_at(cell: CellSpec, place: str) -> tuple[str, ...]:
    if place in (cell.inputs or (IN,)):
        return ("pick",)
    return ("drop",) if place in (cell.outputs or (OUT,)) else ("pick", "drop")


def station_nodes(
    spec: LayoutSpec, slots: Mapping[str, Sequence[str]], places: Collection[str]
) -> dict[str, list[str]]:
    """The nodes to choose from, for each place in `slots` and its slots. `places` has all the cell's."""
    for key, table in (("stations", spec.stations), ("parameters", spec.parameters)):
        for place in table:
            if place not in places:
                raise InputError(f"layout.{key}: {unknown('place', place, dict.fromkeys(places))}")
    given = {place: [place] for place in places if place in spec.nodes}
    given |= {place: [each] if isinstance(each, str) else each for place, each in spec.stations.items()}
    stations = {}
    for name, own in slots.items():
        for place in own or [name]:
            if (nodes := given.get(place, given.get(name))) is None:
                raise InputError(f"layout.stations: {quote(place)} has no node. Add it.")
            stations[place] = nodes
        stations[name] = given.get(name, stations[own[0] if own else name])
    for place, nodes in stations.items():
        for node in nodes:
            check_node(spec, node, f"layout.stations.{place}")
    return stations


def choose_node(spec: LayoutSpec, track: Track, action: str, place: str, nodes: Sequence[str]) -> str:
    """The first that allows the action. One that names it goes before one that names none."""
    named = [node for node in nodes if action in spec.nodes[node].actions]
    allowed = named + [node for node in nodes if not spec.nodes[node].actions.keys() & {"pick", "drop"}]
    if not allowed:
        raise InputError(
            f"layout.stations: {quote(place)} needs a {action}, which none of its nodes allows "
            f"({', '.join(map(quote, nodes[:8]))}). Add the action to one, or give it a node that has it."
        )
    before, after = track.graphs[action == "drop"], track.graphs[action == "pick"]
    return next((node for node in allowed if before.pred[node] and after.succ[node]), allowed[0])
