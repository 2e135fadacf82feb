"""Where compiled kernels are kept."""

import os
import subprocess
import sys
import tempfile

import pytest

from planner import compiled
from tests.helpers import ROOT

PROGRAM = """
from planner.compiled import compiling, kernel

@kernel
def double(x):
    return 2 * x

with compiling(lambda: print("compiling"), "double"):
    print(double(21))
"""

BOTH_METHODS = """
from numba.core import event
from planner.search import make_plan
from tests.helpers import small_cell

with event.install_recorder("numba:compile") as compiled:
    for method in ("insertion", "paper"):
        make_plan(small_cell({"A": "M1 M2", "B": "M2 M1"}), method=method, iterations=50)
"""


@pytest.fixture
def nowhere(monkeypatch, tmp_path):
    """No folder can be made under a file, even by root."""
    blocked = tmp_path / "file"
    blocked.touch()
    monkeypatch.setattr(compiled, "_PACKAGE", blocked)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    for name in ("NUMBA_CACHE_DIR", "CACHE_DIRECTORY", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(name, str(blocked))
    return compiled.cache_folder.__wrapped__


@pytest.mark.parametrize("name", ["NUMBA_CACHE_DIR", "CACHE_DIRECTORY", "XDG_CACHE_HOME"])
def test_the_environment_names_the_folder(nowhere, monkeypatch, tmp_path, name):
    monkeypatch.setenv(name, str(tmp_path / "named"))
    assert nowhere().is_relative_to(tmp_path / "named")


def test_without_a_home_a_temporary_folder_is_used_only_if_it_is_private(nowhere, tmp_path):
    private = tmp_path / f"unjam-{os.getuid()}"
    assert nowhere().parent == private
    private.chmod(0o777)
    assert nowhere() is None


def test_processes_that_start_together_compile_once_and_later_ones_not_at_all(tmp_path):
    (tmp_path / "program.py").write_text(PROGRAM)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONPATH": str(ROOT)}

    def start():
        return subprocess.Popen(
            [sys.executable, tmp_path / "program.py"], env=environment, stdout=subprocess.PIPE, text=True
        )

    first, second = (process.communicate()[0] for process in (start(), start()))
    assert first.endswith("42\n") and second.endswith("42\n")
    assert "compiling" in first + second
    assert start().communicate()[0] == "42\n"
    assert len(list((tmp_path / "cache").rglob("*.nbc"))) == 1


def test_a_later_process_compiles_none_of_the_planners_own_kernels():
    exec(BOTH_METHODS, {})
    subprocess.run([sys.executable, "-c", f"{BOTH_METHODS}assert not compiled.buffer"], cwd=ROOT, check=True)


def test_help_and_the_package_load_no_compiler():
    program = "import sys, planner, unjam.cli; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0
