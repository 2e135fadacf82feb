"""Takes one vehicle to its goal by way of the track's room: the long way that `track/room.py` has proved."""

from collections.abc import Callable, Collection
from functools import partial

from cell_model.track.graph import Stand
from cell_model.track.loop import Loop
from cell_model.track.room import Room
from cell_model.track.sidings import Sidings
from controller.devices.vda5050.traffic.positions import Positions


def take_sure_way(board: Positions, room: Room, fleet: Collection[str], vehicle: str, goal: str) -> bool:
    """Always succeeds if all vehicles are of the `fleet`, and stand where the room lets them stop."""
    for _ in fleet:
        for stray in [each for each in fleet if board.at[each] not in room.stands]:
            loaded = board.at[stray].loaded
            board.drive(stray, board.free_way(stray, {node for node, load in room.stands if load == loaded}))
    target = Stand(goal, board.at[vehicle].loaded)
    if isinstance(room, Loop):
        return target in room.exits and _by_loop(board, room, fleet, vehicle, room.exits[target])
    return target in room.to_clear and _by_sidings(board, room, fleet, vehicle, target)


def _by_sidings(board: Positions, room: Sidings, fleet: Collection[str], vehicle: str, goal: Stand) -> bool:
    for sidings in (set(room.nodes), set(room.nodes) - room.to_clear[goal]):
        while outside := [each for each in fleet if board.at[each].node not in sidings]:
            if not any(board.drive(each, board.free_way(each, sidings)) for each in outside):
                return False
    return board.drive(vehicle, board.free_way(vehicle, [goal.node]))


def _by_loop(board: Positions, loop: Loop, fleet: Collection[str], vehicle: str, way_out: list[str]) -> bool:
    def advance(each: str, gap: Collection[str] = ()) -> bool:
        """One node on, but not into the gap."""
        after = loop.next.get(here := board.at[each].node)
        return after is not None and (here in gap or after not in gap) and board.drive(each, [here, after])

    def circle_until(done: Callable[[], bool], movers: Collection[str], gap: Collection[str] = ()) -> bool:
        """It ends, since the loop is barred: by a vehicle that is not among the movers, or by the gap."""
        while not done():
            if not any(advance(each, gap) for each in movers):
                return False
        return True

    while beside := [each for each in fleet if board.at[each] in loop.beside]:
        if not circle_until(lambda: any(board.drive(v, loop.beside[board.at[v]]) for v in beside), fleet):
            return False
    for stand in loop.entries:
        if (joining := board.on.get(stand.node)) and board.at[joining] == stand:
            way = list(loop.entries[stand])
            while way[-1] not in loop.next:
                way += loop.entries[Stand(way[-1], stand.loaded)][1:]
            if not circle_until(partial(board.drive, joining, way), fleet, board.track.geometry.covered(way)):
                return False
    others = [each for each in fleet if each != vehicle]
    while board.at[vehicle].node != way_out[0]:
        if board.at[vehicle].node not in loop.next or not circle_until(lambda: advance(vehicle), others):
            return False
    return circle_until(lambda: board.drive(vehicle, way_out), others)
