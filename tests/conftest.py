import gc
import os

import pytest
import tomli_w

from tests.brokers import BrokerProcess, Command


def pytest_configure():
    gc.set_threshold(50_000)  # Imports and searches make many objects and little garbage.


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
