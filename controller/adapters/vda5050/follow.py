"""What a vehicle's state means for its order, and so for the core's command."""

from cell_model.errors import quote
from cell_model.messages import Phase
from controller.adapters.vda5050.memory import Memory, Trip
from controller.adapters.vda5050.states import ENDED, State

REJECTED_SENDS = 3
"""A rejection can have a passing cause, such as a person in the safety field."""
UNNAMED_REJECTED_SENDS = 12
"""One that names no order may be about any message."""
FORGOT = "has lost its order"


def follow(memory: Memory, trip: Trip, state: State, *, sends: int, restarted: bool) -> str | None:
    """Bring the trip up to date. Returns why it cannot go on, if it has just turned out so."""
    if state.order_id == trip.id:
        _take_progress(memory, trip, state)
    if trip.ending:
        return None
    cause = _mishap(trip, state, restarted)
    rejection = state.rejection(trip.id, trip.update) if trip.echoed < trip.update else None
    if rejection and not cause:
        patience = REJECTED_SENDS if rejection.about("orderId") else UNNAMED_REJECTED_SENDS
        if sends >= patience:
            cause = f"it rejects its order: {rejection}"
            # One that was stopped on the spot, unseen, is right to reject an update.
            if trip.update == 0 or state.has_route:
                memory.stuck = cause
    if cause:
        # An order that the vehicle never took, and cannot have acted on, is made again later.
        acted = trip.echoed >= 0 or (cause == FORGOT and any(stop.index is not None for stop in trip.stops))
        if acted or memory.stuck:
            fail(memory, trip, cause)
        trip.ending = True
    return cause


def fail(memory: Memory, trip: Trip, cause: str) -> None:
    if trip.command:
        memory.command, memory.phase, memory.failure, trip.command = trip.command, "failed", cause, 0


def has_arrived(trip: Trip, state: State) -> bool:
    through = trip.echoed == trip.update and trip.reached == len(trip.base) - 1
    return through and state.is_idle and all(stop.done for stop in trip.stops)


def cancel_status(trip: Trip, state: State) -> str | None:
    """Only an answer shows that no earlier message is still on its way to the vehicle."""
    cancels = state.actions(trip.action_id("cancel"))
    if any(cancel.action_status not in ENDED for cancel in cancels):
        return "running"
    return "answered" if cancels or state.has_refused(trip.action_id("cancel")) else None


def _take_progress(memory: Memory, trip: Trip, state: State) -> None:
    trip.echoed = max(trip.echoed, min(max(state.order_update_id, 0), trip.update))
    # The first state of a new order can still carry the sequenceId of the last.
    index = state.last_node_sequence_id // 2
    still_ahead = any(node.sequence_id <= 2 * index for node in state.node_states)
    if 0 <= index < len(trip.base) and trip.base[index] == state.last_node_id and not still_ahead:
        trip.reached = max(trip.reached, index)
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
    return bool(state.loads) or any(
        a.action_status == "FINISHED" for a in state.actions(trip.action_id("drop"))
    )


def _mishap(trip: Trip, state: State, restarted: bool) -> str | None:
    if state.order_id != trip.id:
        has_picked = bool(state.loads) and any(stop.action == "pick" for stop in trip.stops)
        if trip.echoed >= 0 or state.order_id != trip.before or restarted or has_picked:
            return f"it follows the order {quote(state.order_id)}" if state.has_route else FORGOT
        return state.fault if state.has_cleared_orders else None
    if has_arrived(trip, state):
        return None
    if state.has_cleared_orders:
        return state.fault
    for stop in trip.stops:
        for action in state.actions(trip.action_id(stop.action)) if stop.action and not stop.done else ():
            if action.action_status in ("FAILED", "RETRIABLE"):
                return ": ".join(filter(None, [f"its {stop.action} failed", state.failure_of(action)]))
    if state.last_node_id not in (*trip.base, trip.last_node, ""):
        return f"it has left its route, for node {quote(state.last_node_id)}"
    if unreachable := next((e for e in state.errors if e.error_type == "NODE_UNREACHABLE"), None):
        return str(unreachable)
    if state.is_idle and state.order_update_id == trip.update:
        # A load that is reported late, or never, is left to the alarm for work that takes too long.
        lacks_action = any(
            s.action and not s.done and not state.actions(trip.action_id(s.action)) for s in trip.stops
        )
        released = [stop for stop in trip.stops if stop.index is not None]
        if trip.reached < len(trip.base) - 1 or (lacks_action and len(released) == len(trip.stops)):
            return "its order ended early"
    return None
