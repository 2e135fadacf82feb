"""One input in, facts out."""

from cell_link.node import NEVER
from cell_link.requests import Request
from cell_model.cell.model import Cell
from cell_model.policies import Policy
from controller.core import facts, inputs
from controller.core.alarms import Remarks
from controller.core.command_progress import observe
from controller.core.context import Context
from controller.core.dispatching.dispatcher import Dispatcher
from controller.core.dispatching.outage import obstacles
from controller.core.ledger import Command, Device, Ledger
from controller.core.operating.requests import carry_out
from controller.core.plan_adoption import consider


class Core:
    def __init__(self, cell: Cell, policy: Policy, ledger: Ledger) -> None:
        self.cell = cell
        self.ledger = ledger
        self.context = Context(cell, policy, ledger)
        self.dispatcher = Dispatcher(self.context)
        self.remarks: Remarks = lambda _: None
        """For explanations. No decision reads it."""
        self._notice_s = 3 * cell.spec.heartbeat
        # A vehicle may meet traffic. Where the cell file gives no transport times, a move may take any.
        self._traffic = cell.longest_travel if cell.has_transport_times else cell.mean_step_time

    def handle(self, event: inputs.Input, now: float) -> list[facts.Fact]:
        """An input that gives no facts has changed nothing."""
        context = self.context
        context.now, context.recorded = now, []
        if isinstance(event, inputs.Seen):
            observe(context, event)
        elif isinstance(event, inputs.Tick):
            self._check_the_time(now)
        elif isinstance(event, Request):
            carry_out(context, event)
        elif isinstance(event, inputs.Proposal):
            consider(context, event)
        elif isinstance(event, inputs.Deaf):
            context.record(facts.Deafened(event.restart))
        elif isinstance(event, inputs.Suspicion):
            context.record(facts.Suspected(event.suspect, event.signs))
        elif isinstance(event, inputs.WallClock):
            context.record(facts.Dated(event.began))
            self._check_the_time(now)
        elif event.reason != self.ledger.standby:
            context.record(facts.StoodBy(event.reason))
        self.dispatcher.run()
        return context.recorded

    def wake_at(self, checked: float) -> float:
        """When a `Tick` is next needed, given the time of the last one."""
        ledger = self.ledger
        times = [self.context.backlog.next_release_time(checked)]
        for device in ledger.devices.values():
            if device.command:
                times.append(self._overruns_at(device))
            if device.rebooted is not None:
                times.append(device.rebooted + self._notice_s)
        if ledger.passive:
            times += [visit.ready for visit in ledger.inside.values()]
        times += [self.context.hours.next_change(checked), *map(self._overdue_from, ledger.tasks())]
        if ledger.plan:
            times.append(self.dispatcher.patience_ends(obstacles(ledger)))
        return min((time for time in times if time > checked), default=NEVER)

    def _check_the_time(self, now: float) -> None:
        for key, device in self.ledger.devices.items():
            if now >= self._overruns_at(device):
                self.context.record(facts.Overran(key))
            if device.rebooted is not None and now >= device.rebooted + self._notice_s:
                self.context.record(facts.Rebooted(key, recently=False))
        hours = self.context.hours
        for task in self.ledger.tasks():
            is_manned = hours.is_open(hours.calendar_of(task.target, task.action), now)
            if task.overrun != (is_manned and now >= self._overdue_from(task)):
                self.context.record(facts.Overran(self.ledger.machine(task.target).key, not task.overrun))

    def _overdue_from(self, task: Command) -> float:
        allowed_s = self.cell.spec.overrun * task.expected_s + self._notice_s
        return self.context.hours.task_overdue_from(task, allowed_s)

    def _overruns_at(self, device: Device) -> float:
        command = device.command
        if command is None or command.overrun or device.trouble:
            return NEVER
        slack_s = 0 if device.kind == "machine" else self._traffic * self.ledger.scale
        began = max(command.sent, device.since)  # A device that was in trouble may have stood still.
        return began + self.cell.spec.overrun * command.expected_s + slack_s + self._notice_s
