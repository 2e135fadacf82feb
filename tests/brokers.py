"""Real brokers and real commands, in processes of their own on loopback."""

import asyncio
import contextlib
import getpass
import json
import shutil
import signal
import socket
import subprocess
import sys
import time

import aiomqtt

from sim_cell.embedded_broker import LOOPBACK, free_port
from tests.commands import launch

MOSQUITTO = shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")
_EMBEDDED = """
import asyncio, sys
from sim_cell.embedded_broker import embedded_broker
async def serve():
    async with embedded_broker(int(sys.argv[1])):
        await asyncio.Event().wait()
asyncio.run(serve())
"""


def wait_until(condition, timeout=60, what="the condition"):
    """The first true value. The timeout is generous: it catches a hang, and measures nothing."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what() if callable(what) else what}"
        time.sleep(0.01)
    return value


class BrokerProcess:
    """Mosquitto, or the embedded broker where Mosquitto is absent."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.url = f"mqtt://{LOOPBACK}:{self.port}"
        self.config = folder / f"mosquitto-{self.port}.conf"
        self.config.write_text(
            f"user {getpass.getuser()}\nset_tcp_nodelay true\nlistener {self.port} {LOOPBACK}\n{settings}\n"
        )
        self.process = None

    def start(self):
        command = (
            [MOSQUITTO, "-c", self.config] if MOSQUITTO else [sys.executable, "-c", _EMBEDDED, str(self.port)]
        )
        self.process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        wait_until(self._listens, what="the broker")
        return self

    def kill(self):
        """It comes back empty."""
        self.process.kill()
        self.process.wait()

    def _listens(self):
        assert self.process.poll() is None, f"the broker refuses {self.config.read_text()}"
        with socket.socket() as probe:
            return probe.connect_ex((LOOPBACK, self.port)) == 0

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()


class Command:
    """`unjam ...` in the background."""

    def __init__(self, folder, *arguments, **options):
        name = f"{arguments[0]}-{time.monotonic_ns()}"
        self._out, self._err = folder / f"{name}.out", folder / f"{name}.err"
        self.process = launch(arguments, self._out, self._err, **options)

    @property
    def stdout(self):
        return self._out.read_text()

    @property
    def log(self):
        return self._err.read_text()

    @property
    def running(self):
        return self.process.poll() is None

    def logs(self, text, count=1, timeout=90):
        """Wait until the log has `text` that many times."""

        def found():
            alive = self.running
            enough = self.log.count(text) >= count
            assert enough or alive, f"it ended without logging {text!r}:\n{self.log[-3000:]}"
            return enough

        wait_until(found, timeout, lambda: f"{text!r} in:\n{self.log[-3000:]}")

    def wait(self, timeout=120):
        wait_until(lambda: not self.running, timeout, lambda: f"the end of:\n{self.log[-3000:]}")
        assert "Traceback" not in self.log, self.log
        return self.process.returncode

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.wait()

    def kill(self):
        self.process.kill()
        self.process.wait()


class Peer:
    """A test's own MQTT client. It keeps all that it hears."""

    def __init__(self, client):
        self.client = client
        self.heard = []

    async def say(self, topic, payload, retain=False):
        await self.client.publish(
            topic, payload if isinstance(payload, bytes) else json.dumps(payload), 1, retain
        )

    async def hears(self, suffix, timeout=60, **fields):  # noqa: ASYNC109
        """The first payload on a topic with this ending that has these values."""
        async with asyncio.timeout(timeout):
            while not (found := [p for p in self.on(suffix) if fields.items() <= p.items()]):  # noqa: ASYNC110
                await asyncio.sleep(0.01)
        return found[0]

    def on(self, suffix):
        return [json.loads(payload) for topic, payload in self.heard if topic.endswith(suffix)]

    async def listen(self):
        async for message in self.client.messages:
            self.heard.append((message.topic.value, message.payload))


@contextlib.asynccontextmanager
async def peer(broker, topic="#", **options):
    async with aiomqtt.Client(LOOPBACK, broker.port, **options) as client:
        await client.subscribe(topic, 1)
        listener = Peer(client)
        task = asyncio.create_task(listener.listen())
        try:
            yield listener
        finally:
            task.cancel()
            await asyncio.gather(task, return_exceptions=True)
