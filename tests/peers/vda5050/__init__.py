"""The virtual AGV of the npm package vda-5050-lib."""

import shutil
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent


def node_script(name):
    if not shutil.which("node") or not (FOLDER / "node_modules" / "vda-5050-lib").is_dir():
        pytest.skip("vda-5050-lib is not installed: run `npm ci` in tests/peers/vda5050")
    return ["node", str(FOLDER / name)]
