"""What a seed draws for a cell with calendars, manual stations and set-ups."""

from collections.abc import Iterator
from random import Random
from typing import Any, get_args

from cell_model.calendars.moments import parse_moment
from cell_model.cell.model import Cell
from cell_model.cell.random_cells import with_people
from sim_cell.scenario import PersonFault
from sim_cell.world import station_slots

Tables = dict[str, Any]

_SUNDAYS = ("2027-01-03", "2027-03-28", "2027-10-31")
"""On the last two the clocks change, between 02:00 and 03:00."""
_FIRST_SHIFT, _LAST_SHIFT = 80, 330
"""In minutes from midnight."""


def with_random_people(rng: Random, tables: Tables) -> Tables:
    """Times become minutes, so that a shift can be as short as a few steps. Run it at 60 times the speed."""
    mappings = {name: machine.pop("mapping", None) for name, machine in tables["machines"].items()}
    for name, machine in with_people(rng, tables)["machines"].items():
        if mappings[name] and not machine["manual"]:
            machine["mapping"] = mappings[name]
            machine.get("setup", {})["manual"] = True  # These mappings have no setup.
            if "start" not in mappings[name] and mappings[name].get("preset") != "packml":
                machine.pop("calendar", None)  # It starts by itself, so nothing can keep it to one.
    if "layout" in tables:
        tables["layout"]["speed"] /= 60
    calendars = {name: {"open": list(_shifts(rng))} for name in tables["calendars"]}
    return tables | {"time_unit": "min", "calendars": calendars, "heartbeat": rng.choice([6, 12, 12])}


def _shifts(rng: Random) -> Iterator[str]:
    """The longest step or set-up fits into each."""
    opens = _FIRST_SHIFT + rng.randint(0, 20)
    while opens < _LAST_SHIFT:
        closes = opens + rng.randint(12, 40)
        yield f"Sun-Mon {opens // 60}:{opens % 60:02}-{closes // 60}:{closes % 60:02}"
        opens = closes + rng.randint(1, 15)


def random_start(rng: Random, cell: Cell) -> float:
    """Mostly in the first shifts. One run in ten begins in the last, so that it meets a long closure."""
    minutes = _FIRST_SHIFT + rng.randint(0, 40) if rng.random() < 0.9 else _LAST_SHIFT - 20
    return parse_moment(rng.choice(_SUNDAYS), cell.zone) + 60 * minutes


def people_faults(rng: Random, cell: Cell, span: float) -> Iterator[Tables]:
    for _ in range(rng.randint(0, 3)) if (stations := station_slots(cell)) else ():
        slot = rng.choice(stations)
        kind = rng.choice(
            [*get_args(PersonFault), "late", *["fail", "overrun"] * (slot in cell.manual_slots)]
        )
        lasts = rng.choice([5, 60, 200]) * rng.random()
        yield {"at": rng.uniform(0, span), "kind": kind, "device": f"machine/{slot}", "lasts": lasts}
    for name in (name for name, setup in cell.setups.items() if not setup.manual and rng.random() < 0.4):
        slot, kind = rng.choice(cell.slots[name]), rng.choice(["fail", "fail", "reboot", "overrun"])
        yield {"at": rng.uniform(0, 5), "kind": kind, "device": f"machine/{slot}"}  # Set-ups come first.


def family_requests(rng: Random, cell: Cell, span: float) -> Iterator[Tables]:
    """Someone sets a slot up unasked, whatever is going on there."""
    for name in (name for name in cell.setups if rng.random() < 0.2):
        family, slot = rng.choice(cell.families_on(name) or ["other"]), rng.choice(cell.slots[name])
        yield {"at": rng.uniform(0, span), "action": "family", "place": slot, "family": family}
