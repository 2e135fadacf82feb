"""The page of a real cell in Chromium, with every device played by hand."""

from playwright.sync_api import expect

from tests.controller.core.test_real_cells import ROBOT, desk_of, in_a_pool, step, until_gauging
from tests.controller.web.served import served_in_a_thread
from tests.controller.web.test_page import assert_laid_out, confirm, press, slot


def tender():
    ports = {"inputs": {"drawer": {"capacity": 2}}, "outputs": {"tray": {"capacity": 1}, "bin": {}}}
    return desk_of([step("G", reject="bin")], 3, **ports, **ROBOT)


def gauge_without_result(desk):
    until_gauging(desk)
    desk.reach("G", "done")
    desk.run_out()


def test_an_operator_fails_and_passes_parts_refills_the_drawer_and_empties_the_tray(visit):
    with served_in_a_thread(tender) as (link, play):
        page = visit(link)
        doubt, drawer = page.locator('[data-alarm="step_in_doubt"]'), page.locator('[data-place="drawer"]')
        expect(slot(page, "robot.1")).to_contain_text("P-1")
        assert_laid_out(page, 2)
        for part, button, answer in (("P-1", "Fail", "It has failed"), ("P-2", "Pass", "It has passed")):
            play(gauge_without_result)
            expect(doubt).to_contain_text(part)
            press(doubt, button)
            confirm(page, answer)
            expect(doubt).to_have_count(0)
        play(lambda desk: desk.run_out())
        assert {"P-1:bin", "P-2:tray"} <= {*play(lambda desk: desk.moves())}
        expect(page.locator("#figures")).to_contain_text("1 rejected")

        expect(drawer).to_contain_text("0 of 2 left")
        press(page.locator('[data-alarm="output_full"]'), "Empty tray")
        confirm(page, "It is empty")
        expect(page.locator('[data-place="tray"]')).to_contain_text("1 of 1 free")
        press(drawer, "Refill drawer")
        confirm(page, "It is full")
        expect(drawer).to_contain_text("1 of 2 left")
        assert play(lambda desk: desk.commands("robot")[-1]["position"]) == 1


def test_a_mistaken_scrap_is_undone_with_the_part_s_place_and_pallet(visit):
    def with_a_scrap():
        desk = in_a_pool(3)
        desk.do("pause")
        desk.do("scrap", part="P-3")
        return desk

    with served_in_a_thread(with_a_scrap) as (link, _):
        page = visit(link)
        expect(slot(page, "rack.2")).to_have_attribute("title", "rack.2, p2 is at home, empty")
        page.locator('.parts [data-part="P-3"]').click()
        press(page.locator("#inspector"), "Say where it is")
        page.get_by_label("Place").select_option("B")
        page.get_by_label("The step").fill("2")
        page.get_by_label("Its pallet").select_option("p2")
        confirm(page, "It is there")
        expect(slot(page, "B")).to_contain_text("P-3p2")
        expect(slot(page, "rack.2")).to_contain_text("Away")
