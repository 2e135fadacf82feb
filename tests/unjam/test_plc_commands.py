"""The commands, on the shipped cell with a PLC and a robot."""

import json
import socket
import subprocess
import sys
import tomllib
from random import Random

import pytest

from cell_link.connections import carriers
from cell_model.cell.build import build_cell
from cell_model.errors import InputError
from sim_cell.embedded_broker import LOOPBACK, free_port
from sim_cell.servers.serving import Servers
from tests.helpers import CONFIG, unjam
from unjam.soak.random_plans import random_plan


@pytest.fixture
def tables():
    """With ports that nothing else has, and one part of each product."""
    tables = tomllib.loads((CONFIG / "plc.toml").read_text())
    for connection in tables["connections"].values():
        connection["url"] = f"{connection['url'].rpartition(':')[0]}:{free_port()}"
    return tables | {"orders": [{"product": name} for name in tables["products"]]}


@pytest.fixture
def planned(tables, write_toml, tmp_path):
    random_plan(build_cell(tables), Random(0)).save(tmp_path / "plan.json")
    return [write_toml(tables), "--plan", tmp_path / "plan.json", "--no-replan"]


def test_the_manuals_way_from_the_simulator_to_the_last_part(planned, tables, broker, start, tmp_path):
    where = ["--broker", broker.url]
    sim = start("sim", planned[0], *where, "--speed", 500, "--json")
    sim.logs("serving", count=2)
    doctor = start("doctor", planned[0], *where, "--duration", 2.5, "--json")
    listed = unjam("browse", "plc", "--cell", planned[0]).stdout
    assert "ns=2;s=Lathe.Busy" in tomllib.loads(listed).values()
    assert doctor.wait() == 0, doctor.stdout
    robot = next(each for each in json.loads(doctor.stdout)["devices"] if each["device"] == "vehicle/robot")
    assert robot["signals"][0] == {"name": "state", "source": "holding:0", "type": "uint16", "value": 0}
    run = start("run", *planned, *where, "--state-dir", tmp_path / "state", "--exit-when-done", "--no-web")
    assert run.wait() == 0
    assert "doubt" not in run.log
    assert sim.stop() == 0
    assert json.loads(sim.stdout)["finished"] == 2


def test_a_dry_run_opens_no_connection_of_the_cell_file(planned, tables):
    ports = [int(each["url"].rpartition(":")[2]) for each in tables["connections"].values()]
    with socket.create_server((LOOPBACK, ports[0])) as plc, socket.create_server((LOOPBACK, ports[1])) as arm:
        outcome = json.loads(unjam("dry-run", *planned, "--speed", 1000, "--json").stdout)
        assert (outcome["finished"], outcome["violations"]) == (2, 0)
        for server in (plc, arm):
            server.setblocking(False)
            with pytest.raises(BlockingIOError):
                server.accept()


def test_the_simulator_serves_only_on_loopback(tables):
    tables["connections"]["arm"]["url"] = "modbus://robot.invalid"
    with pytest.raises(InputError, match=r"connections.arm: robot.invalid is not this computer's loopback"):
        Servers(build_cell(tables).connections.values())


def test_the_doctor_names_a_connection_that_is_down(planned, broker):
    result = unjam("doctor", planned[0], "--broker", broker.url, "--duration", 0.3, "--no-scan")
    assert result.returncode == 1
    assert "No connection to plc at opc.tcp://127.0.0.1" in result.stdout
    assert "NOT HEARD vehicle/robot" in result.stdout


def test_a_missing_extra_says_how_to_install_it(tables, monkeypatch):
    monkeypatch.setattr(carriers, "find_spec", lambda name: name == "asyncua" or None)
    with pytest.raises(InputError, match=r'connections.arm: Modbus needs .* pip install "\.\[modbus\]"'):
        carriers.NetworkCarriers(build_cell(tables).connections.values())


def test_no_library_is_loaded_that_the_cell_does_not_use():
    script = f"""
import sys
import sim_cell.live, unjam.commands.doctor, unjam.dry_runs.setup, controller.doctor.session
from cell_model.cell.loading import load_cell
from cell_link.connections.carriers import NetworkCarriers
from unjam.service import _carriers
loaded = lambda: print(sorted({{"asyncua", "pymodbus"}} & sys.modules.keys()))
_carriers(load_cell({str(CONFIG / "packml.toml")!r})), loaded()
NetworkCarriers([load_cell({str(CONFIG / "plc.toml")!r}).connections["arm"]]), loaded()
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.splitlines() == ["[]", "['pymodbus']"]


def test_the_service_gets_a_connections_secrets_as_credentials(tables, write_toml, tmp_path):
    (tmp_path / "secret").write_text("open sesame\n")
    tables["connections"]["plc"] |= {"username": "unjam", "password_file": "secret"}
    result = unjam("service", write_toml(tables), "--broker", "mqtt://127.0.0.1", "--root", tmp_path / "root")
    assert "the password may be read" in result.stderr
    copy = tmp_path / "root/etc/unjam/plc/credentials/opcua-plc-password"
    assert (copy.read_text(), copy.stat().st_mode & 0o777) == ("open sesame\n", 0o600)
    unit = (tmp_path / "root/etc/systemd/system/unjam-plc.service").read_text()
    assert f"LoadCredential=opcua-plc-password:{copy}\n" in unit
