"""The cell as it is now, for the JSON API. Times are in the cell's unit, from the start of the run."""

from collections.abc import Iterator
from itertools import chain, islice
from typing import Any

from cell_model.cell.model import IN, Cell
from controller.core.ledger import Device, Ledger, OrderProgress
from controller.node import Controller
from controller.reporting.report import counts, device_row, holdings, order_row, state_of
from controller.reporting.why import Wait, wait_of, why
from controller.web.device_use import DeviceUse

Json = dict[str, Any]

ALARMS_SHOWN = 200
PARTS_SHOWN = 60
REFUSALS_CHECKED = 6
FEW_PARTS = 12
"""With no more in the cell, the gate answers too quickly to delay it."""


def cell_view(controller: Controller) -> Json:
    """What does not change while the controller runs."""
    cell = controller.cell
    return {
        "name": cell.name,
        "policy": controller.core.context.gate.policy.label,
        "time_unit": cell.spec.time_unit,
        "unit_s": cell.unit_s,
        "speed": cell.unit_s / controller.ledger.scale,
        "mean_step_time": cell.mean_step_time,
        "machines": [{"name": name, "slots": slots} for name, slots in cell.slots.items()],
        "vehicles": list(cell.vehicles),
        "products": list(cell.products),
        "layout": _layout(cell),
    }


def _layout(cell: Cell) -> Json | None:
    if (layout := cell.layout) is None:
        return None
    return {"nodes": dict(layout.nodes), "edges": list(layout.edges), "stations": dict(layout.stations)}


class StateView:
    def __init__(self, controller: Controller, record: DeviceUse) -> None:
        self._controller, self._record = controller, record
        self._refused: list[str] = []
        self._adapter_of = {key: adapter for adapter in controller.adapters for key in adapter.heartbeats}

    def __call__(self) -> Json:
        controller, ledger = self._controller, self._controller.ledger
        alarms = controller.publisher.alarms
        return {
            "state": state_of(controller.core),
            "mode": ledger.mode,
            "waits_for": ledger.standby,
            "standstill": controller.publisher.standstill,
            "time": controller.core.context.now / ledger.scale,
            "parts": counts(ledger),
            "follows_plan": bool(ledger.plan),
            "devices": [self._device(device) for device in ledger.devices.values()],
            **holdings(controller.core.context),
            "alarm_count": len(alarms),
            "alarms": list(islice(alarms.values(), ALARMS_SHOWN)),
            "refusals": self._refusals(),
        }

    def _device(self, device: Device) -> Json:
        ledger = self._controller.ledger
        row = device_row(ledger, device)
        if part := row["part"]:
            row |= {"product": _progress(ledger, part).order.product, "held": part in ledger.held}
            row["in_doubt"] = bool(ledger.inside[part].doubt)
        if command := device.command:
            row["command"] = {
                "action": command.action,
                "from": command.source,
                "to": command.target,
                "start": command.sent / ledger.scale,
                "end": (command.sent + command.expected_s) / ledger.scale,
            }
            if command.source:
                carry = self._controller.cell.carry(command.source, command.target)
                row["command"]["pick"] = row["command"]["end"] - carry
        if device.kind == "vehicle":
            position = self._adapter_of[device.key].position(device.key)
            row |= {
                "place": device.place,
                "origin": self._record.origins.get(device.key),
                "position": position,
            }
        return row

    def _refusals(self) -> list[Json]:
        """The gate is asked only while a vehicle is free, so a part once refused is checked again here."""
        core, ledger = self._controller.core, self._controller.ledger
        suspects = dict.fromkeys([*self._refused, *core.context.gate.refused_parts()])
        if len(ledger.inside) <= FEW_PARTS:  # A plan waits before the gate has to say no.
            suspects |= {part: None for part, visit in ledger.inside.items() if visit.stage == "finished"}
        known = (part for part in suspects if part in ledger.inside or ledger.is_waiting(part))
        waits = {part: wait_of(core, part) for part in islice(known, REFUSALS_CHECKED)}
        self._refused = [part for part, wait in waits.items() if wait.refused]
        return [_wait(ledger, part, waits[part]) for part in self._refused]


def part_view(controller: Controller, part: str) -> Json:
    """Raises InputError for a part that is not in the cell, nor waiting."""
    ledger, cell = controller.ledger, controller.cell
    waits = why(controller.core, part)
    progress, visit = _progress(ledger, part), ledger.inside.get(part) or ledger.aside.get(part)
    return _part(ledger, part) | {
        "from": visit.source if visit and visit.stage == "moving" else None,
        "step": cell.steps[visit.step].number if visit and not visit.is_leaving else None,
        "order": order_row(progress, ledger, None),
        "route": [
            {"step": step.number, "machine": step.machine, "time": step.time}
            for step in cell.products[progress.order.product].listed
        ],
        "why": [_wait(ledger, name, wait) for name, wait in waits],
    }


def parts_view(controller: Controller, search: str) -> Json:
    """Parts in the cell come first, then the waiting ones by order."""
    ledger, wanted = controller.ledger, search.strip().casefold()
    near = dict.fromkeys([*ledger.aside, *ledger.inside, *islice(ledger.held, PARTS_SHOWN)])
    waiting = (part for part in _waiting(ledger, wanted) if part not in near)
    found = list(islice(chain((p for p in near if wanted in p.casefold()), waiting), PARTS_SHOWN + 1))
    return {"parts": [_part(ledger, part) for part in found[:PARTS_SHOWN]], "more": len(found) > PARTS_SHOWN}


def _waiting(ledger: Ledger, wanted: str) -> Iterator[str]:
    """Goes by order, so that one with 100,000 parts costs no more than another."""
    order, _, count = wanted.rpartition("-")
    for name, progress in ledger.orders.items():
        folded = name.casefold()
        if wanted in folded or (not count and folded.endswith(order)):
            yield from progress.waiting
        elif order and folded.endswith(order) and f"{name}-{count}" in progress.waiting:
            yield f"{name}-{count}"


def _part(ledger: Ledger, part: str) -> Json:
    visit = ledger.inside.get(part)
    return {
        "id": part,
        "product": _progress(ledger, part).order.product,
        "place": _place(ledger, part),
        "stage": "aside" if part in ledger.aside else visit.stage if visit else "waiting",
        "held": part in ledger.held,
        "doubt": visit.doubt if visit else None,
    }


def _wait(ledger: Ledger, part: str, wait: Wait) -> Json:
    return {
        "part": part,
        "place": _place(ledger, part),
        "text": wait.text,
        "refused": wait.refused,
        "cycle": wait.cycle,
    }


def _place(ledger: Ledger, part: str) -> str | None:
    return None if part in ledger.aside else ledger.inside[part].slot if part in ledger.inside else IN


def _progress(ledger: Ledger, part: str) -> OrderProgress:
    progress = ledger.progress_of(part)
    assert progress
    return progress
