"""What tests of every package use."""

import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from cell_model.cell.build import build_cell
from tests.commands import launch

ROOT = Path(__file__).parent.parent
CONFIG = ROOT / "config"
UNJAM = [sys.executable, "-m", "unjam"]


def shared(path):
    """A file of the reference material, which lies beside the checkout if at all."""
    found = ROOT.parent / "shared" / path
    if not found.exists():
        pytest.skip(f"the reference folder has no {path}")
    return found


def unjam(*arguments, timeout=120, **options):
    """Run the real command. No input may ever end in a traceback."""
    with tempfile.TemporaryDirectory() as folder:
        out, err = Path(folder, "out"), Path(folder, "err")
        process = launch(arguments, out, err, **options)
        try:
            status = process.wait(timeout)
        finally:
            process.kill()
            process.wait()
        result = subprocess.CompletedProcess(arguments, status, out.read_text(), err.read_text())
    assert "Traceback" not in result.stderr, result.stderr
    return result


def small_tables(routes, quantity=1, **tables):
    """Routes are written as {"A": "M1:3 M2:4"}; a time left out is 1."""
    steps = {name: [f"{word}:1".split(":")[:2] for word in route.split()] for name, route in routes.items()}
    machines = {machine: {} for route in steps.values() for machine, _ in route}
    return {
        "name": "small",
        "products": {
            name: {"route": [{"machine": machine, "time": float(time)} for machine, time in route]}
            for name, route in steps.items()
        },
        "orders": [{"product": name, "quantity": quantity} for name in routes],
        **tables,
        "machines": machines | tables.get("machines", {}),
    }


def small_cell(routes, quantity=1, **tables):
    return build_cell(small_tables(routes, quantity, **tables))
