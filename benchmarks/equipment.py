"""A cell's tables with one more piece of equipment. Every plan of the cell has its like there."""

from copy import deepcopy
from typing import Any

Tables = dict[str, Any]


def with_buffer(tables: Tables) -> Tables:
    """Two slots beside the first machine."""
    more = deepcopy(tables)
    more.setdefault("buffers", {})["added"] = {"capacity": 2}
    if places := more.get("transport", {}).get("places"):
        beside, travel = places.index(next(iter(more["machines"]))), more["transport"]["travel"]
        places.append("added")
        for row in travel:
            row.append(row[beside])
        travel.append(list(travel[beside]))
    return more


def with_gripper(tables: Tables) -> Tables:
    more = deepcopy(tables)
    first = next(iter(more.setdefault("vehicles", {"handler": {}}).values()))
    first["capacity"] = first.get("capacity", 1) + 1
    return more


def with_vehicle(tables: Tables) -> Tables:
    more = deepcopy(tables)
    more.setdefault("vehicles", {"handler": {}})["added"] = {}
    return more


ADDITIONS = {"buffer": with_buffer, "gripper": with_gripper, "vehicle": with_vehicle}
