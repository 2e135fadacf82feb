import pytest

from sim_cell.vda5050.referee import TrackReferee


@pytest.mark.parametrize(
    ("deeds", "foul"),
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
def test_the_track_referee_sees_every_kind_of_foul(deeds, foul):
    fouls = []
    referee = TrackReferee({("a", "b"), ("b", "a"), ("b", "c"), ("c", "b")}, fouls.append)
    referee.stand("x", "a")
    referee.stand("y", "c")
    for deed, *arguments in deeds:
        getattr(referee, deed)(*arguments)
    assert foul in fouls[-1] if foul else not fouls
