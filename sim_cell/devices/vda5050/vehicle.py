"""A vehicle that drives on the cell's track, node by node, and has a battery."""

from sim_cell.track_referee import TrackReferee
from sim_cell.world import Attempt, Load, Vehicle, Work, World

RANGE_M = 20_000
CHARGE_STEP, CHARGE_STEP_S = 5, 30


class TrackVehicle(Vehicle):
    def __init__(self, world: World, name: str, node: str, track: TrackReferee) -> None:
        super().__init__(world, name, world.cell.vehicles[name])
        assert world.cell.layout
        self.layout, self.track = world.cell.layout, track
        self.node = node
        """The last that it reached."""
        self.bound_for: str | None = None
        self.charge = 100.0
        self.charging = False
        self.docked = False
        """It has charged, and has had no order since."""
        self._edges_driven = 0
        track.stand(name, node)

    @property
    def point(self) -> tuple[float, float]:
        """On an edge, it is taken to be halfway."""
        (x, y), (to_x, to_y) = self.layout.nodes[self.node], self.layout.nodes[self.bound_for or self.node]
        return (x + to_x) / 2, (y + to_y) / 2

    def stand_on(self, node: str) -> None:
        self.node, self.bound_for = node, None
        self.track.stand(self.name, node)

    def stop(self, now: float) -> None:
        super().stop(now)
        self.charging = False

    def drive_to(self, node: str) -> Work:
        world, layout = self.world, self.layout
        self.track.set_off(self.name, self.node, node, loaded=bool(self.holds))
        self.bound_for, self._edges_driven = node, self._edges_driven + 1
        seconds = layout.track.graphs[bool(self.holds)].get_edge_data(self.node, node, {"weight": 0})[
            "weight"
        ]
        takes = world.duration(seconds / world.cell.unit_s, self.name, self._edges_driven)
        yield "carrying" if self.holds else "driving", takes
        if layout.spec.chargers:  # Otherwise a long dry run would end with flat batteries.
            self.charge = max(self.charge - 100 * layout.length(self.node, node) / RANGE_M, 0)
        self.stand_on(node)

    def pick(self, load: Load, place: str) -> Attempt:
        return self._is_at("pick", place) and (yield from self._pick(self.key, load, place))

    def drop(self, load: Load, place: str) -> Attempt:
        return (
            self._is_at("drop", place) and bool(self.holds) and (yield from self._drop(self.key, load, place))
        )

    def take_charge(self) -> Work:
        while self.charging and self.charge < 100:
            yield "charging", CHARGE_STEP_S / self.world.cell.unit_s
            self.charge = min(self.charge + CHARGE_STEP, 100)
        self.charging = False

    def _is_at(self, action: str, place: str) -> bool:
        there = place in self.layout.stations and self.layout.node_for(action, place) == self.node
        if not there:
            return self.world.referee.violation(f"{self.name} was to serve {place} from {self.node}")
        return self.world.referee.may_reach(self.name, place)


def put_on_track(world: World) -> None:
    """Each VDA 5050 vehicle goes on its own node, or else on the free one nearest to its start."""
    cell, layout = world.cell, world.cell.layout
    assert layout
    specs = {name: vehicle.vda5050 for name, vehicle in cell.spec.vehicles.items() if vehicle.vda5050}
    nodes = {name: spec.node for name, spec in specs.items() if spec.node}
    for name in [name for name in specs if name not in nodes]:
        near = layout.seconds_from(layout.stations[cell.vehicles[name]])
        taken = {each for node in nodes.values() for each in layout.track.geometry.near(node)}
        nodes[name] = next(node for node in near if node not in taken and layout.may_stop(node))
    track = TrackReferee(layout.edges, world.referee.violation, layout.spec)
    for name in specs:
        vehicle = TrackVehicle(world, name, nodes[name], track)
        world.vehicles[name] = world.devices[vehicle.key] = vehicle
