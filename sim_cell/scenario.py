"""A fault scenario: what goes wrong in a simulation, and when. Times are in the cell's unit."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, get_args

from pydantic import ConfigDict, Field

from cell_link.requests import Request
from cell_model import limits
from cell_model.cell.loading import parse_toml
from cell_model.cell.model import Cell
from cell_model.errors import InputError, unknown
from cell_model.files import read_text
from cell_model.spec_types import Table, Time
from cell_model.validation import validate
from sim_cell.world import station_slots

Share = Annotated[float, Field(ge=0, le=0.9)]
DeviceFault = Literal["fault", "silent", "offline", "reboot", "overrun", "fail", "fail_drop", "stray_part"]
GaugeFault = Literal["reject", "no_result"]
PersonFault = Literal["late", "confirms_twice", "outside_hours"]
Vda5050Fault = Literal["low_battery", "manual", "intervened", "startup", "safety_field", "critical_error"]
Vda5050Deviation = Literal[
    "no_horizon",
    "no_optional_fields",
    "no_load_sensor",
    "repeats_stitched_action",
    "blanks_order_id",
    "good_or_bad_battery",
    "charges_while_docked",
    "endless_action",
]
VDA5050_FAULTS = (*get_args(Vda5050Fault), *get_args(Vda5050Deviation))
CellFault = Literal["broker_down", "broker_hang", "crash"]
CELL_FAULTS = ("broker_down", "broker_hang", "crash")


class Fault(Table):
    at: Time
    kind: Literal[DeviceFault, GaugeFault, PersonFault, Vda5050Fault, Vda5050Deviation, CellFault]
    device: str | None = None
    lasts: Time | None = Field(None, description="Default: for ever; a crash ends at once.")
    factor: float = Field(5, ge=1, le=1e6, description="For overrun: how much longer the next work takes.")


class Messages(Table):
    """The share of the devices' messages, in both directions, that meets each mishap."""

    lose: Share = 0
    double: Share = 0
    late: Share = 0
    stale: Share = 0
    garbage: Share = 0
    until: Time | None = None


class Breakdowns(Table):
    """Every machine faults at random."""

    share: Annotated[float, Field(gt=0, le=0.9, description="Of the time.")]
    lasts: Annotated[float, Field(gt=0, le=limits.TIME, description="On average.")]


class TimedRequest(Request):
    model_config = ConfigDict(extra="forbid")

    id: str = "scripted"
    at: Time


class Scenario(Table):
    operator: Time | None = Field(None, description="How long a simulated operator takes to answer an alarm.")
    boot: bool = Field(True, description="Whether devices that speak unjam's protocol send a boot token.")
    rejects: Share = Field(0, description="The share of parts that fail a step with reject.")
    messages: Messages = Messages()
    breakdowns: Breakdowns | None = None
    faults: list[Fault] = Field([])
    requests: list[TimedRequest] = Field([])

    @property
    def is_calm(self) -> bool:
        return self == Scenario(requests=self.requests, rejects=self.rejects)

    @property
    def needs_virtual_time(self) -> bool:
        return any(fault.kind in CELL_FAULTS for fault in self.faults)


def load_scenario(path: str | os.PathLike[str], cell: Cell) -> Scenario:
    """Raises InputError."""
    text = read_text(Path(path), limits.CELL_FILE_BYTES)
    try:
        return build_scenario(parse_toml(text), cell)
    except InputError as error:
        raise error.within(path) from None


def build_scenario(tables: Mapping[str, Any], cell: Cell) -> Scenario:
    scenario = validate(Scenario, dict(tables))
    for index, fault in enumerate(scenario.faults, 1):
        try:
            if fault.kind in get_args(PersonFault):
                stations_of(fault, cell)
            elif fault.kind not in CELL_FAULTS:
                device_of(fault, cell)
        except InputError as error:
            raise error.within(f"faults, entry {index}") from None
    return scenario


def gauge_slots(cell: Cell) -> list[str]:
    gauges = {step.machine for step in cell.steps if step.rejected is not None}
    return [slot for slot in (*cell.machine_slots, *cell.manual_slots) if cell.machine_of[slot] in gauges]


def stations_of(fault: Fault, cell: Cell) -> list[str]:
    """The slots at which a person's fault shows: the one that it names, or all."""
    if not (stations := station_slots(cell)):
        raise InputError(f"{fault.kind} is a person's fault, and the cell has no manual work. Remove it.")
    if fault.device is None:
        return list(stations)
    if (slot := fault.device.removeprefix("machine/")) not in stations:
        raise InputError(unknown("slot with manual work", fault.device, stations))
    return [slot]


def device_of(fault: Fault, cell: Cell) -> str:
    """The key of the device that a fault strikes."""
    if fault.device is None:
        raise InputError('the key "device" is missing. Name a vehicle or a slot.')
    if fault.kind in VDA5050_FAULTS:
        fleet = [name for name, vehicle in cell.spec.vehicles.items() if vehicle.vda5050]
        if (name := fault.device.removeprefix("vehicle/")) not in fleet:
            raise InputError(unknown("VDA 5050 vehicle", fault.device, fleet))
        return f"vehicle/{name}"
    if fault.kind in get_args(GaugeFault):
        if (slot := fault.device.removeprefix("machine/")) not in (gauges := gauge_slots(cell)):
            raise InputError(unknown("slot with a reject step", fault.device, gauges))
        return f"machine/{slot}"
    kind = {"fail_drop": "vehicle", "stray_part": "machine"}.get(fault.kind, "")
    keys = {key: key for key in cell.heartbeats if key.startswith(kind)}
    if fault.kind in ("fail", "overrun"):
        keys |= {f"machine/{slot}": f"machine/{slot}" for slot in cell.manual_slots}
    names = {key.partition("/")[2]: key for key in keys}
    if key := (names | keys).get(fault.device):
        return key
    raise InputError(unknown({"": "vehicle or slot", "machine": "slot"}.get(kind, kind), fault.device, names))
