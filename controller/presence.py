"""Makes sure through the broker that this is the cell's only controller.

A newcomer listens before it commands. It says "starting", which a running controller answers at once.
If the retained status shows that another may be running, it listens for longer than a heartbeat.
"""

from cell_link.messages import Payload, Text, parse
from cell_link.node import NEVER, Message
from cell_model.errors import InputError
from controller.core.alarms import NO_BROKER, RIVAL

LISTEN_S = 0.3
STARTING = "starting"


class SecondControllerError(InputError):
    """Another controller has the cell."""


class _Sign(Payload):
    """All that is read of another's status, which a later release may have written."""

    state: str
    controller: Text | None = None


class Presence:
    def __init__(
        self, controller_id: str, heartbeat_s: float, now: float, listen_s: float = LISTEN_S
    ) -> None:
        self.id = controller_id
        self.established = False
        self.status_due = False
        """Someone should hear our status now."""
        self._heartbeat_s = heartbeat_s
        self._listen_s = listen_s
        self._linked = False
        self._unreachable_at = now + heartbeat_s
        self._listens_until = NEVER
        self._rival_until = 0.0

    @property
    def may_publish(self) -> bool:
        return self._linked and self.established

    def link(self, now: float, up: bool) -> None:
        self._linked, self.status_due, self._unreachable_at = up, up, now
        self._listens_until = now + self._listen_s if up and not self.established else NEVER

    def receive(self, message: Message, now: float) -> None:
        """Raises SecondControllerError if we are the one that must go, InputError for a malformed status."""
        if not message.payload:
            return
        status = parse(_Sign, message.payload, 1 << 20)
        if status.controller == self.id:
            return
        if status.state == "offline" or status.controller is None:
            self.status_due = self.status_due or (self.established and not message.retain)
        elif message.retain:
            if not self.established:
                self._listens_until = max(self._listens_until, now + 1.5 * self._heartbeat_s)
        elif not self.established and (status.state != STARTING or status.controller < self.id):
            raise SecondControllerError(
                f"another controller ({status.controller}) is running for this cell on this broker. "
                "Stop it first, or give this cell another name."
            )
        else:
            self.status_due = status.state == STARTING
            if self.established and status.state != STARTING:
                self._rival_until = now + 3 * self._heartbeat_s

    def standby(self, now: float) -> str | None:
        """Why nothing may be commanded."""
        if not self._linked:
            return NO_BROKER if now >= self._unreachable_at else STARTING
        if not self.established and now >= self._listens_until:
            self.established = self.status_due = True
        if not self.established:
            return STARTING
        return RIVAL if now < self._rival_until else None

    def wake_at(self, now: float) -> float:
        times = (self._listens_until, self._rival_until, self._unreachable_at)
        return min((time for time in times if time > now), default=NEVER)
