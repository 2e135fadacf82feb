import pytest

from cell_model.track.spec import LayoutSpec
from sim_cell.track_referee import TrackReferee


@pytest.mark.parametrize(
    ("deeds", "violation"),
    [
        ([("set_off", "x", "a", "b"), ("stand", "x", "b"), ("allow", "y", "c")], None),
        ([("stand", "y", "b"), ("set_off", "x", "a", "b")], "met on b"),
        ([("set_off", "y", "c", "b"), ("set_off", "x", "a", "b")], "met on b"),
        ([("stand", "y", "b"), ("set_off", "y", "b", "c"), ("set_off", "x", "a", "b")], "met on b"),
        ([("stand", "y", "b"), ("set_off", "y", "b", "a"), ("set_off", "x", "a", "b")], "head-on"),
        ([("stand", "y", "b"), ("set_off", "x", "a", "c")], "no edge"),
        ([("set_off", "x", "b", "a")], "but was at a"),
        ([("allow", "x", "b"), ("allow", "y", "b")], "b was released to y while x held it"),
        ([("allow", "x", "bc")], "c was released to x while y held it"),
    ],
)
def test_the_track_referee_sees_every_kind_of_violation(deeds, violation):
    violations = []
    referee = TrackReferee({("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")}, violations.append)
    referee.stand("x", "a")
    referee.stand("y", "c")
    for deed, *arguments in deeds:
        getattr(referee, deed)(*arguments)
    assert violation in violations[-1] if violation else not violations


BOW = {
    "degree": 2,
    "knots": [0, 0, 0, 1, 1, 1],
    "points": [{"x": x, "y": y} for x, y in ((0, 0), (2, -8), (4, 0))],
}
FLOOR = {
    "nodes": {
        "a": [0, 0],
        "b": [4, 0],
        "c": [1, 2],
        "d": [3, -2],
        "twin": [4.2, 0],
        "under": [2, 0.1],
        "far": [2, -4],
    }
    | {"upstairs": {"x": 4, "y": 0, "map": "first floor"}},
    "edges": [
        {"start": "b", "end": "a", "trajectory": BOW | {"points": BOW["points"][::-1]}, "loaded": False}
    ],
}


@pytest.mark.parametrize(
    ("deeds", "violation"),
    [
        ([("stand", "y", "c"), ("set_off", "x", "a", "b")], None),
        ([("stand", "y", "upstairs"), ("set_off", "x", "a", "b")], None),
        ([("stand", "y", "twin"), ("stand", "x", "b")], "x at b came too near y at twin"),
        ([("stand", "y", "under"), ("set_off", "x", "a", "b")], "too near y at under"),
        (
            [("stand", "y", "c"), ("set_off", "y", "c", "d"), ("set_off", "x", "a", "b")],
            "too near y at c to d",
        ),
        (
            [("stand", "y", "c"), ("allow", "y", "d"), ("allow", "x", "b")],
            "a to b was released to x while y held c to d",
        ),
        ([("stand", "y", "under"), ("stand", "x", "b"), ("set_off", "x", "b", "a")], None),
        ([("stand", "y", "far"), ("stand", "x", "b"), ("set_off", "x", "b", "a")], "too near y at far"),
    ],
)
def test_the_track_referee_judges_by_geometry(deeds, violation):
    violations = []
    referee = TrackReferee(
        {("a", "b"), ("b", "a"), ("c", "d")}, violations.append, LayoutSpec.model_validate(FLOOR)
    )
    referee.stand("x", "a")
    for deed, *arguments in deeds:
        getattr(referee, deed)(*arguments)
    assert violation in violations[-1] if violation else not violations


def test_the_track_referee_sees_a_load_on_an_edge_for_empty_vehicles():
    violations = []
    referee = TrackReferee({("b", "a")}, violations.append, LayoutSpec.model_validate(FLOOR))
    referee.stand("x", "b")
    referee.set_off("x", "b", "a", loaded=True)
    assert violations == ["x drove loaded from b to a, against a restriction"]
