"""What a simulation came to."""

from dataclasses import asdict, dataclass, field
from typing import Any

from cell_model.calendars.moments import iso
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
    """Each slot's time working, blocked, down and idle; and in a cell with set-ups, in those."""
    vehicles: dict[str, dict[str, float]]
    """Each vehicle's time carrying, driving empty, down and idle."""
    planned_makespan: float | None = None
    unfinished: int = 0
    plans_adopted: int = 0
    alarms: dict[str, int] = field(default_factory=dict)
    """How often each was raised."""
    rejected: int = 0
    starts_at: str | None = None
    """In a cell with calendars, the date from which the makespan counts."""

    @property
    def ok(self) -> bool:
        return not self.violations and not self.unfinished

    def as_json(self) -> dict[str, Any]:
        return asdict(self) | {"violations": len(self.violations), "violation_texts": list(self.violations)}


def outcome_of(world: World, now: float) -> Outcome:
    use: dict[str, dict[str, dict[str, float]]] = {"machine": {}, "vehicle": {}}
    ended = world.last_exit if world.referee.finished and not world.referee.parts else now
    for equipment in (*world.devices.values(), *(world.stations[slot] for slot in world.cell.manual_slots)):
        kind = equipment.key.partition("/")[0]
        equipment.refresh(ended)
        spent = {doing: equipment.time_spent[doing] for doing in ACTIVITIES[kind][:-1]}
        if kind == "machine" and world.cell.setups:
            (fitter := world.stations.get(equipment.name, equipment)).refresh(ended)
            spent["setup"] = fitter.time_spent["setup"]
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
        starts_at=iso(referee.hours.date(world.origin), world.cell.zone) if world.cell.calendars else None,
    )
