"""Tells the world: the log, the status topic and the alarm topic."""

from collections import Counter
from collections.abc import Sequence

from pydantic_core import to_json

from cell_model.errors import number
from cell_model.logs import Log
from cell_model.messages import Alarm, Topics
from cell_model.node import NEVER, Message
from controller.core import facts
from controller.core.alarms import alarms
from controller.core.core import Core
from controller.core.why import refusal_text
from controller.presence import Presence
from controller.report import counts, state_of
from controller.story import describe
from controller.timings import compare

STATUS_ALARMS = 100
_COMPLAINTS_PER_BEAT = 20


class Crier:
    def __init__(self, core: Core, presence: Presence, log: Log) -> None:
        self.alarms: dict[str, Alarm] = {}
        self.raised: Counter[str] = Counter()
        self.state = "starting"
        self.headline = ""
        """The state, the counts and the alarms, in a line."""
        self.ignored = 0
        self.refused = 0
        self.wake_at = NEVER
        self._core = core
        self._presence = presence
        self._log = log
        self._topics = Topics(core.cell.name)
        self._told: tuple[object, ...] = ()
        self._refusals: dict[str, str] = {}
        self._differing: set[str] = set()
        self._complaints = 0

    def complain(self, topic: str, cause: object) -> None:
        """Log an ignored message, but not each one of a flood."""
        self.ignored += 1
        self._complaints += 1
        if self._complaints <= _COMPLAINTS_PER_BEAT:
            self._log.warning("message ignored", topic=topic[:200], cause=str(cause))

    def tell(self, news: Sequence[facts.Fact], now: float) -> list[Message]:
        core, presence = self._core, self._presence
        for fact in news:
            self._log_fact(fact)
        self._log_refusals()
        messages = self._alarm_changes() if news else []
        beat = now >= self.wake_at or presence.must_speak
        summary = (state_of(core), counts(core.ledger), list(self.alarms))
        if beat or summary != self._told:
            if summary[0] != self.state:
                self._log.info(summary[0], **summary[1])
            self.state, self.headline = summary[0], self._headline(summary[0], summary[1])
            self._told, presence.must_speak = summary, False
            # A newcomer must not replace the retained status of a controller that may be running.
            messages.append(self.status(retain=presence.established))
        if beat:
            self.wake_at = now + core.cell.spec.heartbeat
            if self._complaints > _COMPLAINTS_PER_BEAT:
                self._log.warning("more messages ignored", count=self._complaints - _COMPLAINTS_PER_BEAT)
            self._complaints = 0
        return messages

    def status(
        self, *, retain: bool = True, state: str | None = None, extra: Sequence[Alarm] = ()
    ) -> Message:
        status = {
            "state": state or (state_of(self._core) if self._presence.established else "starting"),
            "controller": self._presence.id,
            "parts": counts(self._core.ledger),
            "alarms": [*extra, *self.alarms.values()][:STATUS_ALARMS],
        }
        return Message(self._topics.status, to_json(status, exclude_none=True), retain)

    def _headline(self, state: str, parts: dict[str, int]) -> str:
        line = f"{state}: " + ", ".join(f"{n} {name.replace('_', ' ')}" for name, n in parts.items())
        return "; ".join([line, *(f"ALARM {alarm.name}: {alarm.text}" for alarm in self.alarms.values())])

    def _alarm_changes(self) -> list[Message]:
        before, self.alarms = self.alarms, alarms(self._core.cell, self._core.ledger)
        changes = [(alarm, False) for key, alarm in before.items() if key not in self.alarms]
        changes += [(alarm, True) for key, alarm in self.alarms.items() if key not in before]
        for alarm, active in changes:
            if active:
                self.raised[alarm.name] += 1
                say = self._log.warning if alarm.name == "plan_dead" else self._log.error  # It needs nobody.
                say("alarm", alarm=alarm.name, text=alarm.text, remedy=alarm.remedy)
            else:
                self._log.info("alarm ended", alarm=alarm.name, device=alarm.device, part=alarm.part)
        return [
            Message(self._topics.alarm, to_json(alarm.model_dump(exclude_none=True) | {"active": active}))
            for alarm, active in changes
        ]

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
