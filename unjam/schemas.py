"""JSON Schemas, generated from the models that read the files and messages."""

from typing import Any

from pydantic import BaseModel

from cell_link import messages, requests
from cell_model.cell.spec import CellSpec
from cell_model.plans.plan import Plan
from sim_cell.scenario import Scenario

MODELS: dict[str, type[BaseModel]] = {
    "cell": CellSpec,
    "plan": Plan,
    "faults": Scenario,
    "vehicle-state": messages.VehicleState,
    "vehicle-command": messages.VehicleCommand,
    "machine-state": messages.MachineState,
    "machine-command": messages.MachineCommand,
    "status": messages.ControllerStatus,
    "alarm": messages.Alarm,
    "occupancy": messages.Occupancy,
    "request": requests.Request,
    "answer": requests.Answer,
}


def schema_of(name: str) -> dict[str, Any]:
    dialect = "https://json-schema.org/draft/2020-12/schema"
    return {"$schema": dialect, **MODELS[name].model_json_schema(), "title": f"unjam {name}"}
