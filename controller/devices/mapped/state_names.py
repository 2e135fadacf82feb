"""Reads a PackML machine that sends each state twice: as a number, and by name on a topic of its own.

Machines differ in their numbers, so the name counts. The two come in either order, so a number that
disagrees with the last name waits a moment for its own.
"""

from cell_link.node import NEVER
from cell_model.mapping.readings import Reading


class StateNames:
    """Each method returns the reading that counts, if there is one."""

    def __init__(self, wait_s: float) -> None:
        self.wake_at = NEVER
        self._wait_s = wait_s
        self._name: Reading | None = None
        self._named_at = -NEVER
        self._waiting: Reading | None = None
        self._own_number: str | None = None
        """The number that goes with the last name, where that had to be waited for."""
        self._has_own_numbers = False

    def receive_name(self, name: Reading, now: float) -> Reading | None:
        if name.meaning == "unknown" and not self._has_own_numbers:  # Such as one in another language.
            self._name = None
            return self._end_wait()
        if name != self._name:
            self._own_number = None
        self._name, self._named_at = name, now
        if self._waiting and self._waiting.meaning == name.meaning:
            self._own_number = self._waiting.text
            self._end_wait()
        return name

    def receive_number(self, number: Reading, now: float) -> Reading | None:
        if self._name is None:
            return number
        agrees = number.meaning == self._name.meaning and not self._has_own_numbers
        if agrees or number.text == self._own_number:
            self._end_wait()
            return self._name
        if number != self._waiting:
            self._waiting, self.wake_at = number, now + self._wait_s
        return None

    def step(self, now: float) -> Reading | None:
        came_at = self.wake_at - self._wait_s
        if now < self.wake_at or (number := self._end_wait()) is None:
            return None
        if self._named_at >= came_at - self._wait_s:
            self._own_number, self._has_own_numbers = number.text, True
            return None
        if self._has_own_numbers:
            return Reading("offline", f"it sent {number.text} with no name, and its numbers are unusual")
        self._name = None
        return number

    def _end_wait(self) -> Reading | None:
        number, self._waiting, self.wake_at = self._waiting, None, NEVER
        return number
