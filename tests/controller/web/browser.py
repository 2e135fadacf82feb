"""Debian's Chromium, and real dry runs for it to look at."""

import re
import shutil
from contextlib import contextmanager
from random import Random

import pytest
import tomli_w
from playwright.sync_api import expect, sync_playwright

from cell_model.cell.build import build_cell
from unjam.soak.random_plans import random_plan

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
]


@contextmanager
def chromium():
    if not CHROMIUM:
        pytest.skip("there is no chromium on PATH")
    expect.set_options(timeout=60_000)  # It catches a hang, and measures nothing.
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)
        yield browser
        browser.close()


def write_cell(folder, tables, plan=None):
    """The arguments for a cell and a plan, so that no test waits for the planner."""
    (folder / "cell.toml").write_text(tomli_w.dumps(tables))
    (folder / "plan.json").write_text(plan or random_plan(build_cell(tables), Random(0)).to_json())
    return [folder / "cell.toml", "--plan", folder / "plan.json", "--no-replan"]


def link_of(command):
    """The address that the command itself has printed."""
    command.logs("operator's page")
    return re.search(r"http://127\.0\.0\.1:\d+/\S*", command.log)[0]


def plant(machines, parts, seed=1):
    """A large cell, with three vehicles and ten products."""
    rng, names = Random(seed), [f"M{n:02}" for n in range(1, machines + 1)]
    places = ["in", *names, "out"]
    return {
        "name": "plant",
        "time_unit": "min",
        "machines": {name: {} for name in names},
        "vehicles": {f"agv{n}": {} for n in (1, 2, 3)},
        "transport": {
            "pick": 0.1,
            "drop": 0.1,
            "places": places,
            "travel": [[abs(a - b) / machines for b in range(len(places))] for a in range(len(places))],
        },
        "products": {
            f"P{n}": {"route": [{"machine": m, "time": rng.randint(10, 40)} for m in rng.sample(names, 5)]}
            for n in range(10)
        },
        "orders": [{"id": f"PO-{n}", "product": f"P{n % 10}", "quantity": 20} for n in range(parts // 20)],
    }
