"""The Modbus carrier against modbus-serial's server."""

import signal

import pytest

from cell_link.connections.modbus import blocks_of
from cell_model.mapping.signals import Bad
from tests.cell_link.connections.carried import carried
from tests.peers.plc import MODBUS_UNIT, PeerServer


@pytest.fixture
def server(tmp_path):
    with PeerServer("modbus", tmp_path) as running:
        yield running.ready()


def written(server):
    return [(event["name"], event["value"]) for event in server.events]


def test_near_addresses_share_a_request_within_the_protocols_limits():
    def spans(*texts, **options):
        return [(block.table, block.span.start, len(block.span)) for block in blocks_of(texts, **options)]

    assert spans("holding:9.3", "coil:7", "holding:2:int32", "holding:9", "holding:900") == [
        ("coil", 7, 1),
        ("holding", 2, 8),
        ("holding", 900, 1),
    ]
    assert spans("input:0", "input:1", "input:3", gaps=False) == [("input", 0, 2), ("input", 3, 1)]
    registers = [f"holding:{n}:uint32" for n in range(0, 130, 2)]
    assert spans(*registers) == [("holding", 0, 124), ("holding", 124, 6)]
    assert spans(*(f"coil:{n}" for n in range(2001))) == [("coil", 0, 2000), ("coil", 2000, 1)]


@pytest.mark.parametrize(
    ("word_order", "expected"),
    [
        ("high-first", {"input:0:int32": -131071, "input:0:uint32": 0xFFFE0001, "input:2:float32": 0.1}),
        ("low-first", {"input:0:int32": 0x0001FFFE}),
    ],
)
async def test_every_table_and_type_is_read(server, word_order, expected):
    expected = expected | {"input:0": 65534, "input:0:int16": -2, "input:0.0": False, "input:0.15": True}
    expected |= {"discrete:9": True, "discrete:10": False, "coil:5": False, "holding:100": 0}
    async with carried(server.url, expected, unit=MODBUS_UNIT, word_order=word_order) as told:
        await told.has_all()
        assert told.values == expected


async def test_writes_go_out_in_order_and_a_bit_leaves_its_register_alone(server):
    async with carried(server.url, ["holding:103"], unit=MODBUS_UNIT, word_order="low-first") as told:
        await told.has_all()
        writes = [("holding:100:int16", -2), ("holding:101:uint32", 0x12345678), ("holding:103", "9")]
        answer = await told.write(*writes, ("holding:103.1", True), ("holding:103.0", False), ("coil:9", 1))
        assert (answer.written, answer.cause) == (6, "")
        await told.until(lambda: told.values["holding:103"] == 10)
    numbers = [65534, 0x5678, 0x1234, 9, 11, 10, True]
    names = [f"holding:{n}" for n in (100, 101, 102, 103, 103, 103)] + ["coil:9"]
    assert written(server) == list(zip(names, numbers, strict=True))


async def test_a_missing_register_spoils_only_its_own_signal(server):
    async with carried(server.url, [f"holding:{n}" for n in (105, 109, 110, 111)], unit=MODBUS_UNIT) as told:
        await told.has_all()
        assert told.values.pop("holding:110") == Bad("it has no such address (Modbus exception 2)")
        assert set(told.values.values()) == {0}


async def test_a_refused_or_unanswered_write_ends_the_list_and_is_sent_once(server):
    async with carried(server.url, ["holding:100"], unit=MODBUS_UNIT, timeout=1) as told:
        await told.has_all()
        refused = await told.write(("holding:100", 1), ("holding:120", 2), ("coil:9", True))
        assert (refused.written, refused.is_refused) == (1, True)
        assert "holding:120 was refused" in refused.cause
        mute = await told.write(("holding:121", 3), ("coil:9", True))
        assert (mute.written, mute.is_refused) == (0, False)
        too_large = await told.write(("coil:9", True), ("holding:100", 70_000))
        assert "70000 does not fit its type uint16" in too_large.cause
        assert (await told.write(("holding:101", 4))).written == 1
        assert told.losses == []
    assert written(server) == [("holding:100", 1), ("holding:121", 3), ("holding:101", 4)]


async def test_a_server_that_hangs_is_lost_and_found_again(server):
    async with carried(server.url, ["holding:100"], unit=MODBUS_UNIT, timeout=0.2) as told:
        await told.has_all()
        server.process.send_signal(signal.SIGSTOP)
        await told.until(lambda: any("does not answer" in cause for cause in told.losses))
        assert told.values == {}
        server.process.send_signal(signal.SIGCONT)
        await told.has_all()
