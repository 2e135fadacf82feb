"""Tasks, shifts and set-ups in the API and the metrics. People work 00:01-00:03 and 00:10-00:20."""

import asyncio
from itertools import count

import pytest

from controller.web import pacing
from controller.web.device_use import DeviceUse
from controller.web.pacing import ForecastView
from tests.controller.core.test_people import LOAD, SHIFT, station, steps
from tests.controller.core.test_setups import desk_with
from tests.controller.desk import Desk
from tests.controller.web.served import served
from tests.controller.web.test_monitoring import scrape, value


def recorded(desk):
    record = DeviceUse(desk.controller.core.context, desk.now)
    desk.controller.listeners.append(record.on_facts)
    return record


async def test_a_task_waits_for_its_shift_and_is_confirmed_over_http():
    async with served(station(2)) as site:
        cell, state, board = [await site.get(f"api/{name}") for name in ("cell", "state", "tasks")]
        assert {"name": "load", "slots": ["load"], **LOAD} in cell["machines"]
        assert (cell["timezone"], state["starts_at"]) == ("UTC", "1970-01-01T00:00:00.000+00:00")
        ((task,), (slot,)) = state["tasks"], state["slots"]
        assert (task["part"], task["parameters"]) == ("P-1", {"torque": 8})
        assert (slot["kind"], slot["activity"], slot["waits_until"]) == ("manual", "off_shift", 60)
        assert (slot["command"]["start"], slot["command"]["end"], board["tasks"][0]["due_s"]) == (60, 70, 70)
        before = (await site.get("api/unattended"))["forecast"]
        assert (before["in_s"], before["stops"][0]["place"]) == (0, "load")

        assert (await site.ask(id="1", action="confirm", task=task["id"]))[0] == 200
        assert (await site.ask(id="2", action="confirm", task=task["id"]))[0] == 409
        assert not (await site.get("api/state"))["tasks"] and not (await site.get("api/tasks"))["tasks"]
        assert (await site.get("api/unattended"))["forecast"]["in_s"] == 100


async def test_a_cell_that_needs_nobody_has_no_forecast():
    async with served(Desk({"P": "A"})) as site:
        assert not (await site.get("api/cell"))["needs_attendance"]
        assert await site.get("api/unattended") == {"time": 0, "forecast": None}


@pytest.mark.parametrize(
    ("seconds", "off_shift", "overdue"), [(30, 1, 0), (65, 0, 0), (120, 0, 1), (300, 1, 0)]
)
async def test_metrics_count_a_task_as_overdue_only_in_working_hours(seconds, off_shift, overdue):
    desk = station()
    desk.wait(seconds)
    async with served(desk) as site:
        samples = await scrape(site)
    found = [value(samples, f"unjam_{name}") for name in ("tasks_open", "slots_off_shift", "tasks_overdue")]
    assert found == [1, off_shift, overdue]
    assert value(samples, "unjam_device_down", device="load") == overdue


def test_use_divides_a_task_into_its_hours_and_the_waits_between_them():
    desk = station(overrun=1000)
    record = recorded(desk)
    desk.wait(605)
    open_spans = [span for span in record.open_spans(desk.now) if span.device == "machine/load"]
    desk.do("confirm", task=1)
    assert open_spans == list(record.spans)
    assert [(span.use, span.end) for span in record.spans] == [
        ("off_shift", 60),
        ("working", 180),
        ("off_shift", 600),
        ("working", 605),
    ]
    spent = record.spent(desk.now)
    assert (spent["machine/load"]["off_shift"], spent["machine/load"]["working"]) == (480, 125)
    assert "off_shift" not in spent["machine/A"]


def test_a_machine_that_waits_for_its_calendar_is_not_counted_as_blocked():
    desk = station(load={"calendar": "day"})
    record = recorded(desk)
    desk.wait(64)
    spent = record.spent(desk.now)["machine/load"]
    assert (spent["off_shift"], spent["working"], spent["blocked"]) == (60, 4, 0)


async def test_the_chart_has_set_ups_as_planned_as_they_happened_and_as_expected():
    desk = desk_with(plan="P-1:A P-1:out Q-1:A Q-1:out")
    async with served(desk) as site:
        desk.reach("A", "working")
        desk.wait(25)
        desk.finish("A")
        await site.get("healthz")
        await asyncio.sleep(0.01)  # Timers fire in order, so the plan has been copied.
        found = await site.get("api/outlook")
    assert found["chart"]["setups"] == {
        "actual": [["machine/A", "P", 0, 25]],
        "planned": [["machine/A", "Q", 26, 46]],
        "expected": [["machine/A", "Q", 26, 46]],
    }
    assert found["use"]["machine/A"]["setup"] == 25
    assert set(found["chart"]["products"]) == {"P", "Q"}


async def test_the_chart_has_closed_hours_and_no_step_within_them():
    tables = {"machines": {"load": LOAD}, "products": {"P": steps(("A", 5), ("load", 100), ("load", 30))}}
    desk = Desk({"P": "A"}, plan="P-1:A P-1:load P-1:out", **tables, **SHIFT)
    async with served(desk) as site:
        chart = (await site.get("api/outlook"))["chart"]
    assert chart["closed"]["day"][:3] == [[0, 60], [180, 600], [1200, 86_460]]
    assert [bar[2:] for bar in chart["expected"] if bar[0] == "machine/load"] == [[60, 160], [600, 630]]


async def test_a_forecast_is_made_in_slices_outlives_its_reader_and_is_kept_until_the_cell_changes(
    monkeypatch,
):
    clock = type("Clock", (), {"now": 0, "monotonic": lambda: clock.now, "thread_time": lambda: clock.now})
    monkeypatch.setattr(pacing, "time", clock)
    version, made, pieces = [0], count(1), []

    def slow():
        for piece in range(3):
            pieces.append(piece)
            clock.now += 2 * pacing.SLICE_S
            yield
        return next(made)

    view = ForecastView(slow, lambda: version[0], fresh_s=5)
    reader = asyncio.create_task(view.get())
    while not pieces:  # noqa: ASYNC110
        await asyncio.sleep(0)
    assert pieces == [0]
    reader.cancel()
    assert await asyncio.gather(view.get(), view.get()) == [1, 1]
    for seconds, changes, expected in ((1, 1, 1), (5, 0, 2), (6, 0, 2), (50, 0, 3)):
        clock.now, version[0] = clock.now + seconds, version[0] + changes
        assert await view.get() == expected
    view.expire()
    assert await view.get() == 4
