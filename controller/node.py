"""The whole controller as one node: adapters and watch at the edge, the core within, the journal below.

Nothing is published before the facts that led to it are on disk. Logging, status and replanning wait
until a moment after the commands have gone out, so that they add nothing to the reaction time.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from cell_link.logs import Log
from cell_link.messages import Alarm, Topics, parse
from cell_link.node import NEVER, Message, Node, matches
from cell_link.requests import QUESTIONS, Answer, Request, RequestId
from cell_model import limits
from cell_model.errors import InputError, quote
from cell_model.plans.situation import Leg
from cell_model.policies import Policy
from controller.core import facts, inputs
from controller.core.core import Core
from controller.core.ledger import Ledger
from controller.devices.adapter import Adapter, Report, Site
from controller.devices.adapters import make_adapters
from controller.devices.journal_check import JournalCheck
from controller.devices.monitor import Monitor
from controller.presence import LISTEN_S, Presence, SecondControllerError
from controller.replanning import Planner, Replanning
from controller.reporting.ignored_messages import IgnoredMessages
from controller.reporting.publisher import Publisher
from controller.reporting.report import full_report
from controller.reporting.why import why
from controller.storage.journal import Journal

PLANNING = "the first plan is being made"


@dataclass(frozen=True)
class Delays:
    listen_s: float = LISTEN_S
    """For a second controller, at the start."""
    chores_s: float = 0.002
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
        site = Site(
            cell,
            ledger,
            journal.notes,
            self._report,
            lambda device: self._monitor.is_live(device),
            log,
            journal.wall,
            self._ignore,
        )
        self.adapters = make_adapters(site)
        self._adapter_of = {device: adapter for adapter in self.adapters for device in adapter.heartbeats}
        self._routes: dict[str, list[Adapter]] = {}
        beats = {device: adapter.heartbeats[device] for device, adapter in self._adapter_of.items()}
        self._monitor: Monitor = Monitor(
            ledger, beats, cell.spec.heartbeat, lambda device: self._adapter_of[device].delay(device)
        )
        own_topics = {device: adapter.topics(device) for device, adapter in self._adapter_of.items()}
        self.ignored = IgnoredMessages(own_topics, cell.heartbeats, cell.spec.heartbeat, log)
        self.core.remarks = self._remark
        self._presence = Presence(controller_id, cell.spec.heartbeat, clock, self._delays.listen_s)
        self._check = JournalCheck(
            self._topics,
            ledger,
            journal.seq,
            controller_id,
            lambda device: self._adapter_of[device].sign(device),
        )
        self.publisher = Publisher(self.core, self._presence, self.ignored, journal.notes, log)
        self.replanning = planner and Replanning(self.core.context, planner)
        self._news: list[facts.Fact] = []
        self._answers: list[Message] = []
        self._tick_at = self._chores_at = self._commit_at = NEVER
        self._chores_put_off = False
        self.client_id = f"unjam-{controller_id}"
        topics = (topic for adapter in self.adapters for topic in adapter.subscriptions)
        self.subscriptions = list(
            dict.fromkeys([self._topics.occupancy, self._topics.status, self._topics.request, *topics])
        )
        optional = (topic for adapter in self.adapters for topic in adapter.optional_subscriptions)
        self.optional_subscriptions = [self._topics.occupancy, *optional]  # An ACL may not know them yet.
        self.expected_topics = [topic for own in own_topics.values() for topic in own]
        self.will = Message(self._topics.status, b'{"state":"offline"}', retain=True)
        self.keepalive_s = cell.spec.heartbeat
        self._feed(inputs.Standby(self._presence.standby(clock)))
        self._feed(inputs.Deaf(restart=True))

    def clock(self, now: float) -> float:
        """Seconds since the run began. Also brings the core's own time up to date, for reports."""
        self.core.context.now = self._clock = max(now - self._origin, self._clock)
        return self._clock

    # The node

    def link(self, now: float, up: bool) -> None:
        clock = self.clock(now)
        self._presence.link(clock, up)
        self._monitor.link(clock, up)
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
                self._hear_of_last_controller(message)
                self._stand_by()
            elif message.topic == self._topics.occupancy:
                self._hear_of_last_controller(message)
            elif message.topic == self._topics.request:
                self._receive_request(message, now)
            else:
                for adapter in self._route(message.topic):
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
            self._ticked, self._tick_at, self._chores_at = clock, NEVER, min(self._chores_at, clock)
            self._feed(inputs.Tick())
        messages = self._speak_to_devices(clock) + self._answers
        self._answers = []
        if messages and not self._chores_put_off and self._chores_at < clock + self._delays.chores_s:
            # Commands go out first, but a stream of them must not starve the chores.
            self._chores_at, self._chores_put_off = clock + self._delays.chores_s, True
        if messages or clock >= self._commit_at:
            self._commit()
        if clock >= min(self._chores_at, self.publisher.wake_at) or self._presence.must_speak:
            messages += self._do_chores(clock)
        if self.journal.is_dirty:
            self._commit_at = min(self._commit_at, clock + self._delays.commit_s)
        self._set_alarm_clock(clock)
        self.after_step()
        return messages

    def farewell(self, now: float, failure: BaseException | None = None) -> list[Message]:
        if not self._presence.established:
            return []
        extra = []
        if failure:
            text, name = str(failure), "controller_failed"
            extra = [
                Alarm(name=name, key=name, text=text, remedy="Mend the cause, then start the controller.")
            ]
        return [self.publisher.status(state="offline", extra=extra)]

    # Operators and the planner

    def ask(self, request: Request, now: float) -> Answer:
        """Carry out a request. The answer holds once `step` has run, or the journal has been committed."""
        self.clock(now)
        if request.action not in QUESTIONS:
            self._feed(request)
            ok, text = self.ledger.answers[request.id]
            if self.ledger.digests.get(request.id, request.digest) != request.digest:
                text = f"the id {quote(request.id)} was used for another request, which was answered: {text} "
                ok, text = False, text + "Nothing was done. Give this request an id of its own."
            return Answer(id=request.id, ok=ok, text=text)
        if request.action == "status":
            report = full_report(self.core) | {
                "alarms": [dict(alarm) for alarm in self.publisher.alarms.values()],
                "standstill": self.publisher.standstill,
            }
            return Answer(id=request.id, ok=True, text=report["state"], data=report)
        try:
            waits = why(self.core, str(request.part))
        except InputError as error:
            return Answer(id=request.id, ok=False, text=str(error))
        chain = [{"part": part, "text": wait.text, "cycle": wait.cycle} for part, wait in waits]
        return Answer(id=request.id, ok=True, text="\n".join(w.text for _, w in waits), data={"chain": chain})

    def planned(self, legs: Sequence[Leg] | None, now: float) -> None:
        """The planner's answer to the last task, or None if it failed."""
        assert self.replanning
        clock = self.clock(now)
        recorded = [] if legs is None else self._feed(self.replanning.proposal(legs))
        usable = any(isinstance(fact, facts.Planned | facts.Confirmed) for fact in recorded)
        if legs is not None and not usable:
            self.log.info("the new plan no longer fits the cell")
        self.replanning.answered(clock, usable=usable)
        self._chores_at = min(self._chores_at, clock + self._delays.chores_s)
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
            answer = Answer(
                id=parse(RequestId, message.payload, limits.REQUEST_BYTES).id, ok=False, text=str(error)
            )
        self._answers.append(Message(self._topics.answer, answer.model_dump_json(exclude_none=True).encode()))

    # Within

    def _route(self, topic: str) -> list[Adapter]:
        if (adapters := self._routes.get(topic)) is None:
            if len(self._routes) > 10_000:  # A flood of made-up topics.
                self._routes.clear()
            adapters = [
                a for a in self.adapters if any(matches(pattern, topic) for pattern in a.subscriptions)
            ]
            if len(topic) < 1000:
                self._routes[topic] = adapters
        return adapters

    def _ignore(self, source: str, cause: object) -> None:
        self.ignored.add(source, str(cause), self._clock)
        for device in self.ignored.devices_of(source):
            self._monitor.ignore(device, str(cause))

    def _remark(self, key: str) -> str | None:
        command = self.ledger.devices[key].command
        delay = self._adapter_of[key].delay(key) if self._monitor.is_live(key) else None
        cause = self.ignored.latest(key, self._clock, command.sent if command else NEVER)
        remarks = [delay.cause if delay else None, cause and f"a message from it was ignored: {cause}"]
        return "; ".join(filter(None, remarks)) or None

    def _hear_of_last_controller(self, message: Message) -> None:
        if not self._presence.established:
            self._check.hear_broker(message)

    def _heed_signs(self) -> None:
        """Not before it is clear that they are not those of a controller that is still running."""
        if self._presence.established and (signs := self._check.take_signs()):
            self._feed(inputs.Suspicion("journal", signs))

    def _report(self, report: Report) -> None:
        self._check.hear_device(report)
        self._heed_signs()
        try:
            seen = self._monitor.hear(report, self._clock)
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
            self._news += recorded
            self._chores_at = min(self._chores_at, clock + self._delays.chores_s)
            for listener in self.listeners:
                listener(clock, recorded)
            for fact in recorded:
                if isinstance(fact, facts.Sent):
                    self._adapter_of[fact.device].commanded(self.ledger.devices[fact.device], clock)
        return recorded

    def _stand_by(self) -> None:
        reason = self._presence.standby(self._clock)
        self._heed_signs()
        if reason is None and self.replanning and self.replanning.awaits_first:
            reason = PLANNING
        if reason != self.ledger.standby:
            self._feed(inputs.Standby(reason))

    def _speak_to_devices(self, clock: float) -> list[Message]:
        messages: list[Message] = []
        seq = None
        while (
            not self.ledger.standby and seq != self.journal.seq
        ):  # An adapter's step may report, and so command.
            seq = self.journal.seq
            for adapter in self.adapters:
                messages += adapter.step(clock)
        return messages

    def _commit(self) -> None:
        self.journal.commit()
        self._commit_at = NEVER

    def _do_chores(self, clock: float) -> list[Message]:
        news, self._news, self._chores_at = self._news, [], NEVER
        self._chores_put_off = False
        messages = self.publisher.tell(news, clock)
        if self._presence.may_publish:
            messages += self._check.messages(self.journal.seq)
        if messages:
            self._commit()
        self.journal.tidy(self.ledger, clock)
        if self.replanning and (task := self.replanning.review(news, clock)):
            self.log.info("planning", cause=task.cause, parts=len(task.situation.parts))
        self._tick_at = self.core.wake_at(self._ticked)
        if self.replanning:
            self._chores_at = self.replanning.wake_at
        return messages

    def _set_alarm_clock(self, clock: float) -> None:
        due = min(self._monitor.due, self._tick_at, self._chores_at, self._commit_at, self.publisher.wake_at)
        due = min(due, self._presence.wake_at(clock))
        if not self.ledger.standby:
            due = min(due, *(adapter.wake_at for adapter in self.adapters))
        self.wake_at = self._origin + due
        while self.wake_at - self._origin < due:  # Rounding must not wake us just before it is time.
            self.wake_at = math.nextafter(self.wake_at, NEVER)
