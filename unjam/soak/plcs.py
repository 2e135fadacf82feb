"""What a seed draws for a cell whose machines and robots have signals, and what is watched there."""

from collections import Counter
from functools import partial
from random import Random
from typing import Any

from cell_model.cell.build import build_cell
from cell_model.cell.building.mappings.commands import ends_of_moves
from cell_model.cell.model import Cell
from cell_model.cell.random_cells import random_real_tables, random_tables
from cell_model.errors import InputError
from cell_model.mapping.value_types import largest_id
from sim_cell.devices.mapped.commands import Received
from sim_cell.devices.mapped.signal_interface import SignalInterface
from unjam.dry_runs.session import Session

Tables = dict[str, Any]

CONNECTIONS = {"plc": {"url": "opc.tcp://127.0.0.1:4840"}, "bus": {"url": "modbus://127.0.0.1:5020"}}
"""A dry run opens neither."""
_STATES: dict[str, Tables] = {
    "bits": {
        "fault": [{"alarm": True}],
        "working": [{"busy": True}],
        "done": [{"ended": True}],
        "idle": [{"busy": False, "ended": False}],
    },
    "bits_with_error": {
        "fault": [{"alarm": True, "ready": False}],
        "failed": [{"ended": True, "error": True}],
        "working": [{"busy": True}],
        "done": [{"ended": True}],
        "idle": [{"ready": True}],
    },
    "number": {
        meaning: [{"state": n}]
        for n, meaning in enumerate(("idle", "working", "done", "failed", "fault", "passing"))
    },
    "run_signal": {"fault": [{"alarm": True}], "working": [{"busy": True}]}
    | {meaning: [{"busy": False}] for meaning in ("done", "idle")},
}
_RESULTS = {"pass": [{"good": True}], "fail": [{"bad": True}]}
_WORDS = {
    "start": ("program", "parameters.coolant"),
    "setup": ("family",),
    "move": ("from", "to", "position"),
    "goto": ("to",),
}


class _Addresses:
    """One device's, on one carrier. Each slot of a machine gets its own."""

    def __init__(self, carrier: str, name: str, index: int, *, is_vehicle: bool) -> None:
        self._carrier, self._index, self._numbers = carrier, index, dict[str, int]()
        self._name, self._slot = (name, "0") if is_vehicle else ("{slot}", "{number}")

    def of(self, word: str, *, is_bit: bool = False, is_read: bool = False) -> str | Tables:
        if self._carrier == "mqtt":
            return {"topic": f"plant/{self._name}/state", "path": word}
        if self._carrier == "plc":
            return f"ns=2;s={self._name}.{word}"
        n = self._numbers.setdefault(word, len(self._numbers))
        if is_bit and is_read:
            return f"input:{self._index}{self._slot}00.{n}"
        return f"{'coil' if is_bit else 'holding'}:{self._index}{self._slot}{n:02}"

    def command(self, action: str, words: list[str], how: str) -> Tables | list[Tables]:
        values = [f"{{{word}}}" for word in words]
        if self._carrier == "mqtt":
            payload = {action: True} | dict(zip(words, values, strict=True))
            return {"topic": f"plant/{self._name}/{action}", "payload": payload} | (
                {"then": 0} if how == "bit" else {}
            )
        if how == "call" and self._carrier == "plc":
            return [{"call": self.of(action), "arguments": values}]
        writes = [
            {"write": self.of(f"set_{word}"), "value": value}
            for word, value in zip(words, values, strict=True)
        ]
        return [*writes, {"write": self.of(action, is_bit=True), "value": True, "then": False}]


def signal_mapping(
    cell: Cell,
    name: str,
    carrier: str,
    states: str = "bits",
    *,
    how: str = "bit",
    has: frozenset[str] = frozenset({"reset"}),
) -> Tables:
    """`carrier` is "mqtt", or a connection whose name begins as in CONNECTIONS. `how` is "bit" or "call".

    `has` may hold "reset", "echo", "part", "goto", "pallet" and "self_starting".
    """
    is_vehicle = name in cell.vehicles
    index = [*cell.spec.machines, *cell.vehicles].index(name)
    at = _Addresses("mqtt" if carrier == "mqtt" else carrier[:3], name, index, is_vehicle=is_vehicle)
    mapping: Tables = dict(_STATES[states]) | ({} if carrier == "mqtt" else {"connection": carrier})
    mapping |= {"part": [{"present": True}]} if "part" in has else {}
    conditions = [each for own in mapping.values() if isinstance(own, list) for each in own]
    if any(step.machine == name and step.rejected is not None for step in cell.steps):
        mapping["result"], conditions = _RESULTS, [*conditions, *_RESULTS["pass"], *_RESULTS["fail"]]
    bits = {signal: isinstance(value, bool) for each in conditions for signal, value in each.items()}
    bits |= {"job": False} if "echo" in has else {}
    mapping["signals"] = {signal: at.of(signal, is_bit=bit, is_read=True) for signal, bit in bits.items()}
    mapping |= {"echo": "job"} if "echo" in has else {}
    actions = ["move", *has & {"goto"}] if is_vehicle else ["start"] * ("self_starting" not in has)
    actions += ["setup"] * (name in cell.setups and not cell.setups[name].manual)
    has_pallets = "pallet" in has and bool(cell.spec.pallets)
    for action in actions:
        words = [
            *_WORDS[action],
            *["pallet"] * (has_pallets and action in ("start", "move")),
            *["id"] * ("echo" in has),
        ]
        mapping[action] = at.command(action, words, how)
    if "reset" in has and actions and "self_starting" not in has and states != "run_signal":
        mapping["reset"] = at.command("reset", [], how)
    names = {
        "codes": ends_of_moves(cell, name) if is_vehicle else (),
        "programs": cell.products if "start" in actions else (),
        "families": cell.families_on(name) if "setup" in actions else (),
        "pallets": cell.spec.pallets if has_pallets and {"start", "move"} & {*actions} else (),
    }
    return mapping | {key: {each: n for n, each in enumerate(own, 1)} for key, own in names.items() if own}


def plc_cell(rng: Random) -> Cell:
    """Small, since what is tried here is the handshake, and one command meets all of it."""
    is_real = rng.random() < 0.4
    tables = (
        random_real_tables(rng, machines=2, parts=1) if is_real else random_tables(rng, machines=3, parts=1)
    )
    tables["heartbeat"], tables["orders"] = rng.choice([3, 6, 6]), tables["orders"][: rng.randint(1, 2)]
    tables["products"] = {
        order["product"]: tables["products"][order["product"]] for order in tables["orders"]
    }
    if not is_real:  # A real cell's routes may need every vehicle.
        tables["vehicles"] = dict(list(tables["vehicles"].items())[: rng.randint(1, 2)])
    for product in tables["products"].values():
        product["route"] = product["route"][: 3 - len(tables["orders"])]
        product["parameters"] = {"coolant": rng.random() < 0.5}
    for machine in (machine for machine in tables["machines"].values() if rng.random() < 0.2):
        machine["setup"] = {"time": rng.randint(0, 4)}
    try:
        plain = build_cell(tables)
    except InputError:  # The shorter route has no way out.
        return plc_cell(rng)
    stays = {step.machine for step in plain.steps if step.then is not None}
    for name, device in (*tables["machines"].items(), *tables["vehicles"].items()):
        is_vehicle = name in tables["vehicles"]
        if rng.random() < 0.9 and not (is_vehicle and not ends_of_moves(plain, name)):
            shares = {"reset": 0.7, "echo": 0.5, "part": 0.3, "goto": 0.5, "pallet": 0.5}
            shares["self_starting"] = 0 if is_vehicle or name in stays else 0.1
            device["mapping"] = signal_mapping(
                plain,
                name,
                rng.choice(["plc", "plc", "bus", "bus", "mqtt"]),
                rng.choice([*_STATES][: 3 + (not is_vehicle and rng.random() < 0.5)]),
                how=rng.choice(["bit", "bit", "call"]),
                has=frozenset(word for word, share in shares.items() if rng.random() < share),
            )
    life = (
        {"life": {"read": "ns=2;s=alive", "write": "ns=2;s=unjam", "every": 3}} if rng.random() < 0.15 else {}
    )
    return build_cell(tables | {"connections": CONNECTIONS | {"plc": CONNECTIONS["plc"] | life}})


def watch_commands(rng: Random, session: Session) -> None:
    """A device may drop a second start unseen, so each that reaches one over a connection is counted here."""
    arrivals: Counter[tuple[str, int]] = Counter()
    taken: set[tuple[str, int]] = set()

    def count(interface: SignalInterface, received: Received, is_taken: bool) -> None:
        key, signals = interface.mapping.key, interface.mapping.signals
        device = session.controller.ledger.devices[key]
        command = (key, (device.command or device.withdrawn or received).id)
        arrivals[command] += 1
        if (is_taken and command in taken) or (arrivals[command] > 1 and not (signals and signals.echo)):
            session.simulation.referee.violation(f"{key} was sent its {received.action} {command[1]} twice")
        if is_taken:
            taken.add(command)

    for link in session.simulation.links.values():
        if isinstance(interface := link.interface, SignalInterface) and interface.plc:
            interface.on_command = partial(count, interface)
            signals = interface.mapping.signals
            if signals and signals.echo and rng.random() < 0.5:  # So that its ids wrap.
                interface.taken_id = largest_id(interface.plc.types[str(signals.sources[signals.echo])]) - 1
