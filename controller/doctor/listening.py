"""The doctor's two nodes. Neither has a last will, and neither ever returns a message to publish."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, field

from cell_link.connections.exchange import news_topic, read_news
from cell_link.logs import silent
from cell_link.messages import ControllerStatus, Topics, parse
from cell_link.node import Message, Node
from cell_model.cell.model import Cell
from cell_model.errors import InputError
from controller.core.ledger import Ledger
from controller.devices.adapter import AdapterHost, Report
from controller.devices.adapters import AdapterRouter
from controller.doctor.mapped import MappedRecord, remember
from controller.doctor.signals import ConnectionRecord, SignalRecord

SCANNED_TOPICS = 10_000
_TOPIC_LENGTH = 300


@dataclass
class DeviceRecord:
    """All that has been heard of one device."""

    key: str
    topics: Sequence[str]
    heartbeat_s: float | None
    mapped: MappedRecord | None
    signals: SignalRecord | None = None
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


class TopicScanner(_Listener):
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
        host = AdapterHost(cell, Ledger.empty(cell), {}, self._report, lambda _: False, silent())
        self._router = router = AdapterRouter(host)
        self.records: dict[str, DeviceRecord] = {}
        self.plcs = {news_topic(name): ConnectionRecord(each) for name, each in cell.connections.items()}
        for key in host.ledger.devices:
            self.records[key] = record = DeviceRecord(key, router.topics[key], router.heartbeats[key], None)
            if (mapping := cell.mapped_devices.get(key)) and mapping.signals:
                record.signals = SignalRecord(
                    cell, mapping, self.plcs.get(news_topic(mapping.connection or ""))
                )
            elif mapping:
                record.mapped = MappedRecord(mapping)
        self._by_topic: dict[str, list[DeviceRecord]] = {}
        for record in self.records.values():
            for topic in record.topics:
                self._by_topic.setdefault(topic, []).append(record)
        self._status = Topics(cell.name).status
        self.subscriptions = list(dict.fromkeys([self._status, *router.subscriptions]))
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
            for record in self.records.values():
                record.reported_at = now
        else:
            self.close(now)

    def close(self, now: float) -> None:
        """The end of a connection, up to which silence counts."""
        if self._linked_at is not None:
            self.listened_s, self._linked_at = self.listened_s + now - self._linked_at, None
            for record in self.records.values():
                record.longest_gap_s = max(record.longest_gap_s, now - record.reported_at)

    def receive(self, message: Message, now: float) -> None:
        if not message.payload:
            return
        self._now = now
        if plc := self.plcs.get(message.topic):
            plc.receive(read_news(message))
        records = self._by_topic.get(message.topic, [])
        for each in self.records.values() if plc else records:
            if each.signals:
                each.signals.receive(message)
        if plc:
            return
        MappedRecord.show([record.mapped for record in records if record.mapped], message)
        for record in records:
            if record.mapped is None or record.mapped.was_meant:
                record.messages, record.last = record.messages + 1, message
                record.live_messages += not message.retain
        try:
            if message.topic == self._status and not message.retain:
                self.controller = parse(ControllerStatus, message.payload, 1 << 20).state
            for adapter in self._router.adapters_for(message.topic):
                adapter.receive(message, now)
        except InputError as error:
            for record in records:
                if record.mapped is None:
                    remember(record.errors, str(error))
            if not records:
                remember(self.strays, f"{message.topic[:_TOPIC_LENGTH]}: {error}")

    def _report(self, report: Report) -> None:
        record = self.records[report.device]
        record.longest_gap_s = max(record.longest_gap_s, self._now - record.reported_at)
        record.report, record.reported_at = report, self._now
        record.described = self._router.adapter_of[report.device].describe(report.device)
