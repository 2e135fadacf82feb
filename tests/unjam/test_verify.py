import json

import pytest

from tests.helpers import unjam

MOVES = [
    {"part": "J1-1", "from": "in", "to": "M0", "vehicle": "handler", "start": 0},
    {"part": "J1-1", "from": "M0", "to": "out", "vehicle": "handler", "start": 2.5},
]


@pytest.fixture
def verify(tmp_path):
    def run(*flags, **keys):
        (tmp_path / "shop.txt").write_text("1 1\n0 2.5\n")
        plan = {"format": 1, "policy": "exact", "makespan": 2.5, "moves": MOVES, **keys}
        (tmp_path / "plan.json").write_text(json.dumps(plan))
        return unjam("verify", tmp_path / "shop.txt", tmp_path / "plan.json", *flags)

    return run


def test_a_plan_with_only_the_required_keys_is_valid(verify):
    result = verify()
    assert result.returncode == 0 and "valid. 2 moves, makespan 2.5" in result.stdout


def test_an_invalid_plan_ends_with_status_1_and_names_the_move(verify):
    result = verify("--json", moves=[MOVES[0], {**MOVES[1], "start": 2}])
    document = json.loads(result.stdout)
    assert (result.returncode, document["valid"], document["move"]) == (1, False, 2)
    assert "its step ends only at 2.5" in document["message"]


def test_a_plan_for_another_cell_ends_with_status_2(verify):
    result = verify(cell="gearbox", fingerprint="0123")
    assert (result.returncode, result.stdout) == (2, "")
    assert 'plan.json: fingerprint: the plan was made for another cell ("gearbox")' in result.stderr
