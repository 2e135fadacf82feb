"""A vehicle made of the PyPI package vda5050-sdk.

The package judges orders, works through their nodes and writes the states. It leaves driving, picking and
queueing updates to its user, and those play what they do to the simulator's referees.
"""

import asyncio

from vda5050.client.agv.client import VehicleClient
from vda5050.client.agv.executor import OrderExecutor
from vda5050.config import VehicleConfig
from vda5050.model.enums import ActionStatus
from vda5050.model.state import Load

STEP_S = 0.003


class Executor(OrderExecutor):
    def __init__(self, publisher, equipment):
        super().__init__(publisher)
        self.publisher, self.equipment, self.drops = publisher, equipment, 0

    async def run(self, order):
        """The package skips a first node that equals its last, actions too, and fails if that was all."""
        first, *rest = [node for node in order.nodes if node.released]
        if (first.node_id, first.sequence_id) == (
            self.publisher.last_node_id,
            self.publisher.last_node_sequence_id,
        ):
            for action in first.actions:
                await self.run_action(action)
            if not rest:
                return
        await super().run(order)

    async def visit_node(self, node):
        equipment = self.equipment
        if node.node_id != equipment.node:
            equipment.track.set_off(equipment.name, equipment.node, node.node_id)
            await asyncio.sleep(STEP_S)
            equipment.stand_on(node.node_id)
        await super().visit_node(node)

    async def run_action(self, action, **_):
        equipment, publisher = self.equipment, self.publisher
        publisher.report_action(action.action_id, ActionStatus.RUNNING)
        await asyncio.sleep(STEP_S)
        given = {parameter.key: parameter.value for parameter in action.action_parameters}
        place, now = given["stationName"], asyncio.get_running_loop().time()
        assert equipment.layout.stations[place] == equipment.node
        if action.action_type == "pick":
            equipment.world.pick(equipment.key, given["loadId"], place, now)
        else:
            self.drops += equipment.world.drop(equipment.key, place, now)
        publisher.set_loads([Load(load_id=equipment.holds)] if equipment.holds else [])
        publisher.report_action(action.action_id, ActionStatus.FINISHED)


def joined(orders):
    """The executor takes one message at a time, so updates that came while it drove are made into one."""
    *earlier, last = orders
    nodes = [node for order in earlier for node in [n for n in order.nodes if n.released][:-1]]
    edges = [edge for order in earlier for edge in order.edges if edge.released]
    return last.model_copy(update={"nodes": nodes + last.nodes, "edges": edges + last.edges})


class SdkVehicle:
    def __init__(self, equipment, broker_url):
        config = VehicleConfig(
            broker_url=broker_url, manufacturer="acme", serial_number=equipment.name, validate_messages=True
        )
        self.equipment, self.client, self.executor = equipment, VehicleClient(config), None
        self.errors = []

    async def run(self):
        equipment, orders = self.equipment, asyncio.Queue()
        self.client.on_order(orders.put_nowait)
        async with self.client as client:
            publisher = client.publisher
            x, y = equipment.point
            publisher.init_position(x=x, y=y, theta=0, map_id="map", last_node_id=equipment.node)
            publisher.set_loads([])
            add_error = publisher.add_error
            publisher.add_error = lambda error: (self.errors.append(error), add_error(error))
            self.executor = Executor(publisher, equipment)
            while True:
                batch = [await orders.get()]
                batch += [orders.get_nowait() for _ in range(orders.qsize())]
                await self.executor.run(joined(batch))
