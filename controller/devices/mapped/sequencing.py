"""Tells a mapped machine's new values from old ones.

A stamp falls when the machine's clock is set back, and an MTConnect sequence number when its agent
restarts. A value is new if either has risen. Where one falls, the two values on each side of the fall are
kept, since a value from before it would otherwise pass for the opposite kind of fall.
"""

from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from cell_model.mapping.readings import Reading

_OLD_VALUES = 3
_FALLS_KEPT = 8
_VALUES_KEPT = 32


class Fall(NamedTuple):
    stamp_before: float
    sequence_before: float
    stamp_after: float
    sequence_after: float

    def comes_after(self, stamp: float, sequence: float) -> bool:
        return (
            (stamp <= self.stamp_before and sequence <= self.sequence_before)
            or self.stamp_before < stamp < self.stamp_after
            or self.sequence_before < sequence < self.sequence_after
        )


class Sequencer:
    def __init__(self, last: Reading | None, falls: Sequence[Sequence[float]], patience_s: float) -> None:
        """Old values that keep coming in order for `patience_s` show that the order has begun again."""
        self.last = last
        self.falls = tuple(Fall(*fall) for fall in falls)
        self._patience_s = patience_s
        self._old: list[tuple[float, float]] = []
        self._taken: deque[Reading] = deque(maxlen=_VALUES_KEPT)
        self.agent_restarted = False

    def has_had(self, old: Reading) -> bool:
        """Whether it is a mere copy of a recent value."""
        return old in self._taken

    def objection(self, new: Reading) -> str | None:
        """Why the value is taken for an old one, if it is."""
        last = self.last
        if last is None or last.stamp is None or new.stamp is None:
            return None
        older_stamp = f"its stamp is {last.stamp - new.stamp:g} lower than that of a value already heard"
        if last.sequence is None or new.sequence is None:
            return older_stamp if new.stamp < last.stamp else None
        numbers = f"its sequence number is {new.sequence:.0f}, after {last.sequence:.0f}"
        if new.sequence == last.sequence and new.instance == last.instance:
            return older_stamp if new.stamp < last.stamp else None
        if last.instance is not None and new.instance is not None:
            if new.instance < last.instance:
                return f"its instanceId is {new.instance:.0f}, after {last.instance:.0f}"
            return numbers if new.instance == last.instance and new.sequence < last.sequence else None
        # A restarted agent gives the value that it finds a new number, with the machine's old stamp.
        if new.stamp >= last.stamp and (new.sequence > last.sequence or _is_repeat(new, last)):
            return None
        if new.stamp <= last.stamp and new.sequence < last.sequence:
            return f"{numbers}, and its stamp is no later"
        if any(fall.comes_after(new.stamp, new.sequence) for fall in self.falls):
            return f"{numbers}, and it fits the time before its clock was set back or its agent restarted"
        return None

    def receive_offline(self, new: Reading) -> None:
        """An agent starts with every value unavailable, and with low sequence numbers."""
        if self.last and new.instance is None and 0 < (new.sequence or 0) < (self.last.sequence or 0):
            self.agent_restarted = True

    def has_begun_again(self, old: Reading, now: float) -> bool:
        """Asked for each value that met an objection."""
        seen, rank = self._old, old.sequence or old.stamp or 0
        if seen and rank < seen[-1][1]:
            seen.clear()
        seen[_OLD_VALUES - 1 :] = [(now, rank)]
        return self.agent_restarted or (len(seen) == _OLD_VALUES and now - seen[0][0] >= self._patience_s)

    def accept(self, new: Reading) -> None:
        last, self.last, self._old, self.agent_restarted = self.last, new, [], False
        self._taken.append(new)
        if last and None not in (sides := (last.stamp, last.sequence, new.stamp, new.sequence)):
            fall = Fall(*(side or 0 for side in sides))
            if fall.stamp_after < fall.stamp_before or fall.sequence_after < fall.sequence_before:
                self.falls = (*self.falls, fall)[-_FALLS_KEPT:]


def _is_repeat(new: Reading, last: Reading) -> bool:
    return (new.stamp, new.meaning) == (last.stamp, last.meaning)
