import os
import subprocess
import sys
from pathlib import Path

import pytest

from unjam.own_packages import PACKAGES

ROOT = Path(__file__).parents[2]
CELL = f"""
import unjam
cell = unjam.load_cell({str(ROOT / "tests/formats/1/cell.toml")!r})
plan = unjam.load_plan({str(ROOT / "tests/formats/1/plan.json")!r})
"""
CHART = "unjam.gantt(cell, plan, 'plan.csv')\n"
DRY_RUN = "assert unjam.dry_run(cell, plan, replan=False).ok\n"
MUST_NOT_RUN = "raise SystemExit('the module of the user was run')"


def python(folder, files, *arguments):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)
    environment = os.environ | {"PYTHONPATH": str(ROOT), "PYTHONSAFEPATH": ""}
    command = [sys.executable, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("name", PACKAGES)
def test_the_running_script_may_have_the_name_of_a_package(tmp_path, name):
    script = CELL + (CHART if name == "planner" else DRY_RUN) + "print(__name__)"
    done = python(tmp_path, {f"{name}.py": script}, f"{name}.py")
    assert (done.returncode, done.stdout) == (0, "__main__\n"), done.stderr


def test_the_command_runs_in_a_folder_with_such_files(tmp_path):
    files = {f"{name}.py": MUST_NOT_RUN for name in PACKAGES}
    cell, plan = (str(ROOT / "tests/formats/1" / name) for name in ("cell.toml", "plan.json"))
    done = python(tmp_path, files, "-m", "unjam", "gantt", cell, plan, "-o", "plan.csv")
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "plan.csv").exists()


def test_modules_of_the_user_stay_theirs_while_the_packages_are_not_needed(tmp_path):
    names = PACKAGES[1:]
    script = f"import planner\n{CELL}assert unjam.verify(cell, plan) is None\n"
    script += "".join(f"import {name}; assert {name}.MINE\n" for name in names)
    done = python(tmp_path, {"main.py": script} | {f"{name}.py": "MINE = 1" for name in names}, "main.py")
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("file", "text", "script"),
    [
        ("cell_model.py", MUST_NOT_RUN, CELL),
        ("controller/__init__.py", MUST_NOT_RUN, CELL + DRY_RUN),
        ("planner.py", "", "import planner" + CELL + DRY_RUN + "print('ran dry')\n" + CHART),
    ],
    ids=["file", "folder", "imported"],
)
def test_a_module_that_hides_a_needed_package_is_named(tmp_path, file, text, script):
    done = python(tmp_path, {"main.py": script, file: text}, "main.py")
    assert done.stderr.splitlines()[-1].startswith(f"ImportError: {tmp_path.resolve() / file} hides")
    assert ("ran dry" in done.stdout) == (file == "planner.py")
