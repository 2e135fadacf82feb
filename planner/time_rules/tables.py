"""A cell's calendars and set-ups as arrays for the kernels.

Calendar 0 is always open. A *family* here is one machine's, and family 0 stands for none: a step of it
needs no set-up, and a slot of it is not set up.
"""

from itertools import islice
from typing import NamedTuple

import numpy as np

from cell_model.cell.model import Cell
from cell_model.errors import LimitError
from cell_model.plans.timetable import ROUNDING
from planner.network import NEVER, Ints, Records, network_of, ticks
from planner.time_rules.exact import TimeRules

MOST_PERIODS = 20_000
"""Of one calendar."""

STAY = np.dtype(
    [
        ("work", "u4"),  # Under a calendar, the times of its steps are work to work_end.
        ("work_end", "u4"),
        ("calendar", "u4"),
        ("family", "u2"),
        ("family_left", "u2"),  # Of the stay that the edge ends.
    ]
)
PERIOD = np.dtype([("begins", "i8"), ("ends", "i8")])
SETUP = np.dtype([("time", "i8"), ("calendar", "i8")])
_MOST_FAMILIES = np.iinfo(STAY["family"]).max


class TimeTables(NamedTuple):
    apply: bool
    """False for a cell with neither calendars nor set-ups, whose tables are empty."""
    stays: Records
    """Per edge, the stay that it begins."""
    works: Ints
    periods: Records
    """By calendar. Its last period never ends, so past the table the kernels take it to be open."""
    setups: Records
    """By the family before and the family after. Row 0 serves all that have no row."""


NO_TABLES = TimeTables(
    False, np.zeros(0, STAY), np.zeros(0, np.int64), np.zeros((0, 0), PERIOD), np.zeros((0, 0), SETUP)
)


def time_tables(rules: TimeRules, until: int) -> TimeTables:
    """With the periods up to `until`, if those are not too many."""
    cell, families = rules.cell, _families(rules.cell)
    calendars = {name: n for n, name in enumerate([None, *cell.calendars])}
    stays, works = _stays(cell, calendars, families)
    setups = _setups(cell, calendars, families, rules.scale)
    return TimeTables(True, stays, ticks(works, rules.scale), _periods(rules, until), setups)


def first_families(rules: TimeRules) -> list[int]:
    """Per slot. A family that no step and no set-up time names is as good as none."""
    families = _families(rules.cell)
    slots = zip(rules.cell.machine_of.values(), rules.families, strict=True)
    return [families.get((machine, family or ""), 0) for machine, family in slots]


def _families(cell: Cell) -> dict[tuple[str, str], int]:
    """Those with set-up times of their own come first, so that only they need a row."""
    named = [(machine, family) for machine, setup in cell.setups.items() for family in setup.between]
    named += [(step.machine, step.family) for step in cell.steps if step.machine in cell.setups]
    families = {key: n for n, key in enumerate(dict.fromkeys(named), 1)}
    if len(families) > _MOST_FAMILIES:
        raise LimitError(f"set-ups: past the limit of {_MOST_FAMILIES:,} families. Let steps share a family.")
    return families


def _stays(
    cell: Cell, calendars: dict[str | None, int], families: dict[tuple[str, str], int]
) -> tuple[Records, list[float]]:
    network, works = network_of(cell), list[float]()
    by_step = np.zeros(len(network.steps), STAY)
    for step in cell.steps:
        first, calendar = len(works), calendars[cell.calendar_of(step)]
        following = step.id if calendar else None
        while following is not None:
            works.append(cell.steps[following].time)
            following = cell.steps[following].then
        by_step[step.id] = first, len(works), calendar, families.get((step.machine, step.family), 0), 0
    stays = by_step[network.edges["step"]]
    stays["family_left"] = np.repeat(by_step["family"], network.steps["edge_end"] - network.steps["edge"])
    return stays, works


def _setups(
    cell: Cell, calendars: dict[str | None, int], families: dict[tuple[str, str], int], scale: int
) -> Records:
    rows = 1 + sum(len(setup.between) for setup in cell.setups.values())
    table, specs = np.zeros((rows, 1 + len(families)), SETUP), [cell.setups[name] for name, _ in families]
    table["time"][:, 1:] = ticks([setup.time for setup in specs], scale)
    table["calendar"][:, 1:] = [calendars[setup.calendar] for setup in specs]
    for (machine, before), row in islice(families.items(), rows - 1):
        for after, time in cell.setups[machine].between[before].items():
            if column := families.get((machine, after)):
                table["time"][row, column] = ticks(time, scale)
    return table


def _periods(rules: TimeRules, until: int) -> Records:
    scale, lists = rules.scale, [[(0.0, 0.0)]]
    for name in rules.cell.calendars:
        lists.append([])
        for period in islice(rules.timetable.periods(name, -2 * ROUNDING), MOST_PERIODS):
            lists[-1].append(period)
            if period[0] * scale >= until:
                break
    table = np.zeros((len(lists), max(map(len, lists))), PERIOD)
    for row, periods in zip(table, lists, strict=True):
        begins, ends = np.array(periods).clip(-NEVER / 4 / scale, NEVER / 4 / scale).T
        last = len(periods) - 1
        row["begins"], row["ends"] = ticks(begins[last], scale), NEVER
        row["begins"][:last] = ticks(begins[:last], scale)
        # By its length, so that work which just fills a period fits where ticks miss its beginning.
        row["ends"][:last] = row["begins"][:last] + ticks((ends - begins)[:last], scale)
    return table
