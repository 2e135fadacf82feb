"""Everything that can happen to the ledger.

The names of these classes and of their fields are the journal's format. None may change.
"""

from controller.core.facts.control import (
    Abandoned,
    Answered,
    Confirmed,
    Dated,
    Planned,
    Proved,
    StoodBy,
    Suspected,
    Switched,
    Unplanned,
)
from controller.core.facts.devices import Deafened, Observed, Overran, Rebooted, Serviced
from controller.core.facts.fact import Fact
from controller.core.facts.orders import Cancelled, Ordered, Reprioritised
from controller.core.facts.parts import (
    Delivered,
    Doubted,
    Drove,
    Gauged,
    GotoSent,
    MoveSent,
    Picked,
    Sent,
    StepDone,
    StepSent,
)
from controller.core.facts.rulings import Held, Placed, Questioned, Removed, Ruled, Unscrapped
from controller.core.facts.setups import SetupEnded, SetupMissed, SetupSent
from controller.core.facts.stock import Restocked
from controller.core.facts.tasks import TaskListed

__all__ = [
    "Abandoned",
    "Answered",
    "Cancelled",
    "Confirmed",
    "Dated",
    "Deafened",
    "Delivered",
    "Doubted",
    "Drove",
    "Fact",
    "Gauged",
    "GotoSent",
    "Held",
    "MoveSent",
    "Observed",
    "Ordered",
    "Overran",
    "Picked",
    "Placed",
    "Planned",
    "Proved",
    "Questioned",
    "Rebooted",
    "Removed",
    "Reprioritised",
    "Restocked",
    "Ruled",
    "Sent",
    "Serviced",
    "SetupEnded",
    "SetupMissed",
    "SetupSent",
    "StepDone",
    "StepSent",
    "StoodBy",
    "Suspected",
    "Switched",
    "TaskListed",
    "Unplanned",
    "Unscrapped",
]
