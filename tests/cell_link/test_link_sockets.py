import asyncio
import signal

from cell_link.broker import open_broker
from cell_link.link import Link
from cell_link.node import Node


class Quiet(Node):
    client_id = "quiet"

    def link(self, now, up):
        pass

    def receive(self, message, now):
        pass

    def step(self, now):
        return []


async def test_a_connection_that_ends_just_after_a_publish_prints_no_traceback(broker):
    failures = []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: failures.append(context))
    link = Link(Quiet(), open_broker(broker.url), quiet=True)
    running = asyncio.create_task(link.run())
    await link.connected.wait()
    await asyncio.sleep(0.05)
    paho = link._client._client
    paho.publish("any", b"")
    paho._sock_close()
    await asyncio.sleep(0.05)
    running.cancel()
    await asyncio.gather(running, return_exceptions=True)
    assert not failures


async def test_a_broker_that_takes_the_connection_and_never_answers_is_tried_again(broker, monkeypatch):
    monkeypatch.setattr("cell_link.link.TIMEOUT_S", 1)
    broker.process.send_signal(signal.SIGSTOP)  # The kernel still takes connections for it.
    link = Link(Quiet(), open_broker(broker.url), quiet=True)
    running = asyncio.create_task(link.run())
    async with asyncio.timeout(60):
        while not link.problem:  # noqa: ASYNC110
            await asyncio.sleep(0.05)
        assert "does not answer" in link.problem
        broker.process.send_signal(signal.SIGCONT)
        await link.connected.wait()
    running.cancel()
    await asyncio.gather(running, return_exceptions=True)
