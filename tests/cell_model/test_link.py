"""What a node may rely on when it runs over a real broker."""

import asyncio

from cell_model.broker import open_broker
from cell_model.link import Link
from cell_model.node import Node
from cell_model.tasks import until_first_ends
from tests.brokers import peer

TOPICS = [f"state/{n}" for n in range(20)]


class Recorder(Node):
    client_id = "recorder"
    subscriptions = TOPICS

    def __init__(self):
        self.events = []
        self.has_all = asyncio.Event()

    def link(self, now, up):
        self.events.append("up" if up else "down")

    def receive(self, message, now):
        self.events.append(message.topic)
        if set(self.events) >= set(TOPICS):
            self.has_all.set()

    def step(self, now):
        return []


async def test_a_node_hears_of_the_link_before_any_retained_message(broker):
    async with peer(broker) as other:
        for topic in TOPICS:
            await other.say(topic, {}, retain=True)
    for _ in range(5):
        node = Recorder()
        await until_first_ends(Link(node, open_broker(broker.url), quiet=True).run(), node.has_all.wait())
        assert node.events[0] == "up"
