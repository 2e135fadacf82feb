"""Mappings: what is refused, how payloads are read, and that values stay data."""

import json
import re
from urllib.parse import unquote

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cell_link.node import Message
from cell_model.cell.build import build_cell
from cell_model.errors import InputError
from cell_model.mapping.slot_mapping import DecodedPayload
from cell_model.mapping.templates import Template
from tests.helpers import small_cell
from unjam.soak.mappings import MAPPINGS

BARE = {"topic": "m", "idle": [0], "working": [1], "done": [2]}
START = {"topic": "go", "payload": 1}
PACKML = {"preset": "packml", "prefix": "p"}


def cell_with(mapping, route="M", **machine):
    return small_cell({"P": route}, machines={"M": {"mapping": mapping, **machine}})


def read(mapping, payload):
    data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
    return [reading.meaning for reading in cell_with(mapping).mappings["M"].read(DecodedPayload(data))]


def nested(depth):
    return [nested(depth - 1)] if depth else 1


@pytest.mark.parametrize(
    ("mapping", "message"),
    [
        ({}, 'the key "topic" is missing'),
        (BARE | {"idel": [3]}, 'unknown key "idel". Did you mean "idle"?'),
        (BARE | {"start": {"topic": "go", "paylod": 1}}, 'Did you mean "payload"?'),
        (BARE | {"done": []}, "no value means done"),
        (BARE | {"done": 2}, "Write a list"),
        (BARE | {"done": [[2]]}, "found a list"),
        (BARE | {"done": [float("nan")]}, "a finite number"),
        (BARE | {"done": [" "]}, "an empty value"),
        (BARE | {"fault": ["1"]}, '"1" means both working and fault'),
        (BARE | {"topic": "m/+"}, "wildcard"),
        (BARE | {"topic": "m\0"}, "invisible"),
        (BARE | {"topic": "$SYS/m"}, "the broker's own"),
        (BARE | {"topic": "m" * 1001}, "limit of 1,000"),
        (BARE | {"topic": "m/{part}"}, 'topic: no placeholder named "part"'),
        (BARE | {"topic": "unjam/small/status"}, "the cell's own topics"),
        (BARE | {"will": {"topic": "#", "payload": 0}}, "will: .* wildcard"),
        (BARE | {"quality": "q"}, 'Add "path"'),
        (BARE | {"path": "v", "good": [1]}, '"quality"'),
        (BARE | {"reset": START}, 'Add "start"'),
        (BARE | {"start": START, "reset": START}, "the same message"),
        (BARE | {"start": {"topic": "m", "payload": 1}}, "would hear itself"),
        (BARE | {"start": {"topic": "go", "payload": ["{prat}"]}}, 'Did you mean "part"?'),
        (BARE | {"start": {"topic": "go", "payload": '{"p": "{part}"}'}}, "JSON written as text"),
        (BARE | {"start": {"topic": "go", "payload": nested(11)}}, "10 levels"),
        (BARE | {"start": {"topic": "go", "payload": "{program}"}}, 'step 1 of "P" has none'),
        (BARE | {"start": START, "programs": {"Q": 1}}, 'no product named "Q"'),
        (BARE | {"start": START, "programs": {"P": 1}}, "no message uses them"),
        (BARE | {"tag": "t"}, 'belongs to the preset "gateway"'),
        ({"preset": "pack-ml"}, "Write 'packml'"),
        ({"preset": "mtconnect", "device": "d"}, 'needs the key "item"'),
        ({"preset": "gateway", "tag": "t"}, "no value means idle"),
        (PACKML | {"self_starting": True, "start": START}, "Remove start"),
    ],
)
def test_a_bad_mapping_is_refused_with_its_place_and_cause(mapping, message):
    with pytest.raises(InputError, match=rf"^machines\.M\.mapping.*{message}"):
        cell_with(mapping)


@pytest.mark.parametrize(
    ("mapping", "clash"),
    [
        (BARE, "reads the same value"),
        (BARE | {"topic": "{slot}", "start": START}, "has the same start message"),
    ],
)
def test_two_slots_may_not_share_a_state_or_a_start(mapping, clash):
    with pytest.raises(InputError, match=re.escape(f"M.2 {clash} as M.1")):
        cell_with(mapping, capacity=2)


def test_a_self_starting_machine_cannot_have_two_steps_in_a_row():
    with pytest.raises(InputError, match='steps 1 and 2 of "P" are both on it'):
        cell_with(PACKML | {"self_starting": True}, route="M M")


@pytest.mark.parametrize("kind", MAPPINGS)
def test_a_mapping_survives_the_journal_and_leaves_the_fingerprint_alone(kind):
    cell = cell_with(MAPPINGS[kind], capacity=2)
    again = build_cell(json.loads(cell.spec.model_dump_json(exclude_defaults=True)))
    assert (again.spec, again.mappings) == (cell.spec, cell.mappings)
    assert cell.fingerprint == small_cell({"P": "M"}, machines={"M": {"capacity": 2}}).fingerprint


@pytest.mark.parametrize(
    ("payload", "meaning"),
    [
        *((spelt, "working") for spelt in (b"6", b"6.0", b'"6"', b"Execute", b" EXECUTE\n", b'"execute"')),
        *((spelt, "unknown") for spelt in (b"170", b"Complet", b"true", b"[17]", b"null", b"\xff", b"NaN")),
        (b"4", "idle"),
        (b"17", "done"),
        (b"Completing", "working"),
        (b"Aborted", "fault"),
    ],
)
def test_packml_is_read_by_name_or_number(payload, meaning):
    assert read(PACKML, payload) == [meaning]


def test_a_value_that_the_cell_file_lists_leaves_the_presets_other_lists():
    renumbered = PACKML | {"idle": [1]}
    assert [read(renumbered, code) for code in (1, 4, 2)] == [["idle"], ["unknown"], ["fault"]]


@pytest.mark.parametrize(
    ("value", "meaning"), [("PROGRAM_COMPLETED", "done"), ("UNAVAILABLE", "offline"), ("FEED_HOLD", "fault")]
)
def test_mtconnect_is_read_in_each_of_the_agents_formats(value, meaning):
    item = {"dataItemId": "exec", "timestamp": "2026-03-01T08:00:00.123456Z", "sequence": 7}
    entity = {"preset": "mtconnect", "device": "d", "item": "exec"}
    assert read(entity, item | {"result": value}) == [meaning]
    ours, other = item | {"value": value}, item | {"dataItemId": "mode", "value": "READY"}
    for events in ([{"Execution": ours}, {"Execution": other}], {"Execution": [ours, other]}):
        document = {"MTConnectStreams": {"Streams": [{"ComponentStreams": [{"Events": events}]}]}}
        assert read(entity | {"preset": "mtconnect-streams"}, document) == [meaning]


def test_a_path_passes_lists_and_keys_with_dots_and_names_a_near_miss():
    assert read(BARE | {"path": "d.1.Line.State"}, {"d": [0, {"Line.State": 2}]}) == ["done"]
    with pytest.raises(InputError, match=r'no "a\.state". Did you mean "State"'):
        read(BARE | {"path": "a.state"}, {"a": {"State": 2}})


def test_a_message_past_the_limit_is_refused():
    with pytest.raises(InputError, match="past the limit"):
        DecodedPayload(b" " * (1 << 20) + b"2")


KEYS = st.sampled_from(["values", "id", "v", "q", "t", "result", "timestamp", "units", "state", "0"])
LEAVES = st.sampled_from(
    [None, True, 2, -(10**400), 1e308, "Line1.M.State", "2026-13-01", "\x1b[2J", "٣", ""]
)
DOCUMENTS = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner))
READERS = [cell_with(mapping).mappings["M"] for mapping in MAPPINGS.values()]


@settings(max_examples=200, deadline=None)
@given(st.binary(max_size=20) | DOCUMENTS.map(lambda document: json.dumps(document).encode()))
@pytest.mark.slow
def test_any_payload_is_read_or_refused_in_words_that_are_safe_to_show(payload):
    for mapping in READERS:
        try:
            texts = [reading.text for reading in mapping.read(DecodedPayload(payload))]
        except InputError as error:
            texts = [str(error)]
        assert all(text.isprintable() for text in texts)


@settings(max_examples=100, deadline=None)
@given(st.lists(st.sampled_from([*'/+#%$"\\{}\0ü ', "{step}", '","x":"', "%2F"])).map("".join))
def test_a_value_adds_no_key_topic_level_or_placeholder(part):
    template = Template("{part}/go", {"p": "{part}", "text": "{{a}} {part}", "n": ["{step}"]})
    topic, payload, retain, _ = Message(*template.render({"part": part, "step": 2}))
    assert json.loads(payload) == {"p": part, "text": "{a} " + part, "n": [2]}
    assert [unquote(level) for level in topic.split("/")] == [part, "go"]
    assert not set(topic) & set("+#$\0")
    assert not retain


def test_a_machine_that_starts_by_itself_cannot_have_a_calendar():
    tables = {"timezone": "UTC", "calendars": {"day": {"open": ["daily 6-14"]}}}
    assert small_cell(
        {"P": "M"}, machines={"M": {"mapping": BARE | {"start": START}, "calendar": "day"}}, **tables
    )
    with pytest.raises(InputError, match="mapping: with no start, nothing keeps it to its calendar"):
        small_cell({"P": "M"}, machines={"M": {"mapping": BARE, "calendar": "day"}}, **tables)
