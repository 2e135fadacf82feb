"""The OPC UA carrier, `unjam browse` and `unjam doctor` against node-opcua's server."""

import json
import shutil
import subprocess
import tomllib
from datetime import UTC, datetime

import pytest
from asyncua import ua

from cell_link.connections.opcua import in_rounds
from cell_model.errors import InputError
from cell_model.mapping.signals import Bad
from tests.cell_link.connections.carried import carried
from tests.helpers import small_cell, small_tables, unjam
from tests.peers.plc import PeerServer

B = "nsu=urn:peer;s=Bench."
RUN = (f"{B}Run", None)
LOGIN = {"username": "unjam", "password_file": "password"}
FILES = {"cert_file": "own.pem", "key_file": "own.key", "server_cert_file": "server.pem"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with PeerServer("opcua", tmp_path_factory.mktemp("opcua"), extras=True, machines=["M"]) as running:
        yield running.ready()


@pytest.fixture(scope="module")
def secrets(server):
    """Made as the manual says."""
    if not shutil.which("openssl"):
        pytest.skip("needs openssl")
    folder = server.folder
    line = "openssl req -x509 -newkey rsa:2048 -nodes -days 3650 -subj /CN=unjam -keyout own.key -out own.pem"
    usage = "keyUsage=digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment,keyCertSign"
    more = ["subjectAltName=URI:urn:unjam", usage, "extendedKeyUsage=clientAuth"]
    words = [*line.split(), *(word for each in more for word in ("-addext", each))]
    subprocess.run(words, cwd=folder, check=True, capture_output=True)
    assert "SHA-256" in unjam("browse", server.url, "--save-certificate", folder / "server.pem").stdout
    (folder / "password").write_text("open sesame\n")
    (folder / "wrong").write_text("open barley\n")
    return folder


async def test_a_value_takes_the_servers_type_and_carries_no_timestamp(server):
    values = {
        "Boolean": 1,
        "Int16": "-7",
        "UInt32": 4e9,
        "Float": 0.1,
        "Double": 3,
        "String": 12,
        "Duration": 2,
    }
    addresses = [B + name for name in values]
    async with carried(server.url, addresses, addresses) as told:
        await told.has_all()
        answer = await told.write(*zip(addresses, values.values(), strict=True))
        assert (answer.written, answer.cause) == (7, "")
        expected = dict(zip(addresses, [True, -7, 4_000_000_000, 0.1, 3.0, "12", 2.0], strict=True))
        await told.until(lambda: told.values == expected)
        assert [told.types[at] for at in addresses[:4]] == ["bool", "int16", "uint32", "float32"]


async def test_a_refused_write_ends_the_list_and_one_that_cannot_fit_begins_none(server):
    addresses = [f"{B}Int16", f"{B}Locked", f"{B}Double", f"{B}Nothing"]
    async with carried(server.url, addresses[:1], addresses) as told:
        await told.has_all()
        before = len(server.events)
        refused = await told.write((f"{B}Int16", 1), (f"{B}Locked", 2), (f"{B}Double", 3))
        assert (refused.written, refused.is_refused) == (1, True)
        assert "BadNotWritable" in refused.cause
        assert "does not fit" in (await told.write((f"{B}Double", 4), (f"{B}Int16", 40_000))).cause
        assert "no such node" in (await told.write((f"{B}Double", 5), (f"{B}Nothing", 1))).cause
        assert told.unwritable.keys() == {f"{B}Locked", f"{B}Nothing"}
    assert [event["value"] for event in server.events[before:]] == [1]


async def test_a_value_that_is_bad_or_uncertain_is_no_value(server):
    sensor = f"{B}Sensor"
    async with carried(server.url, [sensor, "nsu=urn:peers;i=1", "i=2255"], calls=[RUN]) as told:
        await told.has_all()
        assert 'Did you mean "urn:peer"?' in told.values["nsu=urn:peers;i=1"].cause
        assert told.values["i=2255"] == Bad("it is an array, and no single number, flag or text")
        for status in ("BadSensorFailure", "UncertainLastUsableValue"):
            assert (await told.write((RUN[0], [0, status]))).written == 1
            await told.until(lambda: status in str(told.values[sensor]))  # noqa: B023
        await told.write((RUN[0], [0, "Good"]))
        await told.until(lambda: told.values[sensor] == 1)
        assert "BadInvalidState" in (await told.write((RUN[0], [9, "Good"]))).cause
        assert "takes 2 arguments" in (await told.write((RUN[0], [0]))).cause


async def test_the_umati_preset_reads_a_machine_tool_of_the_published_model(server):
    mapping = {"preset": "umati", "device": "Mill", "connection": "plc"}
    cell = small_cell(
        {"P": "M"}, machines={"M": {"mapping": mapping}}, connections={"plc": {"url": server.url}}
    )
    signals, (address,), meanings = cell.mappings["M"].signals, cell.connections["plc"].reads, []
    async with carried(server.url, [address], calls=[(RUN[0], B[:-1])]) as told:
        await told.has_all()
        for state in (1, 2, 3, 4, 0):  # Running, Ended, Interrupted, Aborted and Initializing.
            before = told.values[address]
            await told.write((RUN[0], [state, "Good"], B[:-1]))
            await told.until(lambda: told.values[address] != before)  # noqa: B023
            meanings.append(signals.read({"state": told.values[address]}).meaning)
    assert meanings == ["working", "done", "fault", "failed", "idle"]


@pytest.mark.parametrize(
    "keys",
    [
        LOGIN | FILES | {"security": "Basic256Sha256"},
        FILES | {"security": "Aes256_Sha256_RsaPss", "encrypt": False},
    ],
)
async def test_a_secure_session_reads_and_writes(server, secrets, keys):
    async with carried(server.url, [f"{B}Locked"], [f"{B}Int16"], folder=secrets, **keys) as told:
        await told.has_all()
        assert (await told.write((f"{B}Int16", 3))).written == 1


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        (LOGIN | {"password_file": "wrong"}, "it refuses the login"),
        (
            FILES | {"security": "Basic256Sha256", "server_cert_file": "own.pem"},
            "not that of server_cert_file",
        ),
        (FILES | {"security": "Aes128_Sha256_RsaOaep"}, 'but only with: no security; security = "'),
    ],
)
async def test_a_session_that_is_refused_says_why(server, secrets, keys, cause):
    async with carried(server.url, [f"{B}Locked"], folder=secrets, **keys) as told:
        assert cause in (await told.until(lambda: told.losses))[0]
        assert told.values == {}


async def test_a_systemd_credential_goes_before_the_file(server, secrets, tmp_path, monkeypatch):
    (tmp_path / "opcua-peer-password").write_text("open sesame")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    async with carried(
        server.url, [f"{B}Locked"], folder=secrets, **LOGIN | {"password_file": "wrong"}
    ) as told:
        await told.has_all()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"username": "unjam"}, 'the key "password_file" is missing'),
        (FILES | {"security": "Basic256Sha256", "server_cert_file": None}, '"server_cert_file" is missing'),
        (FILES | {"security": "Basic256Sha256", "key_file": "password"}, "Give an unencrypted key"),
        (FILES | {"security": "Basic256Sha256", "cert_file": "server.pem"}, "not the RSA key"),
    ],
)
async def test_a_secret_that_cannot_be_used_is_refused_before_any_connection(server, secrets, keys, message):
    with pytest.raises(InputError, match=message) as refusal:
        async with carried(server.url, folder=secrets, **keys):
            pass
    assert "sesame" not in str(refusal.value)


def test_queued_values_come_in_order_of_time():
    def item(handle, value, second):
        stamp = datetime(2027, 1, 1, second=second, tzinfo=UTC)
        return ua.MonitoredItemNotification(handle, ua.DataValue(ua.Variant(value), ServerTimestamp=stamp))

    items = [item(1, False, 1), item(1, True, 3), item(0, True, 1), item(0, False, 3)]
    rounds = [changes.values for changes in in_rounds(["busy", "done"], items)]
    assert rounds == [{"busy": True, "done": False}, {"busy": False, "done": True}]


def test_browse_lists_signals_that_can_be_pasted(server):
    listed = unjam("browse", server.url, "--nsu").stdout
    signals = tomllib.loads(listed)
    assert signals["m_busy"] == "nsu=urn:peer;s=M.Busy"
    assert "# int16, now 5  /Bench/Locked" in listed
    assert f'# {{ call = "{B}Run", arguments = [<uint16>, <text>] }}' in listed
    assert "/Machines/Mill/Production/ActiveProgram/State/CurrentState/Number" in listed
    few = unjam("browse", server.url, "--under", "/Bench", "--limit", 2, "--json")
    assert (len(json.loads(few.stdout)["entries"]), "Give --under" in few.stderr) == (2, True)
    assert 'Did you mean "Bench"?' in unjam("browse", server.url, "--under", "/bench").stderr


def test_the_doctor_shows_live_values_names_what_is_wrong_and_writes_nothing(server, broker, write_toml):
    at = "nsu=urn:peer;s=M.".__add__
    good = {
        "connection": "plc",
        "signals": {"busy": at("Busy"), "ended": at("Done")},
        "working": [{"busy": True}],
        "done": [{"ended": True}],
        "idle": [{"busy": False, "ended": False}],
        "start": [{"write": at("Start"), "value": True, "then": False}],
    }
    bad = good | {
        "signals": {"busy": at("Bussy"), "ended": f"{B}Boolean"},
        "fault": [{"ended": 7}],
        "start": [{"write": f"{B}Int16", "value": "{part}"}, {"write": f"{B}Locked", "value": 1}],
        "reset": [{"call": RUN[0]}],
    }
    connections = {"plc": {"url": server.url, "life": {"write": f"{B}UInt32"}}}
    machines = {"M": {"mapping": good}, "N": {"mapping": bad}}
    cell, before = (
        write_toml(small_tables({"P": "M N"}, machines=machines, connections=connections)),
        server.memory,
    )
    result = unjam("doctor", cell, "--broker", broker.url, "--duration", 2, "--no-scan")
    assert result.returncode == 1
    for text in (
        "ok        machine/M",
        f"busy = false  ({at('Busy')}, bool)",
        "read as idle",
        f"The signal busy at {at('Bussy')}: the server has no such node",
        "a condition can never hold, since 7 does not fit its type bool",
        f'cannot write to {B}Int16: "P-1" does not fit its type int16',
        f"cannot write to {B}Locked: the server does not let this user write it",
        "it takes 2 arguments that unjam can give, and the mapping has 0",
    ):
        assert text in result.stdout
    assert server.memory == before
