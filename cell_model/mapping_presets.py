"""The presets. Each gives defaults for the keys of a mapping."""

from collections.abc import Callable
from typing import Any, NamedTuple

from cell_model.mapping_spec import MappingSpec, PresetName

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
# MTConnect's EXECUTION event.
_EXECUTION = {
    "idle": ["READY"],
    "working": ["ACTIVE", "WAIT"],
    "done": ["PROGRAM_COMPLETED"],
    "fault": [
        *("INTERRUPTED", "FEED_HOLD", "STOPPED"),
        *("OPTIONAL_STOP", "PROGRAM_STOPPED", "PROGRAM_OPTIONAL_STOP"),
    ],
    "offline": ["UNAVAILABLE"],
    "stamp": "timestamp",
}


class Preset(NamedTuple):
    needs: tuple[str, ...]
    """The keys that say which machine it is."""
    defaults: Callable[[MappingSpec], dict[str, Any]]
    also: Callable[[MappingSpec], list[str]] = lambda _: []
    """More topics with the same payloads."""


def _packml(spec: MappingSpec) -> dict[str, Any]:
    return _PACKML | {
        "topic": f"{spec.prefix}/Status/StateCurrent",
        "on_change": True,
        "start": {"topic": f"{spec.prefix}/Command/Start", "payload": 1},
        "reset": {"topic": f"{spec.prefix}/Command/Reset", "payload": 1},
    }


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


PRESETS: dict[PresetName, Preset] = {
    "packml": Preset(("prefix",), _packml),
    "mtconnect": Preset(("device", "item"), _mtconnect),
    "mtconnect-streams": Preset(("device", "item"), _mtconnect_streams, _samples),
    "gateway": Preset(("tag",), _gateway),
}
