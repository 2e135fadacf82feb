"""Why a vehicle gets no order, or does not get on with the one that it has."""

from collections.abc import Iterable
from itertools import pairwise

from cell_model.errors import quote
from cell_model.track.layout import Layout
from controller.devices.adapter import Delay
from controller.devices.vda5050.driver import Driver
from controller.devices.vda5050.memory import Trip
from controller.devices.vda5050.sender import STOP_TRIES, cancel_status
from controller.devices.vda5050.states import State

_LOOK = "Look at the vehicle, and end that there."


def find_delay(driver: Driver, fleet: Iterable[Driver], layout: Layout) -> Delay | None:
    """Faults are left out: each has its own alarm."""
    state, trip = driver.state, driver.memory.trip
    if state is None or state.fault:
        return None
    if state.field_violation:
        return Delay(
            "its safety field is violated (fieldViolation: true)", "Clear the field, or clean the scanner."
        )
    if trip and (trip.ending or trip.cancels):
        return _of_cancel(trip, state)
    if delay := _of_battery(driver, state):
        return delay
    if driver.blocked:
        return Delay(driver.blocked[0])
    if trip is None:
        return None if state.is_idle else Delay(f"it has no order, yet {state.activity}", _LOOK)
    if trip.echoed < trip.update:
        return _of_unconfirmed(driver, trip, state)
    if delay := _of_action(trip, state):
        return delay
    if trip.reached < len(trip.base) - 1:
        if state.driving:
            return None
        errors = f", and reports {state.errors[-1]}" if state.errors else ""
        return Delay(
            f"it stands still (driving: false), though {trip.base[trip.reached + 1]} is released{errors}"
        )
    if trip.open_action:
        return None
    if trip.is_closed or (trip.goal is None and not state.is_idle):
        return Delay(f"it is at the end of order {trip.id}, yet {state.activity}", _LOOK)
    return _of_traffic(driver, trip, fleet, layout)


def _of_cancel(trip: Trip, state: State) -> Delay:
    if cancel_status(trip, state) is None:
        return Delay(f"it has not answered the cancelOrder for {trip.id}")
    return Delay(f"its order {trip.id} is being cancelled, and {state.activity}")


def _of_battery(driver: Driver, state: State) -> Delay | None:
    level = "" if state.charge is None else f" at {state.charge:g} %"
    if state.charging and driver.memory.low:
        return Delay(f"it is charging{level}, up to {driver.spec.charge_to:g} %")
    if state.charging and driver.sender.stops:
        answers = state.stop_charging_answers
        answer = f"its {answers[-1]}" if answers else "it has not answered stopCharging"
        remedy = (
            f"End the charging at the vehicle. Once it answers, it leaves at {driver.spec.charge_to:g} %."
        )
        cause = f"it reports charging: true{level}, and {answer}"
        return Delay(cause, remedy if driver.sender.stops > STOP_TRIES else None)
    if driver.memory.low and not driver.memory.trip and not driver.new_command:
        return Delay(f"its battery is low{level}, and it waits for a free charger")
    return None


def _of_unconfirmed(driver: Driver, trip: Trip, state: State) -> Delay:
    if (error := driver.sender.rejection(state)) and state.excuse:
        return Delay(f"it rejects order {trip.id} ({error}) while {state.excuse}", _LOOK)
    error = state.rejection(trip.id, trip.update)
    says = str(error) if error else f"order {quote(state.order_id)}, update {state.order_update_id}"
    return Delay(f"it has not taken order {trip.id}, update {trip.update}, and reports {says}")


def _of_action(trip: Trip, state: State) -> Delay | None:
    stop = trip.open_action
    if not stop or stop.index != trip.reached:
        return None
    for action in state.actions(trip.action_id(stop.action)):
        if action.action_status == "FINISHED":
            load = "a load on board" if state.loads else "no load (loads: [])"
            remedy = (
                "Look where the part is, and say so with `unjam ctl here`. If the vehicle cannot sense its "
                "load, set load_sensor = false in its vda5050 table and restart the controller."
            )
            return Delay(f"its {stop.action} is FINISHED, but it reports {load}", remedy)
        if action.action_status in ("PAUSED", "WAITING"):
            return Delay(f"its {action}", "Find out what holds it up, and let it go on.")
        if action.action_status != "RUNNING":
            return Delay(f"its {action}")
    return None


def _of_traffic(driver: Driver, trip: Trip, fleet: Iterable[Driver], layout: Layout) -> Delay | None:
    if (goal := trip.goal) is None:
        return None
    at = trip.base[-1]
    others = [other for other in fleet if other is not driver]
    for lane in pairwise(layout.route(at, goal.node, loaded=trip.has_picked)):
        for other in others:
            if lane[1] in other.holds:
                return Delay(f"it waits at {at} for {other.name}, which holds {lane[1]}")
            if layout.track.geometry.meet(lane, other.holds):
                held = " to ".join(other.holds)
                return Delay(
                    f"it waits at {at} for {other.name}, which holds {held}, too near its way to {lane[1]}"
                )
    return Delay(f"it waits at {at} for its turn on the track")
