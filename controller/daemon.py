"""Runs the station as a service: on a broker, under systemd's watchdog, until it is told to stop."""

import asyncio
import gc

from cell_link.broker import Broker
from cell_link.link import Link
from cell_link.tasks import until_signal
from controller.node import Station
from controller.systemd import Notifier


async def serve(station: Station, broker: Broker, *, exit_when_done: bool = False) -> None:
    """Raises InputError if the journal fails, or another controller has the cell."""
    notifier, done = Notifier(), asyncio.Event()
    hungry, shown = False, ""

    def after_step() -> None:
        nonlocal hungry, shown
        if hungry:  # Only a step of the decision loop feeds the watchdog.
            hungry = False
            notifier.send(WATCHDOG=1)
        if station.crier.headline != shown:
            shown = station.crier.headline
            notifier.send(STATUS=shown)
        if (
            exit_when_done
            and station.ledger.is_done
            and station.crier.state in ("finished", "idle", "paused")
        ):
            done.set()

    async def rouse() -> None:
        nonlocal hungry
        while True:
            await asyncio.sleep(notifier.watchdog_s / 4 or 3600)
            hungry = bool(notifier.watchdog_s)
            station.poke()

    station.after_step = after_step
    gc.freeze()  # A full collection over a long plan would stall one reaction.
    try:
        await until_signal(
            Link(station, broker).run(), rouse(), done.wait(), armed=lambda: notifier.send(READY=1)
        )
    finally:
        notifier.send(STOPPING=1)
    station.journal.commit()
