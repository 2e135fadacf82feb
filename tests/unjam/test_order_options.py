"""What the commands say of an order file, and their help."""

import hashlib
import json
import re
import tomllib

import pytest
import typer
from typer.testing import CliRunner

from cell_link.broker import open_broker
from cell_link.logs import silent
from cell_model.cell.loading import load_cell
from cell_model.cell.spec import Order
from cell_model.errors import LimitError
from controller.storage.runs import RunInput, open_run
from controller.storage.state_dir import claim
from tests.helpers import ROOT, small_tables, unjam
from unjam.cli import app
from unjam.client import Client

EXPORT = "id,product,quantity,status,customer\nX,P,1,Queued,Kim\nY,P,5,Cancelled,Lee\n"


@pytest.fixture
def files(write_toml, tmp_path):
    (tmp_path / "export.csv").write_text(EXPORT)
    return write_toml(small_tables({"P": "A"}, orders=[])), tmp_path / "export.csv"


def test_plan_refuses_an_unknown_status_and_says_how_to_explain_it(files, tmp_path):
    refused = unjam("plan", files[0], "--orders", files[1], "-o", tmp_path / "plan.json")
    assert refused.returncode == 2 and '--means "Queued=make"' in refused.stderr


def test_run_logs_the_remarks_and_ctl_add_prints_them(files, broker, start, tmp_path):
    cell, export = files
    where = ["--broker", broker.url, "--means", "Queued=make"]
    line = ["--state-dir", tmp_path / "state", "--no-replan", "--no-web", "--log-json"]
    controller = start("run", cell, "--orders", export, *where, *line)
    controller.logs("beginning a run")
    events = [json.loads(entry) for entry in controller.log.splitlines()[:2]]
    assert "Cancelled" in events[0]["event"] and "customer" in events[1]["event"]
    export.write_text(EXPORT.replace("X", "Z"))
    added = unjam("ctl", "add", export, "--cell", cell, *where, "--timeout", 60, "--json")
    answer = json.loads(added.stdout)
    assert answer["text"] == "Added 1 order with 1 part."
    assert answer["remarks"] == added.stderr.splitlines() and "row 3" in answer["remarks"][0]


def test_a_run_resumes_though_its_order_file_would_now_be_refused(files, broker, start, tmp_path):
    cell = load_cell(files[0]).with_orders([Order(id="X", product="P")])
    with claim(tmp_path / "state", silent()) as (_, journal):
        open_run(journal, RunInput(cell, orders_digest=hashlib.sha256(EXPORT.encode()).hexdigest()))
    line = ["--broker", broker.url, "--state-dir", tmp_path / "state", "--no-replan", "--no-web"]
    start("run", files[0], "--orders", files[1], *line).logs("resuming the run")


def test_too_large_a_request_says_how_many_orders_fit():
    orders = [Order(id=f"{n:090}", product="P") for n in range(10_000)]
    with pytest.raises(LimitError, match=r"10,000 orders make a request .* 1 MiB .* about 8,\d+ orders"):
        Client("cell", open_broker("mqtt://127.0.0.1:1")).ask("add", orders=orders)


def test_the_version_is_the_projects():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert CliRunner().invoke(app, ["--version"]).output == f"unjam {version}\n"


def test_no_help_shows_a_python_type_for_an_option():
    for command in ([], *([name] for name in typer.main.get_command(app).commands)):
        text = CliRunner().invoke(app, [*command, "--help"], env={"COLUMNS": "200"}).output
        assert "--help" in text and not re.search(r"<(bool|int|float|list)|--\S+ +<(str|path)", text), text
