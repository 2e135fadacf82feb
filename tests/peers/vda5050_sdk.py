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
    def __init__(self, publisher, body):
        super().__init__(publisher)
        self.publisher, self.body, self.drops = publisher, body, 0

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
        body = self.body
        if node.node_id != body.node:
            body.track.set_off(body.name, body.node, node.node_id)
            await asyncio.sleep(STEP_S)
            body.stand_on(node.node_id)
        await super().visit_node(node)

    async def run_action(self, action, **_):
        body, publisher = self.body, self.publisher
        publisher.report_action(action.action_id, ActionStatus.RUNNING)
        await asyncio.sleep(STEP_S)
        given = {parameter.key: parameter.value for parameter in action.action_parameters}
        place, now = given["stationName"], asyncio.get_running_loop().time()
        assert body.layout.stations[place] == body.node
        if action.action_type == "pick":
            body.world.pick(body.key, given["loadId"], place, now)
        else:
            self.drops += body.world.drop(body.key, place, now)
        publisher.set_loads([Load(load_id=body.holds)] if body.holds else [])
        publisher.report_action(action.action_id, ActionStatus.FINISHED)


def joined(orders):
    """The executor takes one message at a time, so updates that came while it drove are made into one."""
    *earlier, last = orders
    nodes = [node for order in earlier for node in [n for n in order.nodes if n.released][:-1]]
    edges = [edge for order in earlier for edge in order.edges if edge.released]
    return last.model_copy(update={"nodes": nodes + last.nodes, "edges": edges + last.edges})


class SdkVehicle:
    def __init__(self, body, broker_url):
        config = VehicleConfig(
            broker_url=broker_url, manufacturer="acme", serial_number=body.name, validate_messages=True
        )
        self.body, self.client, self.executor = body, VehicleClient(config), None
        self.errors = []

    async def run(self):
        body, orders = self.body, asyncio.Queue()
        self.client.on_order(orders.put_nowait)
        async with self.client as client:
            publisher = client.publisher
            x, y = body.point
            publisher.init_position(x=x, y=y, theta=0, map_id="map", last_node_id=body.node)
            publisher.set_loads([])
            add_error = publisher.add_error
            publisher.add_error = lambda error: (self.errors.append(error), add_error(error))
            self.executor = Executor(publisher, body)
            while True:
                batch = [await orders.get()]
                batch += [orders.get_nowait() for _ in range(orders.qsize())]
                await self.executor.run(joined(batch))
