"""Runs the controller as a service: on a broker, under systemd's watchdog, until it is told to stop."""

import asyncio
import gc

from cell_link.broker import Broker
from cell_link.link import Carriers, Link
from cell_link.tasks import until_signal
from controller.node import Controller
from controller.systemd import Notifier


async def serve(
    controller: Controller, broker: Broker, *, exit_when_done: bool = False, carriers: Carriers | None = None
) -> None:
    """Raises InputError if the journal fails, or another controller has the cell."""
    notifier, done = Notifier(), asyncio.Event()
    watchdog_due, shown = False, ""

    def after_step() -> None:
        nonlocal watchdog_due, shown
        if watchdog_due:  # Only a step of the decision loop feeds the watchdog.
            watchdog_due = False
            notifier.send(WATCHDOG=1)
        if controller.publisher.headline != shown:
            shown = controller.publisher.headline
            notifier.send(STATUS=shown)
        if (
            exit_when_done
            and controller.ledger.is_done
            and controller.publisher.state in ("finished", "idle", "paused")
        ):
            done.set()

    async def poll_watchdog() -> None:
        nonlocal watchdog_due
        while True:
            await asyncio.sleep(notifier.watchdog_s / 4 or 3600)
            watchdog_due = bool(notifier.watchdog_s)
            controller.poke()

    controller.after_step = after_step
    gc.freeze()  # A full collection over a long plan would stall one reaction.
    try:
        await until_signal(
            Link(controller, broker, carriers=carriers).run(),
            poll_watchdog(),
            done.wait(),
            armed=lambda: notifier.send(READY=1),
        )
    finally:
        notifier.send(STOPPING=1)
    controller.journal.commit()
