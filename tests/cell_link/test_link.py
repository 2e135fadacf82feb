"""What a node may rely on when it runs over a real broker."""

import asyncio

import aiomqtt
import pytest

from cell_link.broker import open_broker
from cell_link.link import Link
from cell_link.node import Message, Node
from cell_link.tasks import until_first_ends
from cell_link.topic_dots import DottedTopics
from tests.brokers import MOSQUITTO, peer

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


class Listener(Recorder):
    def __init__(self, subscriptions, expected_topics=(), count=1):
        super().__init__()
        self.subscriptions, self.expected_topics, self._count = subscriptions, expected_topics, count

    def receive(self, message, now):
        self.events.append(message.topic)
        if len(self.events) > self._count:
            self.has_all.set()


@pytest.fixture
def packets(monkeypatch):
    """The filters of each SUBSCRIBE."""
    sent, subscribe = [], aiomqtt.Client.subscribe

    async def spy(client, topics, *arguments, **options):
        sent.append([topic for topic, _ in topics] if isinstance(topics, list) else [topics])
        return await subscribe(client, topics, *arguments, **options)

    monkeypatch.setattr(aiomqtt.Client, "subscribe", spy)
    return sent


@pytest.mark.skipif(not MOSQUITTO, reason="the embedded broker keeps no order among retained messages")
async def test_filters_go_in_packets_of_eight_and_retained_messages_keep_their_order(broker, packets):
    async with peer(broker) as other:
        for topic in TOPICS:
            await other.say(topic, {}, retain=True)
    packets.clear()
    node = Listener(TOPICS[::-1], count=len(TOPICS))
    await until_first_ends(Link(node, open_broker(broker.url), quiet=True).run(), node.has_all.wait())
    assert [len(packet) for packet in packets] == [8, 8, 4]
    assert node.events[: len(TOPICS) + 1] == ["up", *TOPICS[::-1]]


async def test_a_message_that_comes_between_two_packets_is_kept(broker, monkeypatch):
    subscribe, first_is_in = aiomqtt.Client.subscribe, asyncio.Event()

    async def slowly(client, topics):
        if (TOPICS[0], 1) not in topics:
            await first_is_in.wait()
            return await subscribe(client, topics)
        granted = await subscribe(client, topics)
        await client.publish(TOPICS[0], b"{}", 1)
        first_is_in.set()
        return granted

    monkeypatch.setattr(aiomqtt.Client, "subscribe", slowly)
    node = Listener(TOPICS)
    link = Link(node, open_broker(broker.url), quiet=True)
    await until_first_ends(link.run(), node.has_all.wait(), asyncio.sleep(30))
    assert node.events[:2] == ["up", TOPICS[0]]


@pytest.mark.parametrize("as_rabbitmq", [False, True])
@pytest.mark.parametrize(
    ("subscription", "topic"),
    [
        ("unjam/cell.a/machine/mill.1/command", "unjam/cell.a/machine/mill.1/command"),
        ("unjam/cell.a/+/+/state", "unjam/cell.a/machine/mill/state"),
        ("unjam/cell.a/+/+/state", "unjam/cell.a/machine/mill.1/state"),
        ("unjam/cell/+/+/state", "unjam/cell/vehicle/10.0.0.7/state"),
        ("dnc/mill.1/#", "dnc/mill.1/run/P-1"),
        ("#", "uagv/v2/acme/s.7/state"),
    ],
)
async def test_a_topic_with_dots_arrives_once_and_as_it_was_written(
    broker, monkeypatch, subscription, topic, as_rabbitmq
):
    """RabbitMQ 3.10 acts as any broker would if each dot in a filter or a topic were a slash."""
    subscribe = aiomqtt.Client.subscribe

    def spelled(text):
        return text.replace(".", "/") if as_rabbitmq else text

    node = Listener([subscription, "end"], [topic] * ("run" not in topic), count=2)
    async with peer(broker) as other:
        monkeypatch.setattr(
            aiomqtt.Client,
            "subscribe",
            lambda client, topics: subscribe(client, [(spelled(t), q) for t, q in topics]),
        )
        link = Link(node, open_broker(broker.url), quiet=True)

        async def talk():
            await link.connected.wait()
            await other.say(spelled(topic), {})
            await other.say("end", {})
            await node.has_all.wait()

        await until_first_ends(link.run(), talk(), asyncio.sleep(30))
    assert node.events[:3] == ["up", topic, "end"]


def test_a_topic_that_is_subscribed_with_slashes_is_not_taken_for_its_twin_with_dots():
    assert DottedTopics(["a.b", "a/b"], []).restore("a/b") == "a/b"


async def test_a_node_works_on_without_an_optional_topic_that_the_broker_refuses(broker, monkeypatch):
    subscribe = aiomqtt.Client.subscribe

    async def refusing(client, topics):
        granted = await subscribe(client, topics)
        return [128 if topic == "closed" else code for (topic, _), code in zip(topics, granted, strict=True)]

    node = Listener(["closed", "open"])
    node.optional_subscriptions = ["closed"]
    unsent = [Message("closed", b"{}"), Message("open", b"{}")]
    node.step = lambda now: [unsent.pop(0) for _ in list(unsent)] if node.events else []
    monkeypatch.setattr(aiomqtt.Client, "subscribe", refusing)
    link = Link(node, open_broker(broker.url), quiet=True)
    await until_first_ends(link.run(), node.has_all.wait(), asyncio.sleep(30))
    assert node.events[:2] == ["up", "open"]
