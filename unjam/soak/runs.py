"""One seed draws a cell with its devices, a policy, a plan and every kind of fault."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from random import Random
from typing import Any, Literal, get_args

from cell_link.logs import Log
from cell_model.cell.build import build_cell
from cell_model.cell.model import Cell
from cell_model.cell.random_cells import random_real_tables, random_tables
from cell_model.errors import InputError
from cell_model.plans.situation import Leg
from cell_model.policies import make_policy
from controller.replanning import Task
from controller.storage.runs import RunInput
from sim_cell.scenario import CellFault, DeviceFault, GaugeFault, Vda5050Fault, build_scenario, gauge_slots
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun
from unjam.soak.fleets import DEVIATIONS, with_random_fleet
from unjam.soak.mappings import give_habits, with_parameters_in_starts, with_random_mappings
from unjam.soak.people import family_requests, people_faults, random_start, with_random_people
from unjam.soak.plcs import plc_cell, watch_commands
from unjam.soak.random_plans import random_legs, random_plan

Devices = Literal["native", "mapped", "vda5050", "signals"]
Cells = Literal["basic", "real", "people", "plc"]
"""Real ones also have buffers, grippers, reach, pallets, stock, sampling, rejects and parameters.
Those with people are real ones with calendars, manual stations and set-ups.
Those with PLCs are small ones of the first two sorts, whose machines and robots have signals."""

_KINDS = (*get_args(DeviceFault), *get_args(CellFault), "crash", "crash")
_KINDS_THAT_LOSE_NO_ECHO = (
    "reboot",
    "reboot",
    "reboot",
    "fault",
    "overrun",
    "fail",
    "fail_drop",
    "stray_part",
)


def devices_of(seed: int, cells: Cells = "basic") -> Devices:
    """A cell with VDA 5050 vehicles takes five times as long, and half of them have mapped machines too."""
    if cells == "plc":
        return "signals"
    if cells == "people":
        return "vda5050" if seed % 40 == 39 else "mapped" if seed % 4 == 0 else "native"
    if cells == "real":
        return "vda5050" if seed % 20 == 19 else "mapped" if seed % 3 == 0 else "native"
    return "vda5050" if seed % 10 == 9 else "mapped" if seed % 10 in (0, 2, 4, 6) else "native"


def draw(
    seed: int, log: Log | None = None, state_dir: Path | None = None, cells: Cells = "basic"
) -> VirtualRun:
    rng, devices = Random(seed), devices_of(seed, cells)
    if cells == "plc":
        cell = plc_cell(rng)
    else:
        cell = _cell(rng, devices) if cells == "basic" else _real_cell(rng, devices, people=cells == "people")
    span = (15 if cell.layout else 6) * len(cell.parts) + 15 + 15 * (cells == "people")
    # Without a boot token, a reboot just after a lost echo repeats a command. So those cells lose none.
    boot = devices != "native" or rng.random() < 0.7
    kinds = (*_KINDS, *get_args(Vda5050Fault) * bool(cell.layout)) if boot else _KINDS_THAT_LOSE_NO_ECHO
    kinds = (*kinds, "reboot") if cells == "plc" else kinds
    # People bring faults of their own, and each change of shift a replan.
    most_faults, replanning_share = (5, 0.2) if cells in ("people", "plc") else (8, 0.4)
    scenario: dict[str, Any] = {
        "boot": boot,
        "operator": rng.uniform(0, 10),
        "faults": [_fault(rng, cell, span, rng.choice(kinds)) for _ in range(rng.randint(0, most_faults))],
        "requests": [request for n in range(rng.randint(0, 3)) for request in _requests(rng, cell, span, n)],
    }
    if cells != "basic":
        scenario["rejects"] = rng.choice([0, 0.15, 0.4])
        scenario["faults"] += _real_faults(rng, cell, span)
        scenario["requests"] += [
            {
                "at": rng.uniform(0, span),
                "action": "refill" if place in cell.places.inputs else "empty",
                "place": place,
            }
            for place in cell.places.stock
            if rng.random() < 0.3
        ]
    starts_at = 0.0
    if cells == "people":
        starts_at = random_start(rng, cell)
        scenario["faults"] += people_faults(rng, cell, span)
        scenario["requests"] += family_requests(rng, cell, span)
    for name in cell.vehicles if cell.layout else ():
        scenario["faults"] += [
            {"at": 0, "kind": kind, "device": name} for kind in DEVIATIONS if rng.random() < 0.2
        ]
    if rng.random() < 0.6:
        mishaps = ("lose", "double", "late", "stale", "garbage") if boot else ("double", "stale")
        scenario["messages"] = {kind: rng.choice([0, 0.05, 0.25]) for kind in mishaps} | {"until": span}
    work = RunInput(cell, random_plan(cell, rng, starts_at) if rng.random() < 0.7 else None, cell.unit_s)
    setup = DryRunSetup(work, rng.choice([0, 0.3]), seed, build_scenario(scenario, cell), starts_at)
    run = VirtualRun(
        setup, partial(_solve, cell, rng) if rng.random() < replanning_share else None, log, state_dir
    )
    run.journal.snapshot_every = rng.choice([30, 5000])
    give_habits(rng, run.session.simulation)
    watch_commands(rng, run.session)
    return run


def _cell(rng: Random, devices: Devices) -> Cell:
    plain, has_fleet = rng.random() < 0.5, devices == "vda5050"
    tables = random_tables(rng, plain=plain, machines=4 - has_fleet, parts=rng.randint(2 - has_fleet, 2))
    tables["heartbeat"] = rng.choice([3, 6])
    if rng.random() < 0.2:
        tables["orders"][-1] |= {"release": rng.randint(1, 20), "due": 30}
    if devices == "mapped" or (has_fleet and rng.random() < 0.5):
        tables = with_random_mappings(rng, tables)
    if has_fleet:
        tables = with_random_fleet(rng, tables)
    if plain and rng.random() < 0.7:
        cell = build_cell(tables | {"policy": f"rp{rng.randint(1, 5)}", "loem": rng.random() < 0.5})
        try:
            make_policy(cell)
        except InputError:  # rp3 where it is not sound.
            return build_cell(tables)
        return cell
    return build_cell(tables)


def _real_cell(rng: Random, devices: Devices, *, people: bool) -> Cell:
    has_fleet = devices == "vda5050"
    tables = random_real_tables(rng, machines=3, parts=2 - has_fleet)
    tables["heartbeat"] = rng.choice([3, 6, 6, 6])
    # Few parts keep a seed cheap, and most jams need only two or three.
    if rng.random() < (0.95 if people else 0.8):
        tables["orders"] = tables["orders"][: 2 + (tables["orders"][0]["quantity"] == 1)]
        tables["orders"][-1]["quantity"] = 1
    for name, product in tables["products"].items():
        product["parameters"] = {"program": name, "coolant": True}
        if "machine" in (step := rng.choice(product["route"])):
            step["parameters"] = {"program": rng.randint(1, 9)}
    tables["orders"][0]["parameters"] = {rng.choice(["program", "feed"]): 0.5}
    if rng.random() < 0.2:
        tables["orders"][-1] |= {"release": rng.randint(1, 20), "due": 30}
    if devices == "mapped" or (has_fleet and rng.random() < 0.5):
        tables = with_parameters_in_starts(with_random_mappings(rng, tables))
    try:
        tables = with_random_fleet(rng, tables) if has_fleet else tables
        return build_cell(with_random_people(rng, tables) if people else tables)
    except InputError as error:
        if "nothing can take a part" not in str(error):
            raise
        # Its route needed the grippers that these vehicles lack.
        return _real_cell(rng, devices, people=people)


def _real_faults(rng: Random, cell: Cell, span: float) -> Iterator[dict[str, Any]]:
    """Those of gauges, and more failures, since they lead to rulings and scraps."""
    for slot in gauge_slots(cell):
        for kind in (kind for kind in get_args(GaugeFault) if rng.random() < 0.3):
            yield {"at": rng.uniform(0, span / 2), "kind": kind, "device": slot}
    for _ in range(rng.randint(0, 2)):
        yield _fault(rng, cell, span, "fail")


def _fault(rng: Random, cell: Cell, span: float, kind: str) -> dict[str, Any]:
    sort = "vehicle" if kind in get_args(Vda5050Fault) else rng.choice(["vehicle", "machine"])
    sort = {"fail_drop": "vehicle", "stray_part": "machine"}.get(kind, sort)
    if not (devices := [key for key in cell.heartbeats if key.startswith(sort)]):  # All machines are manual.
        return _fault(rng, cell, span, "fault")
    device = rng.choice(devices)
    mapping = cell.mappings.get(device.removeprefix("machine/"))
    states = mapping and (mapping.signals.states if mapping.signals else mapping.values)
    # On a bare run signal, work that breaks off looks like work that ends, unless a connection breaks too.
    is_unseen = kind == "fail" or (kind == "reboot" and not (mapping and mapping.connection))
    if is_unseen and states and states["idle"] == states["done"]:
        kind = "fault"
    return {
        "at": rng.uniform(0, span),
        "kind": kind,
        "device": device,
        "lasts": rng.choice([0.1, 2, 15]) * rng.random(),
    }


def _requests(rng: Random, cell: Cell, span: float, n: int) -> Iterator[dict[str, Any]]:
    passive = [slot for slot in cell.machine_of if slot not in cell.machine_slots]
    at, part, device = rng.uniform(0, span), rng.choice(cell.parts), rng.choice([*cell.heartbeats, *passive])
    order = {
        "id": f"live{n}",
        "product": part.product,
        "quantity": rng.randint(1, 2),
        "priority": rng.randint(1, 2),
    }
    pairs: list[tuple[dict[str, Any], ...]] = [
        ({"action": "add", "orders": [order]},),
        ({"action": "cancel", "order": part.order},),
        ({"action": "priority", "order": part.order, "priority": 3},),
        ({"action": "pause"}, {"action": "resume"}),
        ({"action": "drain"}, {"action": "resume"}),
        ({"action": "disable", "device": device}, {"action": "enable", "device": device}),
        ({"action": "hold", "part": part.id}, {"action": "unhold", "part": part.id}),
    ]
    for request in rng.choice(pairs):
        yield request | {"at": at}
        at += rng.uniform(0, 10)


def _solve(cell: Cell, rng: Random, task: Task) -> tuple[list[Leg] | None, float]:
    """A planner that is slow, and now and then crashes or talks nonsense."""
    legs, luck = random_legs(cell, task.situation, rng), rng.random()
    if luck < 0.1:
        rng.shuffle(legs)
    return None if luck > 0.9 else legs, rng.choice([0.1, 5])
