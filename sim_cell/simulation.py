"""The whole simulated cell: a node per device, the fault injector and the operator."""

from random import Random

from cell_link.node import Node
from cell_model.cell.model import Cell
from sim_cell.devices.interface import Interface
from sim_cell.devices.mapped.interface import MappedInterface
from sim_cell.devices.native import NativeInterface
from sim_cell.devices.vda5050.interface import Vda5050Interface
from sim_cell.devices.vda5050.vehicle import TrackVehicle, put_on_track
from sim_cell.fault_injector import FaultInjector
from sim_cell.lossy_link import LossyLink
from sim_cell.operator import Operator
from sim_cell.scenario import Scenario
from sim_cell.world import Equipment, Machine, World


def make_interface(equipment: Equipment, rng: Random) -> Interface:
    """The protocol that the cell file gives the device."""
    if isinstance(equipment, Machine) and (mapping := equipment.world.cell.mappings.get(equipment.name)):
        return MappedInterface(equipment, mapping, rng)
    if isinstance(equipment, TrackVehicle):
        return Vda5050Interface(equipment, rng)
    return NativeInterface(equipment, rng)


class Simulation:
    def __init__(
        self,
        cell: Cell,
        *,
        now: float,
        speed: float = 1,
        jitter: float = 0,
        seed: int = 0,
        scenario: Scenario | None = None,
        identity: Random | None = None,
        tends_stock: bool = False,
    ) -> None:
        """`identity` draws client ids and boot tokens, which must differ between real processes.

        With `tends_stock`, a person refills and empties even if the scenario has no operator.
        """
        self.scenario = scenario = scenario or Scenario()
        self.world = world = World(cell, now=now, speed=speed, jitter=jitter, seed=seed)
        self.referee, world.rejects = world.referee, scenario.rejects
        if cell.layout:
            put_on_track(world)
        rng = Random(seed)
        self.links = {
            key: LossyLink(make_interface(equipment, identity or rng), scenario.messages, rng)
            for key, equipment in world.devices.items()
        }
        for link in self.links.values():
            if isinstance(link.interface, NativeInterface):
                link.interface.sends_boot = scenario.boot
        self.operator = Operator(world, scenario, identity or rng, tends_stock=tends_stock)
        self.nodes: list[Node] = [*self.links.values(), FaultInjector(world, scenario, self.links)]
        if scenario.requests or self.operator.watches:
            self.nodes.append(self.operator)
        ends = [fault.at + (fault.lasts or 0) for fault in scenario.faults]
        ends += [request.at for request in scenario.requests] + [scenario.messages.until or 0]
        orders = [*cell.orders, *(order for request in scenario.requests for order in request.orders or ())]
        self.referee.orders = {order.name: order for order in reversed(orders)}
        self._calm_at = now + max(ends + [order.release for order in orders]) * world.scale
        waits = 3 * (scenario.operator or 0) + (30 * scenario.breakdowns.lasts if scenario.breakdowns else 0)
        waits += max((step.stay for step in cell.steps if step.kind == "buffer"), default=0)
        self._patience_s = waits * world.scale + 20 * max(cell.heartbeats.values())

    def stands_still(self, now: float) -> bool:
        """Nothing has moved for longer than any fault, release time or timeout could explain."""
        world = self.world
        if now < max(world.last_work, self._calm_at) + self._patience_s:
            return False
        return not any(equipment.busy and not equipment.faults for equipment in world.devices.values())
