"""The station page, and tasks and set-ups on the main page, in Chromium. The devices are played by hand."""

from datetime import datetime

from playwright.sync_api import expect

from tests.controller.core.test_people import LOAD, SHIFT, station, steps
from tests.controller.core.test_setups import desk_with
from tests.controller.desk import Desk
from tests.controller.web.served import served_in_a_thread
from tests.controller.web.test_page import TABLET, assert_laid_out, boxes, confirm, press, slot

EVIL = "<img src=x onerror=alert(1)>"
STOP_THE_CLOCK = """() => {
    window.now = performance.now();
    performance.now = () => window.now;
    Object.defineProperty(Event.prototype, "timeStamp", { get: () => window.now });
}"""


def bench(parameters=None):
    """P-1 and P-2 are at the two slots of `load`. Each has two steps there, and the second has a result."""
    product = steps(("load", 10), ("load", 10), reject="bin") | {
        "pallet": "vise",
        "parameters": parameters or {},
    }
    desk = station(
        2,
        LOAD | {"capacity": 2},
        products={"P": product},
        outputs={"out": {}, "bin": {}},
        pallets={"vise": {"count": 2}},
    )
    desk.finish("handler")
    return desk


def open_tasks(desk):
    return [task.id for task in desk.ledger.tasks()]


class Station:
    """The page, with a clock that only the test moves."""

    def __init__(self, visit, link, at="", **options):
        self.page = page = visit(link.replace("/#", f"/station?at={at}#"), **options)
        self.title, self.notice, self.posts = page.locator("#task h2"), page.locator("#notice"), []
        page.on(
            "request", lambda sent: sent.url.endswith("requests") and self.posts.append(sent.post_data_json)
        )
        page.evaluate(STOP_THE_CLOCK)

    def wait(self, seconds):
        """The page polls meanwhile, as it would in that time."""
        self.page.evaluate(f"window.now += {seconds * 1000}")
        self.page.evaluate("import('./static/store.js').then(({ refresh }) => refresh())")

    def read(self, title):
        expect(self.title).to_have_text(title)
        self.wait(2)
        expect(self.page.locator(".answers button").first).to_be_enabled()

    def middle(self, name):
        (box,) = boxes(self.page, f".answers .{name}")
        return box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def tap(self, name):
        self.page.touchscreen.tap(*self.middle(name))

    def confirmed(self):
        return [(post["task"], post.get("result")) for post in self.posts]


def test_with_gloves_no_press_that_was_meant_for_one_task_confirms_the_next(visit):
    with served_in_a_thread(lambda: bench({"torque": 8, EVIL: EVIL, "oil": False})) as (link, play):
        tablet = Station(visit, link, "load", **TABLET)
        page = tablet.page
        tablet.read("P-1, step 1")
        expect(page.locator("#task dd")).to_have_text(["vise", "P", "8", EVIL, "false"])
        expect(page.locator("img")).to_have_count(1)  # The logo.
        expect(page.locator("#task")).to_contain_text("For the shift at 00:01")
        expect(page.locator("#coming li").first).to_contain_text("00:01")
        expect(page.locator("#unattended")).to_contain_text("Alone, it can do nothing now")

        tablet.tap("done")
        expect(tablet.notice).to_contain_text("Done: P-1, step 1 at load.1.")
        expect(tablet.title).to_have_text("P-2, step 1")
        for _ in range(5):  # Taps in a row, for longer than it takes to read a task.
            tablet.tap("done")
            tablet.wait(0.5)
        tablet.read("P-2, step 1")

        page.mouse.move(*tablet.middle("done"))
        page.mouse.down()
        play(lambda desk: (desk.do("confirm", task=2), desk.do("retry", part="P-1")))
        tablet.read("P-2, step 2")
        page.mouse.up()

        for size in ({"width": 1024, "height": 600}, TABLET["viewport"]):
            page.set_viewport_size(size)
            good, bad = boxes(page, ".answers button")
            assert min(good["height"], good["width"]) >= 110 and bad["left"] - good["right"] >= 70
            assert bad["bottom"] <= size["height"] and bad["right"] <= size["width"]
        tablet.tap("fail")
        expect(tablet.notice).to_contain_text("Failed: P-2")
        assert tablet.confirmed() == [(1, None), (4, "fail")]
        assert play(lambda desk: desk.moves()[-1]) == "P-2:bin"


def test_by_keyboard_a_held_key_confirms_one_task_and_trouble_is_said_plainly(visit):
    with served_in_a_thread(bench) as (link, play):
        tablet = Station(visit, link, "load.2")
        page, keys = tablet.page, tablet.page.keyboard
        tablet.read("P-2, step 1")
        expect(page.locator("#others")).to_be_empty()
        keys.press("Enter")
        keys.press("Tab")
        keys.down("Enter")
        tablet.read("P-2, step 2")
        page.get_by_role("button", name="Pass").focus()
        keys.down("Enter")  # A repeat.
        keys.up("Enter")

        page.route(
            "**/api/requests", lambda route: (play(lambda d: d.do("retry", part="P-2")), route.continue_())
        )
        keys.press("Space")
        expect(tablet.notice).to_contain_text("Refused: task 3 has ended already")
        expect(page.locator(".sheet")).to_be_focused()
        tablet.read("P-2, step 2")

        page.route("**/api/**", lambda route: route.abort())
        keys.press("Tab")
        keys.press("Enter")
        expect(tablet.notice).to_contain_text("No answer.")
        tablet.wait(4)
        expect(tablet.notice).to_contain_text("No connection.")
        keys.press("Enter")
        page.unroute_all()
        expect(tablet.notice).not_to_contain_text("No connection.")
        assert tablet.confirmed() == [(2, None), (3, "pass"), (4, "pass")]
        assert play(open_tasks) == [1, 4]


def test_the_station_needs_the_token_as_the_main_page_does_and_names_its_stations(visit):
    with served_in_a_thread(bench) as (link, play):
        address, _, token = link.partition("#token=")
        page = visit(f"{address}station?at=lode", extra_http_headers={"X-Forwarded-For": "192.0.2.7"})
        page.get_by_label("Token", exact=True).fill(token)
        assert "load" not in page.locator("body").inner_text()
        page.keyboard.press("Enter")
        expect(page.locator("#task")).to_contain_text("No station is named “lode”")
        page.get_by_role("link", name="load").click()
        page.locator("#others button").click()
        expect(page.locator("#task h2")).to_have_text("P-2, step 1")

        page.evaluate("sessionStorage.clear()")
        page.context.set_extra_http_headers({})
        page.reload()
        press(page, "Done")
        confirm(page, "Go back")
        expect(page.locator("#notice")).to_contain_text("This tablet needs the token.")
        assert play(open_tasks) == [1, 2]


def test_the_main_page_confirms_a_set_up_and_mends_a_failed_one_and_a_wrong_family(visit):
    with served_in_a_thread(lambda: desk_with({"manual": True, "calendar": "day"}, **SHIFT)) as (link, play):
        page = visit(link)
        expect(slot(page, "A")).to_have_attribute("title", "A, Off shift, until 00:01, → P")
        expect(page.locator("#unattended [data-stop=setup]")).to_contain_text("set up A for P")
        expect(page.locator(".gantt .closed")).to_have_text(["No set-ups until 00:01"])
        play(lambda desk: desk.wait(30))
        expect(page.locator("#state")).to_have_text("Waiting for a shift")
        play(lambda desk: (desk.wait(40), desk.do("confirm", task=1, result="fail")))
        expect(slot(page, "A")).to_contain_text("Set-up failed")
        press(page.locator('[data-alarm="setup_failed"]'), "Try the set-up again")
        expect(page.locator('[data-task="A"]')).to_contain_text("Set up for P")
        play(lambda desk: desk.wait(60))
        press(page.locator('[data-alarm="task_overdue"]'), "Done")
        confirm(page, "It is done")
        expect(slot(page, "A")).to_contain_text("Reserved")
        expect(page.locator(".gantt .bar.actual.setup").first).to_contain_text("P: Set-up from")
        expect(page.locator("#use")).to_contain_text("Set-up")
        assert_laid_out(page, 1)

        slot(page, "A").click()
        for within, family in (("#inspector", "Q"), ('[data-alarm="wrong_family"]', "P")):
            press(page.locator(within), "Say how it is set up")
            page.get_by_label("Family").select_option(family)
            confirm(page, "It is set up so")
            expect(slot(page, "A").locator(".family")).to_have_text(family)
            play(lambda desk: desk.finish("handler"))
        expect(slot(page, "A")).to_contain_text("Working")
        page.get_by_role("link", name="Its station page").click()
        expect(page.locator("#task")).to_have_text("Nothing to do now")
        expect(page.get_by_role("button", name="Unlock")).to_have_count(0)


def test_the_chart_keeps_the_cells_time_through_both_changes_of_the_clocks(visit):
    def night():
        calendars = {"day": {"open": ["daily 06:00-22:00"]}}
        return Desk({"P": "A"}, machines={"A": LOAD}, timezone="Europe/Berlin", calendars=calendars)

    marks = """async (since) =>
        (await import("./static/ticks.js")).ticks(since, 5 * 3600, 500).map((tick) => tick.text)"""
    with served_in_a_thread(night) as (link, _):
        page = visit(link, timezone_id="America/New_York")
        expect(page.locator("header")).to_contain_text("Thu 1 Jan 01:00")
        spring, autumn = (
            page.evaluate(marks, datetime.fromisoformat(midnight).timestamp())
            for midnight in ("2027-03-28T00:00+01:00", "2027-10-31T00:00+02:00")
        )
    assert spring == ["Sun 28 Mar", "01:00", "03:00", "04:00", "05:00", "06:00"]
    assert autumn == ["Sun 31 Oct", "01:00", "02:00", "02:00", "03:00", "04:00"]
