"""From what the doctor has heard to what it says."""

import difflib
import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

from cell_link.messages import Topics
from cell_link.node import Message
from cell_model.errors import quote
from cell_model.mapping.templates import Template
from controller.devices.adapter import Report
from controller.devices.monitor import SILENT_BEATS
from controller.doctor.listening import DeviceRecord, Doctor
from controller.doctor.signals import SignalFindings, SignalRecord

_SHOWN_BYTES = 200
_LIKENESS = 0.8
_ALLOWANCE, _ALLOWANCE_S = 1.2, 0.25
"""A heartbeat may come this much late, as it does on any network."""


@dataclass(frozen=True)
class DeviceFindings:
    device: str
    heard: bool
    topics: list[str]
    messages: int
    last_message: str | None
    understood: str | None
    heartbeat_s: float | None
    longest_gap_s: float | None
    problems: list[str]
    notes: list[str]
    signals: list[SignalFindings] = field(default_factory=list)


@dataclass(frozen=True)
class Findings:
    cell: str
    listened_s: float
    problems: list[str]
    notes: list[str]
    devices: list[DeviceFindings]

    @property
    def ok(self) -> bool:
        return not self.problems and not any(device.problems for device in self.devices)


def examine(doctor: Doctor, seen: Mapping[str, int | None]) -> Findings:
    """`seen` has the topics in use on the broker, each with the hash of what is retained there."""
    cell, own = doctor.cell, own_topics(doctor)
    others = {topic: set(topic.casefold().split("/")) for topic in seen if topic not in own}
    devices = [
        _of_signals(record, record.signals, others)
        if record.signals
        else _of_device(record, doctor.listened_s, seen, others)
        for record in doctor.records.values()
    ]
    problems = [f"A message belongs to no device of this cell: {stray}" for stray in doctor.strays]
    problems += (text for plc in doctor.plcs.values() for text in plc.problems(doctor.listened_s))
    if doctor.connections > 1:
        problems.append("The connection to the broker was lost meanwhile. Check the broker and the network.")
    notes = []
    if doctor.controller not in (None, "offline"):
        notes.append(f"A controller of this cell is on the broker, and is {quote(doctor.controller)}.")
    return Findings(cell.name, round(doctor.listened_s, 1), problems, notes, devices)


def own_topics(doctor: Doctor) -> set[str]:
    topics = Topics(doctor.cell.name)
    own = {topics.status, topics.alarm, topics.request, topics.answer, *doctor.subscriptions}
    for key, record in doctor.records.items():
        own.update(record.topics, [topics.command(key)], _start_topics(record))
    return own


def _start_topics(record: DeviceRecord) -> list[str]:
    if record.mapped is None:
        return []
    mapping = record.mapped.mapping
    values = {**dict.fromkeys(mapping.work_placeholders, ""), **mapping.names}
    return [each.render(values).topic for each in mapping.instructions.values() if isinstance(each, Template)]


def _of_signals(
    record: DeviceRecord, signals: SignalRecord, others: Mapping[str, set[str]]
) -> DeviceFindings:
    problems = [f"A message could not be read: {error.removesuffix('.')}." for error in record.errors]
    notes = list(signals.notes())
    if not record.messages and (near := _near_miss(record, others)):
        notes.append(f"Nothing came on {quote(near[0])}, but something publishes on {quote(near[1])}.")
    return DeviceFindings(
        device=record.key,
        heard=bool(signals.values),
        topics=list(record.topics),
        messages=record.messages,
        last_message=None,
        understood=signals.understood(),
        heartbeat_s=record.heartbeat_s,
        longest_gap_s=None,
        problems=[*problems, *signals.problems()],
        notes=notes,
        signals=signals.signals(),
    )


def _of_device(
    record: DeviceRecord, listened_s: float, seen: Mapping[str, int | None], others: Mapping[str, set[str]]
) -> DeviceFindings:
    mapped, last = record.mapped, record.last
    problems = [f"A message could not be read: {error.removesuffix('.')}." for error in record.errors]
    problems += mapped.problems() if mapped else ()
    if record.report:
        problems += [*_of_state(record, record.report), *_of_rhythm(record, seen)]
    elif not problems:
        problems.append(_of_silence(record, listened_s, others))
    problems += [
        f"The broker retains a message on {quote(topic)}, which the machine gets again whenever it "
        "connects. Clear it with an empty retained message."
        for topic in dict.fromkeys(_start_topics(record))
        if seen.get(topic) is not None
    ]
    shown = last and last.payload[:_SHOWN_BYTES].decode(errors="replace")
    return DeviceFindings(
        device=record.key,
        heard=bool(record.report or record.live_messages),
        topics=list(record.topics),
        messages=record.messages,
        last_message=f"{shown}{'...' * (len(last.payload) > _SHOWN_BYTES)}" if last else None,
        understood=_understood(record),
        heartbeat_s=record.heartbeat_s,
        longest_gap_s=round(record.longest_gap_s, 2) if record.report and record.heartbeat_s else None,
        problems=problems,
        notes=list(mapped.notes()) if mapped else [],
    )


def _understood(record: DeviceRecord) -> str | None:
    report, reading = record.report, record.mapped.reading if record.mapped else None
    if report is None:
        return None
    if reading and report.status != "offline":
        meaning: str = "idle, or done after work" if reading.also_idle else reading.meaning
        meaning = "idle, or working once work has begun" if meaning == "waiting" else meaning
        return f"{reading.text} is not mapped" if meaning == "unknown" else f"{reading.text} means {meaning}"
    words: list[str] = [report.status]
    if record.described:
        words.append(record.described)
    elif report.command is not None:
        words.append(f"command {report.command} {report.phase or ''}".strip() if report.command else "idle")
    if report.sensor is not None:
        held = quote(report.sensor) if isinstance(report.sensor, str) else "a part"
        words.append(f"holds {held}" if report.sensor else "empty")
    return ", ".join(words) + (f" ({report.detail})" if report.detail else "")


def _of_state(record: DeviceRecord, report: Report) -> Iterator[str]:
    reading = record.mapped.reading if record.mapped else None
    detail = f" ({report.detail})" if report.detail else ""
    if report.status == "offline":
        yield f"It is offline{detail}. Check its power and its network."
    # The doctor has sent no start, so to its adapter any work is a fault.
    elif report.status == "fault" and (reading is None or reading.meaning == "fault"):
        yield f"It reports a fault{detail}, so it gets no work. Clear the fault at the device."


def _of_rhythm(record: DeviceRecord, seen: Mapping[str, int | None]) -> Iterator[str]:
    beat_s, gap_s = record.heartbeat_s, record.longest_gap_s
    if beat_s is None:
        yield from _of_store(record, seen)
    elif gap_s > beat_s * _ALLOWANCE + _ALLOWANCE_S and record.report and record.report.status != "offline":
        changes = ", or set on_change = true if it reports only changes" if record.mapped else ""
        yield (
            f"Its heartbeat is slow: {gap_s:.1f} s passed without a state, and the cell file allows "
            f"{beat_s:g} s. After {SILENT_BEATS * beat_s:g} s it counts as offline. "
            f"Make it report more often, or raise heartbeat{changes}."
        )


def last_change(record: DeviceRecord) -> Message | None:
    """Of a machine that reports only changes. The broker should now retain it."""
    return record.mapped.live if record.mapped and record.mapped.mapping.on_change else None


def _of_store(record: DeviceRecord, seen: Mapping[str, int | None]) -> Iterator[str]:
    if record.mapped is None or (live := last_change(record)) is None:
        return
    before, stored = record.mapped.retained, seen.get(live.topic)
    if stored is None:
        yield (
            "It reports only changes and the broker retains none, so a controller that starts would "
            "not know its state. Make it publish with the retain flag."
        )
    elif before and stored == hash(before.payload) != hash(live.payload):
        yield (
            "The broker retains an old state of it, which a controller that starts would take for the "
            "present one. Make it publish every state with the retain flag."
        )


def _of_silence(record: DeviceRecord, listened_s: float, others: Mapping[str, set[str]]) -> str:
    if record.mapped and (text := record.mapped.missing_tag()):
        return text
    if record.live_messages:
        return "Its messages were read, but none gave its state. Check that it publishes one."
    if record.messages and record.heartbeat_s:
        changes = " If it reports only changes, set on_change = true." if record.mapped else ""
        text = f"Only a retained message came, which may be of any age. Check that it is running.{changes}"
    elif near := _near_miss(record, others):
        return (
            f"Nothing came on {quote(near[0])}, but something publishes on {quote(near[1])}. "
            "If that is this device, correct the cell file or the device."
        )
    else:
        text = f"Nothing came on {quote(record.topics[0])}. Check the device, the topic and the broker's ACL."
        if record.heartbeat_s is None:
            text += " It reports only changes, so it must publish with the retain flag."
    if record.heartbeat_s and listened_s < record.heartbeat_s:
        text += f" Its heartbeat is {record.heartbeat_s:g} s: give a longer --duration."
    return text


def _near_miss(record: DeviceRecord, others: Mapping[str, set[str]]) -> tuple[str, str] | None:
    """One of its topics, and the most similar of those that nobody in the cell uses."""
    pairs = []
    for wanted in record.mapped.mapping.topics if record.mapped else record.topics:
        levels = set(wanted.casefold().split("/"))
        # Comparing letters is slow, so only the topics with the most levels in common get that far.
        for topic in heapq.nlargest(30, others, key=lambda topic: len(others[topic] & levels)):
            likeness = difflib.SequenceMatcher(None, wanted.casefold(), topic.casefold()).ratio()
            nested = f"/{wanted}/".casefold() in f"/{topic}/".casefold()
            if likeness >= _LIKENESS or nested:
                pairs.append((-likeness, wanted, topic))
    return min(pairs)[1:] if pairs else None
