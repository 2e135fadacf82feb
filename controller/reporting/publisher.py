"""Writes the log, the status topic and the alarm topic."""

from collections import Counter
from collections.abc import MutableMapping, Sequence

from pydantic_core import to_json

from cell_link.logs import Log
from cell_link.messages import Alarm, Topics
from cell_link.node import NEVER, Message
from cell_model.errors import number
from controller.core import facts
from controller.core.alarms import NOTICES, alarms
from controller.core.core import Core
from controller.devices.monitor import SILENT_BEATS
from controller.presence import Presence
from controller.reporting.alarm_topic import AlarmTopic
from controller.reporting.ignored_messages import IgnoredMessages
from controller.reporting.report import counts, state_of
from controller.reporting.standstill import standstill
from controller.reporting.tasks import open_tasks
from controller.reporting.timings import compare
from controller.reporting.why import refusal_text
from controller.storage.event_text import describe

STATUS_ALARMS = 100
STANDSTILL_BEATS = 12
"""Long enough for an operator who has held or disabled something to finish a short task."""


class Publisher:
    def __init__(
        self,
        core: Core,
        presence: Presence,
        ignored: IgnoredMessages,
        notes: MutableMapping[str, str],
        log: Log,
    ) -> None:
        self.alarms: dict[str, Alarm] = {}
        self.raised: Counter[str] = Counter()
        self.state = "starting"
        self.standstill: str | None = None
        """Why nothing is under way, though there is work and no pause."""
        self.headline = ""
        """The state, the counts and the alarms, in a line."""
        self.refused = 0
        self.wake_at = NEVER
        self._core = core
        self._presence = presence
        self._ignored = ignored
        self._log = log
        self._topics = Topics(core.cell.name)
        self.alarm_topic = AlarmTopic(self._topics.alarm, notes, SILENT_BEATS * core.cell.spec.heartbeat)
        self._told: tuple[object, ...] = ()
        self._refusals: dict[str, str] = {}
        self._differing: set[str] = set()

    def messages(self, news: Sequence[facts.Fact], now: float) -> list[Message]:
        core, presence = self._core, self._presence
        for fact in news:
            self._log_fact(fact)
        self._log_refusals()
        beat, messages = now >= self.wake_at or presence.status_due, []
        if news or beat:
            self._review_alarms(now)
            if presence.may_publish:
                knows_all = all(device.trouble != "unheard" for device in core.ledger.devices.values())
                messages = self.alarm_topic.messages(self.alarms, now, knows_all=knows_all)
        work = ([task.id for task in core.ledger.tasks()], dict(core.ledger.families))
        summary = (state_of(core), counts(core.ledger), list(self.alarms), self.standstill is None, work)
        if beat or summary != self._told:
            if summary[0] != self.state:
                self._log.info(summary[0], **summary[1])
            self.state, self.headline = summary[0], self._headline(summary[0], summary[1])
            self._told, presence.status_due = summary, False
            # A newcomer must not replace the retained status of a controller that may be running.
            messages.append(self.status(retain=presence.established))
        if beat:
            self.wake_at = now + core.cell.spec.heartbeat
            self._ignored.end_beat(now)
        return messages

    def status(
        self, *, retain: bool = True, state: str | None = None, extra: Sequence[Alarm] = ()
    ) -> Message:
        status: dict[str, object] = {
            "state": state or (state_of(self._core) if self._presence.established else "starting"),
            "controller": self._presence.id,
            "parts": counts(self._core.ledger),
            "alarms": [*extra, *self.alarms.values()][:STATUS_ALARMS],
        }
        if stock := self._core.ledger.stock:
            status["stock"] = {place: each.left for place, each in stock.items()}
        if self._core.cell.needs_people:
            status["tasks"] = open_tasks(self._core.context)
        if self._core.cell.setups:
            status["families"] = self._core.ledger.families
        if self._core.cell.calendars:
            status["began"] = self._core.ledger.began
        if self.standstill and not state:
            status["standstill"] = self.standstill
        return Message(self._topics.status, to_json(status, exclude_none=True), retain)

    def _headline(self, state: str, parts: dict[str, int]) -> str:
        line = f"{state}: " + ", ".join(f"{n} {name.replace('_', ' ')}" for name, n in parts.items())
        still = [f"STANDING STILL: {self.standstill}"] if self.standstill else []
        return "; ".join([line, *still, *(f"ALARM {a.name}: {a.text}" for a in self.alarms.values())])

    def _review_alarms(self, now: float) -> None:
        core, before = self._core, self.alarms
        self.alarms = alarms(core.cell, core.ledger, core.remarks)
        self.alarms |= {alarm.key: alarm for alarm in self._ignored.alarms(now)}
        still = standstill(core)
        if still and not self.standstill:
            self._log.info("standing still", cause=still.cause)
        self.standstill = still.cause if still else None
        has_lasted = now >= core.ledger.stirred + STANDSTILL_BEATS * core.cell.spec.heartbeat
        is_unexplained = all(alarm.name in NOTICES for alarm in self.alarms.values())
        if still and not still.is_planned and has_lasted and is_unexplained:
            text, remedy = f"Nothing moves. {still.cause}.", "End that wait, or run `unjam ctl pause`."
            self.alarms["standstill"] = Alarm(name="standstill", key="standstill", text=text, remedy=remedy)
        self.alarm_topic.note(self.alarms)
        for alarm in (alarm for key, alarm in before.items() if key not in self.alarms):
            self._log.info("alarm ended", alarm=alarm.name, device=alarm.device, part=alarm.part)
        for alarm in (alarm for key, alarm in self.alarms.items() if key not in before):
            self.raised[alarm.name] += 1
            say = self._log.warning if alarm.name in NOTICES else self._log.error
            say("alarm", alarm=alarm.name, text=alarm.text, remedy=alarm.remedy)

    def _log_fact(self, fact: facts.Fact) -> None:
        if isinstance(fact, facts.MoveSent | facts.Removed):
            self._refusals.pop(fact.part, None)
        if line := describe(fact):
            self._log.info(line.event, **line.fields())
        what = None
        if isinstance(fact, facts.StepDone):
            what = f"{fact.product} step {fact.number}"
        elif isinstance(fact, facts.Delivered) and self._core.cell.has_transport_times:
            what = f"from {fact.source} to {fact.target}"
        if what in self._core.ledger.timings and what not in self._differing:
            timing = compare(self._core.ledger, str(what))
            if timing.differs:
                self._differing.add(timing.what)
                self._log.warning(
                    "a measured time differs from the cell file",
                    what=what,
                    stated=number(timing.stated),
                    measured=f"{timing.measured:.4g}",
                    samples=timing.samples,
                )

    def _log_refusals(self) -> None:
        refusals = self._core.dispatcher.refusals
        for part, (target, refusal) in refusals.items():
            if self._refusals.get(part) != refusal.reason:
                self._refusals[part] = refusal.reason
                self.refused += 1
                self._log.info("refused", part=part, reason=refusal_text(self._core, part, target, refusal))
        refusals.clear()
        if len(self._refusals) > 10_000:  # Parts that were refused and then cancelled.
            self._refusals.clear()
