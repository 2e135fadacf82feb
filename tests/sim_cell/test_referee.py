"""The referee must object to each kind of physical wrong, and to nothing else."""

import pytest

from sim_cell.referee import Referee
from tests.helpers import small_cell

V = "vehicle/handler"


def play(script):
    """A move is "part:source>target". A step is "part@slot=step", with a "!" if left unfinished."""
    referee = Referee(small_cell({"P": "A A B", "Q": "B A"}))
    for word in script.split():
        if ">" in word:
            part, source, target = word.replace(">", ":").split(":")
            if referee.pick(V, part, source):
                referee.drop(V, target)
        else:
            part, slot, number = word.rstrip("!").replace("=", "@").split("@")
            if referee.begin(slot, part, part[0], int(number)) and not word.endswith("!"):
                referee.end(part, completed=True)
    return referee


def test_a_part_that_follows_its_route_is_finished():
    referee = play("P1:in>A P1@A=1 P1@A=2 P1:A>B P1@B=3 P1:B>out")
    assert (referee.violations, referee.finished, referee.at) == ([], {"P1"}, {})


@pytest.mark.parametrize(
    ("script", "words"),
    [
        ("P1:in>A P2:in>A", "two parts in A"),
        ("P1:A>B", "where it is not"),
        ("P1:in>A P1:in>B", "released twice"),
        ("Q1:in>B Q1:B>A", "before its work there was finished"),
        ("Q1:in>B Q1@B=1! Q1:B>A", "before its work there was finished"),
        ("P1:in>A P1@A=1 P1:A>B", "before its work there was finished"),
        ("P1:in>A P1@A=2", "is not next on its route"),
        ("P1:in>B P1@B=1", "is not next on its route"),
        ("P1:in>A P1@A=1 P1@A=1", "done twice"),
        ("P1@A=1", "which is not there"),
        ("Q1:in>B Q1@B=1 Q1:B>out", "steps skipped"),
        ("P1:in>A P1@A=1 P1@A=2 Q1:in>B Q1@B=1", "P1 on A, Q1 on B wait for each other"),
    ],
)
def test_each_physical_wrong_is_a_violation(script, words):
    (violation,) = play(script).violations
    assert words in violation
