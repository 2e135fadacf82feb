"""Whether a start resumes the journal's run or begins a new one."""

import hashlib
import json
from dataclasses import dataclass, replace
from typing import NamedTuple

from cell_link.logs import Log
from cell_model.cell.build import build_cell
from cell_model.cell.model import Cell
from cell_model.cell.spec import Order
from cell_model.errors import InputError
from cell_model.plans.plan import Plan
from cell_model.plans.situation import Leg, Situation
from cell_model.plans.timing import movements
from controller.core import facts, inputs
from controller.core.ledger import Ledger
from controller.storage import run_clock
from controller.storage.journal import Journal

_TRUSTED_ABSENCE_S = 86_400
_PRINT_CELL = "`unjam history --cell-file` prints its cell file."
_RESUME = "With --resume it goes on as the journal has it."


@dataclass(frozen=True)
class RunInput:
    """What a controller is started with."""

    cell: Cell
    plan: Plan | None = None
    """Already verified against the cell and its policy."""
    speed: float = 1
    orders_digest: str | None = None
    """Stands for the cell's orders where they come from a file whose dates read differently each time."""

    @property
    def signature(self) -> str:
        """Changes with anything that a run depends on. Journals store it, so its recipe must not change."""
        cell = self.cell
        orders = self.orders_digest or list(map(_order_terms, cell.orders))
        terms = [cell.name, cell.fingerprint, list(cell.products), _policy(cell), orders]
        digest = hashlib.sha256(json.dumps(terms).encode())
        digest.update(f"{self.speed:g}".encode())
        parameters = [] if self.orders_digest else [o.parameters for o in cell.orders if o.parameters]
        if cell.places.stock or parameters:
            digest.update(json.dumps([cell.places.stock, parameters], sort_keys=True).encode())
        for move in self.plan.moves if self.plan else ():
            digest.update(f"\n{move.part}\t{move.target}\t{move.vehicle}".encode())
        return digest.hexdigest()[:16]


class Opening(NamedTuple):
    ledger: Ledger
    clock: float
    is_resumed: bool


def open_run(
    journal: Journal, work: RunInput, *, new_run: bool = False, resume: bool = False, log: Log | None = None
) -> Opening:
    """Raises InputError."""
    if not journal.run:
        return _begin(journal, work, _first_ledger(work), forced=new_run)
    earlier, (last, last_wall) = journal.restore()
    cell_json = _cell_to_resume(journal, work, earlier, new_run=new_run, resume=resume)
    time = run_clock.resume(journal.notes, last, last_wall, journal.wall(), journal.uptime())
    if time.wall_error_s and log:
        log.warning(
            "the wall clock has been set, and the run's times do not follow", by=_span(time.wall_error_s)
        )
    if cell_json:
        journal.revise(cell_json)
        opening = Opening(earlier, time.clock, is_resumed=True)
    else:
        ledger = _first_ledger(work)
        _carry_over(work.cell, earlier, ledger, time.clock, orders=not new_run)
        opening = _begin(journal, work, ledger, forced=new_run)
    if signs := _clock_signs(earlier, opening.ledger, time):
        suspected = facts.Suspected("clock", signs)
        suspected.apply(opening.ledger, opening.clock)
        journal.append(opening.clock, inputs.Suspicion("clock", signs), [suspected])
    return opening


def _cell_to_resume(
    journal: Journal, work: RunInput, earlier: Ledger, *, new_run: bool, resume: bool
) -> str | None:
    """The cell as JSON, or None if a new run is to begin. Raises InputError if neither is possible."""
    assert journal.run
    same = journal.run.signature == work.signature
    if resume and not same:
        if _has_same_equipment(stored := _stored_cell(journal), work.cell):
            return _as_json(work.cell, stored)
        raise InputError(
            f"{journal.name}: --resume needs the machines, vehicles, routes and policy of run "
            f"{journal.run.number}. {_PRINT_CELL}"
        )
    # The same command line must resume after a crash, also when it says --new-run.
    if same and (not new_run or (journal.run.forced and not earlier.is_done)):
        return _as_json(work.cell, work.cell)
    if not earlier.is_empty:
        cause, remedy = ("--new-run is given", _RESUME) if same else _change(journal, work, earlier)
        raise InputError(
            f"{journal.name}: {cause}, but run {journal.run.number} {still_inside(earlier)} {remedy}"
        )
    return None


def _begin(journal: Journal, work: RunInput, ledger: Ledger, *, forced: bool) -> Opening:
    plan = work.plan.json_pieces() if work.plan else ()
    ledger.began = journal.wall()
    run_clock.begin(journal.notes, ledger.began, journal.uptime())
    journal.begin_run(ledger, work.signature, forced, _as_json(work.cell, work.cell), plan)
    return Opening(ledger, 0.0, is_resumed=False)


def _clock_signs(earlier: Ledger, ledger: Ledger, time: run_clock.Resumption) -> list[str]:
    """A long absence that only the wall clock vouches for must release no order unseen."""
    if time.unproved_s < _TRUSTED_ABSENCE_S:
        return []
    began = time.clock - time.unproved_s
    return [
        f"it says that the controller was away for {_span(time.unproved_s)}, which would release {name}"
        for name, progress in earlier.orders.items()
        if progress.waiting
        and name in ledger.orders
        and began < progress.order.release * earlier.scale <= time.clock
    ]


def _span(seconds: float) -> str:
    return f"{seconds / 86_400:,.1f} days" if abs(seconds) >= 86_400 else f"{seconds / 3600:.2f} hours"


def still_inside(ledger: Ledger) -> str:
    parts = [*ledger.inside, *ledger.aside]
    return (
        f"still has parts in the cell ({', '.join(parts[:5])}{', ...' if len(parts) > 5 else ''}). "
        "Nothing is commanded or overwritten. Start it as before, and let it finish or drain."
    )


def _change(journal: Journal, work: RunInput, earlier: Ledger) -> tuple[str, str]:
    """What differs from the journal's run, and what helps if that cannot be undone."""
    stored, cell = _stored_cell(journal), work.cell
    if not _has_same_equipment(stored, cell):
        is_same_cell = (stored.name, stored.fingerprint) == (cell.name, cell.fingerprint)
        is_policy = is_same_cell and _policy(stored) != _policy(cell)
        return f"the {'policy' if is_policy else 'cell file'} has changed", _PRINT_CELL
    if earlier.scale != cell.unit_s / work.speed:
        return f"--speed, which was {cell.unit_s / earlier.scale:g}, has changed", _RESUME
    return "an order or the plan has changed", _RESUME


def _stored_cell(journal: Journal) -> Cell:
    return build_cell(journal.runs()[-1][1])


def _has_same_equipment(one: Cell, other: Cell) -> bool:
    return RunInput(one.with_orders(())).signature == RunInput(other.with_orders(())).signature


def _order_terms(order: Order) -> list[object]:
    """Part of the signature's recipe."""
    due = order.due is not None and float(order.due)
    return [order.name, order.product, order.quantity, float(order.release), due, float(order.priority)]


def _policy(cell: Cell) -> list[object]:
    return [cell.spec.policy, cell.spec.loem and cell.spec.policy != "exact"]


def _as_json(cell: Cell, orders_of: Cell) -> str:
    spec = cell.spec.model_copy(update={"orders": list(orders_of.orders)})
    return spec.model_dump_json(exclude_defaults=True, by_alias=True)


def _first_ledger(work: RunInput) -> Ledger:
    cell, ledger = work.cell, Ledger.empty(work.cell, work.speed)
    facts.Ordered(list(cell.orders)).apply(ledger, 0)
    if work.plan:
        legs = (Leg(m.part, m.target, m.vehicle, m.source, m.pallet) for m in work.plan.moves)
        facts.Planned(list(movements(cell, Situation.at_start(cell), legs))).apply(ledger, 0)
    return ledger


def _carry_over(cell: Cell, earlier: Ledger, ledger: Ledger, clock: float, *, orders: bool) -> None:
    """Command ids go on rising, and orders that came live and still wait are not lost."""
    for place in ledger.stock.keys() & earlier.stock.keys():
        ledger.stock[place].used = min(earlier.stock[place].used, ledger.stock[place].capacity)
    worked_at = {*cell.machine_slots, *cell.manual_slots}
    ledger.failures = {slot: failed for slot, failed in earlier.failures.items() if slot in worked_at}
    _carry_setups_over(cell, earlier, ledger)
    for key in ledger.passive.keys() & earlier.passive.keys():
        ledger.passive[key].disabled = earlier.passive[key].disabled
    for key in ledger.devices.keys() & earlier.devices.keys():
        old, new = earlier.devices[key], ledger.devices[key]
        new.last_id, new.echo, new.phase, new.boot = old.last_id, old.echo, old.phase, old.boot
        new.disabled, new.heard = old.disabled, old.heard
        new.command = old.command and replace(old.command, sent=0)  # A drive ahead may still be open.
        if old.last_id and new.kind == "vehicle":
            new.place = old.place if cell.places.place_of.get(str(old.place)) in cell.used_places else None
    ledger.mode = "paused" if earlier.mode == "paused" else "running"
    ledger.suspicions, ledger.digests = earlier.suspicions, earlier.digests
    ledger.answers, ledger.batches = earlier.answers, max(earlier.batches, ledger.batches)
    for name, progress in earlier.orders.items() if orders else ():
        if not progress.batch:
            continue
        if name in ledger.orders or progress.order.product not in cell.products:
            raise InputError(
                f"the order {name}, added while running, still has {len(progress.waiting)} parts waiting, "
                "but the new cell file lacks its product or has an order of that name. "
                "Give --new-run to drop it."
            )
        order, past, ratio = progress.order, clock / earlier.scale, earlier.scale / ledger.scale
        due = None if order.due is None else (order.due - past) * ratio
        times = {"release": max(order.release - past, 0) * ratio, "due": due}
        ledger.orders[name] = replace(progress, order=order.model_copy(update=times), added=0)
        ledger.waiting += len(progress.waiting)
        ledger.held |= {part: 0 for part in earlier.held if part in progress.waiting}
        ledger.held_for |= {part: why for part, why in earlier.held_for.items() if part in progress.waiting}


def _carry_setups_over(cell: Cell, earlier: Ledger, ledger: Ledger) -> None:
    ledger.last_task = earlier.last_task
    for old in earlier.all_devices():
        if old.kind == "machine" and (setup := cell.setups.get(cell.machine_of.get(old.name, ""))):
            new = ledger.machine(old.name)
            new.failed_setup = old.failed_setup
            new.task = replace(old.task, sent=0, overrun=False) if old.task and setup.manual else None
            if family := earlier.families.get(old.name):
                ledger.families[old.name] = family
