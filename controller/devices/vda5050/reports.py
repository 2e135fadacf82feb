"""What the core is told of a vehicle after each of its states."""

from cell_link.messages import Status
from cell_model.errors import quote
from controller.core.ledger import Trouble
from controller.devices.adapter import AdapterHost, Report
from controller.devices.vda5050.driver import Driver
from controller.devices.vda5050.states import State

CHARGE_S, CANCEL_S = 3600, 120
_BAD_BATTERY = 20
"""The reading of a battery that is only known as good or bad, which stays for the whole charge."""


class Reporter:
    def __init__(self, host: AdapterHost, driver: Driver) -> None:
        self._cell, self._driver = host.cell, driver
        self._wait: str | None = None
        self._wait_since = 0.0

    def report(self, state: State, now: float, forgot: str | None) -> Report:
        driver, layout = self._driver, self._cell.layout
        assert layout
        memory, trip, stall = driver.memory, driver.memory.trip, self._stall(state, now)
        fault = driver.fault or stall
        trouble: Trouble | None = None
        detail = memory.failure if memory.phase == "failed" else ""
        if trip and trip.ending:
            trouble = "stopping"
        elif trip and driver.sender.is_ignored(state, now):
            trouble = "unresponsive"
            detail = (
                f"it was sent order {trip.id}, update {trip.update}, and still reports "
                f"order {quote(state.order_id)}, update {state.order_update_id}"
            )
        elif driver.blocked and now - driver.blocked[1] >= 2 * self._cell.spec.heartbeat:
            trouble, detail = "blocked", driver.blocked[0]
        elif memory.low and not driver.new_command and not (trip and trip.command):
            trouble = "charging"
            if not layout.spec.chargers and not state.charging:
                fault = fault or "its battery is low, and the layout has no charger"
        status: Status = "fault" if fault else "ok"
        sensor = None if state.loads is None else bool(state.loads)
        key, phase = driver.device.key, memory.phase
        return Report(key, status, memory.command, phase, sensor, None, fault or detail, forgot, trouble)

    def _stall(self, state: State, now: float) -> str | None:
        """Charging and cancelling raise no alarm, so one that does not end must become a fault."""
        memory = self._driver.memory
        trip, wait, limit_s = memory.trip, None, 0
        if trip and trip.ending and not state.driving and not state.is_idle and not state.fault:
            wait, limit_s = f"its order {trip.id} was cancelled, yet {state.activity}", CANCEL_S
        elif memory.low and state.charging and state.charge not in (None, _BAD_BATTERY):
            wait = f"it reports charging, but has stayed at {state.charge:.0f} % for an hour"
            limit_s = CHARGE_S
        if wait != self._wait:
            self._wait, self._wait_since = wait, now
        return wait if now - self._wait_since >= limit_s else None
