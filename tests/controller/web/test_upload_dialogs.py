"""Adding an ERP's export on the page, in Chromium."""

from playwright.sync_api import expect

from tests.controller.web.browser import link_of, write_cell
from tests.helpers import small_tables

EXPORT = b"id,product,quantity,status,customer\nX,P,1,Queued,Kim\nY,P,5,Cancelled,Lee\nZ,P,2,<b>,Ng\n"


def test_the_page_asks_what_a_status_means_and_shows_what_is_left_out(start, visit, tmp_path):
    cell = write_cell(tmp_path, small_tables({"P": "A:1"}))
    page = visit(link_of(start("dry-run", *cell, "--speed", 60, "--web", "127.0.0.1:0", "--keep-page")))
    dialog = page.locator("dialog")
    with page.expect_file_chooser() as chooser:
        page.get_by_role("button", name="Add orders").click()
    chooser.value.set_files({"name": "erp.csv", "mimeType": "text/csv", "buffer": EXPORT})
    expect(dialog).to_contain_text('row 2: the status "Queued" is not known')
    expect(dialog).not_to_contain_text("--means")
    dialog.get_by_label("Queued").select_option("make")
    dialog.get_by_label("<b>").select_option("skip")
    dialog.get_by_role("button", name="Go on").click()
    expect(dialog).to_contain_text("Add 1 order with 1 part?")
    expect(dialog).to_contain_text('row 3 ("Y"): left out')
    expect(dialog).to_contain_text('column "customer" is ignored')
    dialog.get_by_role("button", name="Add them").click()
    expect(page.locator('[data-order="X"]')).to_be_visible()
