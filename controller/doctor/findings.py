"""From what the doctor has heard to what it says."""

import difflib
import heapq
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from cell_link.messages import Topics
from cell_link.node import Message
from cell_model.errors import quote
from cell_model.mapping.slot_mapping import STEP_PLACEHOLDERS
from controller.devices.adapter import Report
from controller.devices.monitor import SILENT_BEATS
from controller.doctor.listening import Chart, Doctor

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
    devices = [_of_device(chart, doctor.listened_s, seen, others) for chart in doctor.charts.values()]
    problems = [f"A message belongs to no device of this cell: {stray}" for stray in doctor.strays]
    if doctor.connections > 1:
        problems.append("The connection to the broker was lost meanwhile. Check the broker and the network.")
    notes = []
    if doctor.controller not in (None, "offline"):
        notes.append(f"A controller of this cell is on the broker, and is {quote(doctor.controller)}.")
    return Findings(cell.name, round(doctor.listened_s, 1), problems, notes, devices)


def own_topics(doctor: Doctor) -> set[str]:
    topics = Topics(doctor.cell.name)
    own = {topics.status, topics.alarm, topics.request, topics.answer, *doctor.subscriptions}
    for key, chart in doctor.charts.items():
        own.update(chart.topics, [topics.command(key)], _start_topics(chart))
    return own


def _start_topics(chart: Chart) -> list[str]:
    if chart.mapped is None:
        return []
    mapping = chart.mapped.mapping
    values = {**dict.fromkeys(STEP_PLACEHOLDERS, ""), **mapping.names}
    return [template.render(values).topic for template in (mapping.start, mapping.reset) if template]


def _of_device(
    chart: Chart, listened_s: float, seen: Mapping[str, int | None], others: Mapping[str, set[str]]
) -> DeviceFindings:
    mapped, last = chart.mapped, chart.last
    problems = [f"A message could not be read: {error.removesuffix('.')}." for error in chart.errors]
    problems += mapped.problems() if mapped else ()
    if chart.report:
        problems += [*_of_state(chart, chart.report), *_of_rhythm(chart, seen)]
    elif not problems:
        problems.append(_of_silence(chart, listened_s, others))
    problems += [
        f"The broker retains a message on {quote(topic)}, which the machine gets again whenever it "
        "connects. Clear it with an empty retained message."
        for topic in dict.fromkeys(_start_topics(chart))
        if seen.get(topic) is not None
    ]
    shown = last and last.payload[:_SHOWN_BYTES].decode(errors="replace")
    return DeviceFindings(
        device=chart.key,
        heard=bool(chart.report or chart.live_messages),
        topics=list(chart.topics),
        messages=chart.messages,
        last_message=f"{shown}{'...' * (len(last.payload) > _SHOWN_BYTES)}" if last else None,
        understood=_understood(chart),
        heartbeat_s=chart.heartbeat_s,
        longest_gap_s=round(chart.longest_gap_s, 2) if chart.report and chart.heartbeat_s else None,
        problems=problems,
        notes=list(mapped.notes()) if mapped else [],
    )


def _understood(chart: Chart) -> str | None:
    report, reading = chart.report, chart.mapped.reading if chart.mapped else None
    if report is None:
        return None
    if reading and report.status != "offline":
        meaning: str = "idle, or done after work" if reading.also_idle else reading.meaning
        meaning = "idle, or working once work has begun" if meaning == "waiting" else meaning
        return f"{reading.text} is not mapped" if meaning == "unknown" else f"{reading.text} means {meaning}"
    words: list[str] = [report.status]
    if chart.described:
        words.append(chart.described)
    elif report.command is not None:
        words.append(f"command {report.command} {report.phase or ''}".strip() if report.command else "idle")
    if report.sensor is not None:
        held = quote(report.sensor) if isinstance(report.sensor, str) else "a part"
        words.append(f"holds {held}" if report.sensor else "empty")
    return ", ".join(words) + (f" ({report.detail})" if report.detail else "")


def _of_state(chart: Chart, report: Report) -> Iterator[str]:
    reading = chart.mapped.reading if chart.mapped else None
    detail = f" ({report.detail})" if report.detail else ""
    if report.status == "offline":
        yield f"It is offline{detail}. Check its power and its network."
    # The doctor has sent no start, so to its adapter any work is a fault.
    elif report.status == "fault" and (reading is None or reading.meaning == "fault"):
        yield f"It reports a fault{detail}, so it gets no work. Clear the fault at the device."


def _of_rhythm(chart: Chart, seen: Mapping[str, int | None]) -> Iterator[str]:
    beat_s, gap_s = chart.heartbeat_s, chart.longest_gap_s
    if beat_s is None:
        yield from _of_store(chart, seen)
    elif gap_s > beat_s * _ALLOWANCE + _ALLOWANCE_S and chart.report and chart.report.status != "offline":
        changes = ", or set on_change = true if it reports only changes" if chart.mapped else ""
        yield (
            f"Its heartbeat is slow: {gap_s:.1f} s passed without a state, and the cell file allows "
            f"{beat_s:g} s. After {SILENT_BEATS * beat_s:g} s it counts as offline. "
            f"Make it report more often, or raise heartbeat{changes}."
        )


def last_change(chart: Chart) -> Message | None:
    """Of a machine that reports only changes. The broker should now retain it."""
    return chart.mapped.live if chart.mapped and chart.mapped.mapping.on_change else None


def _of_store(chart: Chart, seen: Mapping[str, int | None]) -> Iterator[str]:
    if chart.mapped is None or (live := last_change(chart)) is None:
        return
    before, stored = chart.mapped.retained, seen.get(live.topic)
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


def _of_silence(chart: Chart, listened_s: float, others: Mapping[str, set[str]]) -> str:
    if chart.mapped and (text := chart.mapped.missing_tag()):
        return text
    if chart.live_messages:
        return "Its messages were read, but none gave its state. Check that it publishes one."
    if chart.messages and chart.heartbeat_s:
        changes = " If it reports only changes, set on_change = true." if chart.mapped else ""
        text = f"Only a retained message came, which may be of any age. Check that it is running.{changes}"
    elif near := _near_miss(chart, others):
        return (
            f"Nothing came on {quote(near[0])}, but something publishes on {quote(near[1])}. "
            "If that is this device, correct the cell file or the device."
        )
    else:
        text = f"Nothing came on {quote(chart.topics[0])}. Check the device, the topic and the broker's ACL."
        if chart.heartbeat_s is None:
            text += " It reports only changes, so it must publish with the retain flag."
    if chart.heartbeat_s and listened_s < chart.heartbeat_s:
        text += f" Its heartbeat is {chart.heartbeat_s:g} s: give a longer --duration."
    return text


def _near_miss(chart: Chart, others: Mapping[str, set[str]]) -> tuple[str, str] | None:
    """One of its topics, and the most similar of those that nobody in the cell uses."""
    pairs = []
    for wanted in chart.mapped.mapping.topics if chart.mapped else chart.topics:
        levels = set(wanted.casefold().split("/"))
        # Comparing letters is slow, so only the topics with the most levels in common get that far.
        for topic in heapq.nlargest(30, others, key=lambda topic: len(others[topic] & levels)):
            likeness = difflib.SequenceMatcher(None, wanted.casefold(), topic.casefold()).ratio()
            nested = f"/{wanted}/".casefold() in f"/{topic}/".casefold()
            if likeness >= _LIKENESS or nested:
                pairs.append((-likeness, wanted, topic))
    return min(pairs)[1:] if pairs else None
