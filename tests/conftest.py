import gc
import os

import pytest
import tomli_w

from tests.brokers import BrokerProcess, Command
from tests.rotation import left_out

# `make test-quick` leaves out the tests under these paths, those with these fixtures, those marked slow,
# and all but the first values of a parameter named `seed`.
SLOW_PATHS = (
    "tests/planner/",
    "tests/unjam/",
    "tests/cell_link/connections/",
    "tests/sim_cell/test_plcs.py",
    "tests/controller/devices/vda5050/test_failures.py",
    "tests/controller/devices/vda5050/test_standard.py",
    "tests/cell_model/policies/test_real_cells.py",
)
SLOW_FIXTURES = {"broker", "browser", "start"}
QUICK_SEEDS = 5

# One worker compiles the planner while the others run long files that need none. The longest files that
# need it come next, and quick files fill the end.
FIRST = (
    "tests/planner/test_search.py",
    "tests/cell_model/policies/test_real_cells.py",
    "tests/controller/devices/test_every_protocol.py",
    "tests/controller/web/test_page.py",
    "tests/controller/devices/vda5050/test_peers.py",
    "tests/unjam/test_plc_peers.py",
    "tests/unjam/test_soak.py",
    "tests/cell_model/",
    "tests/controller/",
    "tests/unjam/test_install.py",
    "tests/unjam/test_run.py",
    "tests/planner/",
    "tests/unjam/",
)


def pytest_addoption(parser):
    parser.addoption("--every-combination", action="store_true", help="run each case on every protocol")


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "rotate(name, always): this parameter's values take turns at the cases"
    )
    gc.set_threshold(50_000)  # Imports and searches make many objects and little garbage.


def _is_slow(item):
    seed = item.callspec.params.get("seed") if hasattr(item, "callspec") else None
    return (
        item.nodeid.startswith(SLOW_PATHS)
        or not SLOW_FIXTURES.isdisjoint(item.fixturenames)
        or (isinstance(seed, int) and seed >= QUICK_SEEDS)
    )


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(config, items):
    if not config.getoption("--every-combination"):
        dropped = set(left_out(items))
        config.hook.pytest_deselected(items=[item for item in items if item in dropped])
        items[:] = [item for item in items if item not in dropped]
    for item in items:
        if _is_slow(item):
            item.add_marker("slow")
    slow_files = {item.path for item in items if item.get_closest_marker("slow")}

    def rank(item):
        first = next((n for n, start in enumerate(FIRST) if item.nodeid.startswith(start)), len(FIRST))
        return item.path not in slow_files, first

    items.sort(key=rank)


def pytest_collection_finish():
    gc.freeze()


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """One more than the cores, since many tests wait for a broker or a heartbeat."""
    return min(len(os.sched_getaffinity(0)), 8) + 1


@pytest.fixture
def broker(tmp_path):
    with BrokerProcess(tmp_path) as running:
        yield running


@pytest.fixture
def start(tmp_path):
    """Starts `unjam ...` in the background, and kills what is left at the end."""
    started = []

    def launch(*arguments, **options):
        started.append(Command(tmp_path, *arguments, **options))
        return started[-1]

    yield launch
    for command in started:
        command.kill()


@pytest.fixture
def write_toml(tmp_path):
    def write(tables, name="cell.toml"):
        (tmp_path / name).write_text(tomli_w.dumps(tables))
        return tmp_path / name

    return write
