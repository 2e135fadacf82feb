"""What a simulation came to."""

from dataclasses import asdict, dataclass, field
from typing import Any

from sim_cell.world import World

ACTIVITIES = {
    "machine": ("working", "blocked", "down", "idle"),
    "vehicle": ("carrying", "driving", "down", "idle"),
}


@dataclass(frozen=True)
class Outcome:
    """Times are in the cell's unit."""

    finished: int
    scrapped: int
    makespan: float
    violations: tuple[str, ...]
    machines: dict[str, dict[str, float]]
    """Each slot's time working, blocked, down and idle."""
    vehicles: dict[str, dict[str, float]]
    """Each vehicle's time carrying, driving empty, down and idle."""
    planned_makespan: float | None = None
    unfinished: int = 0
    plans_adopted: int = 0
    alarms: dict[str, int] = field(default_factory=dict)
    """How often each was raised."""
    rejected: int = 0

    @property
    def ok(self) -> bool:
        return not self.violations and not self.unfinished

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"violations": len(self.violations), "violation_texts": list(self.violations)}


def outcome_of(world: World, now: float) -> Outcome:
    use: dict[str, dict[str, dict[str, float]]] = {"machine": {}, "vehicle": {}}
    ended = world.last_exit if world.referee.finished and not world.referee.parts else now
    for key, equipment in world.devices.items():
        kind = key.partition("/")[0]
        equipment.refresh(ended)
        spent = {doing: equipment.time_spent[doing] for doing in ACTIVITIES[kind][:-1]}
        spent["idle"] = max(ended - world.origin - sum(spent.values()), 0)
        use[kind][equipment.name] = {doing: round(time_s / world.scale, 6) for doing, time_s in spent.items()}
    referee = world.referee
    return Outcome(
        len(referee.finished),
        len(referee.scrapped),
        round(max(world.last_exit - world.origin, 0) / world.scale, 6),
        tuple(referee.violations),
        use["machine"],
        use["vehicle"],
        rejected=len(referee.rejected),
    )
