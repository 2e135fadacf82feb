"""Files that a released unjam wrote must open in every later one. A new format gets a new folder."""

import json
import shutil
from pathlib import Path

import pytest
from pydantic import TypeAdapter

import unjam
from cell_link.logs import silent
from controller.core import ledger
from controller.storage import codec
from controller.storage.history import history
from controller.storage.runs import RunInput, open_run
from controller.storage.state_dir import claim

FORMAT_1 = Path(__file__).parent / "1"


def test_a_format_1_plan_still_fits_its_cell():
    plan = unjam.load_plan(FORMAT_1 / "plan.json")
    assert plan.fingerprint
    assert unjam.verify(unjam.load_cell(FORMAT_1 / "cell.toml"), plan) is None


def test_a_format_1_journal_resumes_its_run_and_gives_its_history(tmp_path):
    shutil.copy(FORMAT_1 / "journal.sqlite", tmp_path)
    work = RunInput(unjam.load_cell(FORMAT_1 / "cell.toml"), unjam.load_plan(FORMAT_1 / "plan.json"))
    with claim(tmp_path, silent()) as (_, journal):
        restored, _, resumed = open_run(journal, work)
        assert [row["event"] for row in history(journal, "X-2")] == ["scrapped by an operator"]
    assert (resumed, restored.finished, restored.scrapped, restored.waiting) == (True, 1, 1, 5)
    assert {part: (visit.slot, visit.stage) for part, visit in restored.inside.items()} == {
        "R-1": ("C", "working"),
        "Q-2": ("out", "moving"),
    }
    assert (list(restored.held), restored.vehicle("handler").last_id) == (["X-3"], 5)


@pytest.mark.parametrize(("name", "stored"), json.loads((FORMAT_1 / "fields.json").read_text()).items())
def test_each_stored_kind_keeps_its_fields_and_new_ones_have_defaults(name, stored):
    kind = codec._KINDS.get(name) or getattr(ledger, {"Job": "OrderProgress"}.get(name, name))
    schema = TypeAdapter(kind).json_schema(by_alias=True)
    assert set(schema.get("required", ())) <= set(stored) <= schema["properties"].keys()
