"""`--dask`, on a cluster of this machine that listens on loopback only."""

import json
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import pytest

from cell_model.cell.loading import load_cell
from cell_model.errors import InputError
from cell_model.plans.plan import load_plan
from cell_model.plans.verify import verify
from planner import cluster as cluster_module
from planner.cluster import dask_cluster
from planner.compare import Limits, compare
from planner.search import make_plan
from tests.helpers import CONFIG, unjam

distributed = pytest.importorskip("distributed")
CELL = CONFIG / "9j8m.toml"


def local_cluster(workers, *, processes):
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "scheduler_port": 0}
    return distributed.LocalCluster(
        n_workers=workers,
        threads_per_worker=2,
        processes=processes,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
        worker_dashboard_address="127.0.0.1:0",
        **options,
    )


def tasks_run(local):
    return sum(prefix.state_counts["memory"] for prefix in local.scheduler.task_prefixes.values())


def test_plan_and_compare_run_on_the_workers(tmp_path):
    with local_cluster(1, processes=True) as local:
        options = ("--iterations", 300, "--dask", local.scheduler_address)
        for policy in ("exact", "rp5"):
            before = tasks_run(local)
            result = unjam("plan", CELL, "-o", tmp_path / "plan.json", "--policy", policy, *options)
            assert result.returncode == 0 and "lost" not in result.stderr
            assert verify(load_cell(CELL), load_plan(tmp_path / "plan.json")) is None
            assert tasks_run(local) >= before + 3
        before = tasks_run(local)
        remote = json.loads(unjam("compare", CELL, "--json", *options).stdout)
        assert tasks_run(local) >= before + 20
    with ThreadPoolExecutor(1) as executor:
        here = compare(load_cell(CELL), Limits(None, 300, 0), executor)
    assert remote["what_if"] == [asdict(change) for change in here.what_if]


def test_the_search_goes_on_here_when_the_workers_leave(caplog):
    cell = load_cell(CELL)
    with local_cluster(1, processes=False) as local, dask_cluster(local.scheduler_address) as cluster:
        local.scale(0)
        local.sync(local._correct_state)
        plan = make_plan(cell, iterations=200, cluster=cluster)
        with pytest.raises(InputError, match="has no workers"), dask_cluster(local.scheduler_address):
            pass
    assert verify(cell, plan) is None
    assert "cluster is lost" in caplog.text


@pytest.mark.parametrize(
    "address", ["tcp://127.0.0.1:{port}", "nonsense://127.0.0.1:{port}", "tcp://127.0.0.1:port", ""]
)
def test_an_address_without_a_scheduler_is_refused(monkeypatch, address):
    monkeypatch.setattr(cluster_module, "CONNECT_S", 0.2)
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with (
            pytest.raises(InputError, match="tcp://HOST:PORT"),
            dask_cluster(address.format(port=closed.getsockname()[1])),
        ):
            pass
