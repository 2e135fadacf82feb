import json

import pytest

from cell_model.errors import InputError, LimitError
from cell_model.files import write_file
from cell_model.plans.plan import load_plan, parse_plan
from cell_model.plans.verify import verify
from tests.cell_model.mutations import mutations
from tests.helpers import small_cell

CELL = small_cell({"A": "M1:2.5"})
PLAN = {
    "format": 1,
    "policy": "exact",
    "makespan": 2.5,
    "cell": CELL.name,
    "fingerprint": CELL.fingerprint,
    "orders": [{"id": "M\u00fcller", "product": "A", "quantity": 1}],
    "moves": [
        {"part": "M\u00fcller-1", "from": "in", "to": "M1", "vehicle": "handler", "start": 0},
        {"part": "M\u00fcller-1", "from": "M1", "to": "out", "vehicle": "handler", "start": 2.5},
    ],
}
TEXT = json.dumps(PLAN, indent=1, ensure_ascii=False)


def test_a_saved_plan_loads_unchanged_and_its_orders_replace_the_cells(tmp_path):
    plan = parse_plan(TEXT)
    plan.save(tmp_path / "plan.json")
    assert load_plan(tmp_path / "plan.json") == plan
    assert verify(CELL, plan) is None
    assert [path.name for path in tmp_path.iterdir()] == ["plan.json"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_a_plan_saved_on_windows_loads(tmp_path, encoding):
    (tmp_path / "plan.json").write_bytes(TEXT.replace("\n", "\r\n").encode(encoding))
    assert load_plan(tmp_path / "plan.json") == parse_plan(TEXT)


def test_whole_numbers_may_have_a_point():
    assert parse_plan(TEXT.replace(": 1", ": 1.0")) == parse_plan(TEXT)


def test_keys_of_other_tools_are_ignored():
    moves = [{**move, "end": 9} for move in PLAN["moves"]]
    assert parse_plan(json.dumps({**PLAN, "solver": "other", "moves": moves})) == parse_plan(TEXT)


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('"format": 1', '"format": 2', "format: found 2, and this unjam reads format 1"),
        ('"format": 1,', "", 'not a plan: the key "format" is missing'),
        ('"format": 1,', '"format": 1', "line 3, column 2: not valid JSON"),
        ('"format": 1', '"format": "1"', 'format: found "1". Write a whole number.'),
        ('"exact"', '"rp6"', 'policy: found "rp6"'),
        ('"start": 2.5', '"start": "2.5"', 'move 2, start: found "2.5". Write a number.'),
        ('"start": 2.5', '"start": NaN', "move 2, start: found NaN. Write a finite number."),
        ('"start": 2.5', '"start": 2.5, "start": 3', 'the key "start" is given twice'),
        ('"to": "out",', "", 'move 2: the key "to" is missing'),
        ('"quantity": 1', '"quantty": 1', 'orders, entry 1: unknown key "quantty". Did you mean "quantity"?'),
    ],
)
def test_a_mistake_is_named_with_its_place(right, wrong, message):
    with pytest.raises(InputError) as caught:
        parse_plan(TEXT.replace(right, wrong))
    assert message in str(caught.value)


@pytest.mark.parametrize("text", ["[" * 100_000, "9" * 100_000], ids=["nesting", "digits"])
def test_input_past_a_limit_is_refused(text):
    with pytest.raises(LimitError):
        parse_plan(text)


def test_any_wrong_value_anywhere_gets_a_printable_answer():
    answers = set()
    for document in mutations(PLAN):
        try:
            answer = str(verify(CELL, parse_plan(json.dumps(document, default=str))))
        except InputError as error:
            answer = str(error)
        assert len(answer) < 1500 and answer.replace("\n", "").isprintable()
        answers.add(answer)
    assert len(answers) > 200


def test_the_fingerprint_follows_what_a_plan_depends_on_and_nothing_else():
    plan = parse_plan(TEXT)
    assert verify(small_cell({"A": "M1:2.5"}, quantity=7, policy="rp1", name="renamed"), plan) is None
    for changed in (
        small_cell({"A": "M1:2"}),
        small_cell({"A": "M1:2.5"}, machines={"M1": {"capacity": 2}}),
        small_cell({"A": "M1:2.5"}, transport={"pick": 1}),
        small_cell({"A": "M1:2.5"}, time_unit="h"),
    ):
        with pytest.raises(InputError, match=r'an earlier version of "small".*`unjam plan`'):
            verify(changed, plan)


def test_a_file_that_cannot_be_written_is_an_input_error(tmp_path):
    with pytest.raises(InputError, match="cannot write it"):
        write_file(tmp_path / "missing" / "plan.json", "{}")
