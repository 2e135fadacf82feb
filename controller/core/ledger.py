"""What the controller knows. Times are seconds since the run began.

These classes are the journal's snapshot format: a new field needs a default, and a renamed one an alias.
"""

from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, NamedTuple

from pydantic import Field

from cell_link.messages import Kind, Phase, device_key
from cell_model.cell.model import OUTSIDE, Cell
from cell_model.cell.spec import Order
from cell_model.plans.timing import Movement
from cell_model.policies.exact import Witness

Trouble = Literal[
    "unheard",
    "offline",
    "fault",
    "foreign_command",
    "unexpected_part",
    "missing_part",
    "unresponsive",
    "charging",
    "stopping",
    "blocked",
    "withheld",
]
Stage = Literal["moving", "delivered", "working", "finished"]
Suspect = Literal["journal", "clock"]
FAILURES_IN_A_ROW = 3
_AT_WORK = frozenset({"accepted", "picked", "working"})
Sensor = str | bool | None
"""A part's id, True for some part, False for none, or None from a device that does not say."""


@dataclass(slots=True)
class Command:
    """Work for a device, or as a task for a person."""

    id: int
    action: Literal["move", "goto", "start", "setup"]
    target: str
    sent: float
    expected_s: float
    part: str | None = None
    source: str | None = None
    step: int = -1
    picked: float | None = None
    overrun: bool = False
    disturbed: bool = False
    """Something other than the work took time, so its duration says nothing about the cell file."""
    ruled: Literal["done", "undone", "gone"] | None = None
    """What an operator has said of it since it was given up. "gone": its part was taken away."""
    pallet: str | None = None
    position: int | None = None
    family: str | None = None
    wait_s: float = 0
    """How long a task was expected to wait for its calendar."""


@dataclass(slots=True)
class Device:
    kind: Kind
    name: str
    place: str | None = None
    """Where a vehicle stands once its command has ended, if that is known."""
    trouble: Trouble | None = "unheard"
    detail: str = ""
    since: float = 0
    """When it last became unusable."""
    known: bool = False
    """Whether a live state has come since the controller started."""
    last_id: int = 0
    echo: int = 0
    phase: Phase | None = None
    boot: str | int | None = None
    sensor: Sensor = None
    command: Command | None = None
    withdrawn: Command | None = None
    """The last command, if it was given up before the device ended it."""
    disabled: str | None = None
    rebooted: float | None = None
    stays_put: bool = False
    """Its last drive failed, so it is not sent ahead again before its next move."""
    remedy: str = ""
    """For the trouble "withheld", whose cause only its adapter knows."""
    heard: bool = False
    """Whether this journal has ever had a state from it."""
    grippers: tuple[str, ...] = ()
    task: Command | None = None
    """A person's work on this slot, which then has no command. No adapter sees it."""
    failed_setup: str | None = None
    """Why it is not known what the slot is set up for."""

    @property
    def key(self) -> str:
        return device_key(self.kind, self.name)

    @property
    def work(self) -> Command | None:
        return self.command or self.task

    @property
    def busy(self) -> bool:
        return self.command is not None or self.task is not None or self.phase in _AT_WORK

    @property
    def down(self) -> bool:
        """It cannot be counted on for new work."""
        if self.trouble or self.disabled or self.failed_setup:
            return True
        return work.overrun if (work := self.command or self.task) else self.phase in _AT_WORK

    @property
    def free(self) -> bool:
        return not (self.trouble or self.disabled or self.failed_setup or self.busy)


@dataclass(slots=True)
class Visit:
    """A part in the cell. A moving part is counted at its destination."""

    part: str
    order: str
    slot: str
    step: int
    stage: Stage
    since: float
    source: str | None = None
    source_step: int = -1
    vehicle: str | None = None
    rank: int | None = None
    """Of the planned move under way, which goes back into the plan if it has to be made again."""
    doubt: str | None = None
    """Why it is not known whether its move or step was carried out."""
    pallet: str | None = None
    nest: int | None = None
    """The one that its move under way uses."""
    ready: float = 0
    """When its time in a buffer is over."""
    is_scrapped: bool = False
    """Only its pallet is left, which a sensor may not notice."""
    lacks_setup: bool = False
    """After a ruling, its slot is not known to be set up for the step that it needs there."""

    @property
    def is_leaving(self) -> bool:
        return self.step == OUTSIDE

    @property
    def is_entering(self) -> bool:
        return self.stage == "moving" and self.source_step == OUTSIDE


@dataclass(slots=True)
class OrderProgress:
    """An order, and how far it has come."""

    order: Order
    batch: int
    """Rises with each request that adds orders. The cell file's are batch 0."""
    waiting: dict[str, None]
    open: int
    """Its parts that have not left the cell for good."""
    finished: int = 0
    scrapped: int = 0
    cancelled: int = 0
    ended: float | None = None
    added: float = 0
    rejected: int = 0
    replacements: int = 0
    """Parts beyond its quantity, one for each that has failed."""
    is_cancelled: bool = False


class PlannedMove(NamedTuple):
    rank: int
    """Its place in the plan's order."""
    part: str
    source: str
    target: str
    step: int
    vehicle: str
    pallet: str | None = None
    """The one that a release takes."""

    @property
    def movement(self) -> Movement:
        return Movement(*self[1:])


@dataclass(slots=True)
class Stock:
    """The nests of an input or an output."""

    capacity: int
    is_input: bool
    used: int = 0
    used_at: float | None = None
    interval_s: float = 0
    """From one use to the next, lately. 0: not known yet."""

    @property
    def left(self) -> int:
        return self.capacity - self.used


@dataclass(slots=True)
class Timing:
    """Sums over measured durations, in seconds."""

    expected_s: float
    count: int = 0
    total: float = 0
    squares: float = 0


@dataclass(slots=True)
class Ledger:
    devices: dict[str, Device]
    scale: float
    """Seconds per time unit of the cell."""
    orders: Annotated[dict[str, OrderProgress], Field(alias="jobs")] = field(default_factory=dict)
    closed: dict[str, OrderProgress] = field(default_factory=dict)
    """The latest orders that have ended."""
    inside: dict[str, Visit] = field(default_factory=dict)
    aside: dict[str, Visit] = field(default_factory=dict)
    """Parts that an operator has lifted out for now."""
    holder: dict[str, str] = field(default_factory=dict)
    """The part that each slot holds or is reserved for."""
    held: dict[str, float] = field(default_factory=dict)
    held_for: dict[str, str] = field(default_factory=dict)
    """Why the controller holds a part of its own accord."""
    waiting: int = 0
    finished: int = 0
    scrapped: int = 0
    batches: int = 0
    plan: dict[str, list[PlannedMove]] = field(default_factory=dict)
    first_rank: int = 0
    planned_at: float = 0
    plan_dead: str | None = None
    witness: Witness = ()
    jam: tuple[str, ...] = ()
    """The parts to lift out, when the cell cannot be emptied as it stands."""
    standby: str | None = "starting"
    """Why the shell allows no commands."""
    mode: Literal["running", "paused", "draining"] = "running"
    stirred: float = 0
    """When work last began, ended or became possible."""
    drift_s: float = 0
    """The sum of the differences between expected and measured durations."""
    timings: dict[str, Timing] = field(default_factory=dict)
    answers: dict[str, tuple[bool, str]] = field(default_factory=dict)
    digests: dict[str, int] = field(default_factory=dict)
    """Of the answered requests, to tell a repeat from another request under the same id."""
    discarded: dict[str, Visit | None] = field(default_factory=dict)
    """The latest scrapped parts as they last were, in case that was a mistake. None: it was waiting."""
    suspicions: dict[Suspect, list[str]] = field(default_factory=dict)
    """Why the controller has paused the cell of its own accord."""
    passive: dict[str, Device] = field(default_factory=dict)
    """The slots of buffers, grippers and manual machines. They report nothing, but can be out of service."""
    stock: dict[str, Stock] = field(default_factory=dict)
    nests: dict[str, tuple[str, int]] = field(default_factory=dict)
    """The place and nest of each part whose move must be made again."""
    rejected: int = 0
    failures: dict[str, list[str]] = field(default_factory=dict)
    """By slot, the products of the parts that have failed there since the last that passed."""
    began: float = 0
    """The date of the run's beginning, in seconds since the epoch."""
    families: dict[str, str] = field(default_factory=dict)
    """What each slot is set up for, where that is known."""
    last_task: int = 0

    @staticmethod
    def empty(cell: Cell, speed: float = 1) -> "Ledger":
        devices = [Device("vehicle", name, start) for name, start in cell.vehicles.items()]
        for vehicle in devices:
            vehicle.grippers = cell.slots[vehicle.name] if vehicle.name in cell.places.gripper_of else ()
        devices += [Device("machine", slot) for slot in cell.machine_slots]
        passive = [
            Device("machine", s, trouble=None)
            for s, of in cell.machine_of.items()
            if of not in cell.spec.machines or cell.spec.machines[of].manual
        ]
        return Ledger(
            {device.key: device for device in devices},
            cell.unit_s / speed,
            passive={slot.key: slot for slot in passive},
            stock={place: Stock(n, place in cell.places.inputs) for place, n in cell.places.stock.items()},
        )

    @property
    def is_empty(self) -> bool:
        return not self.inside and not self.aside

    @property
    def is_done(self) -> bool:
        return not self.orders

    def rewind(self, now: float) -> None:
        """Bring back the times that a start under a wrong wall clock has left in the future."""
        self.stirred, self.planned_at = min(self.stirred, now), min(self.planned_at, now)
        self.held = {part: min(since, now) for part, since in self.held.items()}
        for visit in self.inside.values():
            ahead = max(visit.since - now, 0)
            visit.since, visit.ready = min(visit.since, now), max(visit.ready - ahead, 0)
        for stock in self.stock.values():
            stock.used_at = stock.used_at and min(stock.used_at, now)
        for device in self.all_devices():
            device.since, device.rebooted = (
                min(device.since, now),
                device.rebooted and min(device.rebooted, now),
            )
            if device.work:
                device.work.sent = min(device.work.sent, now)
        for progress in (progress for progress in self.orders.values() if progress.added > now):
            if progress.order.release * self.scale <= progress.added + 1:  # It was meant to begin at once.
                progress.order = progress.order.model_copy(update={"release": 0})
            progress.added = now

    def unhold(self, part: str) -> None:
        self.held.pop(part, None)
        self.held_for.pop(part, None)

    def machine(self, slot: str) -> Device:
        return self.device("machine/" + slot)

    def device(self, key: str) -> Device:
        return self.devices.get(key) or self.passive[key]

    def all_devices(self) -> list[Device]:
        return [*self.devices.values(), *self.passive.values()]

    def tasks(self) -> list[Command]:
        """The open ones, oldest first."""
        slots = self.all_devices() if self.last_task else []
        return sorted((slot.task for slot in slots if slot.task), key=lambda task: task.id)

    def coming_family(self, slot: str) -> str | None:
        """What it is set up for, once any set-up under way has ended."""
        work = self.machine(slot).work
        return (work and work.family) or self.families.get(slot)

    def holding_vehicle(self, slot: str) -> Device | None:
        """The vehicle of which the slot is a gripper."""
        vehicle = self.devices.get("vehicle/" + slot.rpartition(".")[0])
        return vehicle if vehicle and slot in vehicle.grippers else None

    def on_pallet(self, pallet: str) -> list[str]:
        return [part for part, visit in (self.inside | self.aside).items() if visit.pallet == pallet]

    def nest_for(self, part: str, place: str) -> int | None:
        """The nest that its next move from or to a place with stock would use, if one is left."""
        if (kept := self.nests.get(part)) and kept[0] == place:
            return kept[1]
        return self.stock[place].used + 1 if self.stock[place].left else None

    def has_stock_for(self, part: str, place: str) -> bool:
        return place not in self.stock or self.nest_for(part, place) is not None

    def stopped_by(self, product: str) -> str | None:
        """The slot on which so many parts have failed that this product is not released."""
        stopping = (
            s for s, failed in self.failures.items() if len(failed) >= FAILURES_IN_A_ROW and product in failed
        )
        return next(stopping, None)

    def vehicle(self, name: str) -> Device:
        return self.devices["vehicle/" + name]

    def progress_of(self, part: str) -> OrderProgress | None:
        return self.orders.get(part.rpartition("-")[0])

    def any_progress_of(self, part: str) -> OrderProgress | None:
        """Also one that has ended lately."""
        return self.progress_of(part) or self.closed.get(part.rpartition("-")[0])

    def is_waiting(self, part: str) -> bool:
        return (progress := self.progress_of(part)) is not None and part in progress.waiting

    def state(self) -> list[int]:
        """The cell as a policy sees it."""
        return [visit.step for visit in self.inside.values() if visit.step != OUTSIDE]

    def working_on(self, visit: Visit) -> Device:
        """The device that has the command of a moving or working part, or had it."""
        return self.vehicle(str(visit.vehicle)) if visit.stage == "moving" else self.machine(visit.slot)

    def mismatch(self, device: Device) -> Literal["unexpected_part", "missing_part"] | None:
        """How a device's sensor disagrees with what should be there."""
        if device.sensor is None:
            return None
        if device.kind == "machine":
            part = self.holder.get(device.name)
            visit = self.inside[part] if part else None
            certain = bool(visit and visit.stage != "moving" and not visit.doubt and not visit.is_scrapped)
        else:
            part = device.command.part if device.command else self.in_doubt_on(device)
            certain = False
            gripped = [self.holder[gripper] for gripper in device.grippers if gripper in self.holder]
            if gripped and device.sensor in (True, *gripped):
                return None
        if not device.sensor:
            return "missing_part" if certain else None
        return None if part and device.sensor in (True, part) else "unexpected_part"

    def in_doubt_on(self, vehicle: Device) -> str | None:
        """The part that the vehicle may still carry after a move that did not end well."""
        for visit in self.inside.values():
            if visit.doubt and visit.stage == "moving" and visit.vehicle == vehicle.name:
                return visit.part
        return None


def work_fields(cell: Cell, ledger: Ledger, work: Command) -> dict[str, Any]:
    """What a machine or a person is told of a step or a set-up."""
    if work.action == "setup":
        return {"family": work.family}
    step, order = cell.steps[work.step], ledger.orders[str(work.part).rpartition("-")[0]].order
    parameters = cell.parameters(step.id, order) or None
    return {"part": work.part, "product": step.product, "step": step.number, "parameters": parameters}
