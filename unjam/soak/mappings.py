"""A mapping of each kind. Each fits any machine, since its topics or tags name the slot."""

from random import Random
from typing import Any

from cell_model.cell.build import build_cell
from sim_cell.devices.mapped.habits import Habit
from sim_cell.devices.mapped.topic_interface import TopicInterface
from sim_cell.simulation import Simulation

Tables = dict[str, Any]

CODES = {"idle": [0], "working": [1], "done": [2], "failed": [3], "fault": [9]}

MAPPINGS: dict[str, Tables] = {
    "packml": {"preset": "packml", "prefix": "plant/{slot}"},
    "mtconnect": {
        "preset": "mtconnect",
        "device": "uuid-{machine}",
        "item": "exec{number}",
        "will": {"topic": "MTConnect/Probe/agent-{machine}/Availability", "payload": "UNAVAILABLE"},
        "start": {"topic": "dnc/{slot}/run/{part}", "payload": {"product": "{product}", "op": "{step}"}},
    },
    "mtconnect_streams": {
        "preset": "mtconnect-streams",
        "device": "uuid-{machine}",
        "item": "exec{number}",
        "start": {"topic": "dnc/{slot}/run", "payload": "RUN {id} {part}"},
    },
    "gateway": {
        "preset": "gateway",
        "tag": "Line1.{slot}.State",
        **CODES,
        "start": {"topic": "iotgateway/write", "payload": [{"id": "Line1.{slot}.Start", "v": True}]},
        "reset": {"topic": "iotgateway/write", "payload": [{"id": "Line1.{slot}.Start", "v": False}]},
    },
    "own_json": {
        "topic": "own/{slot}",
        "path": "units.0.state",
        **CODES,
        "start": {"topic": "own/{slot}/go", "payload": {"job": "{id}", "part": "{part}"}},
    },
    "run_signal": {
        "topic": "io/{slot}/running",
        "idle": [False],
        "working": [True],
        "done": [False],
        "on_change": True,
        "start": {"topic": "io/{slot}/start", "payload": True},
    },
    "self_starting": {"topic": "auto/{slot}", "idle": ["wait"], "working": ["run"], "done": ["end"]},
    "self_starting_mtconnect": {"preset": "mtconnect", "device": "auto-{slot}", "item": "exec"},
}

# By preset, groups of habits that exclude each other. With no instanceId, a value from before both a step of
# the clock and a restart of the agent looks new, and the lossy link would replay such values.
HABITS: dict[str | None, list[list[tuple[Habit, ...]]]] = {
    "packml": [[(order, *own) for order in ("names", "names_last") for own in ((), ("own_numbers",))]],
    "mtconnect": [[("waits",)], [("brief_done",)], [("clock_steps",), ("agent_restarts",)]],
    "mtconnect-streams": [
        [(habit,)] for habit in ("waits", "brief_done", "clock_steps", "agent_restarts", "late_samples")
    ],
}


def mapped(tables: Tables, **kinds: str) -> Tables:
    """The tables, with each named machine given that kind of mapping."""
    machines = {name: tables["machines"][name] | {"mapping": MAPPINGS[kind]} for name, kind in kinds.items()}
    return tables | {"machines": tables["machines"] | machines}


def with_random_mappings(rng: Random, tables: Tables) -> Tables:
    # A machine that starts by itself cannot be given a second step on one part.
    stays = {step.machine for step in build_cell(tables).steps if step.then is not None}
    kinds = {
        name: rng.choice([kind for kind in MAPPINGS if name not in stays or "self_starting" not in kind])
        for name in tables["machines"]
        if rng.random() < 0.9
    }
    return mapped(tables, **kinds)


def with_parameters_in_starts(tables: Tables) -> Tables:
    """For two kinds of mapping. Every product must have the parameter "program"."""
    start = {"topic": "plc/{slot}/go", "payload": {"part": "{part}", "run": "{parameters.program}"}}
    machines = {
        name: machine | {"mapping": machine["mapping"] | {"start": start}}
        for name, machine in tables["machines"].items()
        if machine.get("mapping") in (MAPPINGS["own_json"], MAPPINGS["mtconnect_streams"])
    }
    return tables | {"machines": tables["machines"] | machines}


def give_habits(rng: Random, simulation: Simulation) -> None:
    """Each mapped machine gets some of the habits of its preset."""
    for slot, mapping in simulation.world.cell.mappings.items():
        machine = simulation.links[f"machine/{slot}"].interface
        if isinstance(machine, TopicInterface):
            groups = HABITS.get(mapping.preset, ())
            machine.writer.habits = [habit for group in groups for habit in rng.choice([(), *group])]
