"""When to send what to one vehicle. Neither orders nor states have a delivery guarantee.

A vehicle lists every instant action until its next order, so polls that bring no news get ever rarer.
"""

from cell_link.node import NEVER, Message
from controller.devices.vda5050.memory import Memory, Trip
from controller.devices.vda5050.order_writer import OrderWriter
from controller.devices.vda5050.states import ENDED, Error, State

REPEAT_S = 1.0
POLL_S = 5.0
CANCELS = 10
DEAF = "it does not answer cancelOrder"
UNCANCELLED = "cancelOrder does not end its order"
REJECTED_SENDS = 3
"""A rejection can have a passing cause, such as a person in the safety field."""
UNNAMED_REJECTED_SENDS = 12
"""One that names no order may be about any message."""
STOP_TRIES = 3
IGNORED_BEATS = 3
_PROMPT_POLLS = 2
_LONGEST_PAUSE_S = 600
_INSTANT_ACTIONS_KEPT = 20
_CLEAR_EVERY_S = 60


def cancel_status(trip: Trip, state: State) -> str | None:
    """Only an answer shows that no earlier message is still on its way to the vehicle."""
    cancels = state.actions(trip.action_id("cancel"))
    if any(cancel.action_status not in ENDED for cancel in cancels):
        return "running"
    return "answered" if cancels or state.has_refused(trip.action_id("cancel")) else None


class Sender:
    def __init__(self, memory: Memory, writer: OrderWriter, beat_s: float) -> None:
        self.drafting = False
        """The latest update has not gone out yet, so it can still grow."""
        self.sends = 0
        """Of the latest update."""
        self.stops = 0
        """How often it was sent stopCharging since it began to charge."""
        self.stops_refused = False
        """It has answered several of them, and still charges."""
        self.wake_at = NEVER
        self._memory, self._writer, self._beat_s = memory, writer, beat_s
        self._repeat_s, self._poll_s = min(REPEAT_S, beat_s), min(POLL_S, 2 * beat_s)
        self._heard_at = self._sent_at = self._asked_at = self._cleared_at = -NEVER
        self._owed_since = self._ordered_at = NEVER
        self._heard_since_sent = self._excused = False
        self._polls = 0
        self._unpublished: object = None
        self._link = (False, False)

    def poll_afresh(self) -> None:
        self._polls = 0

    def is_in_transit(self, trip: Trip) -> bool:
        """Whether the latest update may have been held up on its way, and so arrive after the last state."""
        return trip.echoed < trip.update and self._heard_at < self._ordered_at + IGNORED_BEATS * self._beat_s

    def receive(self, state: State, now: float) -> None:
        self._ordered_at = min(self._ordered_at, now)  # Before the first state: by an earlier process.
        self._heard_at, self._heard_since_sent = now, True
        ongoing = [(action.action_id, action.action_status) for action in state.work]
        news = (state.order_id, state.order_update_id, state.last_node_sequence_id, state.fault, ongoing)
        if news != self._unpublished:
            self._unpublished, self._polls = news, 0
        if not state.charging:
            self.stops, self.stops_refused = 0, False
        elif self.stops >= STOP_TRIES and (answers := state.stop_charging_answers):
            self.stops_refused |= all(answer.action_status in ENDED for answer in answers)

    def rejection(self, state: State) -> Error | None:
        """Of the latest update, once that has been sent often enough."""
        trip = self._memory.trip
        error = state.rejection(trip.id, trip.update) if trip and trip.echoed < trip.update else None
        if not error or self.drafting or (self._excused and not state.excuse):
            return None
        enough = REJECTED_SENDS if error.about("orderId") else UNNAMED_REJECTED_SENDS
        return error if self.sends >= enough else None

    def is_void(self, trip: Trip) -> bool:
        """It has been sent twice with no echo, and is no more than the node that the vehicle is on."""
        if trip.echoed >= 0 or self.drafting or self.sends < 2:
            return False
        return len(trip.base) == 1 and not trip.is_closed and not self._writer.horizon(trip)

    def is_ignored(self, state: State, now: float) -> bool:
        trip = self._memory.trip
        if not trip or self.drafting or self._owed(state, must_drive=False) != "order":
            return False
        return self.sends >= REJECTED_SENDS and now - self._owed_since > IGNORED_BEATS * self._beat_s

    def messages(
        self, state: State | None, now: float, *, must_drive: bool, urgent: bool, waiting: bool
    ) -> list[Message]:
        """`state` is None unless the vehicle is live. `urgent`: the whole cell waits to hear from it."""
        trip, messages = self._memory.trip, []
        if (link := (state is None, urgent)) != self._link:
            self._link, self._polls = link, 0
        if state:
            if self._excused and not state.excuse:
                self.sends = 0
            error = self.rejection(state)  # One that names no order may be old, so the repeats go on.
            self._excused = bool(state.excuse and error and error.about("orderId"))
        owed = state and self._owed(state, must_drive=must_drive)
        since = NEVER if self.drafting else self._owed_since
        self._owed_since = min(since, now) if owed == "order" else NEVER
        if self.drafting or (trip and owed == "cancelOrder" and not trip.cancels):
            self.drafting, self.sends, self._polls = False, 0, 0
            self._sent_at, self._heard_since_sent = -NEVER, True
        # Only a state that lacks the echo calls for a repeat. A blind one could reach a vehicle that has
        # done the work and restarted since.
        if state and owed and self._heard_since_sent and now >= self._repeat_at(owed):
            messages = self._send(owed, state)
            self._sent_at, self._heard_since_sent = now, False
            self._ordered_at = now if owed == "order" else self._ordered_at
        elif state and not (trip and trip.cancels) and self._should_clear(state, now):
            messages, self._cleared_at = [self._writer.instant("clearInstantActions")], now
        self.wake_at = self._repeat_at(owed) if owed and self._heard_since_sent else NEVER
        expects_news = state is None or owed or ((trip or waiting) and not state.fault)
        if expects_news and not self._memory.hands_off:
            messages += self._poll(self._repeat_s if owed or urgent else self._poll_s, now)
        return messages

    def _repeat_at(self, what: str) -> float:
        doublings = min(max(self.stops - STOP_TRIES + 1, 0), 20) if what == "stopCharging" else 0
        return self._sent_at + min(self._repeat_s * 2.0**doublings, _LONGEST_PAUSE_S)

    def _poll(self, wait_s: float, now: float) -> list[Message]:
        def due() -> float:
            pause_s = wait_s * 2.0 ** max(self._polls - _PROMPT_POLLS, 0)
            return max(self._heard_at, self._sent_at, self._asked_at) + pause_s

        messages = []
        if now >= due():
            messages, self._asked_at = [self._writer.instant("stateRequest")], now
            self._polls += 1
        self.wake_at = min(self.wake_at, due())
        return messages

    def _owed(self, state: State, *, must_drive: bool) -> str | None:
        trip = self._memory.trip
        if state.has_cleared_orders:
            return None
        # An earlier version of unjam sent a horizon beyond the pick, which is in the way of the next order.
        if trip and (trip.ending or (trip.needs_next_order and (trip.cancels or state.has_only_horizon))):
            is_pointless = cancel_status(trip, state) == "running" or trip.cancels > CANCELS
            return None if is_pointless else "cancelOrder"
        if state.fault or state.field_violation:
            return None
        if state.charging and must_drive and not self._memory.low:
            return "stopCharging"
        lacks_echo = trip and trip.echoed < trip.update
        return "order" if lacks_echo and (self.drafting or not self._excused) else None

    def _should_clear(self, state: State, now: float) -> bool:
        """A vehicle of version 3.0 lists every instant action until it is told to forget them."""
        many = state.instants_listed > _INSTANT_ACTIONS_KEPT
        return many and not state.fault and now >= self._cleared_at + _CLEAR_EVERY_S

    def _send(self, what: str, state: State) -> list[Message]:
        memory, trip = self._memory, self._memory.trip
        if trip and what == "order":
            self.sends += 1
            return [self._writer.order(trip)]
        if trip and what == "cancelOrder":
            trip.cancels += 1
            if trip.cancels > CANCELS:
                cause = f"{UNCANCELLED}: {state.activity}" if cancel_status(trip, state) else DEAF
                memory.stuck = memory.stuck or cause
                return []
            return [self._writer.instant(what, trip.action_id("cancel"))]
        self.stops += 1
        return [self._writer.instant(what)]
