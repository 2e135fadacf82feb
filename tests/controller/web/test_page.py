"""The page in Chromium, on the real command with the simulated cell."""

import itertools
import json
import signal
import tomllib

import pytest
from playwright.sync_api import expect

from tests.brokers import Command
from tests.controller.desk import plan_of
from tests.controller.web.browser import link_of, plant, write_cell
from tests.helpers import CONFIG, small_tables

FOR_EVER = 100_000
TABLET = {"viewport": {"width": 820, "height": 1180}, "has_touch": True, "is_mobile": True}


@pytest.fixture
def dry_run(start, tmp_path, write_toml):
    def launch(tables, *, speed=1, **faults):
        scenario = ["--faults", write_toml(faults, "faults.toml")] if faults else []
        arguments = [*write_cell(tmp_path, tables), "--speed", speed, *scenario]
        return start("dry-run", *arguments, "--web", "127.0.0.1:0", "--keep-page")

    return launch


@pytest.fixture(scope="module")
def standing(tmp_path_factory, browser):
    """P works on A for ever, so Q may not enter B. R blocks C, and D has a fault. Tests only look at it."""
    folder = tmp_path_factory.mktemp("standing")
    tables = small_tables({"P": f"A:{FOR_EVER} B:1", "Q": "B:1 A:1", "R": "C:0 A:1"}, machines={"D": {}})
    plan = json.loads(plan_of("P-1:A R-1:C P-1:B R-1:A P-1:out R-1:out Q-1:B Q-1:A Q-1:out").to_json())
    for move, after in zip(plan["moves"][2:], (0, 0, 1, 1, 1, 2, 3), strict=True):
        move["start"] = plan["makespan"] = FOR_EVER + after
    (folder / "faults.toml").write_text('faults = [{ at = 0.5, kind = "fault", device = "D" }]')
    arguments = [*write_cell(folder, tables, json.dumps(plan)), "--faults", folder / "faults.toml"]
    command = Command(folder, "dry-run", *arguments, "--speed", 1, "--web", "127.0.0.1:0", "--keep-page")
    try:
        yield link_of(command)
    finally:
        command.kill()


def slot(page, name):
    return page.locator(f'[data-device="machine/{name}"]')


def press(within, name):
    within.get_by_role("button", name=name, exact=True).click()


def confirm(page, name):
    press(page.locator("dialog"), name)


def figure(page, name):
    return page.locator(f'[data-figure="{name}"]')


def boxes(page, selector):
    return page.eval_on_selector_all(selector, "all => all.map(e => e.getBoundingClientRect().toJSON())")


def assert_laid_out(page, cards):
    found, (floor,) = boxes(page, ".card, .port"), boxes(page, ".floor")
    assert len(found) == cards + 2
    for box in found:
        assert floor["left"] <= box["left"] and box["right"] <= floor["right"]
        assert floor["top"] <= box["top"] and box["bottom"] <= floor["bottom"]
    for a, b in itertools.combinations(found, 2):
        apart = max(
            a["left"] - b["right"], b["left"] - a["right"], a["top"] - b["bottom"], b["top"] - a["bottom"]
        )
        assert apart > 0
    assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]


def test_the_page_tells_states_apart_draws_a_refused_cycle_and_works_by_keyboard(standing, visit):
    page = visit(standing)
    for name, word in {"A": "Working", "B": "Idle", "C": "Blocked", "D": "Fault"}.items():
        expect(slot(page, name)).to_contain_text(word)
    assert len({slot(page, name).locator("path").get_attribute("d") for name in "ABCD"}) == 4
    expect(page.locator('[data-alarm="device_fault"]')).to_contain_text("Clear the fault at the device.")
    assert "token" not in page.url

    page.keyboard.press("/")
    page.keyboard.type("q-1")
    expect(page.locator(".parts button")).to_have_count(1)
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    inspector = page.locator("#inspector")
    expect(inspector).to_be_focused()
    expect(inspector).to_contain_text("moving it to B would close the cycle B → A → B with P-1")
    expect(inspector.get_by_role("img", name="The cycle B, then A, then B")).to_contain_text("P-1")
    expect(page.locator(".card.in-cycle h3")).to_have_text(["A", "B"])
    expect(page.locator(".overlay .cycle")).to_have_count(2)
    expect(page.locator(".overlay .refused")).to_have_count(1)
    page.keyboard.press("Escape")
    expect(page.locator('.parts [data-part="Q-1"]')).to_be_focused()

    slot(page, "A").focus()
    page.keyboard.press("ArrowDown")
    expect(slot(page, "A")).not_to_be_focused()
    page.keyboard.press("ArrowUp")
    page.keyboard.press("Enter")
    expect(inspector).to_contain_text("P-1 is having step 1 on A")


def test_every_action_needs_the_token_and_a_destructive_one_asks_first(dry_run, visit):
    command = dry_run(small_tables({"P": f"A:{FOR_EVER}"}, 4, machines={"B": {}}))
    address, _, token = link_of(command).partition("#token=")
    page = visit(address)
    header, inspector, state = page.locator("header"), page.locator("#inspector"), page.locator("#state")
    expect(slot(page, "A")).to_contain_text("Working")
    first = slot(page, "A").locator(".part").inner_text()

    press(header, "Pause")
    page.get_by_label("Token", exact=True).fill("not-the-token-at-all")
    confirm(page, "Unlock")
    expect(page.locator("dialog")).to_contain_text("not this controller's token")
    expect(state).to_have_text("Running")
    page.get_by_label("Token", exact=True).fill(token)
    confirm(page, "Unlock")
    expect(state).to_have_text("Paused")

    slot(page, "A").click()
    press(inspector, "Scrap")
    expect(page.get_by_role("button", name="Go back")).to_be_focused()
    page.keyboard.press("Enter")
    press(inspector, "Hold")
    expect(slot(page, "A")).to_contain_text("held")
    assert "scrapped by" not in command.log
    press(inspector, "Let it go on")
    press(inspector, "It is done")
    confirm(page, "It is done")
    expect(page.locator(".toast.refused")).to_contain_text("A is at work")
    press(inspector, "Take out of service")
    confirm(page, "Take it out")
    expect(slot(page, "A")).to_contain_text("Out of service")
    press(inspector, "Lift out")
    confirm(page, "It is lifted out")
    expect(page.locator('[data-alarm="part_aside"]')).to_contain_text(first)
    press(inspector, "Put back in service")
    expect(slot(page, "A")).to_contain_text("Idle")
    press(page.locator("#alarms"), "Scrap")
    confirm(page, "Scrap it")
    expect(page.locator("#figures")).to_contain_text("1 scrapped")

    press(header, "Resume")
    expect(slot(page, "A")).to_contain_text("Working")
    press(header, "Drain")
    confirm(page, "Drain")
    expect(state).to_have_text("Draining")
    press(page, "Priority of P")
    page.get_by_label("Higher is more urgent").fill("7")
    confirm(page, "Set priority")
    expect(page.locator('[data-order="P"] td').nth(2)).to_have_text("7")
    press(page.locator("#orders"), "Cancel P")
    confirm(page, "Cancel the order")
    expect(figure(page, "Waiting")).to_have_text("0")
    command.stop()
    assert "The referee saw no violation" in command.stdout


def test_on_a_tablet_a_doubt_is_ruled_on_orders_are_uploaded_and_the_charts_fill(dry_run, visit):
    faults = [{"at": 0, "kind": "fail", "device": device} for device in ("handler", "A")]
    command = dry_run(
        small_tables({"P": "A:2 B:1"}, transport={"pick": 1, "drop": 1}), speed=60, faults=faults
    )
    page = visit(link_of(command), **TABLET)
    expect(slot(page, "A")).to_contain_text("In doubt")
    page.locator('[data-alarm="move_in_doubt"]').get_by_role("button", name="Say where it is").tap()
    page.get_by_label("Place").select_option("in")
    confirm(page, "It is there")
    page.locator('[data-alarm="step_in_doubt"]').get_by_role("button", name="Do it again").tap()
    confirm(page, "Do it again")
    expect(page.locator("#state")).to_have_text("Finished")

    def choose(text):
        with page.expect_file_chooser() as chooser:
            press(page, "Add orders")
        chooser.value.set_files({"name": "today.csv", "mimeType": "text/csv", "buffer": text.encode()})

    choose("id;product;quantity\nX;P;1\nY;Pp;1\n")
    expect(page.locator("dialog")).to_contain_text('today.csv: row 3, product: no product named "Pp"')
    confirm(page, "Close")
    choose("id;product;quantity\nX;P;1\nY;P;1\n")
    expect(page.locator("dialog")).to_contain_text("Add 2 orders with 2 parts?")
    confirm(page, "Add them")
    expect(figure(page, "Finished")).to_have_text("3")

    expect(page.locator('[data-order="Y"]')).to_contain_text("1/1")
    expect(page.locator('.bar.actual.working[data-part="Y-1"]')).to_have_count(2)
    page.get_by_role("button", name="Zoom out").tap()
    assert sum(map(int, page.locator(".columns span").all_inner_texts())) == 3
    expect(page.locator('[data-use="machine/A"]')).to_contain_text("%")
    assert min(box["height"] for box in boxes(page, "header .controls button")) >= 44
    assert_laid_out(page, 2)
    assert command.stop() == 0


def test_names_stay_text(dry_run, visit):
    evil = "<img src=x onerror=alert(1)>"
    tables = small_tables({evil: f"A:{FOR_EVER}"}, 2, name=evil, vehicles={evil: {}})
    tables["machines"] = {f"{evil}m": {}, "__proto__": {}}
    tables["products"][evil]["route"][0]["machine"] = f"{evil}m"
    page = visit(link_of(dry_run(tables, faults=[{"at": 0.5, "kind": "fault", "device": f"{evil}m"}])))
    expect(page.locator(".alarm")).to_contain_text(f"{evil}m reports a fault")
    page.locator(".parts button").last.click()
    press(page.locator("#inspector"), "Scrap")
    for panel in ("h1", "#cell", "#gantt", "#orders", "#use", "#parts", "#inspector .why", "dialog"):
        expect(page.locator(panel)).to_contain_text(evil)
    expect(page.locator("img")).to_have_count(1)  # The logo.


def test_the_page_says_when_it_is_stale_and_recovers_after_a_restart(broker, start, tmp_path, visit):
    files = write_cell(tmp_path, small_tables({"P": f"A:{FOR_EVER}"}, heartbeat=1))
    run = ["run", *files, "--broker", broker.url, "--state-dir", tmp_path / "state"]
    controller = start(*run, "--web", "127.0.0.1:0")
    start("sim", files[0], "--broker", broker.url)
    address = link_of(controller)
    page = visit(address)
    banner, pause = page.locator("#banner"), page.get_by_role("button", name="Pause")
    expect(slot(page, "A")).to_contain_text("Working")
    expect(page.locator(".gantt .bar.planned")).to_have_count(1)
    expect(page.locator(".gantt .bar.expected")).to_have_count(1)
    expect(page.locator(".gantt .axis .now")).to_have_text("now")

    controller.process.send_signal(signal.SIGSTOP)  # It takes connections, and answers none.
    expect(banner).to_contain_text("This data is stale")
    expect(page.locator("#state")).to_have_text("Unknown")
    expect(pause).to_be_disabled()
    controller.kill()
    start(*run, "--web", address)
    expect(pause).to_be_enabled()
    expect(banner).to_be_empty()

    broker.kill()
    expect(banner).to_contain_text("The picture may be stale")
    expect(page.locator('[data-alarm="broker_lost"]')).to_be_visible()


def test_from_another_address_the_page_asks_for_the_token_first(standing, visit):
    address, _, token = standing.partition("#token=")
    page = visit(address, extra_http_headers={"X-Forwarded-For": "192.0.2.7"})
    expect(page.get_by_role("heading", name="This cell needs its token")).to_be_visible()
    assert "small" not in page.content()
    page.get_by_label("Token", exact=True).fill(token)
    page.keyboard.press("Enter")
    expect(slot(page, "A")).to_contain_text("P-1")
    press(page, "Lock")
    expect(page.locator("main")).to_be_hidden()


def test_another_site_in_the_same_browser_can_neither_read_nor_act_nor_frame_the_page(standing, browser):
    address, _, token = standing.partition("#token=")
    with browser.new_context() as context:
        page = context.new_page()
        # This server under another name is another site, and no policy of its own holds the script back.
        elsewhere = address.replace("127.0.0.1", "localhost") + "elsewhere"
        page.route(elsewhere, lambda route: route.fulfill(content_type="text/html", body="<p>"))
        page.goto(elsewhere)
        attempt = "([url, options]) => fetch(url, options).then(() => 'read', () => 'refused')"
        pause = {"method": "POST", "body": '{"id": "x", "action": "pause"}'}
        for path, options in (
            ("api/state", {}),
            ("api/state", {"mode": "no-cors"}),
            ("api/requests", pause | {"mode": "no-cors"}),
            ("api/requests", pause | {"headers": {"Authorization": f"Bearer {token}"}}),
        ):
            assert page.evaluate(attempt, [address + path, options]) == "refused"
        assert page.evaluate(attempt, ["/api/state", {}]) == "read"
        page.set_content(f'<iframe src="{address}"></iframe>')
        assert page.frames[1].locator("#header").count() == 0
        page.goto(address)
        expect(page.locator("#state")).to_have_text("Running")


def test_vehicles_move_along_the_cells_own_track(dry_run, visit):
    tables = tomllib.loads((CONFIG / "vda5050.toml").read_text())
    tables["orders"] = [order | {"quantity": 30} for order in tables["orders"]]
    page = visit(link_of(dry_run(tables, speed=200)))
    expect(page.locator(".track .way").first).to_be_attached()  # Only a layout has one-way edges.
    assert_laid_out(page, len(tables["machines"]))
    places = "() => [...document.querySelectorAll('.vehicle')].map(e => e.style.translate).join()"
    seen = set()
    for _ in range(1200):
        seen.add(page.evaluate(places))
        if len(seen) > 3:
            break
        page.wait_for_timeout(50)
    assert len(seen) > 3


def test_fifty_machines_and_a_thousand_parts_fit_and_any_part_can_be_found(dry_run, visit):
    tables = plant(50, 1000)
    request = {"at": 0, "action": "add", "orders": tables["orders"]}
    page = visit(link_of(dry_run(tables | {"orders": []}, speed=200, requests=[request])))
    expect(page.locator("[data-order]")).to_have_count(50)
    expect(page.locator(".slot.working").nth(4)).to_be_visible()
    assert_laid_out(page, 50)
    page.get_by_label("Find a part").fill("PO-49-20")
    page.locator('.parts [data-part="PO-49-20"]').click()
    expect(page.locator("#inspector")).to_contain_text("PO-49-20 waits at in")
    page.set_viewport_size(TABLET["viewport"])
    expect(page.locator(".floor")).to_have_css("width", "790px")
    assert_laid_out(page, 50)


def test_a_cell_that_stands_still_is_not_shown_as_running(dry_run, visit):
    requests = [{"at": 0, "action": "disable", "device": "A"}, {"at": FOR_EVER, "action": "resume"}]
    orders = [{"product": "P", "release": 1}]
    page = visit(
        link_of(dry_run(small_tables({"P": "A:1"}, heartbeat=0.5, orders=orders), requests=requests))
    )
    expect(page.locator("#state")).to_have_text("Standing still", timeout=60_000)
    expect(page.locator(".banner")).to_contain_text("A is out of service", timeout=60_000)
    assert "running" not in page.locator("#state").get_attribute("class")
