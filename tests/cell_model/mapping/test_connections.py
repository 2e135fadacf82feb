"""Connections, addresses, signals and writes in a cell file."""

import json
import tomllib
from copy import deepcopy
from functools import reduce

import jsonschema
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cell_model.cell.build import build_cell
from cell_model.errors import InputError
from cell_model.mapping.addresses import NodeAddress, modbus_address, opcua_address
from cell_model.mapping.value_types import fit
from tests.helpers import CONFIG
from unjam.schemas import schema_of

SHIPPED = tomllib.loads((CONFIG / "plc.toml").read_text())
LATHE, GAUGE, ROBOT = "machines.lathe.mapping", "machines.gauge.mapping", "vehicles.robot.mapping"
CODES = SHIPPED["vehicles"]["robot"]["mapping"]["codes"]


def changed(table, **keys):
    """The shipped cell with some keys of one table replaced. None removes a key."""
    tables = deepcopy(SHIPPED)
    own = reduce(dict.__getitem__, table.split("."), tables)
    own |= keys
    for key in (key for key, value in keys.items() if value is None):
        del own[key]
    return tables


def write(address, value=1, **keys):
    return [{"write": address, "value": value, **keys}]


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("connections.plc", {"url": "http://plc"}, "not a PLC's address"),
        ("connections.plc", {"url": "opc.tcp://plc:99999"}, "not a PLC's address"),
        ("connections.plc", {"url": "opc.tcp://me:sesame@plc"}, "url: it holds a user name or password. Use"),
        ("connections.plc", {"unit": 3}, '"unit" is for Modbus'),
        ("connections.arm", {"username": "me"}, '"username" is for OPC UA'),
        ("connections.plc", {"password_file": "p"}, "needs a user name"),
        ("connections.plc", {"server_cert_file": "c"}, "needs a secure session"),
        ("connections.arm", {"life": {"write": "input:3"}}, "can only be read"),
        ("connections.arm", {"life": {}}, 'give "read", "write" or both'),
        (LATHE, {"connection": "plx"}, 'Did you mean "plc"?'),
        (LATHE, {"connection": None}, 'an address needs the key "connection"'),
        (LATHE, {"topic": "t"}, '"topic" is for a state in one topic'),
        (LATHE, {"signals": None}, '"connection" needs the key "signals"'),
        (LATHE, {"signals": {"busy": "Lathe.Busy"}}, "signals.busy: .* is no OPC UA address"),
        (LATHE, {"signals": {"busy": 7}}, "Write an address in quotes"),
        (LATHE, {"signals": {"busy": {"topik": "t"}}}, 'Did you mean "topic"?'),
        (LATHE, {"working": [{"bussy": True}]}, 'Did you mean "busy"?'),
        (LATHE, {"working": [1]}, "write a condition such as { busy = 1 }"),
        (LATHE, {"working": [{}]}, "an empty condition always holds"),
        (LATHE, {"done": []}, "no condition means done"),
        (LATHE, {"done": [{"busy": 1, "ended": True}]}, "never counts, since it also means working"),
        (LATHE, {"echo": "busy"}, "start sends no id"),
        (
            LATHE,
            {"reset": [{"write": "s=a", "valeu": 1}]},
            'reset, entry 1: unknown key "valeu". Did you mean',
        ),
        (LATHE, {"reset": [{"write": "s=a"}]}, 'the key "value" is missing'),
        (LATHE, {"reset": []}, "needs at least 1 entry"),
        (LATHE, {"reset": write("s=a", payload=1)}, '"payload" does not go with "write"'),
        (LATHE, {"reset": write("s=a", then=1)}, "Give the value at rest"),
        (LATHE, {"reset": write("s=a", then="{id}")}, 'then: no placeholder named "id"'),
        (LATHE, {"reset": write("s=a", "{to}")}, 'no placeholder named "to"'),
        (LATHE, {"reset": {"topic": "t", "payload": 1}}, "Send all of them one way"),
        (LATHE, {"reset": [{"topic": "t", "payload": 1}] * 2}, "Put all into one message"),
        (LATHE, {"reset": write("ns=2;s=Cell.UnjamAlive")}, "as does the life bit of plc"),
        (LATHE, {"move": write("s=a")}, '"move" is for a vehicle'),
        (LATHE, {"setup": write("s=a")}, "makes no set-ups of its own"),
        (GAUGE, {"reset": write("ns=2;s=Lathe.Ack")}, "writes to ns=2;s=Lathe.Ack, as does lathe"),
        (GAUGE, {"result": {"pass": [{"verdict": 1}]}}, "Neither is ever assumed"),
        (ROBOT, {"signals": {"state": "40001"}}, "so that 40001 is holding:0"),
        (ROBOT, {"signals": {"state": "holding:0.16"}}, "Bits count from 0 to 15"),
        (ROBOT, {"signals": {"state": "holding:65535:int32"}}, "past the last address"),
        (ROBOT, {"signals": {"state": "holding:0:real"}}, "no known type"),
        (ROBOT, {"fault": [{"state": -1}]}, "-1 does not fit its type uint16"),
        (ROBOT, {"reset": write("discrete:1")}, "can only be read"),
        (ROBOT, {"reset": [{"call": "coil:1"}]}, "only OPC UA has methods"),
        (ROBOT, {"move": None}, 'the key "move" is missing'),
        (ROBOT, {"move": write("holding:10", "{from}")}, 'Put "{to}" into it'),
        (ROBOT, {"codes": None}, '"drawer" does not fit .* Give it a number in codes'),
        (ROBOT, {"codes": {k: v for k, v in CODES.items() if k != "robot.2"}}, '"robot.2" has none'),
        (ROBOT, {"codes": CODES | {"lath": 5}}, 'Did you mean "lathe"?'),
        (ROBOT, {"codes": CODES | {"bin": 8}}, "8 stands for both"),
        (ROBOT, {"codes": CODES | {"bin": 70_000}}, "70000 does not fit"),
    ],
)
def test_a_mistake_is_refused_with_its_place_and_cause(table, keys, message):
    with pytest.raises(InputError, match=rf"^{table}.*{message}"):
        build_cell(changed(table, **keys))


def test_a_machine_that_sets_itself_up_needs_that_mapped():
    with pytest.raises(InputError, match='the key "setup" is missing'):
        build_cell(changed("machines.lathe", setup={"time": 5}))
    assert build_cell(changed("machines.lathe", setup={"time": 5, "manual": True})).warnings == ()


def test_the_shipped_cell_fits_the_schema_survives_the_journal_and_keeps_its_fingerprint():
    jsonschema.validate(SHIPPED, schema_of("cell"))
    cell = build_cell(SHIPPED)
    for options in ({"exclude_defaults": True}, {"exclude_none": True}, {}):
        again = build_cell(json.loads(cell.spec.model_dump_json(by_alias=True, **options)))
        assert (again.mapped_devices, again.connections) == (cell.mapped_devices, cell.connections)
    bare = deepcopy(SHIPPED)
    for device in (*bare["machines"].values(), *bare["vehicles"].values()):
        del device["mapping"]
    assert build_cell(bare).fingerprint == cell.fingerprint
    assert len(build_cell(bare).warnings) == 2


def test_node_ids_are_read_in_each_of_their_forms():
    assert opcua_address("i=85") == NodeAddress(0, 85)
    assert opcua_address('ns=3;s="DB1";"a=b"') == NodeAddress(3, '"DB1";"a=b"')
    assert opcua_address("nsu=urn:a%3Bb;b=AQI=") == NodeAddress("urn:a;b", b"\1\2")
    assert opcua_address("ns=1;g=09087e75-8e5e-499b-954f-f2a9603db28a").identifier.time_low == 0x09087E75
    assert opcua_address("/Machines/Mill") == ["Machines", "Mill"]


@given(
    st.sampled_from(["uint16", "int16", "uint32", "int32"]),
    st.sampled_from(["high-first", "low-first"]),
    st.integers(-(2**32), 2**32),
)
def test_a_whole_number_is_refused_or_comes_back_from_its_registers(kind, order, value):
    address, bits = modbus_address(f"holding:3:{kind}"), int(kind[-2:])
    if value + (kind[0] == "i") * 2 ** (bits - 1) in range(2**bits):
        assert address.decode(address.encode(fit(value, kind), order), order) == value
    else:
        with pytest.raises(InputError):
            fit(value, kind)


@pytest.mark.parametrize(
    ("value", "kind"), [(1.5, "int32"), (2, "bool"), ("O1001", "uint16"), (1e39, "float32")]
)
def test_a_value_is_never_rounded_or_cut(value, kind):
    with pytest.raises(InputError, match="does not fit"):
        fit(value, kind)
