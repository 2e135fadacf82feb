"""The doctor's two nodes. Neither has a last will, and neither ever returns a message to publish."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field

from cell_link.logs import silent
from cell_link.messages import ControllerStatus, Topics, parse
from cell_link.node import Message, Node, matches
from cell_model.cell.model import Cell
from cell_model.errors import InputError
from controller.core.ledger import Ledger
from controller.devices.adapter import Report, Site
from controller.devices.adapters import make_adapters
from controller.doctor.mapped import MappedChart, remember

SCANNED_TOPICS = 10_000
_TOPIC_LENGTH = 300


@dataclass
class Chart:
    """All that has been heard of one device."""

    key: str
    topics: Sequence[str]
    heartbeat_s: float | None
    mapped: MappedChart | None
    messages: int = 0
    live_messages: int = 0
    last: Message | None = None
    report: Report | None = None
    described: str | None = None
    reported_at: float = 0
    longest_gap_s: float = 0
    errors: list[str] = field(default_factory=list)


class _Listener(Node):
    def __init__(self) -> None:
        self.client_id = f"unjam-doctor-{secrets.token_hex(5)}"

    def link(self, now: float, up: bool) -> None:
        pass

    def step(self, now: float) -> list[Message]:
        return []


class Scout(_Listener):
    """Notes which topics are in use, and which of them have a retained message."""

    def __init__(self, subscriptions: Sequence[str], expected_topics: Sequence[str] = ()) -> None:
        super().__init__()
        self.subscriptions, self.expected_topics = subscriptions, expected_topics
        self.seen: dict[str, int | None] = {}
        """By topic, the hash of the retained payload."""

    def receive(self, message: Message, now: float) -> None:
        topic = message.topic
        if topic in self.seen or (len(self.seen) < SCANNED_TOPICS and len(topic) <= _TOPIC_LENGTH):
            self.seen[topic] = hash(message.payload) if message.retain else self.seen.get(topic)


class Doctor(_Listener):
    """Feeds the real adapters. They are never stepped and no device counts as live, so they send nothing."""

    def __init__(self, cell: Cell) -> None:
        super().__init__()
        self.cell = cell
        site = Site(cell, Ledger.empty(cell), {}, self._report, lambda _: False, silent())
        self._adapters = make_adapters(site)
        self._adapter_of = {key: adapter for adapter in self._adapters for key in adapter.heartbeats}
        charts = {}
        for adapter in self._adapters:
            for key, heartbeat_s in adapter.heartbeats.items():
                kind, _, name = key.partition("/")
                mapping = cell.mappings.get(name) if kind == "machine" else None
                charts[key] = Chart(
                    key, adapter.topics(key), heartbeat_s, MappedChart(mapping) if mapping else None
                )
        self.charts = {key: charts[key] for key in site.ledger.devices}
        self._by_topic: dict[str, list[Chart]] = {}
        for chart in self.charts.values():
            for topic in chart.topics:
                self._by_topic.setdefault(topic, []).append(chart)
        self._status = Topics(cell.name).status
        topics = (topic for adapter in self._adapters for topic in adapter.subscriptions)
        self.subscriptions = list(dict.fromkeys([self._status, *topics]))
        self.expected_topics = list(self._by_topic)
        self.strays: list[str] = []
        """What was wrong with messages that belong to no device."""
        self.controller: str | None = None
        """The state of a controller that was heard live."""
        self.connections = 0
        self.listened_s = 0.0
        self._linked_at: float | None = None
        self._now = 0.0

    def link(self, now: float, up: bool) -> None:
        if up:
            self.connections, self._linked_at = self.connections + 1, now
            for chart in self.charts.values():
                chart.reported_at = now
        else:
            self.close(now)

    def close(self, now: float) -> None:
        """The end of a connection, up to which silence counts."""
        if self._linked_at is not None:
            self.listened_s, self._linked_at = self.listened_s + now - self._linked_at, None
            for chart in self.charts.values():
                chart.longest_gap_s = max(chart.longest_gap_s, now - chart.reported_at)

    def receive(self, message: Message, now: float) -> None:
        if not message.payload:
            return
        self._now = now
        charts = self._by_topic.get(message.topic, [])
        MappedChart.show([chart.mapped for chart in charts if chart.mapped], message)
        for chart in charts:
            if chart.mapped is None or chart.mapped.was_meant:
                chart.messages, chart.last = chart.messages + 1, message
                chart.live_messages += not message.retain
        try:
            if message.topic == self._status and not message.retain:
                self.controller = parse(ControllerStatus, message.payload, 1 << 20).state
            for adapter in self._adapters:
                if any(matches(pattern, message.topic) for pattern in adapter.subscriptions):
                    adapter.receive(message, now)
        except InputError as error:
            for chart in charts:
                if chart.mapped is None:
                    remember(chart.errors, str(error))
            if not charts:
                remember(self.strays, f"{message.topic[:_TOPIC_LENGTH]}: {error}")

    def _report(self, report: Report) -> None:
        chart = self.charts[report.device]
        chart.longest_gap_s = max(chart.longest_gap_s, self._now - chart.reported_at)
        chart.report, chart.reported_at = report, self._now
        chart.described = self._adapter_of[report.device].describe(report.device)
