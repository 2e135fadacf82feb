"""Who may read and who may act; the token; and the address."""

import json
import socket
import stat
import urllib.request
from pathlib import Path
from unittest.mock import Mock

import pytest
from aiohttp.test_utils import make_mocked_request

from cell_model.errors import InputError
from controller.web import access as guard
from controller.web import endpoint as endpoint
from controller.web.endpoint import WebOptions, open_endpoint, parse_address
from tests.brokers import wait_until
from tests.controller.desk import Desk
from tests.controller.web.browser import link_of, write_cell
from tests.controller.web.served import served
from tests.helpers import CONFIG, small_tables, unjam
from unjam.commands.dry_run import dry_run

READS = ("", "healthz", "metrics", "api/cell", "api/state", "api/outlook", "api/parts", "api/part?id=P-1")
READS += ("station", "api/tasks", "api/unattended")
ANYWHERE = WebOptions(("127.0.0.1", 0))


async def test_no_change_without_the_token():
    desk = Desk({"P": "A"})
    seq = desk.journal.seq
    async with served(desk) as site:
        token = site.endpoint.token
        for given in (
            None,
            "Bearer",
            f"Bearer {token[:-1]}",
            f"Bearer {token}x",
            f"Basic {token}",
            "Bearer \xe9",
        ):
            for path in ("api/requests", f"api/orders?token={token}", "api/token"):
                headers = {"Cookie": f"token={token}"} | ({"Authorization": given} if given else {})
                status, _ = await site.call(
                    "POST", path, json={"id": "1", "action": "pause"}, headers=headers
                )
                assert status == 401, (given, path)
    assert desk.journal.seq == seq


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "rebound.example:8460"},
        {"Host": "localhost.example"},
        {"Host": "127.0.0.1.example"},
        {"Host": "["},
        {"X-Forwarded-For": "127.0.0.1"},
        {"Forwarded": "for=192.0.2.7"},
    ],
    ids=str,
)
async def test_under_another_name_or_through_a_proxy_reading_needs_the_token(headers):
    async with served(Desk({"P": "A"})) as site:
        for path in READS:
            status, body = await site.call("GET", path, headers=headers)
            assert status == 401 and "small" not in str(body), path
            assert (await site.call("GET", path, headers=headers | site.key))[0] == 200


@pytest.mark.parametrize(
    ("peer", "is_local"),
    [
        ("127.0.0.1", True),
        ("::1", True),
        ("::ffff:127.0.0.1", True),
        ("192.0.2.7", False),
        ("2001:db8::1", False),
    ],
)
def test_from_another_address_reading_needs_the_token_whatever_host_it_names(peer, is_local):
    transport = Mock(get_extra_info=lambda name, default=None: (peer, 1) if name == "peername" else None)
    for path in READS:
        protocol = Mock(transport=transport, peername=(peer, 1), ssl_context=None)
        request = make_mocked_request(
            "GET", f"/{path}", {"Host": "localhost"}, transport=transport, protocol=protocol
        )
        assert (guard.denial(request, "t" * 16) is None) == is_local


async def test_another_site_is_refused_even_with_the_token():
    desk = Desk({"P": "A"})
    async with served(desk) as site:
        for foreign in (
            {"Origin": "https://example.org"},
            {"Origin": "null"},
            {"Origin": f"http://127.0.0.1:{site.port + 1}"},
            {"Sec-Fetch-Site": "cross-site"},
            {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "document"},
        ):
            pause = {"id": "1", "action": "pause"}
            assert (await site.call("POST", "api/requests", json=pause, headers=foreign | site.key))[0] == 403
            assert (await site.call("GET", "api/state", headers=foreign))[0] == 403
        link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
        assert (await site.call("GET", "", headers=link))[0] == 200
    assert desk.ledger.mode == "running"


@pytest.mark.parametrize(
    "text", ["", ":", ":80", "host", "a:b", "a:70000", "a:-1", "a:1/x", "u@a:1", "::1:80", "٣"]
)
def test_a_bad_address_is_explained(text):
    with pytest.raises(InputError, match=r"--web: found .* Write HOST:PORT"):
        parse_address(text)


def test_an_address_may_be_a_port_or_ipv6():
    assert [parse_address(text) for text in ("81", "[::1]:82")] == [("127.0.0.1", 81), ("::1", 82)]


def test_a_taken_default_port_gives_way_to_a_free_one_and_a_taken_chosen_one_is_an_error(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        monkeypatch.setattr(endpoint, "DEFAULT_PORT", taken.getsockname()[1])
        with open_endpoint(WebOptions()).listener as listener:
            assert listener.getsockname()[0] == "127.0.0.1" and listener.getsockname() != taken.getsockname()
        with pytest.raises(InputError, match="the port is taken"):
            open_endpoint(WebOptions(taken.getsockname()))


def test_the_token_comes_from_the_option_then_the_credential_then_the_state_directory(tmp_path, monkeypatch):
    def token(file=None):
        opened = open_endpoint(WebOptions(ANYWHERE.address, file), tmp_path)
        opened.listener.close()
        assert opened.token not in repr(opened)
        return opened.token

    assert token() == token() == (tmp_path / "web-token").read_text().strip()
    assert stat.S_IMODE((tmp_path / "web-token").stat().st_mode) == 0o600
    (tmp_path / "credentials").mkdir()
    (tmp_path / "credentials/web-token").write_text("c" * 16 + "\n")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path / "credentials"))
    assert token() == "c" * 16
    (tmp_path / "own").write_text("o" * 16 + "\r\n")
    assert token(tmp_path / "own") == "o" * 16
    for weak in ("hunter2", "two words in one token", "\xe9" * 16):
        (tmp_path / "own").write_text(weak)
        with pytest.raises(InputError, match="own: a token has 16") as error:
            token(tmp_path / "own")
        assert weak not in str(error.value)


def test_the_daemon_serves_on_loopback_with_no_flag_and_never_logs_its_token(broker, start, tmp_path):
    files = write_cell(tmp_path, small_tables({"P": "A"}))
    controller = start("run", *files, "--broker", broker.url, "--state-dir", tmp_path / "state", fresh=True)
    address, token = link_of(controller), (tmp_path / "state/web-token").read_text().strip()
    maps = Path(f"/proc/{controller.process.pid}/maps")
    controller.logs("connected to the broker")
    assert not maps.exists() or "aiohttp" not in maps.read_text()  # A start does not wait for it.
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    pause = urllib.request.Request(
        address + "api/requests", b'{"id": "1", "action": "pause"}', {"Authorization": f"Bearer {token}"}
    )
    with opener.open(pause) as answer:
        assert json.load(answer)["ok"]
    with socket.create_connection(("127.0.0.1", int(address.split(":")[2][:-1]))) as malformed:
        malformed.sendall(f"GET / HTTP/1.1\r\nAuthorization : Bearer {token}\0\r\n\r\n".encode())
        assert b" 400 " in malformed.recv(100)
    wait_until(lambda: "paused" in controller.log)
    assert not maps.exists() or "aiohttp" in maps.read_text()
    assert controller.stop() == 0
    assert token not in controller.log + controller.stdout


@pytest.mark.slow
def test_a_dry_run_prints_its_link_and_still_ends_by_itself(tmp_path):
    result = unjam("dry-run", *write_cell(tmp_path, small_tables({"P": "A"})), "--speed", 100, "--json")
    assert (result.returncode, json.loads(result.stdout)["finished"]) == (0, 1)
    assert "The operator's page: http://127.0.0.1:" in result.stderr


def test_a_page_cannot_be_kept_where_there_is_none():
    with pytest.raises(InputError, match="there is no page with --virtual"):
        dry_run(CONFIG / "agvs.toml", virtual=True, keep_page=True)
