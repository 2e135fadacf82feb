"""The whole simulated cell: a node per device, the fault injector, the operator and the person."""

from collections.abc import Mapping
from random import Random

from cell_link.node import NEVER, Node
from cell_model.cell.model import Cell
from sim_cell.devices.interface import Interface
from sim_cell.devices.mapped.plc import PlayedConnections, SimulatedPlc
from sim_cell.devices.mapped.signal_interface import SignalInterface
from sim_cell.devices.mapped.topic_interface import TopicInterface
from sim_cell.devices.native import NativeInterface
from sim_cell.devices.vda5050.interface import Vda5050Interface
from sim_cell.devices.vda5050.vehicle import TrackVehicle, put_on_track
from sim_cell.fault_injector import FaultInjector
from sim_cell.lossy_link import LossyLink
from sim_cell.operator import Operator
from sim_cell.person import Person
from sim_cell.scenario import Scenario
from sim_cell.world import Equipment, World

BROKER_DELAY_S = 0.25
"""Allowed for messages over a real broker, where the milliseconds add up along a plan."""
LONGEST_GRACE_S = 900
"""Of simulated time after a shift, so that the person keeps the calendar at any speed."""


def make_interface(equipment: Equipment, rng: Random, plcs: Mapping[str, SimulatedPlc]) -> Interface:
    """The protocol that the cell file gives the device."""
    if mapping := equipment.world.cell.mapped_devices.get(equipment.key):
        if mapping.signals:
            return SignalInterface(equipment, mapping, rng, plcs.get(mapping.connection or ""))
        return TopicInterface(equipment, mapping, rng)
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
        starts_at: float = 0,
        person: bool = True,
        over_broker: bool = False,
    ) -> None:
        """`identity` draws client ids and boot tokens, which must differ between real processes.

        With `tends_stock`, a person refills and empties even if the scenario has no operator.
        `starts_at` is the date at `now`, in seconds since the epoch.
        Without `person`, tasks wait for a real one.
        """
        self.scenario = scenario = scenario or Scenario()
        self.world = world = World(cell, now=now, speed=speed, jitter=jitter, seed=seed)
        self.referee, world.rejects = world.referee, scenario.rejects
        if cell.layout:
            put_on_track(world)
        rng = Random(seed)
        self.plcs = {
            name: SimulatedPlc(world, each, scenario.messages, rng) for name, each in cell.connections.items()
        }
        self.connections = PlayedConnections(self.plcs)
        self.links = {
            key: LossyLink(make_interface(equipment, identity or rng, self.plcs), scenario.messages, rng)
            for key, equipment in world.devices.items()
        }
        for link in self.links.values():
            if isinstance(link.interface, NativeInterface):
                link.interface.sends_boot = scenario.boot
            elif isinstance(link.interface, SignalInterface) and link.interface.plc:
                link.interface.plc.lines.append(link)
        self.operator = Operator(world, scenario, identity or rng, tends_stock=tends_stock)
        self.person = None
        if cell.needs_people or cell.has_time_rules:
            self.person = self.operator.person = Person(world, identity or rng, works=person)
        self._actors: list[Node] = [FaultInjector(world, scenario, self.links, self.person)]
        self.nodes: list[Node] = [*self.links.values(), *self.plcs.values(), *self._actors]
        if scenario.requests or self.operator.watches:
            self.nodes.append(self.operator)
        hours = self.referee.hours
        hours.set_clock(starts_at, now, speed)
        hours.delay_s += BROKER_DELAY_S * over_broker
        if self.person:
            self.person.grace_s += min(BROKER_DELAY_S, LONGEST_GRACE_S / speed) * over_broker
            self._actors.append(self.person)
            self.nodes.append(self.person)
        ends = [fault.at + (fault.lasts or 0) for fault in scenario.faults]
        ends += [request.at for request in scenario.requests] + [scenario.messages.until or 0]
        orders = [*cell.orders, *(order for request in scenario.requests for order in request.orders or ())]
        self.referee.orders = {order.name: order for order in reversed(orders)}
        self._calm_at = now + max(ends + [order.release for order in orders]) * world.scale
        waits = 3 * (scenario.operator or 0) + (30 * scenario.breakdowns.lasts if scenario.breakdowns else 0)
        waits += max((step.stay for step in cell.steps if step.kind == "buffer"), default=0)
        self._patience_s = waits * world.scale + 20 * max(cell.heartbeats.values())
        self._timed_work = _timed_work(cell)

    def stands_still(self, now: float) -> bool:
        """Nothing has moved for longer than any fault, release time, timeout or shift could explain."""
        world = self.world
        if now < max(world.last_work, self._calm_at) + self._patience_s:
            return False
        if any(equipment.busy and not equipment.faults for equipment in world.devices.values()):
            return False
        return not (self.person and self.person.is_awaited) and now >= self._patience_ends()

    def _patience_ends(self) -> float:
        """Not before every device has had an open period in which its longest work could have begun."""
        since = max(self.world.last_work, self._calm_at) + self._patience_s
        begins = [self.referee.hours.begins(name, since, lasts) for name, lasts in self._timed_work]
        return max(begins) + self._patience_s if begins else since

    def next_events(self, now: float) -> list[float]:
        """When work, a fault or a wait for a calendar next begins or ends."""
        times = [each.due for each in self.world.devices.values()] + [node.wake_at for node in self._actors]
        patience_ends = self._patience_ends()
        return [
            *times,
            *self.referee.hours.next_opening(now),
            patience_ends if patience_ends > now else NEVER,
        ]


def _timed_work(cell: Cell) -> set[tuple[str, float]]:
    """The calendar and the length of each step and set-up that a device may have to wait with."""
    machines = cell.spec.machines
    work = {
        (cell.calendar_of(s), s.time)
        for s in cell.steps
        if s.kind == "work" and not machines[s.machine].manual
    }
    for setup in (setup for setup in cell.setups.values() if not setup.manual):
        between = (time for row in setup.between.values() for time in row.values())
        work.add((setup.calendar, max([setup.time, *between])))
    return {(calendar, lasts) for calendar, lasts in work if calendar}
