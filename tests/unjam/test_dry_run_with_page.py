"""A person at the page takes part in a dry run."""

from random import Random

import pytest

from cell_link.requests import Request
from cell_model.cell.loading import load_cell
from controller.storage.runs import RunInput
from tests.helpers import CONFIG
from unjam.dry_runs.page import apply_ruling
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun
from unjam.soak.random_plans import random_plan


@pytest.mark.parametrize("action", ["scrap", "lift", "done", "retry"])
@pytest.mark.parametrize("stage", ["moving", "working"])
def test_the_simulated_cell_is_made_to_match_any_ruling(action, stage):
    cell, rng = load_cell(CONFIG / "agvs.toml"), Random(0)
    run = VirtualRun(DryRunSetup(RunInput(cell, random_plan(cell, rng), 200), 0, 0, None))
    controller, network = run.session.controller, run.network
    ledger, after = controller.ledger, rng.uniform(3, 30)

    def ask(action, **fields):
        request = Request(id=str(rng.random()), action=action, **fields)
        answer = controller.ask(request, network.now)
        assert answer.ok, answer.text
        if request.part:
            apply_ruling(run.session.simulation.world, ledger, request, network.now)
        controller.poke()

    def under_way():
        visits = ledger.inside.values() if network.now > after else ()
        return next((v for v in visits if v.stage == stage and network.now > v.since + 0.1), None)

    network.run(under_way)
    visit = under_way()
    device = visit.vehicle if stage == "moving" else visit.slot
    ask("disable", device=device)
    ask(action, part=visit.part)
    if action == "lift":
        ask("here", part=visit.part, place="in")
    ask("enable", device=device)
    outcome = run.run()
    assert not outcome.violations
    assert (outcome.finished, outcome.scrapped) == ((7, 1) if action == "scrap" else (8, 0))
