"""What `unjam ctl status` shows of a real controller's report."""

import re

import pytest

from tests.controller.desk import Desk
from unjam.commands.shared.status_view import print_status


@pytest.fixture
def rows(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "200")

    def shown(desk):
        print_status(desk.ask("status")["data"])
        lines = (re.split(" {2,}", line.strip()) for line in capsys.readouterr().out.splitlines())
        return {first: rest for first, *rest in lines}

    return shown


def test_a_sound_device_that_a_doubt_ties_up_says_so(rows):
    desk = Desk({"P": "A B"})
    desk.reach("handler", "failed")
    desk.do("disable", device="B")
    shown = rows(desk)
    assert shown["A"] == shown["handler"] == ["down", "P-1", "its part is in doubt"]
    assert shown["B"] == ["down", "out of service"]


def test_an_order_that_has_ended_accounts_for_every_part(rows):
    desk = Desk({"P": "A"}, 4)
    desk.do("scrap", part="P-4")
    assert rows(desk)["P"][2] == "0/4, 1 scrapped"
    desk.do("cancel", order="P")
    desk.run_out()
    *_, progress, end = rows(desk)["P"]
    assert progress == "1/4, 1 scrapped, 2 cancelled"
    assert re.fullmatch(r"ended [\d.]+ s ago", end)
