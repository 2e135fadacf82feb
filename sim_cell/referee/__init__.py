"""The referee: where every part really is, how far it has come, and what is physically wrong."""

from sim_cell.referee.rules import STRAY, Referee
from sim_cell.referee.workpiece import Workpiece

__all__ = ["STRAY", "Referee", "Workpiece"]
