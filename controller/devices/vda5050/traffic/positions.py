"""Where the vehicles will stand after a sequence of drives."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from cell_model.track.graph import Stand, Track


class Drive(NamedTuple):
    vehicle: str
    node: str


class Positions:
    """It takes only drives that the load allows, and that keep clear of all other vehicles."""

    def __init__(self, track: Track, at: Mapping[str, Stand], drives: Iterable[Drive] = ()) -> None:
        self.track = track
        self.at = dict(at)
        self.on = {stand.node: vehicle for vehicle, stand in at.items()}
        self.drives = list(drives)

    def copy(self) -> "Positions":
        return Positions(self.track, self.at, self.drives)

    def in_the_way(self, vehicle: str, way: Sequence[str]) -> list[str]:
        covered = self.track.geometry.covered(way)
        return [other for node, other in self.on.items() if node in covered and other != vehicle]

    def free_way(self, vehicle: str, ends: Collection[str]) -> list[str] | None:
        return self.track.find_way(self.at[vehicle], ends.__contains__, self.on)

    def drive(self, vehicle: str, way: Sequence[str] | None) -> bool:
        """The way begins where it stands."""
        here, loaded = self.at[vehicle]
        if not way or self.in_the_way(vehicle, way):
            return False
        if not all(self.track.graphs[loaded].has_edge(*ends) for ends in pairwise(way)):
            return False
        assert way[0] == here
        del self.on[here]
        self.at[vehicle], self.on[way[-1]] = Stand(way[-1], loaded), vehicle
        self.drives += [Drive(vehicle, node) for node in way[1:]]
        return True

    def shift(self, way: Sequence[str], stands: Collection[Stand]) -> bool:
        """Empty the first node and fill the last. Each vehicle between takes the place of the one ahead."""
        hole, before = len(way) - 1, (dict(self.at), dict(self.on), len(self.drives))
        for index in reversed(range(hole)):
            if vehicle := self.on.get(way[index]):
                may_stop = Stand(way[hole], self.at[vehicle].loaded) in stands
                if not (may_stop and self.drive(vehicle, way[index : hole + 1])):
                    self.at, self.on, count = before
                    del self.drives[count:]
                    return False
                hole = index
        return True
