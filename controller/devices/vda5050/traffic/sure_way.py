"""Takes one vehicle to its goal by way of the track's room: the long way that `track/room.py` has proved."""

from collections.abc import Callable, Collection
from functools import partial

from cell_model.track.graph import Stand
from cell_model.track.loop import Loop
from cell_model.track.room import Room
from cell_model.track.sidings import Sidings
from controller.devices.vda5050.traffic.positions import Positions


def take_sure_way(state: Positions, room: Room, fleet: Collection[str], vehicle: str, goal: str) -> bool:
    """Always succeeds if all vehicles are of the `fleet`, and stand where the room lets them stop."""
    for _ in fleet:
        for stray in [each for each in fleet if state.at[each] not in room.stands]:
            loaded = state.at[stray].loaded
            state.drive(stray, state.free_way(stray, {node for node, load in room.stands if load == loaded}))
    target = Stand(goal, state.at[vehicle].loaded)
    if isinstance(room, Loop):
        return target in room.exits and _by_loop(state, room, fleet, vehicle, room.exits[target])
    return target in room.to_clear and _by_sidings(state, room, fleet, vehicle, target)


def _by_sidings(state: Positions, room: Sidings, fleet: Collection[str], vehicle: str, goal: Stand) -> bool:
    for sidings in (set(room.nodes), set(room.nodes) - room.to_clear[goal]):
        while outside := [each for each in fleet if state.at[each].node not in sidings]:
            if not any(state.drive(each, state.free_way(each, sidings)) for each in outside):
                return False
    return state.drive(vehicle, state.free_way(vehicle, [goal.node]))


def _by_loop(state: Positions, loop: Loop, fleet: Collection[str], vehicle: str, way_out: list[str]) -> bool:
    def advance(each: str, gap: Collection[str] = ()) -> bool:
        """One node on, but not into the gap."""
        after = loop.next.get(here := state.at[each].node)
        return after is not None and (here in gap or after not in gap) and state.drive(each, [here, after])

    def circle_until(done: Callable[[], bool], movers: Collection[str], gap: Collection[str] = ()) -> bool:
        """It ends, since the loop is barred: by a vehicle that is not among the movers, or by the gap."""
        while not done():
            if not any(advance(each, gap) for each in movers):
                return False
        return True

    while beside := [each for each in fleet if state.at[each] in loop.beside]:
        if not circle_until(lambda: any(state.drive(v, loop.beside[state.at[v]]) for v in beside), fleet):
            return False
    for stand in loop.entries:
        if (joining := state.on.get(stand.node)) and state.at[joining] == stand:
            way = list(loop.entries[stand])
            while way[-1] not in loop.next:
                way += loop.entries[Stand(way[-1], stand.loaded)][1:]
            if not circle_until(partial(state.drive, joining, way), fleet, state.track.geometry.covered(way)):
                return False
    others = [each for each in fleet if each != vehicle]
    while state.at[vehicle].node != way_out[0]:
        if state.at[vehicle].node not in loop.next or not circle_until(lambda: advance(vehicle), others):
            return False
    return circle_until(lambda: state.drive(vehicle, way_out), others)
