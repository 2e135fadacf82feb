"""When to send what to one vehicle. Neither orders nor states have a delivery guarantee."""

from cell_model.node import NEVER, Message
from controller.adapters.vda5050.follow import cancel_status
from controller.adapters.vda5050.memory import Memory
from controller.adapters.vda5050.orders import Writer
from controller.adapters.vda5050.states import State

REPEAT_S = 1.0
POLL_S = 5.0
CANCELS = 10
DEAF = "it does not answer cancelOrder"
_INSTANT_ACTIONS_KEPT = 20
_CLEAR_EVERY_S = 60


class Sender:
    def __init__(self, memory: Memory, writer: Writer, beat_s: float) -> None:
        self.drafting = False
        """The latest update has not gone out yet, so it can still grow."""
        self.sends = 0
        """Of the latest update."""
        self.wake_at = NEVER
        self._memory, self._writer = memory, writer
        self._repeat_s, self._poll_s = min(REPEAT_S, beat_s), min(POLL_S, 2 * beat_s)
        self._heard_at = self._sent_at = self._asked_at = self._cleared_at = -NEVER
        self._heard_since_sent = False

    def heard(self, now: float) -> None:
        self._heard_at, self._heard_since_sent = now, True

    def speak(
        self, state: State | None, now: float, *, must_drive: bool, urgent: bool, waiting: bool
    ) -> list[Message]:
        """`state` is None unless the vehicle is live. `urgent`: the whole cell waits to hear from it."""
        trip, messages = self._memory.trip, []
        owed = state and self._owed(state, must_drive)
        if self.drafting:
            self.drafting, self.sends, self._sent_at, self._heard_since_sent = False, 0, -NEVER, True
        elif trip and owed == "cancelOrder" and not trip.cancels:
            self._sent_at, self._heard_since_sent = -NEVER, True
        # Only a state that lacks the echo calls for a repeat. A blind one could reach a vehicle that has
        # done the work and restarted since.
        if owed and self._heard_since_sent and now >= self._sent_at + self._repeat_s:
            messages = self._send(owed)
            self._sent_at, self._heard_since_sent = now, False
        elif state and not trip and self._should_clear(state, now):
            messages, self._cleared_at = [self._writer.instant("clearInstantActions")], now
        self.wake_at = self._sent_at + self._repeat_s if owed and self._heard_since_sent else NEVER
        if state is None or ((owed or trip or waiting) and not state.has_cleared_orders):
            wait_s = self._repeat_s if owed or urgent else self._poll_s
            if now >= (due := max(self._heard_at, self._sent_at, self._asked_at) + wait_s):
                messages.append(self._writer.instant("stateRequest"))
                self._asked_at, due = now, now + wait_s
            self.wake_at = min(self.wake_at, due)
        return messages

    def _owed(self, state: State, must_drive: bool) -> str | None:
        trip = self._memory.trip
        if state.has_cleared_orders:
            return None
        if trip and trip.ending:
            is_pointless = cancel_status(trip, state) == "running" or trip.cancels > CANCELS
            return None if is_pointless else "cancelOrder"
        if state.fault or state.field_violation:
            return None
        if state.charging and must_drive and not self._memory.low:
            return "stopCharging"
        return "order" if trip and trip.echoed < trip.update else None

    def _should_clear(self, state: State, now: float) -> bool:
        """A vehicle of version 3.0 lists every instant action until it is told to forget them."""
        many = len(state.instant_action_states) > _INSTANT_ACTIONS_KEPT
        return many and not state.fault and now >= self._cleared_at + _CLEAR_EVERY_S

    def _send(self, what: str) -> list[Message]:
        memory, trip = self._memory, self._memory.trip
        if trip and what == "order":
            self.sends += 1
            return [self._writer.order(trip)]
        if trip and what == "cancelOrder":
            trip.cancels += 1
            if trip.cancels > CANCELS:
                memory.stuck = memory.stuck or DEAF
                return []
            return [self._writer.instant(what, trip.action_id("cancel"))]
        return [self._writer.instant(what)]
