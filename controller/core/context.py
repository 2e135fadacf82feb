"""The ledger with its indexes. Every change passes through `record`."""

from cell_model.cell.model import Cell
from cell_model.plans.timetable import Timetable
from cell_model.policies import Policy
from controller.core import facts
from controller.core.backlog import Backlog
from controller.core.facts import Fact
from controller.core.gate import Gate
from controller.core.hours import Hours
from controller.core.ledger import Device, Ledger
from controller.core.schedule import Schedule

_CHANGE_BACKLOG = {
    facts.Ordered,
    facts.Cancelled,
    facts.Reprioritised,
    facts.Held,
    facts.Placed,
    facts.Deafened,
    facts.Gauged,
}
_LEAVE_POSITIONS = {
    facts.Observed,
    facts.Picked,
    facts.Delivered,
    facts.StepSent,
    facts.GotoSent,
    facts.Drove,
}
"""The gate counts a part at its destination from the moment that its move is sent."""


class Context:
    def __init__(self, cell: Cell, policy: Policy, ledger: Ledger) -> None:
        self.cell = cell
        self.ledger = ledger
        self.gate = Gate(cell, policy, ledger)
        self.schedule = Schedule(ledger, cell.places.inputs)
        self.hours = Hours(cell, ledger)
        self.vehicles = [device for device in ledger.devices.values() if device.kind == "vehicle"]
        self.now = 0.0
        self.recorded: list[Fact] = []
        self._backlog: Backlog | None = None
        self._contested: dict[str, Device] | None = None
        self._sighted: dict[str, Device] | None = None

    @property
    def timetable(self) -> Timetable:
        return self.hours.timetable

    @property
    def backlog(self) -> Backlog:
        if self._backlog is None or self._backlog.sighted != self.sighted.keys():
            self._backlog = Backlog(self.ledger, self.sighted.keys())
        return self._backlog

    @property
    def sighted(self) -> dict[str, Device]:
        """The parts that should be waiting, but that a device in the cell reports as its own."""
        if self._sighted is None:
            ledger = self.ledger
            self._sighted = {
                part: device
                for device in ledger.devices.values()
                if isinstance(part := device.sensor, str)
                and part not in ledger.inside
                and device.trouble not in ("unheard", "offline")
                and ledger.is_waiting(part)
            }
        return self._sighted

    @property
    def contested(self) -> dict[str, Device]:
        """The parts and slots (by key) of moves that were given up, and that a vehicle still makes."""
        if self._contested is None:
            self._contested = {}
            for vehicle in self.vehicles:
                move = vehicle.withdrawn
                goes_on = move and vehicle.echo == move.id and vehicle.phase in ("accepted", "picked")
                if move and goes_on and vehicle.trouble in (None, "stopping"):
                    names = (str(move.part), f"machine/{move.source}", f"machine/{move.target}")
                    self._contested |= dict.fromkeys(names, vehicle)
        return self._contested

    def record(self, fact: Fact) -> None:
        self._contested = self._sighted = None
        fact.apply(self.ledger, self.now)
        self.recorded.append(fact)
        if type(fact) in _LEAVE_POSITIONS or (isinstance(fact, facts.StepDone) and fact.then is None):
            return
        self.gate.forget()
        if type(fact) in _CHANGE_BACKLOG:
            self._backlog = None
        if isinstance(fact, facts.Planned):
            self.schedule.put_first({move[0] for move in fact.moves})
        elif isinstance(fact, facts.Placed | facts.Abandoned) or (
            isinstance(fact, facts.Gauged) and fact.moves
        ):
            self.schedule = Schedule(self.ledger, self.cell.places.inputs)
