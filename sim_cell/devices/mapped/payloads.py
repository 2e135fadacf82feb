"""A mapping used backwards: writes the payloads that it reads, and knows the messages that it sends."""

import json
import re
from datetime import UTC, datetime, timedelta
from itertools import takewhile
from typing import Any

from cell_link.node import Message
from cell_link.topic_dots import slashed
from cell_model.mapping.readings import Meaning
from cell_model.mapping.slot_mapping import WORK_PLACEHOLDERS, SlotMapping
from cell_model.mapping.templates import Template, Values, as_text

_EPOCH = datetime(2026, 1, 1, tzinfo=UTC)
_MARK = "unjam0{}0mark"
_MARKS = re.compile('"?'.join(["", _MARK.format(f"({'|'.join(WORK_PLACEHOLDERS)}|parameters)"), ""]))
_ANY = ".{0,1200}?"
_GAPS = {"part": rf'{_ANY}-\d+"?', "step": r'"?\d+"?', "id": r'"?\d+"?', "position": r'"?\d+"?'}


def payload(
    mapping: SlotMapping,
    value: object,
    stamp_ms: int,
    *,
    good: bool = True,
    sequence: int = 0,
    instance: int = 0,
) -> bytes:
    if mapping.path is None:
        return as_text(value).encode()
    time = _EPOCH + timedelta(milliseconds=stamp_ms)
    is_mtconnect = str(mapping.preset).startswith("mtconnect")
    fields = {mapping.path: value}
    if mapping.quality:
        fields[mapping.quality] = mapping.good[0] if good else _bad_quality(mapping)
    if mapping.stamp:
        iso = time.strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        fields[mapping.stamp] = iso if is_mtconnect else round(time.timestamp() * 1000)
    if mapping.sequence and sequence:
        fields.setdefault(mapping.sequence, sequence)
    data: Any = dict(mapping.where) or None
    for path, content in fields.items():
        data = put(data, path.split("."), content)
    if mapping.preset == "mtconnect" and isinstance(data, dict):
        item = mapping.topics[0].rpartition("/")[2]
        data = {"dataItemId": item, "type": "EXECUTION", "category": "EVENT"} | data
    elif mapping.preset == "mtconnect-streams":
        device = {"ComponentStream": [{"component": "Path", "Events": {"Execution": [data]}}]}
        header = {"instanceId": instance} if instance else {}
        data = {
            "MTConnectStreams": {"jsonVersion": 2, "Header": header, "Streams": {"DeviceStream": [device]}}
        }
    elif mapping.where:
        data = {"timestamp": round(time.timestamp() * 1000), "values": [data]}
    return json.dumps(data).encode()


def _bad_quality(mapping: SlotMapping) -> object:
    return next(bad for bad in (False, "bad", "(bad)") if bad not in mapping.good)


def put(data: Any, keys: list[str], content: object) -> Any:
    if not keys:
        return content
    key, rest = keys[0], keys[1:]
    if not isinstance(data, dict) and key.isdecimal() and int(key) < 1000:
        items = [*(data if isinstance(data, list) else ())]
        items += [None] * (int(key) + 1 - len(items))
        items[int(key)] = put(items[int(key)], rest, content)
        return items
    table = data if isinstance(data, dict) else {}
    return table | {key: put(table.get(key), rest, content)}


def word_for(mapping: SlotMapping, *meanings: Meaning) -> object:
    """The first value of the first meaning that has one. Else a value that the mapping lacks."""
    usual = {"working": "Execute", "fault": "Held"}  # PackML's lists begin with states that pass quickly.
    for meaning in meanings:
        if values := mapping.values[meaning]:
            return usual[meaning] if usual.get(meaning) in values else values[0]
    return "(unmapped)"


class TemplateMatcher:
    """Recognises a template's messages for one slot, whatever the values that are not `known`."""

    def __init__(self, template: Template, mapping: SlotMapping, known: Values | None = None) -> None:
        marks = {word: _MARK.format(word.partition(".")[0]) for word in mapping.work_placeholders}
        model = template.render({**marks, **(known or mapping.names)})
        levels = model.topic.split("/")
        # Not "+", since RabbitMQ makes two levels of a value with a dot in it.
        fixed = list(takewhile(lambda level: not _MARKS.search(level), levels))
        self.subscription = model.topic if fixed == levels else "/".join([*fixed, "#"])
        pieces = _MARKS.split(f"{slashed(model.topic)}\n{model.payload.decode()}")
        self._words = pieces[1::2]
        self.fixed = sum(map(len, pieces[::2]))
        """How much of it is the same in every message."""
        gaps = [f"({_GAPS.get(word, _ANY)})" for word in self._words]
        self._pattern = re.compile(
            "".join(re.escape(text) + gap for text, gap in zip(pieces[::2], [*gaps, ""], strict=True))
        )

    def words(self, message: Message) -> dict[str, str] | None:
        """What stands in the place of each placeholder. None for any other message."""
        found = self._pattern.fullmatch(
            f"{slashed(message.topic)}\n{message.payload.decode(errors='replace')}"
        )
        return found and {
            word: text.strip('"') for word, text in zip(self._words, found.groups(), strict=True)
        }
