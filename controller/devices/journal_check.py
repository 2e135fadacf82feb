"""Looks for signs that the journal is lost or out of date, and leaves the next start something to check.

The signs are in what the broker retains of the last controller, and in each device's first state.
"""

from collections.abc import Callable

from pydantic import Field

from cell_link.messages import Occupancy, Payload, Text, Topics, parse
from cell_link.node import Message
from cell_model.errors import quote
from controller.core.ledger import Device, Ledger
from controller.devices.adapter import Report, Sign


class _Status(Payload):
    """All that is read of it, since another release may have written it."""

    controller: Text | None = None
    parts: dict[str, int] = Field({})


class JournalCheck:
    def __init__(
        self,
        topics: Topics,
        ledger: Ledger,
        entry: int,
        controller_id: str,
        sign_of: Callable[[str], Sign | None],
    ) -> None:
        """`entry` is the journal's latest."""
        self._topics, self._ledger, self._id, self._sign_of = topics, ledger, controller_id, sign_of
        self._entry, self._in_cell = entry, len(ledger.inside)
        self._unchecked = set(ledger.devices)
        self._known = {key for key, device in ledger.devices.items() if device.heard or device.last_id}
        self._signs: list[str] = []
        self._hints: list[str] = []
        """Signs only if another journal has run this cell, and has not left it empty."""
        self._was_run = self._was_left_empty = False
        self._published: int | None = None

    def receive_retained(self, message: Message) -> None:
        """What it retains at the start. Raises InputError."""
        if not message.retain or not message.payload:
            return
        if message.topic == self._topics.occupancy:
            left = parse(Occupancy, message.payload)
            controller, in_cell, is_ahead = left.controller, left.in_cell, left.entry > self._entry
            self._was_left_empty = not in_cell
        else:
            status = parse(_Status, message.payload, 1 << 20)
            if status.controller is None:  # A last will, which may also be this journal's.
                self._was_run = self._was_run or not self._known
                return
            controller, in_cell, is_ahead = status.controller, status.parts.get("in_cell", 0), False
            self._was_left_empty = self._was_left_empty or (controller != self._id and not in_cell)
        if (is_ahead and (in_cell or self._in_cell)) or (controller != self._id and in_cell > self._in_cell):
            ours = f"this journal has {self._in_cell}" if self._known else "this journal is new"
            older = ", from an earlier time" * bool(is_ahead and self._known)
            self._signs.append(f"the last controller counted {in_cell} in the cell, and {ours}{older}")

    def receive_report(self, report: Report) -> None:
        """Call before the ledger takes the report in."""
        if report.device not in self._unchecked or report.status == "offline" or report.command is None:
            return
        device = self._ledger.devices[report.device]
        is_known = device.key in self._known
        for sign in filter(None, (_sign_in(report, device, is_known=is_known), self._sign_of(device.key))):
            self._weigh(device, sign, is_known=is_known)
        self._was_run = self._was_run or (report.command > device.last_id and not is_known)
        if is_known or report.phase != "accepted":  # Only its pick tells a move from an empty drive.
            self._unchecked.remove(device.key)

    def _weigh(self, device: Device, sign: Sign, *, is_known: bool) -> None:
        """A journal that knows a device answers for its parts: there the device's own alarms apply."""
        text = f"{device.name} {sign.text}"
        if sign.kind == "ahead":
            self._was_run = True
        if sign.kind == ("ahead" if is_known else "part"):
            self._signs.append(text)
        elif sign.kind == "ended" and not is_known:
            self._hints.append(text)

    def take_signs(self) -> list[str]:
        if self._hints and (
            self._signs or self._ledger.suspicions or (self._was_run and not self._was_left_empty)
        ):
            self._signs, self._hints = self._signs + self._hints, []
        signs, self._signs = self._signs, []
        return list(dict.fromkeys(signs))

    def link_lost(self) -> None:
        self._published = None

    def messages(self, entry: int) -> list[Message]:
        """`entry` must be on disk before they are published. A journal in doubt replaces no evidence."""
        ledger = self._ledger
        if len(ledger.inside) == self._published or "journal" in ledger.suspicions:
            return []
        if any(device.trouble == "unheard" for device in ledger.devices.values()):
            return []
        self._published = len(ledger.inside)
        occupancy = Occupancy(controller=self._id, entry=entry, in_cell=self._published)
        return [Message(self._topics.occupancy, occupancy.model_dump_json().encode(), retain=True)]


def _sign_in(report: Report, device: Device, *, is_known: bool) -> Sign | None:
    """What any protocol can show."""
    if is_known and (report.command or 0) > device.last_id:
        return Sign("ahead", f"has taken command {report.command}, and the journal ends at {device.last_id}")
    if report.phase in ("working", "picked"):
        return Sign("part", f'reports "{report.phase}" for command {report.command}')
    if report.sensor:
        return Sign("ended", f"senses {'a part' if report.sensor is True else quote(report.sensor)}")
    return None
