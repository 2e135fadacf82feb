"""The wheel, the systemd unit, the schemas and the tutorial, as a new user meets them."""

import contextlib
import json
import os
import re
import shlex
import shutil
import signal
import site
import socket
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path
from random import Random

import jsonschema
import pytest

from cell_model.cell.loading import load_cell
from sim_cell.embedded_broker import free_port
from tests.brokers import MOSQUITTO
from tests.controller.desk import Desk
from tests.helpers import CONFIG, ROOT, small_tables, unjam
from unjam.schemas import MODELS, schema_of
from unjam.soak.random_plans import random_plan

BIN = Path(sys.executable).parent
EXAMPLES = sorted(path.stem for path in CONFIG.rglob("*.toml") if path.stem != "faults")
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd-analyze")

# Root may write anywhere, so it becomes nobody. It keeps the right to read: Python may be in its home.
AS_NOBODY = ["setpriv", "--reuid=65534", "--regid=65534", "--clear-groups"]
AS_NOBODY += ["--inh-caps=+dac_read_search", "--ambient-caps=+dac_read_search"]

# The real kernels would take half a minute to compile again. A tiny one is cached in the same way.
ONE_KERNEL = """
import planner.insertion.chain, planner.paper.chain, planner.search
from planner.compiled import compiling, kernel
from unjam.commands.plan import say_compiling

@kernel
def double(x):
    return 2 * x

with compiling(say_compiling, "double"):
    assert double(21) == 42
"""


def succeed(*line, **options):
    result = subprocess.run(list(map(str, line)), capture_output=True, text=True, check=False, **options)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


@pytest.mark.skipif(not (BIN / "uv").exists(), reason="needs uv, which `make test` installs")
def test_the_wheel_works_away_from_the_checkout_read_only_and_without_a_home():
    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        succeed(BIN / "uv", "build", "--quiet", "--wheel", "--out-dir", top, ROOT)
        succeed(sys.executable, "-m", "venv", "--without-pip", top / "env")
        python = top / "env/bin/python"
        succeed(BIN / "uv", "pip", "install", "--quiet", "--python", python, "--no-deps", *top.glob("*.whl"))
        # Borrow the dependencies. The .pth files among them are not read, so the checkout stays out.
        (next(top.glob("env/lib/*/site-packages")) / "borrowed.pth").write_text(site.getsitepackages()[0])
        (work := top / "work").mkdir()
        work.chmod(0o777)
        succeed("chmod", "-R", "a+rX,a-w", top / "env")
        top.chmod(0o755)
        user = AS_NOBODY if os.geteuid() == 0 and shutil.which("setpriv") else []
        if subprocess.run([*user, "true"], check=False).returncode:
            user = []
        place = {
            "cwd": work,
            "env": {"PATH": os.environ["PATH"], "HOME": "/nonexistent", "TMPDIR": str(work)},
        }
        try:
            origin = succeed(
                *user, python, "-c", "import controller.web as w; print(w.__file__)", **place
            ).stdout
            assert origin.startswith(name)
            assert list(Path(origin.strip()).parent.rglob("*.html"))
            command = [*user, top / "env/bin/unjam"]
            succeed(*command, "init", "cell", "--example", "9j8m", **place)
            random_plan(load_cell(work / "cell/cell.toml"), Random(0)).save(work / "plan.json")
            line = ["dry-run", "cell/cell.toml", "--plan", "plan.json", "--policy", "exact", "--no-replan"]
            assert succeed(*command, *line, "--speed", 30000, **place).stdout.startswith("9 parts out")
            (work / "double.py").write_text(ONE_KERNEL)
            first, later = (succeed(*user, python, "double.py", **place) for _ in range(2))
            assert ["Compiling" in result.stderr for result in (first, later)] == [True, False]
            succeed(
                *command, "service", "cell/cell.toml", "--broker", "mqtt://127.0.0.1", "--root", "r", **place
            )
        finally:
            succeed("chmod", "-R", "u+w", top)


def test_help_imports_nothing_heavy():
    imported = succeed(sys.executable, "-X", "importtime", "-m", "unjam", "--help").stderr
    assert "typer" in imported
    assert not re.search(
        r"\b(numpy|numba|pydantic|networkx|matplotlib|aiomqtt|aiohttp|structlog)\b", imported
    )


def test_the_shell_completes_commands():
    asked = {"_UNJAM_COMPLETE": "complete_bash", "COMP_WORDS": "unjam dr", "COMP_CWORD": "1"}
    assert unjam(env=os.environ | asked).stdout.split() == ["dry-run"]


@pytest.mark.parametrize("example", EXAMPLES)
def test_init_writes_each_example_with_a_schema_that_it_satisfies(example, tmp_path):
    assert unjam("init", tmp_path, "--example", example).returncode == 0
    schema = json.loads((tmp_path / "cell.schema.json").read_text())
    jsonschema.Draft202012Validator(schema).validate(tomllib.loads((tmp_path / "cell.toml").read_text()))
    assert load_cell(tmp_path / "cell.toml").parts


def test_init_overwrites_nothing(tmp_path):
    (tmp_path / "mosquitto.conf").write_text("mine")
    result = unjam("init", tmp_path)
    assert (result.returncode, "already exists" in result.stderr) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert unjam("init", tmp_path / "mosquitto.conf" / "cell").returncode == 2


def test_the_schemas_accept_what_is_really_sent_and_refuse_a_misspelt_key():
    desk = Desk({"P": "A"}, plan="P-1:A P-1:out")
    desk.finish("handler")
    desk.reach("A", "failed")
    sent = {
        "vehicle-command": desk.sent("handler")[0],
        "machine-command": desk.sent("A")[0],
        "vehicle-state": {"status": "ok", "command": 7, "phase": "picked", "part": None},
        "machine-state": {"status": "offline"},
        "status": desk.on("status")[-1],
        "alarm": desk.on("alarm")[-1],
        "occupancy": desk.on("occupancy")[-1],
        "request": {"id": "1", "action": "add", "orders": [{"product": "P"}]},
        "answer": desk.ask("status"),
        "plan": json.loads(desk.work.plan.to_json()),
        "faults": tomllib.loads((CONFIG / "faults.toml").read_text()),
        "cell": small_tables({"P": "A"}),
    }
    for name in MODELS:
        jsonschema.validate(sent[name], schema_of(name))
    with pytest.raises(jsonschema.ValidationError, match="capcity"):
        jsonschema.validate(
            {"name": "x", "machines": {"A": {"capcity": 2}}}, json.loads(unjam("schema", "cell").stdout)
        )


def analyse(unit):
    succeed("systemd-analyze", "verify", "--recursive-errors=no", unit)
    succeed("systemd-analyze", "security", "--offline=true", "--threshold=20", unit)


@needs_systemd
def test_the_shipped_unit_is_valid_and_well_confined(tmp_path):
    text = (ROOT / "systemd/unjam@.service").read_text()
    (tmp_path / "unjam@cell.service").write_text(text.replace("/opt/unjam/bin", str(BIN)))
    analyse(tmp_path / "unjam@cell.service")


@pytest.mark.parametrize(("name", "folder"), [("small", "root"), ("Zelle 3 (Süd) 100%", "a $root 5%")])
def test_the_written_units_own_command_line_runs_the_cell(name, folder, broker, start, write_toml, tmp_path):
    cell, root = write_toml(small_tables({"P": "A"}, 2, name=name, heartbeat=0.5)), tmp_path / folder
    (tmp_path / "password").write_text("secret")
    line = ["service", cell, "--broker", broker.url, "--root", root]
    assert unjam(*line, "--username", "u", "--password-file", tmp_path / "password").returncode == 0
    (unit,) = (root / "etc/systemd/system").iterdir()
    if shutil.which("systemd-analyze"):
        analyse(unit)
    assert "secret" not in unit.read_text()

    # What systemd does with the unit.
    text = re.sub("%(.)", lambda sign: {"%": "%", "S": str(tmp_path / "state")}[sign[1]], unit.read_text())
    settings = re.findall(r"^(\w+)=(.*)", text, re.MULTILINE)
    (credentials := tmp_path / "credentials").mkdir()
    for credential, _, source in (value.partition(":") for key, value in settings if key == "LoadCredential"):
        assert Path(source).stat().st_mode & 0o077 == 0
        shutil.copy(source, credentials / credential)
    variables = dict(line.split("=") for line in Path(dict(settings)["EnvironmentFile"]).read_text().split())
    variables |= {"CREDENTIALS_DIRECTORY": str(credentials), "NOTIFY_SOCKET": f"@unjam-unit-{os.getpid()}"}
    command = shlex.split(dict(settings)["ExecStart"].replace("$$", "$"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0unjam-unit-{os.getpid()}")
        systemd.settimeout(200)
        start("sim", cell, "--broker", broker.url, "--speed", 50)
        with subprocess.Popen(command, env=variables, cwd="/") as service:
            try:
                assert systemd.recv(4096) == b"READY=1"
                while not (heard := systemd.recv(4096)).startswith(b"STATUS=finished"):
                    pass
            finally:
                service.terminate()
    assert (service.returncode, heard) == (0, b"STATUS=finished: 0 waiting, 0 in cell, 2 finished")
    again = unjam(*line[:3], "mqtt://127.0.0.1:1", *line[4:])
    assert (again.returncode, "--force" in again.stderr) == (2, True)


@pytest.mark.skipif(not MOSQUITTO, reason="needs Mosquitto")
def test_the_tutorials_commands_do_what_it_says(tmp_path):
    port = free_port()
    blocks = re.findall(r"```sh\n(.*?)```", (ROOT / "docs/tutorial.md").read_text(), re.DOTALL)
    script = f"sed -i s/1883/{port}/ mosquitto.conf\n".join(blocks).replace(":1883", f":{port}")
    path = f"{BIN}:{Path(MOSQUITTO).parent}:{os.environ['PATH']}"
    with (tmp_path / "output").open("w") as output:
        shell = subprocess.Popen(
            ["bash", "-ec", script],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            stdout=output,
            stderr=output,
            start_new_session=True,
        )
        try:
            shell.wait(220)
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(shell.pid, signal.SIGKILL)
    shown = (tmp_path / "output").read_text()
    assert shell.returncode == 0, shown[-3000:]
    assert "resuming the run" in shown
    assert re.search(
        r"the same decisions again.*10 parts out.*The referee saw no violation", shown, re.DOTALL
    )


def test_every_link_between_the_docs_leads_somewhere():
    for page in (ROOT / "README.md", *(ROOT / "docs").glob("*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name} links to {file}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
                assert anchor in anchors, f"{page.name} links to {file}#{anchor}"
