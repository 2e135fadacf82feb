"""What a vehicle's state means for its order, and so for the core's command."""

from cell_link.messages import Phase
from cell_model.errors import quote
from cell_model.track.layout import Layout
from controller.devices.vda5050.location import Freshness, has_moved
from controller.devices.vda5050.memory import PREFIX, Memory, Trip
from controller.devices.vda5050.sender import Sender, cancel_status
from controller.devices.vda5050.states import State

FORGOT = "has lost its order"
BREAKS = 3
"""So many drives in a row that end in a CRITICAL error are a fault."""


class OrderTracker:
    def __init__(self, layout: Layout, memory: Memory, freshness: Freshness, sender: Sender) -> None:
        self._layout, self._memory, self._freshness, self._sender = layout, memory, freshness, sender

    def follow(self, trip: Trip, state: State) -> str | None:
        """Bring the trip up to date. Returns why it cannot go on, if it has just turned out so."""
        memory = self._memory
        is_on_it = state.order_id == trip.id or self._has_only_blanked(trip, state)
        if state.order_id == trip.id:
            trip.echoed = max(trip.echoed, min(max(state.order_update_id, 0), trip.update))
        if is_on_it:
            _take_progress(memory, trip, state)
        if trip.ending:
            return None
        cause = self._failure(trip, state) if is_on_it else self._failure_of_other(trip, state)
        rejection = self._sender.rejection(state)
        # A vehicle that has dropped its order rejects an update for good, whatever else it is doing.
        is_excused = state.excuse and (trip.update == 0 or state.has_route)
        if rejection and not cause and not is_excused and not self.is_due_next_order(trip, state):
            cause = f"it rejects its order: {rejection}"
            if rejection.error_type == "UNSUPPORTED_PARAMETER":
                cause += " (try optional_fields = false in its vda5050 table)"
            # One that was stopped on the spot, unseen, is right to reject an update.
            if trip.update == 0 or state.has_route:
                memory.stuck = cause
        if not cause and not state.order_id and self._sender.is_void(trip) and not state.fault:
            trip.echoed = 0  # One that blanks its id at once may never show it, and nothing hangs on it.
            _take_progress(memory, trip, state)
        if cause:
            # An order that the vehicle never took, and cannot have acted on, is made again later.
            acted = trip.has_begun or (cause == FORGOT and any(stop.index is not None for stop in trip.stops))
            if acted or memory.stuck:
                fail(memory, trip, cause)
            trip.ending = True
        return cause

    def is_due_next_order(self, trip: Trip, state: State) -> bool:
        """The vehicle is through with its order, and the trip is not over."""
        if state.fault or trip.echoed < 0:
            return False
        if not state.order_id and trip.echoed < trip.update:  # It has no order left for the update to join.
            return self._sender.rejection(state) is not None
        if not trip.needs_next_order:
            return False
        if trip.cancels:
            return cancel_status(trip, state) == "answered" and not state.has_route and not state.driving
        return state.is_idle

    def _has_only_blanked(self, trip: Trip, state: State) -> bool:
        """Some vehicles blank their orderId at the end of their base. That never shows success."""
        if state.order_id or trip.echoed < 0 or not state.is_idle:
            return False
        if self._freshness.restarted or state.has_cleared_orders:
            return False
        last, index = len(trip.base) - 1, _index_reached(trip, state)
        if index == last or (trip.reached == last and state.last_node_id in (trip.base[last], "")):
            if not trip.open_action and (index == last or trip.echoed == trip.update):
                trip.echoed = trip.update
                return True
            return False
        return trip.echoed < trip.update and index == trip.first

    def _failure_of_other(self, trip: Trip, state: State) -> str | None:
        """The state names another order, which is right only until the vehicle has taken this one."""
        # If it has moved and shows no echo, it took the order unheard and has restarted since.
        lost = trip.echoed >= 0 or self._freshness.restarted
        lost |= has_moved(self._layout, trip, state) and not state.fault
        if state.loads is not None and trip.open_action and not (trip.has_picked and state.order_id):
            lost |= bool(state.loads) != trip.has_picked
        if state.order_id != trip.before:
            # The order before may have been void, and have been echoed only now.
            lost |= state.order_id not in ("", f"{PREFIX}{trip.serial - 1}") or not state.is_idle
        if not state.order_id and not self._sender.drafting:
            # With its id blanked, it would carry out a repeat of an order that it has done already.
            on_the_spot = trip.is_closed and trip.base[0] == trip.base[-1]
            lost |= on_the_spot and state.loads is None and self._freshness.missed
            lost |= bool(state.actions(trip.action_id("")))
        if lost:
            return f"it follows the order {quote(state.order_id)}" if state.has_route else FORGOT
        if state.has_cleared_orders:
            return state.fault
        if not state.fault:
            trip.before, trip.last_node = state.order_id, state.last_node_id
        return None

    def _failure(self, trip: Trip, state: State) -> str | None:
        if has_arrived(trip, state):
            return None
        if state.has_cleared_orders:
            return state.fault
        if state.order_id and state.order_update_id > trip.update:
            return f"it has update {state.order_update_id} of its order, which the journal lacks"
        stop = trip.open_action
        actions = state.actions(trip.action_id(stop.action)) if stop else []
        for action in actions:
            if stop and action.action_status in ("FAILED", "RETRIABLE"):
                return ": ".join(filter(None, [f"its {stop.action} failed", state.failure_of(action)]))
        if state.last_node_id not in (*trip.base, trip.last_node, ""):
            return f"it has left its route, for node {quote(state.last_node_id)}"
        if unreachable := next((e for e in state.errors if e.error_type == "NODE_UNREACHABLE"), None):
            return self._broken_by(str(unreachable), trip)
        # A move waits for the error to pass or for a ruling. Nobody can rule on an empty drive.
        if state.critical and not any(each.part for each in trip.stops):
            return self._broken_by(str(state.critical), trip)
        is_through = state.order_id and state.is_idle and state.order_update_id == trip.update
        if is_through and (trip.reached < len(trip.base) - 1 or (stop and not actions)):
            return "its order ended early"
        return None

    def _broken_by(self, error: str, trip: Trip) -> str:
        memory = self._memory
        memory.breaks += not any(stop.part for stop in trip.stops)
        if memory.breaks >= BREAKS:
            memory.stuck, memory.breaks = error, 0
        return error


def fail(memory: Memory, trip: Trip, cause: str) -> None:
    if trip.command:
        memory.command, memory.phase, memory.failure, trip.command = trip.command, "failed", cause, 0


def has_arrived(trip: Trip, state: State) -> bool:
    through = trip.echoed == trip.update and trip.reached == len(trip.base) - 1
    return through and state.is_idle and all(stop.done for stop in trip.stops)


def _index_reached(trip: Trip, state: State) -> int | None:
    # The first state of a new order can still carry the sequenceId of the last.
    index = state.last_node_sequence_id // 2 - trip.approach
    still_ahead = any(node.sequence_id <= state.last_node_sequence_id for node in state.node_states)
    fits = 0 <= index < len(trip.base) and trip.base[index] == state.last_node_id
    return index if fits and not still_ahead else None


def _take_progress(memory: Memory, trip: Trip, state: State) -> None:
    trip.reached = max(trip.reached, _index_reached(trip, state) or 0)
    phase: Phase = "accepted"
    for stop in trip.stops:
        if stop.index is not None and stop.index <= trip.reached and not stop.done:
            finished = any(a.action_status == "FINISHED" for a in state.actions(trip.action_id(stop.action)))
            stop.done = not stop.action or (finished and _load_agrees(trip, stop.action, state))
        if not stop.done:
            break
        phase = "picked" if stop.action == "pick" else "done"
    if trip.command:
        memory.command, memory.phase, memory.failure = trip.command, phase, ""
        trip.command *= phase != "done"


def _load_agrees(trip: Trip, action: str, state: State) -> bool:
    if state.loads is None or action not in ("pick", "drop"):
        return True
    if action == "drop":
        return not state.loads
    # An earlier version of unjam put both into one order.
    return bool(state.loads) or any(
        a.action_status == "FINISHED" for a in state.actions(trip.action_id("drop"))
    )
