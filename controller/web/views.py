"""The cell as it is now, for the JSON API. Times are in the cell's unit, from the start of the run."""

from collections.abc import Iterator
from datetime import datetime
from itertools import chain, islice
from typing import Any

from cell_model.cell.model import Product, Step
from controller.core.core import Core
from controller.core.ledger import Device, Ledger, OrderProgress, Visit
from controller.node import Controller
from controller.reporting.report import counts, device_row, holdings, order_row, state_of
from controller.reporting.tasks import open_tasks
from controller.reporting.why import Wait, source_of, wait_of, why
from controller.web.device_use import DeviceUse
from controller.web.people import waits_until

Json = dict[str, Any]

ALARMS_SHOWN = 200
PARTS_SHOWN = 60
REFUSALS_CHECKED = 6
FEW_PARTS = 12
"""With no more in the cell, the gate answers too quickly to delay it."""


class StateView:
    def __init__(self, controller: Controller, record: DeviceUse) -> None:
        self._controller, self._record = controller, record
        self._refused: list[str] = []
        self._adapter_of = {key: adapter for adapter in controller.adapters for key in adapter.heartbeats}

    def __call__(self) -> Json:
        controller, ledger = self._controller, self._controller.ledger
        alarms, held = controller.publisher.alarms, holdings(controller.core.context)
        began = datetime.fromtimestamp(ledger.began, controller.cell.zone)
        return {
            "state": state_of(controller.core),
            "mode": ledger.mode,
            "waits_for": ledger.standby,
            "standstill": controller.publisher.standstill,
            "time": controller.core.context.now / ledger.scale,
            "starts_at": began.isoformat(timespec="milliseconds") if controller.cell.calendars else None,
            "parts": counts(ledger),
            "follows_plan": bool(ledger.plan),
            "devices": [self._device(device) for device in ledger.devices.values()],
            **held,
            "slots": [self._with_work(ledger.machine(row["name"]), row) for row in held["slots"]],
            "tasks": [task.model_dump(exclude_none=True) for task in open_tasks(controller.core.context)],
            "alarm_count": len(alarms),
            "alarms": list(islice(alarms.values(), ALARMS_SHOWN)),
            "refusals": self._refusals(),
        }

    def _load(self, part: str | None) -> Json:
        if not part:
            return {}
        ledger = self._controller.ledger
        visit = ledger.inside[part]
        step = _step_of(self._controller.core, visit)
        return {
            "product": step.product,
            "held": part in ledger.held,
            "in_doubt": bool(visit.doubt),
            "pallet": visit.pallet,
            "fate": step.fate,
            "needs_result": visit.stage == "working" and step.rejected is not None,
            "ready": visit.ready / ledger.scale or None,
        }

    def _with_work(self, device: Device, row: Json) -> Json:
        context, ledger = self._controller.core.context, self._controller.ledger
        row |= self._load(row["part"])
        if until := waits_until(context, device):
            row |= {"activity": "off_shift", "waits_until": until / ledger.scale}
        if device.failed_setup:
            row["setup_failed"] = True
        if command := device.work:
            start = context.hours.task_begins(command, context.now) if device.task else command.sent
            row["command"] = {
                "action": command.action,
                "from": command.source,
                "to": command.target,
                "start": start / ledger.scale,
                "end": (start + command.expected_s) / ledger.scale,
            }
            if command.source:
                carry = self._controller.cell.carry(command.source, command.target)
                row["command"]["pick"] = row["command"]["end"] - carry
        return row

    def _device(self, device: Device) -> Json:
        row = self._with_work(device, device_row(self._controller.ledger, device))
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
        return [_wait(core, part, waits[part]) for part in self._refused]


def part_view(controller: Controller, part: str, *, or_scrapped: bool = False) -> Json:
    """Raises InputError for a part that is not in the cell, nor waiting."""
    core, ledger, cell = controller.core, controller.ledger, controller.cell
    waits = [] if or_scrapped and part in ledger.discarded else why(core, part)
    progress, visit = _progress(ledger, part), ledger.inside.get(part) or ledger.aside.get(part)
    product, step = cell.products[progress.order.product], visit and _step_of(core, visit)
    at = step if visit and not visit.is_leaving else None
    pallets = [] if visit else [name for route in product.routes_of(part) for name in route.pallets]
    taken = _steps_taken(product, part)
    return _part(core, part) | {
        "from": visit.source if visit and visit.stage == "moving" else None,
        "step": at.number if at and at.is_listed else None,
        "after_step": step.number if step and not step.is_listed and step.fate != "scrapped" else None,
        "pallets": pallets,
        "order": order_row(progress, ledger, None),
        "route": [
            {
                "step": each.number,
                "machine": cell.places.place_of[each.machine],
                "time": each.time,
                "skipped": each.number not in taken,
            }
            for each in product.listed
        ],
        "why": [_wait(core, name, wait) for name, wait in waits],
    }


def _steps_taken(product: Product, part: str) -> set[int]:
    routes = {product.routes.index(route) for route in product.routes_of(part)}
    return {step.number for step in product.steps if step.is_listed and step.route in routes}


def parts_view(controller: Controller, search: str) -> Json:
    """Parts in the cell come first, then the waiting ones by order."""
    core, ledger, wanted = controller.core, controller.ledger, search.strip().casefold()
    near = dict.fromkeys([*ledger.aside, *ledger.inside, *islice(ledger.held, PARTS_SHOWN)])
    waiting = (part for part in _waiting(ledger, wanted) if part not in near)
    found = list(islice(chain((p for p in near if wanted in p.casefold()), waiting), PARTS_SHOWN + 1))
    scrapped = (part for part in reversed(ledger.discarded) if wanted in part.casefold())
    return {
        "parts": [_part(core, part) for part in found[:PARTS_SHOWN]],
        "more": len(found) > PARTS_SHOWN,
        "scrapped": [_part(core, part) for part in islice(scrapped, PARTS_SHOWN)],
    }


def _waiting(ledger: Ledger, wanted: str) -> Iterator[str]:
    """Goes by order, so that one with 100,000 parts costs no more than another."""
    order, _, count = wanted.rpartition("-")
    for name, progress in ledger.orders.items():
        folded = name.casefold()
        if wanted in folded or (not count and folded.endswith(order)):
            yield from progress.waiting
        elif order and folded.endswith(order) and f"{name}-{count}" in progress.waiting:
            yield f"{name}-{count}"


def _part(core: Core, part: str) -> Json:
    ledger = core.ledger
    visit, is_scrapped = ledger.inside.get(part), part in ledger.discarded
    last = visit or ledger.aside.get(part) or ledger.discarded.get(part)
    step = last and _step_of(core, last)
    stage = "aside" if part in ledger.aside else "scrapped" if is_scrapped else "waiting"
    return {
        "id": part,
        "product": _progress(ledger, part).order.product,
        "place": _place(core, part),
        "stage": visit.stage if visit else stage,
        "step_kind": step.kind if step and visit and not visit.is_leaving else None,
        "fate": "scrapped" if is_scrapped else step.fate if step else "finished",
        "pallet": last.pallet if last else None,
        "held": part in ledger.held,
        "doubt": visit.doubt if visit else None,
    }


def _step_of(core: Core, visit: Visit) -> Step:
    """For a part on its way out, the one that it comes from."""
    return core.cell.steps[visit.source_step if visit.is_leaving else visit.step]


def _wait(core: Core, part: str, wait: Wait) -> Json:
    return {
        "part": part,
        "place": _place(core, part),
        "text": wait.text,
        "refused": wait.refused,
        "cycle": wait.cycle,
    }


def _place(core: Core, part: str) -> str | None:
    if visit := core.ledger.inside.get(part):
        return visit.slot
    return source_of(core, part) if core.ledger.is_waiting(part) else None


def _progress(ledger: Ledger, part: str) -> OrderProgress:
    progress = ledger.any_progress_of(part)
    assert progress
    return progress
