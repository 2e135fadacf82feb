"""Calendars and set-ups, by insertion."""

import pickle
import tomllib
from dataclasses import replace
from datetime import datetime
from random import Random

import numpy as np
import pytest

from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from cell_model.cell.random_cells import random_real_tables, random_tables, with_people
from cell_model.plans.situation import Situation
from cell_model.plans.verify import verify
from planner.insertion import windows
from planner.insertion.chain import first_schedule
from planner.insertion.overtime import with_overtime
from planner.insertion.windows import WindowAnnealer
from planner.problem import MOVE, build_problem
from planner.random_numbers import new_dice
from planner.search import make_plan
from planner.time_rules import tables
from planner.timing import schedule
from tests.helpers import CONFIG, small_cell
from tests.planner.support import MIDNIGHT, brute_force, check, dated_cell, under_way


def moment(text):
    return datetime.fromisoformat(text).timestamp()


MONDAY = moment("2027-01-04T06:00+01:00")


def shift_cell(routes, quantity=1, hours="Mon-Fri 06:00-14:00", unit="min", **others):
    """M1 keeps to the hours."""
    return small_cell(
        routes,
        quantity,
        **{
            "time_unit": unit,
            "timezone": "Europe/Berlin",
            "calendars": {"day": {"open": [hours]}},
            "machines": {"M1": {"calendar": "day"}, "M2": {}},
            **others,
        },
    )


@pytest.mark.parametrize("objective", ["makespan", "tardiness"])
def test_every_plan_verifies_and_keeps_the_rules_from_any_situation(objective):
    for seed in range(16):
        rng = Random(seed)
        cell = dated_cell(rng, real=seed % 2 == 0, people=True, parts=3)
        starts_at = MIDNIGHT + rng.choice([0, 17, 7100, 50_000])
        options = {"policy": "exact", "objective": objective, "iterations": seed % 3 * 30, "seed": seed}
        plan = make_plan(cell, starts_at=starts_at, **options)
        assert verify(cell, plan) is None
        assert plan.origin == (starts_at if cell.calendars else 0)
        check(cell, Situation.at_start(cell, starts_at), plan)
        situation = under_way(cell, plan, rng)
        check(cell, situation, make_plan(cell, situation=situation, **options))


def test_the_kernels_agree_with_plain_timing_in_any_window():
    changed = 0
    for seed in range(20):
        rng = Random(seed)
        cell = dated_cell(rng, real=seed % 2 == 0, people=True, parts=5)
        situation = Situation.at_start(cell, MIDNIGHT + rng.randrange(60))
        situation = replace(situation, families=dict.fromkeys(list(cell.machine_of)[::2], "steel"))
        problem = build_problem(cell, situation, "makespan")
        problem = problem.with_tables(2 * 86_400 * problem.scale)
        annealer = WindowAnnealer(problem, new_dice(seed), problem.mean_move)
        current = first_schedule(problem, np.zeros(0, MOVE), seed)
        for _ in range(5):
            first, last = sorted(rng.sample(range(len(current.moves) + 1), 2))
            before, (current, best) = current, annealer.improve(current, first, last, 1.0, 20)
            assert (schedule(problem, current.moves).starts == current.starts).all()
            assert best.makespan <= before.makespan  # The borders tell exactly what misses that.
            changed += current.score != before.score
    assert changed > 25


def test_the_optimum_of_a_tiny_cell_lies_between_bound_and_plan_and_is_nearly_always_found():
    rng, found = Random(0), []
    while len(found) < 16:
        made = rng.choice([random_tables, random_real_tables])(rng, machines=2, parts=1)
        plain = build_cell(made)
        if len(plain.parts) != 2 or len(plain.steps) > 8 or len(plain.machine_of) + len(plain.vehicles) > 5:
            continue
        cell = build_cell(with_people(rng, made) | {"policy": "exact"})
        situation = Situation.at_start(cell, MIDNIGHT + rng.randrange(30, 60))
        if len(found) % 2:
            situation = under_way(cell, make_plan(cell, situation=situation, iterations=0), rng)
        plan, optimum = make_plan(cell, situation=situation, iterations=300), brute_force(cell, situation)
        assert plan.lower_bound - 1e-6 <= optimum <= plan.makespan + 1e-6
        found.append(plan.makespan <= optimum + 1e-6)
    assert sum(found) >= 15


@pytest.mark.parametrize(
    ("name", "iterations", "makespan"),
    [("changeover", 50_000, 1.02 * 749.5), ("pallet-pool-nights", 20_000, 1887.76)],
)
def test_a_short_search_comes_near_the_examples_references(name, iterations, makespan):
    cell = load_cell(CONFIG / "real" / f"{name}.toml")
    plan = make_plan(cell, starts_at=MONDAY, iterations=iterations)
    assert verify(cell, plan) is None
    assert plan.lower_bound <= plan.makespan <= makespan


def test_the_long_step_is_left_for_the_night():
    cell = shift_cell({"long": "M1:10 M2:900", "short": "M1:10 M2:50 M1:10"}, hours="daily 06:00-08:00")
    plan = make_plan(cell, starts_at=MONDAY, iterations=100)
    assert plan.moves[0].part == "short-1" and plan.makespan == 980


def test_families_are_grouped_unless_a_set_up_between_them_is_a_short_cut():
    routes, setup = dict.fromkeys("ABC", "M1:1"), {"time": 10}
    cell = small_cell(routes, 3, machines={"M1": {"setup": setup}})
    plan = make_plan(cell, iterations=200)
    assert plan.makespan == plan.lower_bound == 39 and plan.starts_at is None
    by_way_of_b = {"A": {"B": 1, "C": 50}, "B": {"A": 50, "C": 1}, "C": {"A": 50, "B": 50}}
    cell = small_cell(routes, 3, machines={"M1": {"setup": setup | {"between": by_way_of_b}}})
    assert make_plan(cell, iterations=200).makespan == 21


def test_a_slot_goes_on_with_the_family_that_it_has():
    cell = small_cell({"A": "M1:1", "B": "M1:1"}, 2, machines={"M1": {"setup": {"time": 10}}})
    situation = replace(Situation.at_start(cell), families={"M1": "B"}, slots_free={"M1": 5})
    plan = make_plan(cell, situation=situation, iterations=50)
    assert (plan.moves[0].part, plan.moves[0].start, plan.makespan) == ("B-1", 5, 19)


@pytest.mark.parametrize(
    ("start", "hours"),
    [
        ("2027-03-20T22:00+01:00", 8),
        ("2027-03-27T22:00+01:00", 7 * 24),  # That night has 7 hours, so the last waits a week.
    ],
)
def test_a_night_is_shorter_when_the_clocks_go_forward(start, hours):
    cell = shift_cell({"A": "M1:1"}, 8, hours="Sat 22:00-06:00", unit="h")
    plan = make_plan(cell, starts_at=moment(start), iterations=20)
    assert verify(cell, plan) is None
    assert plan.makespan == plan.lower_bound == hours


def test_a_night_is_longer_when_the_clocks_go_back():
    cell = shift_cell({"A": "M1:1"}, 9, hours="Sat 22:00-06:00", unit="h")
    assert make_plan(cell, starts_at=moment("2027-10-30T22:00+02:00"), iterations=20).makespan == 9
    assert make_plan(cell, starts_at=moment("2027-10-23T22:00+02:00"), iterations=20).makespan == 7 * 24 + 1


def test_a_step_that_just_fills_a_shift_fits_from_any_second():
    cell = shift_cell({"A": "M1:8"}, 2, unit="h")
    plan = make_plan(cell, starts_at=MONDAY - 7, iterations=20)
    assert verify(cell, plan) is None
    assert plan.makespan == pytest.approx(32 + 7 / 3600)


@pytest.mark.parametrize("most", [3, tables.MOST_PERIODS])
def test_a_plan_far_past_the_table_of_periods_is_right(most, monkeypatch):
    monkeypatch.setattr(tables, "MOST_PERIODS", most)
    cell = shift_cell({"A": "M1:40 M2:5"}, 30, hours="Mon 06:00-07:00")
    plan = make_plan(cell, starts_at=MONDAY, iterations=50)
    assert verify(cell, plan) is None
    assert plan.makespan == 29 * 7 * 1440 - 60 + 45  # In summer time.


def test_the_bound_counts_closed_hours():
    plan = make_plan(shift_cell({"A": "M1:60"}, 41), starts_at=MONDAY, iterations=0)
    assert plan.lower_bound == plan.makespan == 7 * 1440 + 60


def test_overtime_is_tried_only_for_a_plan_that_just_misses_the_end_of_a_shift():
    def relaxed(parts):
        cell = shift_cell({"A": "M1:60"}, parts)
        problem = build_problem(cell, Situation.at_start(cell, MONDAY), "makespan")
        found = first_schedule(problem, np.zeros(0, MOVE), 0)
        longer = with_overtime(problem, found.makespan)
        return (
            longer and WindowAnnealer(longer, new_dice(0), 1).schedule(found.moves).makespan / problem.scale
        )

    assert [relaxed(parts) for parts in (1, 8, 9, 12)] == [None, None, 540, None]


def test_a_search_with_overtime_gets_the_last_part_out_before_the_night():
    made = tomllib.loads((CONFIG / "real" / "pallet-pool-nights.toml").read_text())
    made["orders"] = [order | {"quantity": 3} for order in made["orders"]]
    cell, starts_at = build_cell(made), MONDAY + 60 * (960 - 470)
    assert make_plan(cell, starts_at=starts_at, iterations=0).makespan > 950
    assert make_plan(cell, starts_at=starts_at, iterations=3000).makespan <= 470


def test_batches_longer_than_a_window_verify():
    cell = load_cell(CONFIG / "real" / "changeover.toml")
    cell = cell.with_orders(order.model_copy(update={"quantity": 130}) for order in cell.orders)
    plan = make_plan(cell, starts_at=MONDAY, iterations=600, workers=2)
    assert len(plan.moves) > windows.WINDOW
    assert verify(cell, plan) is None


def test_a_problem_keeps_its_times_when_it_is_sent_to_a_cluster():
    cell = load_cell(CONFIG / "real" / "changeover.toml")
    problem = build_problem(cell, Situation.at_start(cell, MONDAY), "makespan")
    here = schedule(problem, first_schedule(problem, np.zeros(0, MOVE), 0).moves)
    assert (schedule(pickle.loads(pickle.dumps(problem)), here.moves).starts == here.starts).all()
