"""The whole controller as one node: adapters and monitor at the edge, the core within, the journal below.

Nothing is published before the facts that led to it are on disk. Housekeeping (logging, status and
replanning) waits until a moment after the commands have gone out, and adds nothing to the reaction time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cell_link.logs import Log
from cell_link.messages import Alarm, Topics, parse
from cell_link.node import NEVER, Message, Node
from cell_link.requests import QUESTIONS, Answer, Request, RequestId
from cell_model import limits
from cell_model.errors import InputError
from cell_model.plans.situation import Leg
from cell_model.policies import Policy
from controller.core import facts, inputs
from controller.core.alarms import RIVAL
from controller.core.core import Core
from controller.core.ledger import Ledger
from controller.devices.adapter import AdapterHost, Report
from controller.devices.adapters import AdapterRouter
from controller.devices.journal_check import JournalCheck
from controller.devices.monitor import Monitor
from controller.presence import LISTEN_S, Presence, SecondControllerError
from controller.replanning import Planner, Replanning
from controller.reporting.answers import answer_question, recorded_answer
from controller.reporting.ignored_messages import IgnoredMessages
from controller.reporting.publisher import Publisher
from controller.storage.journal import Journal

PLANNING = "the first plan is being made"
_WALL_TOLERANCE_S = 1


@dataclass(frozen=True)
class Delays:
    listen_s: float = LISTEN_S
    """For a second controller, at the start."""
    housekeep_s: float = 0.002
    commit_s: float = 0.1
    """The longest that facts which lead to no message stay in memory."""


class Controller(Node):
    def __init__(
        self,
        policy: Policy,
        journal: Journal,
        ledger: Ledger,
        *,
        controller_id: str,
        now: float,
        clock: float,
        log: Log,
        planner: Planner | None = None,
        delays: Delays | None = None,
    ) -> None:
        """`clock` is the time of the run at `now`."""
        cell = self.cell = policy.cell
        self.core = Core(cell, policy, ledger)
        self.ledger, self.journal, self.log = ledger, journal, log
        self.listeners: list[Callable[[float, Sequence[facts.Fact]], None]] = []
        """Told of each input's facts, and their time. They must be quick."""
        self.after_step: Callable[[], None] = lambda: None
        self._delays = delays or Delays()
        self._origin, self._clock, self._ticked = now - clock, clock, -1.0
        self._topics = Topics(cell.name)
        host = AdapterHost(
            cell,
            ledger,
            journal.notes,
            self._report,
            self._is_live,
            log,
            journal.wall,
            self._ignore,
            self._out_of_hours,
            self._is_alone,
        )
        self._router = router = AdapterRouter(host)
        self.adapters, self._adapter_of = router.adapters, router.adapter_of
        self._on_standby = [adapter for adapter in self.adapters if adapter.works_on_standby]
        self._monitor: Monitor = Monitor(ledger, router.heartbeats, cell.spec.heartbeat, router.delay)
        self.ignored = IgnoredMessages(router.topics, cell.heartbeats, cell.spec.heartbeat, log)
        self.core.remarks = self._remark
        self._presence = Presence(controller_id, cell.spec.heartbeat, clock, self._delays.listen_s)
        self._check = JournalCheck(self._topics, ledger, journal.seq, controller_id, router.sign)
        self.publisher = Publisher(self.core, self._presence, self.ignored, journal.notes, log)
        self.replanning = planner and Replanning(self.core.context, planner)
        self._unpublished: list[facts.Fact] = []
        self._answers: list[Message] = []
        self._tick_at = self._housekeep_at = self._commit_at = NEVER
        self._deferred = False
        self.client_id = f"unjam-{controller_id}"
        own = [self._topics.occupancy, self._topics.status, self._topics.request]
        self.subscriptions = list(dict.fromkeys([*own, *router.subscriptions]))
        optional = (topic for adapter in self.adapters for topic in adapter.optional_subscriptions)
        self.optional_subscriptions = [self._topics.occupancy, *optional]  # An ACL may not know them yet.
        self.expected_topics = [topic for own in router.topics.values() for topic in own]
        self.will = Message(self._topics.status, b'{"state":"offline"}', retain=True)
        self.keepalive_s = cell.spec.heartbeat
        self._feed(inputs.Standby(self._presence.standby(clock)))
        self._feed(inputs.Deaf(restart=True))
        self._follow_wall_clock()

    def clock(self, now: float) -> float:
        """Seconds since the run began. Also brings the core's own time up to date, for reports."""
        self.core.context.now = self._clock = max(now - self._origin, self._clock)
        return self._clock

    # The node

    def link(self, now: float, up: bool) -> None:
        clock = self.clock(now)
        self._presence.link(clock, up)
        self._monitor.link(clock, up)
        for adapter in self.adapters:
            adapter.link(clock)
        if not up:
            self.publisher.alarm_topic.link_lost()
            self._check.link_lost()
            self._stand_by()
            self._feed(inputs.Deaf(restart=False))

    def receive(self, message: Message, now: float) -> None:
        clock = self.clock(now)
        try:
            if message.topic == self._topics.status:
                self._presence.receive(message, clock)
                self._check_last_controller(message)
                self._stand_by()
            elif message.topic == self._topics.occupancy:
                self._check_last_controller(message)
            elif message.topic == self._topics.request:
                self._receive_request(message, now)
            else:
                for adapter in self._router.adapters_for(message.topic):
                    adapter.receive(message, clock)
        except SecondControllerError:
            raise
        except InputError as error:
            self._ignore(message.topic, error)

    def step(self, now: float) -> list[Message]:
        clock = self.clock(now)
        if clock >= self._monitor.due:
            for seen in self._monitor.sweep(clock):
                self._feed(seen)
        self._stand_by()
        if clock >= self._tick_at:
            self._follow_wall_clock()
            self._ticked, self._tick_at, self._housekeep_at = clock, NEVER, min(self._housekeep_at, clock)
            self._feed(inputs.Tick())
        messages = self._step_adapters(clock) + self._answers
        self._answers = []
        if messages and not self._deferred and self._housekeep_at < clock + self._delays.housekeep_s:
            # Commands go out first, but a stream of them must not starve housekeeping.
            self._housekeep_at, self._deferred = clock + self._delays.housekeep_s, True
        if messages or clock >= self._commit_at:
            self._commit()
        if clock >= min(self._housekeep_at, self.publisher.wake_at) or self._presence.status_due:
            messages += self._housekeep(clock)
        if self.journal.is_dirty:
            self._commit_at = min(self._commit_at, clock + self._delays.commit_s)
        self._set_wake_at(clock)
        self.after_step()
        return messages

    def final_messages(self, now: float, failure: BaseException | None = None) -> list[Message]:
        if not self._presence.established:
            return []
        name, remedy = "controller_failed", "Mend the cause, then start the controller."
        extra = [Alarm(name=name, key=name, text=str(failure), remedy=remedy)] if failure else []
        last = [message for adapter in self.adapters for message in adapter.final_messages(self.clock(now))]
        return [*last, self.publisher.status(state="offline", extra=extra)]

    # Operators and the planner

    def ask(self, request: Request, now: float) -> Answer:
        """Carry out a request. The answer holds once `step` has run, or the journal has been committed."""
        self.clock(now)
        if request.action in QUESTIONS:
            return answer_question(self.core, self.publisher, request)
        self._feed(request)
        return recorded_answer(self.ledger, request)

    def planned(self, legs: Sequence[Leg] | None, now: float) -> None:
        """The planner's answer to the last task, or None if it failed."""
        assert self.replanning
        clock = self.clock(now)
        recorded = [] if legs is None else self._feed(self.replanning.proposal(legs))
        usable = any(isinstance(fact, facts.Planned | facts.Confirmed) for fact in recorded)
        if legs is not None and not usable:
            self.log.info("the new plan no longer fits the cell")
        self.replanning.answered(clock, usable=usable)
        self._housekeep_at = min(self._housekeep_at, clock + self._delays.housekeep_s)
        self.poke()

    def _receive_request(self, message: Message, now: float) -> None:
        if message.retain:
            raise InputError("a retained request may be any age. Send requests without the retain flag")
        if not self._presence.established or not message.payload:
            return  # It may be meant for another controller. The sender repeats it.
        try:
            answer = self.ask(parse(Request, message.payload, limits.REQUEST_BYTES), now)
        except InputError as error:
            self._ignore(message.topic, error)
            request_id = parse(RequestId, message.payload, limits.REQUEST_BYTES).id
            answer = Answer(id=request_id, ok=False, text=str(error))
        self._answers.append(Message(self._topics.answer, answer.model_dump_json(exclude_none=True).encode()))

    # Within

    def _is_live(self, device: str) -> bool:
        return self._monitor.is_live(device)

    def _out_of_hours(self, device: str) -> str | None:
        hours = self.core.context.hours
        until = hours.held_until(self.ledger.devices[device], self._clock)
        return None if until is None else f"its work fits the calendar again from {hours.in_words(until)}"

    def _is_alone(self) -> bool:
        return self._presence.established and self.ledger.standby != RIVAL

    def _ignore(self, source: str, cause: object) -> None:
        self.ignored.add(source, str(cause), self._clock)
        for device in self.ignored.devices_of(source):
            self._monitor.ignore(device, str(cause))

    def _remark(self, key: str) -> str | None:
        command = self.ledger.devices[key].command
        delay = self._router.delay(key) if self._monitor.is_live(key) else None
        cause = self.ignored.latest(key, self._clock, command.sent if command else NEVER)
        waits = self._out_of_hours(key) or (delay and delay.cause)
        remarks = [waits, cause and f"a message from it was ignored: {cause}"]
        return "; ".join(filter(None, remarks)) or None

    def _check_last_controller(self, message: Message) -> None:
        if not self._presence.established:
            self._check.receive_retained(message)

    def _report_signs(self) -> None:
        """Not before it is clear that they are not those of a controller that is still running."""
        if self._presence.established and (signs := self._check.take_signs()):
            self._feed(inputs.Suspicion("journal", signs))

    def _report(self, report: Report) -> None:
        self._check.receive_report(report)
        self._report_signs()
        try:
            seen = self._monitor.receive(report, self._clock)
        except InputError as error:
            self._ignore(report.device, error)
            return
        if seen:
            self._feed(seen)

    def _feed(self, event: inputs.Input) -> list[facts.Fact]:
        clock = self._clock
        recorded = self.core.handle(event, clock)
        if recorded:
            self.journal.append(clock, event, recorded)
            self._unpublished += recorded
            self._housekeep_at = min(self._housekeep_at, clock + self._delays.housekeep_s)
            for listener in self.listeners:
                listener(clock, recorded)
            for fact in recorded:
                if isinstance(fact, facts.Sent):
                    self._adapter_of[fact.device].commanded(self.ledger.devices[fact.device], clock)
        return recorded

    def _stand_by(self) -> None:
        reason = self._presence.standby(self._clock)
        self._report_signs()
        if reason is None and self.replanning and self.replanning.awaits_first:
            reason = PLANNING
        if reason != self.ledger.standby:
            self._feed(inputs.Standby(reason))

    def _follow_wall_clock(self) -> None:
        began = self.journal.wall() - self._clock
        if abs(began - self.ledger.began) > _WALL_TOLERANCE_S:
            self._feed(inputs.WallClock(began))

    def _step_adapters(self, clock: float) -> list[Message]:
        messages: list[Message] = []
        seq = None
        # An adapter's step may report, and so command.
        while seq != self.journal.seq:
            seq = self.journal.seq
            for adapter in self._on_standby if self.ledger.standby else self.adapters:
                messages += adapter.step(clock)
        return messages

    def _commit(self) -> None:
        self.journal.commit()
        self._commit_at = NEVER

    def _housekeep(self, clock: float) -> list[Message]:
        self._follow_wall_clock()
        news, self._unpublished, self._housekeep_at = self._unpublished, [], NEVER
        self._deferred = False
        messages = self.publisher.messages(news, clock)
        if self._presence.may_publish:
            messages += self._check.messages(self.journal.seq)
        if messages:
            self._commit()
        self.journal.tidy(self.ledger, clock)
        if self.replanning and (task := self.replanning.review(news, clock)):
            self.log.info("planning", cause=task.cause, parts=len(task.situation.parts))
        self.core.dispatcher.ask_gate_ahead()
        self._tick_at = self.core.wake_at(self._ticked)
        if self.replanning:
            self._housekeep_at = self.replanning.wake_at
        return messages

    def _set_wake_at(self, clock: float) -> None:
        due = min(self._monitor.due, self._tick_at, self._housekeep_at, self._commit_at)
        due = min(due, self.publisher.wake_at, self._presence.wake_at(clock))
        for adapter in self._on_standby if self.ledger.standby else self.adapters:
            due = min(due, adapter.wake_at)
        self.wake_at = self._origin + due
        while self.wake_at - self._origin < due:  # Rounding must not wake us just before it is time.
            self.wake_at = math.nextafter(self.wake_at, NEVER)
