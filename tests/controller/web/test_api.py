"""The JSON API over HTTP, on a controller whose devices and clock the test plays."""

import asyncio
import io
import json
import re
import sqlite3
import sys

import aiohttp
import pytest
import xlsxwriter

from controller.storage.journal import JournalWriteError
from controller.web import api, connections
from tests.controller.desk import Desk
from tests.controller.web.served import served
from tests.helpers import ROOT

CROSSING = {"P": "A:10 B:20", "Q": "B:5 A:5"}


async def test_the_state_names_a_refused_move_until_the_gate_would_allow_it():
    desk = Desk(CROSSING)
    async with served(desk) as site:
        desk.finish("handler")
        state = await site.get("api/state")
        assert state["parts"] == {"waiting": 1, "in_cell": 1, "finished": 0}
        (refusal,) = state["refusals"]
        assert refusal | {"text": ""} == {
            "part": "Q-1",
            "place": "in",
            "refused": "B",
            "cycle": ["B", "A"],
            "text": "",
        }
        assert (await site.get("api/part", id="Q-1"))["why"][0] == refusal
        desk.finish("A")
        await site.ask(id="1", action="resume")
        assert (await site.get("api/state"))["refusals"] == []


async def test_a_part_whose_step_has_not_begun_blocks_its_machine():
    desk = Desk({"P": "A"})
    desk.do("hold", part="P-1")
    desk.finish("handler")
    async with served(desk) as site:
        machine = (await site.get("api/state"))["devices"][-1]
    assert (machine["activity"], machine["held"]) == ("blocked", True)


async def test_a_request_is_on_disk_before_its_answer_and_a_repeat_does_nothing():
    desk = Desk(CROSSING)
    add = {"id": "1", "action": "add", "orders": [{"id": "X", "product": "P", "quantity": 3}]}
    async with served(desk) as site:
        first = await site.ask(**add)
        assert first == (200, {"id": "1", "ok": True, "text": "Added 1 order with 3 parts."})
        assert await site.ask(**add) == first
    desk.restart()
    assert desk.ledger.waiting == 4


async def test_a_ruling_on_an_alarm_that_has_ended_is_refused():
    desk = Desk({"P": "A"})
    desk.reach("handler", "failed")
    async with served(desk) as site:
        (alarm,) = (await site.get("api/state"))["alarms"]
        desk.do("here", part="P-1", place="in")
        status, answer = await site.ask(id="1", action="scrap", part="P-1", alarm=alarm["key"])
    assert (status, desk.ledger.scrapped) == (409, 0)
    assert "has ended" in answer["text"]


async def test_a_journal_that_cannot_be_written_refuses_the_request_and_stops_the_controller():
    desk = Desk(CROSSING)
    async with served(desk) as site:
        await site.get("healthz")
        desk.journal.db.set_authorizer(lambda *_: sqlite3.SQLITE_DENY)
        status, answer = await site.ask(id="1", action="pause")
        assert status == 503 and "cannot write the journal" in answer["text"]
        with pytest.raises(JournalWriteError):
            await site.task


@pytest.mark.slow
async def test_bad_requests_get_a_cause_and_change_nothing():
    desk = Desk(CROSSING)
    seq, many = desk.journal.seq, "".join(f"{n},P,1\n" for n in range(40_001)).encode()
    async with served(desk) as site:
        for method, path, body, status, cause in (
            ("POST", "api/requests", b"{", 400, "not JSON"),
            ("POST", "api/requests", b"[" * 100_000, 400, "not JSON"),
            ("POST", "api/requests", b'{"id": "1", "action": "explode"}', 400, "action"),
            ("POST", "api/requests", b'{"id": "1", "action": "scrap"}', 400, 'needs the key "part"'),
            ("POST", "api/requests", io.BytesIO(b" " * (1 << 20) + b"{}"), 413, "limit of 1 MiB"),
            ("POST", "api/orders?name=a.csv", b"id,product,quantity\nX,P,1\nY,Z,1\n", 400, "a.csv: row 3"),
            ("POST", "api/orders", b"id,product,quantity\n" + many, 413, "limit of 40,000 orders"),
            ("POST", "api/orders?id=" + "x" * 500, b"id,product,quantity\nX,P,1\n", 400, "id: "),
            ("POST", "api/state", b"", 405, "Use GET"),
            ("GET", "api/requests", None, 405, "Use POST"),
            ("GET", "api/part", None, 400, "id: is missing"),
            ("GET", "api/part?id=Q-2", None, 404, 'Did you mean "Q-1"'),
            ("GET", "api/part?id=%00%ff", None, 404, "no part named"),
            ("GET", "static/..%2fapi.py", None, 404, "There is nothing"),
        ):
            found, answer = await site.call(method, path, data=body, headers=site.key)
            assert (found, answer["ok"]) == (status, False) and cause in answer["text"], (path, answer)
    assert desk.journal.seq == seq and not desk.logged("the page failed to answer")


async def test_an_endless_upload_is_refused_at_the_limit():
    async with served(Desk(CROSSING)) as site:
        head = (
            f"POST /api/orders HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {site.endpoint.token}\r\n"
        )
        for rest in (
            b"Content-Length: 9000000000\r\n\r\n",
            b"Transfer-Encoding: chunked\r\n\r\n" + (b"10000\r\n" + b"x" * 0x10000 + b"\r\n") * 17,
        ):
            reader, writer = await site.raw(head.encode() + rest)
            assert b" 413 " in await reader.readline()
            writer.close()


@pytest.mark.slow
async def test_an_upload_is_checked_without_being_added_and_its_times_count_from_now():
    desk = Desk({"P": "A:1000"})
    desk.wait(7)
    with xlsxwriter.Workbook(data := io.BytesIO()) as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["id", "product", "quantity", "due"])
        sheet.write_row(1, 0, ["X", "P", 2, 100])
    async with served(desk) as site:
        _, found = await site.upload(data.getvalue(), check=1)
        assert (found["count"], found["parts"], desk.ledger.waiting) == (1, 2, 0)
        assert (await site.upload(b"id,product,quantity,due\nX,P,2,100", id="u"))[0] == 200
    assert desk.ledger.orders["X"].order.due == found["orders"][0]["due"] == 107


@pytest.mark.parametrize("shape", [(1, 10_000), (10_000, 1)], ids=["one order", "many orders"])
async def test_answers_stay_small_with_ten_thousand_parts_and_any_part_is_found(shape):
    count, quantity = shape
    desk = Desk(
        {"P": "A"}, orders=[{"id": f"O{n}", "product": "P", "quantity": quantity} for n in range(count)]
    )
    last = f"O{count - 1}-{quantity}"
    async with served(desk) as site:
        for path in ("api/state", "api/outlook", "api/parts", "metrics"):
            assert len(json.dumps(await site.get(path))) < 60_000
        assert (await site.get("api/parts"))["more"]
        assert [part["id"] for part in (await site.get("api/parts", search=last.lower()))["parts"]] == [last]


async def test_many_readers_share_one_outlook_and_nothing_is_built_unasked(monkeypatch):
    built, build = [], api.outlook_view
    monkeypatch.setattr(api, "outlook_view", lambda *given: built.append(1) or build(*given))
    monkeypatch.setattr(api, "OUTLOOK_FRESH_S", 3600)
    desk = Desk(CROSSING)
    async with served(desk) as site:
        await site.get("healthz")
        desk.run_out()
        assert not built
        await asyncio.gather(*(site.get("api/outlook") for _ in range(20)))
    assert len(built) == 1


async def test_dead_browsers_are_dropped_and_a_live_one_is_still_served(monkeypatch):
    monkeypatch.setattr(connections, "SILENCE_S", 3600)
    desk = Desk(CROSSING)
    async with served(desk) as site:
        await site.get("healthz")
        halves = (b"", b"GET /api/sta", b"GET /static/base.css HTTP/1.1\r\nHost: localhost\r\n\r\n" * 30)
        dead = [await site.raw(halves[n % 3]) for n in range(2 * connections.MOST)]
        assert (await site.ask(id="1", action="pause"))[0] == 200
        reads = [asyncio.create_task(reader.read()) for reader, _ in dead]  # Each ends when it is hung up on.
        while sum(read.done() for read in reads) < connections.MOST // 2:
            await asyncio.wait(
                [read for read in reads if not read.done()], return_when=asyncio.FIRST_COMPLETED
            )
        for read in reads:
            read.cancel()
        await asyncio.gather(*reads, return_exceptions=True)
        for _, writer in dead:
            writer.close()
    assert desk.ledger.mode == "paused"


async def test_a_page_that_cannot_load_does_not_stop_the_controller(monkeypatch):
    monkeypatch.setitem(sys.modules, "controller.web.api", None)
    desk = Desk(CROSSING)
    async with served(desk) as site:
        with pytest.raises(aiohttp.ClientError):
            await site.get("healthz")
        assert desk.logged("the page cannot be served until a restart") and not site.task.done()


async def test_a_silent_connection_is_dropped(monkeypatch):
    monkeypatch.setattr(connections, "SILENCE_S", 0.05)
    async with served(Desk(CROSSING)) as site:
        reader, writer = await site.raw(b"GET /api/sta")
        assert await reader.read() == b""
        writer.close()


async def test_the_manual_describes_every_path_and_every_key():
    manual = (ROOT / "docs/monitoring.md").read_text()
    desk = Desk(CROSSING)
    async with served(desk) as site:
        desk.finish("handler")
        for path in re.findall(r'"(/[a-z/]+)": \(', (ROOT / "controller/web/api.py").read_text()):
            assert re.search(rf"`(GET|POST) {path}[`?]", manual), path
        for path in ("healthz", "api/cell", "api/state", "api/outlook", "api/parts", "api/part?id=Q-1"):
            assert not [key for key in (await site.call("GET", path))[1] if f"`{key}`" not in manual], path


@pytest.mark.slow
async def test_an_upload_asks_about_an_unknown_status_and_names_what_it_leaves_out():
    desk = Desk({"P": "A:1000"})
    export = b"id,product,quantity,status\nX,P,2,Queued\nY,P,3,Cancelled\n"
    async with served(desk) as site:
        status, refused = await site.upload(export)
        assert (status, refused["unclear"]) == (400, {"Queued": ["make", "skip"]})
        for check in (1, 0):
            _, found = await site.upload(export, check=check, means="Queued=make")
            assert (
                found["ok"] and 'row 3 ("Y")' in found["remarks"][0] and found["remarks"][0] in found["text"]
            )
    assert list(desk.ledger.orders) == ["P", "X"]
