"""The presets. Each gives defaults for the keys of a mapping."""

from collections.abc import Callable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from cell_model.mapping.spec import MappingSpec, PresetName

# PackML's states with OMAC's numbers. A suspended machine goes on by itself; a held one needs someone.
_PACKML = {
    "idle": ["Idle", 4],
    "working": [
        *("Starting", 3, "Execute", 6, "Completing", 16, "Unholding", 12),
        *("Suspending", 13, "Suspended", 5, "Unsuspending", 14),
    ],
    "done": ["Complete", "Completed", 17],
    "fault": [
        *("Holding", 10, "Held", 11, "Stopping", 7, "Stopped", 2),
        *("Aborting", 8, "Aborted", 9, "Clearing", 1),
    ],
    "passing": ["Resetting", 15],
    "offline": ["Undefined", 0],
}
_PACKML_HALTED = ("Holding", 10, "Held", 11, "Suspending", 13, "Suspended", 5)
_PACKML_HINTS = {
    str(number): f"{number} is usually {name}; if this machine numbers its states differently, "
    "list its own numbers in the mapping"
    for values in _PACKML.values()
    for name, number in pairwise(values)
    if isinstance(number, int)
}
# MTConnect's EXECUTION event. WAIT is a pause within a program, but also the wait for a part to be loaded.
_EXECUTION_HALTED = ("INTERRUPTED", "FEED_HOLD", "OPTIONAL_STOP", "PROGRAM_STOPPED", "PROGRAM_OPTIONAL_STOP")
_EXECUTION = {
    "idle": ["READY"],
    "working": ["ACTIVE"],
    "waiting": ["WAIT"],
    "done": ["PROGRAM_COMPLETED"],
    "fault": [*_EXECUTION_HALTED, "STOPPED"],
    "offline": ["UNAVAILABLE"],
    "stamp": "timestamp",
    "sequence": "sequence",
}
# The StateNumbers of ProductionStateMachineType in OPC 40501-1.
_PROGRAM_STATES = {"idle": 0, "working": 1, "done": 2, "fault": 3, "failed": 4}
_PROGRAM_STATE = "Production/ActiveProgram/State/CurrentState/Number"


class Preset(NamedTuple):
    needs: tuple[str, ...]
    """The keys that say which machine it is."""
    defaults: Callable[[MappingSpec], dict[str, Any]]
    also: Callable[[MappingSpec], list[str]] = lambda _: []
    """More topics with the same payloads."""
    halted: tuple[object, ...] = ()
    """The values that say that work has begun, and stands still."""
    instance: str | None = None
    hints: Mapping[str, str] = {}
    name_topic: Callable[[MappingSpec], str | None] = lambda _: None


def _packml(spec: MappingSpec) -> dict[str, Any]:
    return _PACKML | {
        "topic": f"{spec.prefix}/Status/StateCurrent",
        "on_change": True,
        "start": {"topic": f"{spec.prefix}/Command/Start", "payload": 1},
        "reset": {"topic": f"{spec.prefix}/Command/Reset", "payload": 1},
    }


def _packml_names(spec: MappingSpec) -> str | None:
    return f"{spec.topic}Str" if spec.path is None and str(spec.topic).endswith("/StateCurrent") else None


def _mtconnect(spec: MappingSpec) -> dict[str, Any]:
    topic = f"MTConnect/Devices/{spec.device}/Observations/{spec.item}"
    return _EXECUTION | {"topic": topic, "path": "result", "on_change": True}


def _mtconnect_streams(spec: MappingSpec) -> dict[str, Any]:
    topic = f"MTConnect/Current/{spec.device}"
    return _EXECUTION | {"topic": topic, "where": {"dataItemId": spec.item}, "path": "value"}


def _samples(spec: MappingSpec) -> list[str]:
    levels = (spec.topic or f"MTConnect/Current/{spec.device}").split("/")
    return ["/".join("Sample" if level == "Current" else level for level in levels)]


def _gateway(spec: MappingSpec) -> dict[str, Any]:
    return {"topic": "iotgateway", "where": {"id": spec.tag}, "path": "v", "quality": "q", "stamp": "t"}


def _umati(spec: MappingSpec) -> dict[str, Any]:
    signals = {"state": f"/Machines/{spec.device}/{_PROGRAM_STATE}"}
    return {"signals": signals} | {meaning: [{"state": n}] for meaning, n in _PROGRAM_STATES.items()}


PRESETS: dict[PresetName, Preset] = {
    "packml": Preset(
        ("prefix",), _packml, halted=_PACKML_HALTED, hints=_PACKML_HINTS, name_topic=_packml_names
    ),
    "mtconnect": Preset(("device", "item"), _mtconnect, halted=_EXECUTION_HALTED),
    "mtconnect-streams": Preset(
        ("device", "item"), _mtconnect_streams, _samples, _EXECUTION_HALTED, "instanceId"
    ),
    "gateway": Preset(("tag",), _gateway),
    "umati": Preset(("device",), _umati),
}
