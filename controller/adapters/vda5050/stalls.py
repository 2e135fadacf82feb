"""Charging and cancelling are normal waits with no alarm, so one that does not end must become a fault."""

from controller.adapters.vda5050.memory import Memory
from controller.adapters.vda5050.states import State

CHARGE_S, CANCEL_S = 3600, 120
_BAD_BATTERY = 20
"""The reading of a battery that is only known as good or bad, which stays for the whole charge."""


class Stalls:
    def __init__(self) -> None:
        self._wait: object = None
        self._since = 0.0

    def fault(self, memory: Memory, state: State, now: float) -> str | None:
        trip, text, limit_s = memory.trip, None, 0
        if trip and trip.ending and not state.driving and not state.is_idle and not state.fault:
            text, limit_s = f"its order {trip.id} was cancelled, yet {state.activity}", CANCEL_S
        elif memory.low and state.charging and state.charge not in (None, _BAD_BATTERY):
            text, limit_s = (
                f"it reports charging, but has stayed at {state.charge:.0f} % for an hour",
                CHARGE_S,
            )
        if text != self._wait:
            self._wait, self._since = text, now
        return text if now - self._since >= limit_s else None
