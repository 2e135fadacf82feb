"""TLS, passwords and the shipped ACL, against Mosquitto."""

import os
import re
import shutil
import subprocess
import tomllib

import pytest

from cell_link.broker import open_broker
from cell_model.errors import InputError
from tests.brokers import MOSQUITTO, BrokerProcess, peer
from tests.controller.web.browser import write_cell
from tests.helpers import CONFIG, ROOT, small_tables, unjam

SECRET = "s3cret-ünd-lang"
needs_mosquitto = pytest.mark.skipif(
    not (MOSQUITTO and shutil.which("openssl") and shutil.which("mosquitto_passwd")),
    reason="needs Mosquitto and openssl",
)


@pytest.fixture(scope="module")
def vault(tmp_path_factory):
    """The certificates are made by the steps in the docs."""
    folder = tmp_path_factory.mktemp("vault")

    def run(line):
        subprocess.run(line.split(), cwd=folder, check=True, capture_output=True)

    steps = re.search(r"```sh\n([^`]*openssl[^`]*)```", (ROOT / "docs/deployment.md").read_text())[1]
    subprocess.run(["sh", "-ec", steps.replace("10.0.0.5", "127.0.0.1")], cwd=folder, check=True)
    new = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2"
    run(f"{new} -subj /CN=stranger -keyout stranger.key -out stranger.pem -addext keyUsage=keyCertSign")
    (folder / "passwords").touch(0o600)
    for user in ("gearbox-controller", "gearbox-operator", "gearbox-sim", "handler", "A", "0001", "sim"):
        run(f"mosquitto_passwd -b passwords {user} {SECRET}")
    (folder / "password").write_text(SECRET + "\n")
    (folder / "wrong").write_text("not-" + SECRET)
    (folder / "unjam.acl").write_text((CONFIG / "unjam.acl").read_text() + "user sim\ntopic readwrite #\n")
    return folder


@pytest.fixture
def plant(vault, tmp_path):
    """The shipped configuration, on a loopback port."""
    settings = re.sub(r"/etc/mosquitto(/certs)?", str(vault), (CONFIG / "mosquitto-tls.conf").read_text())
    with BrokerProcess(tmp_path, settings.replace("listener 8883", "")) as broker:
        broker.url = broker.url.replace("mqtt:", "mqtts:")
        yield broker


@pytest.fixture
def cell(write_toml):
    return write_toml(small_tables({"P": "A"}, orders=[], name="gearbox", heartbeat=0.5))


def options(vault, user, **changes):
    files = {
        "password-file": "password",
        "ca-file": "ca.pem",
        "cert-file": "cell.pem",
        "key-file": "cell.key",
    }
    files |= {key.replace("_", "-"): value for key, value in changes.items()}
    return [
        "--username",
        user,
        *(word for key, name in files.items() if name for word in (f"--{key}", vault / name)),
    ]


@needs_mosquitto
def test_a_cell_runs_over_tls_with_systemd_credentials_and_no_secret_is_logged(
    plant, vault, cell, start, tmp_path
):
    credentials = tmp_path / "credentials"
    credentials.mkdir()
    (credentials / "mqtt-username").write_text("gearbox-controller")
    for name, source in {
        "password": "password",
        "ca": "ca.pem",
        "cert": "cell.pem",
        "key": "cell.key",
    }.items():
        shutil.copy(vault / source, credentials / f"mqtt-{name}")
    where = ["--broker", plant.url]
    environment = os.environ | {"CREDENTIALS_DIRECTORY": str(credentials)}
    controller = start("run", cell, *where, "--state-dir", tmp_path / "state", "--no-replan", env=environment)
    sim = start("sim", cell, *where, "--speed", 50, *options(vault, "gearbox-sim"))
    (tmp_path / "orders.csv").write_text("id,product,quantity\nX,P,2\n")
    ctl = unjam(
        "ctl",
        "add",
        tmp_path / "orders.csv",
        "--cell",
        cell,
        *where,
        "--timeout",
        60,
        *options(vault, "gearbox-operator"),
    )
    assert ctl.returncode == 0
    controller.logs("finished=2")
    assert (controller.stop(), sim.stop()) == (0, 0)
    assert SECRET not in controller.log + sim.log + ctl.stderr
    assert SECRET.encode() not in (tmp_path / "state/journal.sqlite").read_bytes()


@needs_mosquitto
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"password_file": "wrong"}, "it refuses"),
        ({"ca_file": "stranger.pem"}, "certificate is not trusted"),
        ({"cert_file": None, "key_file": None}, "certificate"),
    ],
)
def test_a_refused_connection_is_logged_with_its_cause_and_no_secret(
    plant, vault, cell, start, tmp_path, change, words
):
    line = ["run", cell, "--broker", plant.url, "--state-dir", tmp_path / "state"]
    controller = start(*line, *options(vault, "gearbox-controller", **change))
    controller.logs("no connection to the broker; trying again")
    assert controller.stop() == 0
    assert words in controller.log
    assert SECRET not in controller.log


@needs_mosquitto
async def test_under_the_shipped_acl_a_device_writes_only_its_own_state(plant, vault):
    tls = open_broker(
        plant.url, ca_file=vault / "ca.pem", cert_file=vault / "cell.pem", key_file=vault / "cell.key"
    ).tls
    async with (
        peer(plant, username="sim", password=SECRET, tls_context=tls) as witness,
        peer(plant, username="A", password=SECRET, tls_context=tls) as device,
    ):
        for topic in ("vehicle/handler/command", "machine/A/command"):
            await witness.say(f"unjam/gearbox/{topic}", {})
        forbidden = (
            "vehicle/handler/state",
            "machine/B/state",
            "machine/A/command",
            "status",
            "request",
            "answer",
        )
        for topic in (*forbidden, "machine/A/state"):
            await device.say(f"unjam/gearbox/{topic}", {"by": "A"})
        await witness.hears("machine/A/state")
        await device.hears("machine/A/command")
    assert [topic for topic, payload in witness.heard if b"by" in payload] == [
        "unjam/gearbox/machine/A/state"
    ]
    assert [topic for topic, _ in device.heard] == ["unjam/gearbox/machine/A/command"]


@needs_mosquitto
def test_vda_5050_vehicles_run_under_the_shipped_acl(plant, vault, start, tmp_path):
    tables = tomllib.loads((CONFIG / "vda5050.toml").read_text())
    tables |= {"name": "gearbox", "orders": [{"product": "shaft"}, {"product": "housing"}]}
    cell, *plan = write_cell(tmp_path, tables)
    where = [cell, "--broker", plant.url, "--speed", 1000]
    start("sim", *where, *options(vault, "gearbox-sim"))
    line = [*plan, "--state-dir", tmp_path / "state", "--no-web"]
    start("run", *where, *line, *options(vault, "gearbox-controller")).logs("finished=2")


@needs_mosquitto
@pytest.mark.parametrize(
    ("user", "allowed", "forbidden"),
    [
        ("0001", "uagv/v2/acme/0001/state", ["uagv/v2/acme/0002/state", "uagv/v2/acme/0001/order"]),
        ("gearbox-controller", "unjam/gearbox/occupancy", ["uagv/v2/acme/0003/order"]),
    ],
)
async def test_the_shipped_acl_keeps_each_user_to_its_own_topics(plant, vault, user, allowed, forbidden):
    files = {"ca_file": vault / "ca.pem", "cert_file": vault / "cell.pem", "key_file": vault / "cell.key"}
    login = {"password": SECRET, "tls_context": open_broker(plant.url, **files).tls}
    async with peer(plant, username="sim", **login) as witness, peer(plant, username=user, **login) as client:
        for topic in (*forbidden, allowed):
            await client.say(topic, {})
        await witness.hears(allowed.rpartition("/")[2])
    assert {topic for topic, _ in witness.heard} == {allowed}


@pytest.mark.parametrize(
    "url",
    [
        f"mqtt://me:{SECRET}@127.0.0.1",
        f"{SECRET}",
        "http://127.0.0.1",
        "mqtt://",
        f"mqtt://127.0.0.1:{SECRET}",
        "mqtt://[::1",
        "mqtt://a..b",
    ],
)
def test_a_bad_address_is_refused_without_quoting_it(url):
    with pytest.raises(InputError, match=r"^--broker") as caught:
        open_broker(url)
    assert SECRET not in str(caught.value)


@pytest.mark.parametrize(
    ("url", "files", "words"),
    [
        ("mqtt://127.0.0.1", {"ca_file": "text"}, "Write mqtts://"),
        ("mqtt://127.0.0.1", {"password_file": "text"}, "needs a user name"),
        ("mqtts://127.0.0.1", {"ca_file": "text"}, "cannot be used for TLS"),
        ("mqtts://127.0.0.1", {"ca_file": "absent"}, "cannot read it"),
        ("mqtts://127.0.0.1", {"cert_file": "text"}, "cannot be used for TLS"),
        ("mqtts://127.0.0.1", {"key_file": "text"}, "needs its certificate"),
    ],
)
def test_unusable_credentials_are_refused_before_connecting(url, files, words, tmp_path):
    (tmp_path / "text").write_text(SECRET)
    with pytest.raises(InputError, match=words) as caught:
        open_broker(url, **{key: tmp_path / name for key, name in files.items()})
    assert SECRET not in str(caught.value)
