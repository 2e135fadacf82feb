"""The operator's page on a dry run, where a person takes part in the simulation."""

import time
from dataclasses import dataclass

from cell_link.requests import Answer, Request
from cell_model.cell.model import OUTSIDE
from controller.core.ledger import Ledger
from controller.web.endpoint import Endpoint
from controller.web.page import serve_page
from sim_cell.referee import Workpiece
from sim_cell.world import World
from unjam.dry_runs.session import Session

_RULINGS = ("here", "done", "retry", "scrap", "lift")


@dataclass
class DryRunPage:
    endpoint: Endpoint
    keep: bool = False
    """The run does not end by itself, so that the page stays up and takes more orders."""
    _attended: bool = False

    async def serve(self, session: Session) -> None:
        def on_action(request: Request, answer: Answer) -> None:
            self._attended = True
            if answer.ok and (person := session.simulation.person):
                person.hear(request, time.monotonic())
            if answer.ok and request.action in ("refill", "empty"):
                session.simulation.referee.nests.renew(str(request.place))
            if answer.ok and request.action in _RULINGS:
                apply_ruling(session.simulation.world, session.controller.ledger, request, time.monotonic())

        await serve_page(session.controller, self.endpoint, on_action)

    def keeps_open(self, session: Session) -> bool:
        """A cell that a person has paused or held is not at a standstill."""
        if self.keep:
            return True
        return (
            self._attended
            and not session.controller.ledger.is_done
            and not session.simulation.referee.violations
        )


def apply_ruling(world: World, ledger: Ledger, ruling: Request, now: float) -> None:
    """The person cannot reach into the simulated cell, so what they rule is done for them."""
    part, referee = str(ruling.part), world.referee
    for key, device in ledger.devices.items():
        withdrawn, equipment = device.withdrawn, world.devices[key]
        if withdrawn and withdrawn.part == part and withdrawn.id == device.last_id and equipment.busy:
            equipment.stop(now)
            equipment.phase = "failed"
            equipment.refresh(now)
    was = referee.parts.get(part)
    world.carry_by_hand(part, world.cell.places.inputs[0], now)
    if visit := ledger.inside.get(part):
        # The ruling may already have led to the part's next command.
        slot, step = (
            (visit.source, visit.source_step) if visit.stage == "moving" else (visit.slot, visit.step)
        )
        if step != OUTSIDE:
            had = visit.stage in ("moving", "finished")
            referee.at.pop(str(slot), None)  # A stray part makes way.
            referee.parts[part] = Workpiece(
                str(slot), [world.cell.steps[step]], "done" if had else "broken off", visit.pallet
            )
            world.carry_by_hand(part, slot, now)
    elif part in ledger.discarded:
        referee.leave(part, None, "scrapped")
    elif part not in ledger.aside and not ledger.is_waiting(part):
        referee.leave(part, ruling.place, was.steps[0].fate if was and was.steps else "finished")
