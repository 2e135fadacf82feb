"""Runs a node over a real broker. The only module that knows the MQTT library."""

import asyncio
import contextlib
import logging
import math
import socket
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Protocol

import aiomqtt
import structlog

from cell_link.broker import Broker
from cell_link.node import CONNECTIONS, NEVER, Message, Node, matches
from cell_link.tasks import until_first_ends
from cell_link.topic_dots import DottedTopics

TIMEOUT_S = 5
FIRST_RETRY_S, LONGEST_RETRY_S = 0.1, 5
_UNACKNOWLEDGED = 5_000
_FILTERS_PER_PACKET = 8
"""AWS IoT Core takes no more in one SUBSCRIBE."""
_NO_DELAY = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
# The library's log can quote payloads and user names, and says nothing that we do not.
_SILENT = logging.Logger("mqtt", logging.CRITICAL + 1)


class Carriers(Protocol):
    """Whatever takes a node's messages to its PLCs and back."""

    async def run(self, deliver: Callable[[Message], None]) -> None: ...

    def send(self, message: Message) -> None:
        """Never waits."""

    async def flush(self) -> None:
        """Until all that was sent has been answered."""


class Link:
    """Keeps the node connected and stepped until it is cancelled or the node raises.

    A message goes to the node straight from the socket. There is no queue to overflow: a flood waits
    in the broker. What is published without a connection is dropped, since nodes repeat what matters.
    """

    def __init__(
        self, node: Node, broker: Broker, *, quiet: bool = False, carriers: Carriers | None = None
    ) -> None:
        self.node = node
        self.broker = broker
        self.problem: str | None = None
        """Why there is no connection."""
        self.connected = asyncio.Event()
        """Set by the first connection."""
        self._log = structlog.get_logger().bind(broker=str(broker))
        self._quiet, self._carriers = quiet, carriers
        self._loop = asyncio.get_running_loop()
        self._client: aiomqtt.Client | None = None
        self._dots = DottedTopics(node.subscriptions, node.expected_topics)
        self._early: list[Message] = []
        self._overflow = 0
        self._closed_topics: set[str] = set()
        """Some brokers hang up on a client that publishes where it may not."""
        self._sending: set[asyncio.Task[None]] = set()
        self._timer: asyncio.TimerHandle | None = None
        self._due = False
        self._failure: asyncio.Future[None] = self._loop.create_future()
        self._hang_up = asyncio.Event()
        node.poke = self._step_soon

    async def run(self) -> None:
        self._step_soon()
        beside = [self._carriers.run(self._hand_over)] if self._carriers else []
        connection = asyncio.create_task(until_first_ends(self._stay_connected(), *beside))
        try:
            await asyncio.wait([connection, self._failure], return_when=asyncio.FIRST_COMPLETED)
            (self._failure if self._failure.done() else connection).result()
        finally:
            failure = self._failure.exception() if self._failure.done() else None
            self._failure.cancel()  # From here on, the node is left alone.
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(2):
                    await self._say(self.node.final_messages(self._loop.time(), failure))
            connection.cancel()
            await asyncio.wait([connection], timeout=2)

    async def _say(self, messages: Iterable[Message]) -> None:
        self._publish(messages)
        if self._sending:
            await asyncio.wait(self._sending)
        if self._carriers:
            await self._carriers.flush()

    async def _stay_connected(self) -> None:
        pause_s, repeats = FIRST_RETRY_S, 0
        while True:
            began = self._loop.time()
            try:
                if self.node.online:
                    await self._session()
                    pause_s = FIRST_RETRY_S
            except (aiomqtt.MqttError, OSError) as error:
                if self._loop.time() - began > 2 * TIMEOUT_S:
                    pause_s = FIRST_RETRY_S
                repeats = repeats + 1 if _explain(error) == self.problem else 0
                self.problem = _explain(error)
                if not self._quiet and repeats % 12 == 0:
                    self._log.warning("no connection to the broker; trying again", cause=self.problem)
                pause_s = min(2 * pause_s, LONGEST_RETRY_S)
            await asyncio.sleep(pause_s)

    async def _session(self) -> None:
        client, self._early, self._overflow = self._new_client(), [], 0
        try:
            async with client:
                self._hang_up.clear()
                await self._subscribe(client)
                self._client, self.problem = client, None
                self.connected.set()
                if not self._quiet:
                    self._log.info("connected to the broker")
                if self._overflow:
                    self._log.warning("too many messages came while subscribing", dropped=self._overflow)
                self._call(lambda now: self.node.link(now, True))
                early, self._early = self._early, []
                for message in early:
                    self._deliver(message)
                try:
                    await self._until_lost(client)
                finally:
                    self._client = None
                    for task in self._sending:
                        task.cancel()
                    self._call(lambda now: self.node.link(now, False))
        finally:
            # After a timeout the library leaves its socket open, and it could come alive later.
            self._loop.call_later(0.01, client._client._sock_close)

    async def _subscribe(self, client: aiomqtt.Client) -> None:
        """The packets go out in order and at once, so that little can be published between them."""
        self._closed_topics.clear()
        topics = [*self.node.subscriptions, *self._dots.extra_filters]
        packets = [topics[at : at + _FILTERS_PER_PACKET] for at in range(0, len(topics), _FILTERS_PER_PACKET)]
        answers = await asyncio.gather(
            *(client.subscribe([(topic, 1) for topic in packet]) for packet in packets),
            return_exceptions=True,
        )
        for packet, granted in zip(packets, answers, strict=True):
            if isinstance(granted, BaseException):
                raise granted
            for topic, code in zip(packet, granted, strict=False):
                if getattr(code, "value", code) in (0, 1):
                    continue
                if topic in self._dots.extra_filters:
                    self._log.info("the broker refuses a subscription that only RabbitMQ needs", topic=topic)
                elif topic in self.node.optional_subscriptions:
                    self._log.warning("the broker refuses a subscription. Check its ACL", topic=topic)
                    self._closed_topics.add(topic)
                else:
                    raise aiomqtt.MqttError(f"it refuses a subscription to {topic}. Check its ACL")

    async def _until_lost(self, client: aiomqtt.Client) -> None:
        async def read() -> None:
            with contextlib.suppress(aiomqtt.MqttError):
                async for _ in client.messages:  # Yields nothing; it raises when the connection ends.
                    pass

        await until_first_ends(read(), self._hang_up.wait())
        if self.node.online:
            raise aiomqtt.MqttError("the connection was lost")
        await self._say([self.node.will] if self.node.will else [])

    def _new_client(self) -> aiomqtt.Client:
        link, will = self, self.node.will

        class Straight(asyncio.Queue[aiomqtt.Message]):
            def put_nowait(self, item: aiomqtt.Message) -> None:
                written = link._dots.restore(item.topic.value)
                message = Message(written, bytes(item.payload), item.retain, item.qos)
                # The embedded broker hands retained messages to clients that did not ask for them.
                if not item.retain or any(matches(topic, message.topic) for topic in link.node.subscriptions):
                    link._deliver(message)

        client = aiomqtt.Client(
            self.broker.host,
            self.broker.port,
            username=self.broker.username,
            password=self.broker.password,
            tls_context=self.broker.tls,
            identifier=self.node.client_id,
            will=will and aiomqtt.Will(will.topic, will.payload, will.qos, will.retain),
            keepalive=min(max(math.ceil(self.node.keepalive_s), TIMEOUT_S), 60),
            timeout=TIMEOUT_S,
            max_inflight_messages=_UNACKNOWLEDGED,
            socket_options=_NO_DELAY,
            queue_type=Straight,
            logger=_SILENT,
        )
        client.pending_calls_threshold = _UNACKNOWLEDGED
        client._client.on_socket_register_write = partial(self._want_to_write, client)
        return client

    def _deliver(self, message: Message) -> None:
        if message.topic.startswith(CONNECTIONS):
            return  # No broker may speak for a PLC.
        if self._client:
            self._hand_over(message)
        elif len(self._early) < _UNACKNOWLEDGED + len(self.node.subscriptions):
            self._early.append(message)  # It has overtaken the answer to the last SUBSCRIBE.
        else:
            self._overflow += 1

    def _hand_over(self, message: Message) -> None:
        self._call(lambda now: self.node.receive(message, now))

    def _want_to_write(self, client: aiomqtt.Client, paho: Any, _: object, sock: Any) -> None:
        """The library's own version watches the socket a moment later, even if it has been closed by then."""

        def write() -> None:
            try:
                paho.loop_write()
            except Exception as error:
                if not client._disconnected.done():
                    client._disconnected.set_exception(error)

        def watch() -> None:
            if sock.fileno() >= 0:
                self._loop.add_writer(sock.fileno(), write)

        self._loop.call_soon_threadsafe(watch)

    def _call(self, action: Callable[[float], None]) -> None:
        if not self._failure.done():
            try:
                action(self._loop.time())
            except Exception as error:
                self._failure.set_exception(error)
            self._step_soon()

    def _step_soon(self) -> None:
        if not self._due:
            self._due = True
            self._loop.call_soon(self._step)

    def _step(self) -> None:
        self._due = False
        if self._failure.done():
            return
        try:
            self._publish(self.node.step(self._loop.time()))
        except Exception as error:
            self._failure.set_exception(error)
            return
        if not self.node.online:
            self._hang_up.set()
        if self._timer:
            self._timer.cancel()
        wake_at = self.node.wake_at
        self._timer = None if wake_at == NEVER else self._loop.call_at(wake_at, self._step)

    def _publish(self, messages: Iterable[Message]) -> None:
        for message in messages:
            if self._carriers and message.topic.startswith(CONNECTIONS):
                self._carriers.send(message)
            elif self._client and len(self._sending) >= _UNACKNOWLEDGED:
                self._hang_up.set()
            elif self._client:
                task = self._loop.create_task(self._send(message))
                self._sending.add(task)
                task.add_done_callback(self._sending.discard)

    async def _send(self, message: Message) -> None:
        try:
            if self._client and message.topic not in self._closed_topics:
                await self._client.publish(message.topic, message.payload, message.qos, message.retain)
        except aiomqtt.MqttError:
            self._hang_up.set()


# Under TLS 1.3 a broker turns a client certificate down after the handshake, which looks like silence.
MUTE = "it does not answer. Check the port, whether it wants TLS, and that it trusts the client certificate"


def _explain(error: Exception) -> str:
    text = str(error)
    for sign, cause in (
        ("Connection refused", "nothing listens there. Check that the broker runs, and its address"),
        ("timed out", MUTE),
        ("Not authorized", "it refuses us. Check the user name, the password and the certificate"),
        ("Bad user name", "it refuses the user name or password. Check both"),
        ("CERTIFICATE_VERIFY_FAILED", f"its certificate is not trusted. Check --ca-file ({text})"),
    ):
        if sign in text:
            return cause
    return text
