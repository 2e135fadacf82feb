"""A deadlock-free controller for unmanned manufacturing cells.

The names in `__all__` are the public Python API; see docs/python-api.md. They are imported on first
use, so that the command line and the daemon load only what they need.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from unjam.own_packages import require as _require

if TYPE_CHECKING:
    from cell_model.analysis.report import Analysis, analyze
    from cell_model.cell.build import build_cell
    from cell_model.cell.loading import load_cell
    from cell_model.cell.model import Cell
    from cell_model.cell.spec import Order
    from cell_model.errors import InputError, InputWarning
    from cell_model.orders.reader import load_orders
    from cell_model.plans.plan import Move, Plan, load_plan
    from cell_model.plans.verify import Violation
    from sim_cell.outcome import Outcome
    from unjam.api import Decision, Gate, PartState, gantt, plan, verify
    from unjam.dry_runs.api import dry_run

__all__ = [
    "Analysis",
    "Cell",
    "Decision",
    "Gate",
    "InputError",
    "InputWarning",
    "Move",
    "Order",
    "Outcome",
    "PartState",
    "Plan",
    "Violation",
    "analyze",
    "build_cell",
    "dry_run",
    "gantt",
    "load_cell",
    "load_orders",
    "load_plan",
    "plan",
    "verify",
]

_MODULES = {
    "cell_model.analysis.report": ("Analysis", "analyze"),
    "cell_model.cell.build": ("build_cell",),
    "cell_model.cell.model": ("Cell",),
    "cell_model.errors": ("InputError", "InputWarning"),
    "cell_model.cell.loading": ("load_cell",),
    "cell_model.orders.reader": ("load_orders",),
    "cell_model.plans.plan": ("Move", "Plan", "load_plan"),
    "cell_model.cell.spec": ("Order",),
    "cell_model.plans.verify": ("Violation",),
    "sim_cell.outcome": ("Outcome",),
    "unjam.api": ("Decision", "Gate", "PartState", "gantt", "plan", "verify"),
    "unjam.dry_runs.api": ("dry_run",),
}

if not TYPE_CHECKING:  # A type checker should still report a misspelt name.

    def __getattr__(name: str) -> Any:
        for module, names in _MODULES.items():
            if name in names:
                _require("cell_model")
                if name in ("Outcome", "dry_run"):
                    _require("cell_link", "sim_cell")
                return getattr(import_module(module), name)
        raise AttributeError(f"module 'unjam' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
