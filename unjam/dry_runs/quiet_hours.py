"""In virtual time, skips the heartbeats of hours in which nothing else happens."""

from collections.abc import Callable

from cell_link.node import NEVER, Node
from controller.node import Controller
from controller.replanning import Replanning
from controller.reporting.publisher import STANDSTILL_BEATS
from sim_cell.virtual_broker import VirtualBroker
from unjam.dry_runs.session import Session

_QUIET_BEATS = STANDSTILL_BEATS + 1
"""Longer than any of the controller's timeouts that count in heartbeats."""


class QuietHours:
    def __init__(self, network: VirtualBroker, session: Session, process: Callable[[], Node | None]) -> None:
        """`process` gives the controller's node, unless it has crashed."""
        self._network, self._session, self._process = network, session, process
        self._beat_s = max(session.work.cell.heartbeats.values())
        self._seen: tuple[object, ...] = ()
        self._quiet_since = self._look_at = 0.0

    def skip(self) -> None:
        network, simulation, now = self._network, self._session.simulation, self._network.now
        if now < self._look_at or (process := self._process()) is None:
            return
        self._look_at = now + 2 * self._beat_s
        controller = self._session.controller
        events = [*simulation.next_events(now), network.next_action]
        if (seen := (controller.journal.seq, *events)) != self._seen:
            self._seen, self._quiet_since = seen, now
        elif now >= self._quiet_since + _QUIET_BEATS * self._beat_s:
            until = min(
                *events, simulation.operator.next_event(self._quiet_since), now + _wait_s(controller, now)
            )
            if now + 2 * self._beat_s < until < NEVER:
                self._seen = ()
                for link in simulation.links.values():
                    link.spared_at = until
                network.skip_to(until, process)


def _wait_s(controller: Controller, now: float) -> float:
    """Until it next has something to decide."""
    clock = controller.clock(now)
    replanning = controller.replanning
    replans_at = replanning.wake_at if isinstance(replanning, Replanning) else NEVER
    return min(controller.core.wake_at(clock), replans_at) - clock
