import json
import tomllib
from dataclasses import replace
from random import Random

import pytest

from cell_model.calendars.moments import iso, parse_moment
from cell_model.cell.build import build_cell
from cell_model.cell.model import OUTSIDE
from cell_model.cell.random_cells import random_real_tables, with_people
from cell_model.errors import InputError
from cell_model.plans.plan import Move, Plan, parse_plan
from cell_model.plans.situation import Situation
from cell_model.plans.timetable import Timetable
from cell_model.plans.timing import movements, time_movements
from cell_model.plans.verify import verify
from unjam.soak.random_plans import random_legs

CELL = """
name = "shop"
time_unit = "min"
timezone = "Europe/Berlin"
calendars.day = { open = ["Mon-Fri 06:00-08:00"], closed = [2027-01-05] }
machines.load = { manual = true, calendar = "day" }
machines.mill.setup = { time = 6, calendar = "day", between = { a = { b = 15 } } }
products.a.route = [
  { machine = "mill", time = 10 }, { machine = "load", time = 50 }, { machine = "load", time = 60 },
]
products.b.route = [{ machine = "mill", time = 5 }]
orders = [{ product = "a" }, { product = "b" }]
"""
MONDAY = "2027-01-04T06:00:00+01:00"
DAY = 1440


def cell_with(old="", new=""):
    assert old in CELL
    return build_cell(tomllib.loads(CELL.replace(old, new, 1)))


def violation(starts, starts_at=MONDAY):
    ends = [("a-1", "in", "mill"), ("a-1", "mill", "load"), ("b-1", "in", "mill"), ("b-1", "mill", "out")]
    moves = [
        Move(*end, "handler", at) for end, at in zip([*ends, ("a-1", "load", "out")], starts, strict=True)
    ]
    return str(
        verify(cell_with(), Plan(policy="exact", makespan=starts[-1], starts_at=starts_at, moves=moves))
    )


def test_a_plan_waits_for_set_ups_and_for_the_next_period_that_a_step_fits():
    assert violation([6, 16, 31, 36, 2 * DAY + 60]) == "None"
    assert 'mill is set up for "a" only at 6, Mon 2027-01-04 06:06' in violation(
        [5, 16, 31, 36, 2 * DAY + 60]
    )
    assert 'mill is set up for "b" only at 31' in violation([6, 16, 30, 36, 2 * DAY + 60])
    assert "its step ends only at 2940, Wed 2027-01-06 07:00" in violation([6, 16, 31, 36, DAY + 60])
    assert '"a" only at 66' in violation([6, 16, 31, 36, 2 * DAY + 60], "2027-01-04T04:00:00Z")
    assert 'needs the key "starts_at"' in violation([6, 16, 31, 36, 2 * DAY + 60], None)


def test_work_that_ends_with_its_period_fits():
    timetable = Timetable(cell_with(), parse_moment(MONDAY, None))
    assert timetable.begins("day", 119.7, 0.1 + 0.2) == 119.7
    assert timetable.begins("day", 119.71, 0.3) == 2 * DAY
    assert timetable.after_open_time("day", 100, 150) == 3 * DAY + 10
    assert timetable.begins("day", 700 * DAY - 1, 1) == 700 * DAY
    assert timetable.begins("day", 1, 1) == 1


@pytest.mark.parametrize(
    ("text", "cause"), [("2027-01-04T06:00", "no UTC offset"), ("Monday", "Write a time")]
)
def test_a_plan_says_exactly_when_it_starts(text, cause):
    with pytest.raises(InputError, match=f"starts_at: .*{cause}"):
        parse_plan(
            json.dumps({"format": 1, "policy": "exact", "makespan": 0, "moves": [], "starts_at": text})
        )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('timezone = "Europe/Berlin"', "", "calendars: their hours are local"),
        ("Europe/Berlin", "Berlin", 'timezone: no time zone named "Berlin". Did you mean "Europe/Berlin"?'),
        ("Europe/Berlin", "../../etc/passwd", "timezone: no time zone named"),
        ("Europe/Berlin", "Europe", "timezone: no time zone named"),
        ("Mon-Fri", "Mon-Fry", 'calendars.day.open, entry 1: cannot read "Mon-Fry 06:00-08:00"'),
        ("2027-01-05", '"5.1.2027"', 'calendars.day.closed, entry 1: found "5.1.2027". Write a date such as'),
        (
            'true, calendar = "day"',
            'true, calendar = "dya"',
            'machines.load.calendar: no calendar named "dya"',
        ),
        ('6, calendar = "day"', '6, calendar = ""', "machines.mill.setup.calendar: no calendar named"),
        ("time = 60", "time = 121", "products.a.route, step 3: 121 min fits no period"),
        ("b = 15", "b = 121", "machines.mill.setup: 121 min fits no period"),
        ("time = 60", 'time = 60, family = "x"', "Give steps in a row the same family"),
        ("manual = true", "manual = true, heartbeat = 1", "machines.load.heartbeat: a manual machine has no"),
        ("manual = true", 'manual = true, shift = "day"', 'unknown key "shift". Did you mean "calendar"?'),
    ],
)
def test_mistakes_name_the_place_and_the_cause(old, new, message):
    with pytest.raises(InputError) as error:
        cell_with(old, new)
    assert message in str(error.value)


@pytest.mark.parametrize(
    ("old", "new", "warning"),
    [
        ("b = 15", "c = 15", 'machines.mill.setup.between: its steps have no family named "c"'),
        ("b = 15", "a = 15", 'from "a" to itself there is no set-up'),
        ("machines.load", 'calendars.night.open = ["Sun 1-2"]\nmachines.load', "calendars.night: no machine"),
    ],
)
def test_what_is_not_used_is_named(old, new, warning):
    assert not cell_with().warnings
    assert warning in cell_with(old, new).warnings[0]


def test_a_new_holiday_keeps_the_fingerprint_and_a_new_set_up_time_does_not():
    assert cell_with("2027-01-05", "2027-01-06").fingerprint == cell_with().fingerprint
    assert cell_with("b = 15", "b = 16").fingerprint != cell_with().fingerprint
    assert cell_with("manual = true", "manual = false").fingerprint != cell_with().fingerprint


@pytest.mark.parametrize("seed", range(25))
def test_moves_timed_as_early_as_possible_verify_and_none_could_be_earlier(seed):
    rng = Random(seed)
    cell = build_cell(with_people(rng, random_real_tables(rng)))
    start = parse_moment(rng.choice(["2027-03-28T01:58", "2027-10-31T01:57", "2027-01-04T00:00"]), cell.zone)
    situation = Situation.at_start(cell, start)
    timed = time_movements(cell, situation, movements(cell, situation, random_legs(cell, situation, rng)))
    if not cell.has_transport_times:  # Then the vehicles' order is left to the list.
        timed.sort(key=lambda move: move.start)
    moves = [Move(m.part, m.source, m.target, m.vehicle, m.start, m.pallet) for m in timed]
    makespan = max(move.end for move in timed if move.step == OUTSIDE)
    plan = Plan(policy="exact", makespan=makespan, starts_at=iso(start, cell.zone), moves=moves)
    assert verify(cell, plan) is None
    index = rng.choice([n for n, move in enumerate(moves) if not move.pallet])
    moves[index] = replace(moves[index], start=moves[index].start - 0.01)
    assert verify(cell, plan.model_copy(update={"moves": moves})).move == index + 1


def test_a_calendar_with_many_periods_is_not_worked_out_anew_for_each_question(monkeypatch):
    lines = [f'"daily {hour}:{ten}0-{hour}:{ten}5"' for hour in range(8, 24) for ten in range(6)]
    cell = cell_with('"Mon-Fri 06:00-08:00"', ", ".join([*lines, '"Mon 1-4"']))
    calendar, asked = cell.calendars["day"], []
    monkeypatch.setattr(
        calendar, "periods", lambda since, own=calendar.periods: asked.append(since) or own(since)
    )
    timetable = Timetable(cell, parse_moment(MONDAY, None))
    for at in range(0, 30 * DAY, 97):
        assert at <= timetable.begins("day", at, 3) < at + 2 * DAY
    assert len(asked) == 1
