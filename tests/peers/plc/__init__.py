"""The OPC UA server of the npm package node-opcua, and the Modbus server of modbus-serial."""

import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest

from sim_cell.embedded_broker import LOOPBACK, free_port
from tests.brokers import wait_until

FOLDER = Path(__file__).parent
MODBUS_UNIT = 7


class PeerServer:
    """`protocol` is "opcua" or "modbus". Its memory outlasts a restart, as a PLC's retentive memory does."""

    def __init__(self, protocol, folder, **settings):
        if not shutil.which("node") or not (FOLDER / "node_modules" / "node-opcua").is_dir():
            pytest.skip("node-opcua is not installed: run `npm ci` in tests/peers/plc")
        self.port, self.folder = free_port(), folder
        self.url = f"{'opc.tcp' if protocol == 'opcua' else 'modbus'}://{LOOPBACK}:{self.port}"
        settings |= {"port": self.port, "folder": str(folder)}
        self._line = ["node", str(FOLDER / f"{protocol}.js"), json.dumps(settings)]
        self._log = folder / f"{protocol}-{self.port}.log"

    def start(self):
        with self._log.open("w") as log:
            environment = os.environ | {"XDG_CONFIG_HOME": str(self.folder)}
            self.process = subprocess.Popen(self._line, stdout=log, stderr=log, env=environment)
        return self

    def ready(self):
        def listens():
            assert self.process.poll() is None, self._log.read_text()
            return "ready\n" in self._log.read_text()

        wait_until(listens, what=self._log.read_text)
        return self

    def kill(self):
        self.process.kill()
        self.process.wait()

    @property
    def memory(self):
        return json.loads((self.folder / f"memory-{self.port}.json").read_text())

    @property
    def events(self):
        return self.memory.get("events", [])

    def __enter__(self):
        return self.start()

    def __exit__(self, *_):
        self.kill()
