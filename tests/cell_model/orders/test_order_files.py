import io
import subprocess
import sys
import time
import zipfile
from datetime import UTC, date, datetime, timedelta
from random import Random

import pytest
import xlsxwriter

from cell_model import limits
from cell_model.cell.loading import load_cell
from cell_model.cell.spec import Order
from cell_model.errors import InputError, LimitError
from cell_model.orders.reader import load_orders, read_order_file
from tests.helpers import CONFIG, small_cell

KOREAN, RUSSIAN, JAPANESE, POLISH = "\uae30\uc5b4", "\u0412\u0430\u043b", "\u6b6f\u8eca", "Wa\u0142ek"
PRODUCTS = ["shaft", "Geh\u00e4use", "4711", KOREAN, RUSSIAN, JAPANESE, POLISH]
CELL = small_cell(dict.fromkeys(PRODUCTS, "M1"), time_unit="min")
STARTED = datetime(2027, 3, 1, 6)
CLEAN = (
    "id,product,quantity,release,due,priority\nM\u00fcller-1,shaft,3,0,90.5,2\n007,Geh\u00e4use,1200,15,,\n"
)
ORDERS = [
    Order(id="M\u00fcller-1", product="shaft", quantity=3, due=90.5, priority=2),
    Order(id="007", product="Geh\u00e4use", quantity=1200, release=15),
]
pytestmark = pytest.mark.filterwarnings("ignore::cell_model.errors.InputWarning")


@pytest.fixture(autouse=True)
def central_european_time(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        yield
    time.tzset()


def read(content, cell=CELL, **options):
    data = content.encode() if isinstance(content, str) else content
    return read_order_file(data, "orders", cell, **{"started": STARTED, **options}).orders


def refusal(content, **options):
    with pytest.raises(InputError) as caught:
        read(content, **options)
    return str(caught.value)


def column(heading, *values):
    return f"id;product;quantity;{heading}\n" + "".join(f"{n};shaft;1;{v}\n" for n, v in enumerate(values))


def minutes(*moment):
    return (datetime(*moment) - STARTED) / timedelta(minutes=1)


def workbook(*sheets, edit=lambda book: None):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True, "default_date_format": "dd/mm/yy hh:mm"}) as book:
        for rows in sheets:
            sheet = book.add_worksheet()
            for number, row in enumerate(rows):
                sheet.write_row(number, 0, row)
        edit(book)
    return data.getvalue()


def test_the_example_file_fits_the_papers_cell():
    orders = load_orders(CONFIG / "orders.csv", load_cell(CONFIG / "9j8m.toml"))
    assert orders[1] == Order(id="PO-102", product="w2", quantity=2, due=400, priority=3)
    assert sum(order.quantity for order in orders) == 9


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("separator", ",;\t|")
def test_any_common_encoding_and_separator_gives_the_same_orders(encoding, separator):
    text = "\u00dcbersicht\n" + CLEAN.replace(",", separator)
    assert read(text.replace("\n", "\r\n").encode(encoding)) == ORDERS


UNTIDY = {
    "letter case": CLEAN.replace("shaft", "SHAFT").replace("id,product,quantity", "ID,Product,QUANTITY"),
    "spaces": CLEAN.replace(",", " \u00a0, ").replace("shaft", "shaft\u200b"),
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n,,,,,\n \n"),
    "a title": 'Orders; "week 9", by product\nproduct\n\n' + CLEAN,
    "a separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace("90.5", "90,5").replace("1200", "1.200"),
    "grouped digits": CLEAN.replace("1200", '"1,200"').replace(",3,", ",3.0,"),
    "an exponent": CLEAN.replace("1200", "1.200E+03").replace("90.5", "5430 s"),
    "units": CLEAN.replace("1200", "1 200 pcs").replace(",15,", ",0.25 h,").replace("90.5", "5430s"),
    "other headings": CLEAN.replace(
        "id,product,quantity,release,due", "Order No.,Item,Qty (pcs),Release,Due_Date"
    ),
    "other columns": CLEAN.replace("\n", ',"a, ""b""\nc"\n'),
    "short rows": CLEAN.replace(",,\n", "\n"),
    "words for empty": CLEAN.replace(",,\n", ",n/a,-\n"),
    "zeros kept by a formula": CLEAN.replace("007", '="007"'),
    "page breaks and totals": CLEAN + "---,---\n" + CLEAN.split("\n")[0] + "\n# checked\nTotal,,1203\n",
    "old line ends": CLEAN.replace("\n", "\r"),
}


@pytest.mark.parametrize("kind", UNTIDY)
def test_an_untidy_file_gives_the_same_orders_as_a_clean_one(kind):
    assert read(UNTIDY[kind]) == ORDERS


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        (KOREAN, "cp949"),
        (RUSSIAN, "cp1251"),
        (JAPANESE, "cp932"),
        (POLISH, "cp1250"),
        ("Geh\u00e4use", "cp850"),
    ],
)
def test_the_cells_products_settle_the_code_page(name, encoding):
    text = f"id,product,quantity\n{name}-1,{name},2\n"
    assert read(text.encode(encoding)) == [Order(id=f"{name}-1", product=name, quantity=2)]
    assert refusal(f"{text}2,{name},x\n".encode(encoding)).startswith("orders: row 3, quantity")


@pytest.mark.parametrize(("name", "encoding"), [(KOREAN, "cp949"), (RUSSIAN, "cp1251"), (POLISH, "cp1250")])
def test_a_code_page_that_nothing_settles_is_refused_only_where_it_matters(name, encoding):
    assert "row 2, id: could be" in refusal(f"id,product,quantity\n{name},shaft,2\n".encode(encoding))
    assert read(f"id,product,quantity,note\n1,shaft,2,{name}\n".encode(encoding))[0].quantity == 2


@pytest.mark.parametrize(
    "spelling",
    [
        "2027-03-14 14:30",
        "2027-03-14T14:30:00",
        "2027-03-14T13:30:00.000Z",
        "2027-03-14 15:30 +02:00",
        "2027-03-14 15:30 UTC+2",
        "2027/3/14 2:30 PM",
        "14.03.2027 14:30",
        "14. 3. 27, 14.30 Uhr",
        "14/03/2027 14h30",
        "3/14/27 2:30pm",
        "Sun 14-03-2027 14:30",
        "14:30 14/03/2027",
        "14-Mar-27 14:30",
        "March 14th, 2027 at 2:30 pm",
        "Sun, 14 Mar 2027 13:30:00 GMT",
        "14. M\u00e4rz 2027 14:30",
        "20270314T143000",
        "20270314143000",
        "2027\ub144 3\uc6d4 14\uc77c 14:30",
    ],
)
def test_any_spelling_of_a_date_gives_the_same_time(spelling):
    assert read(column("due", spelling))[0].due == minutes(2027, 3, 14, 14, 30)


def test_a_date_alone_is_its_first_moment_and_a_time_alone_is_today():
    orders = read(column("due", "2027-03-02", "20270302", "02.03.2027", "14:30"))
    assert [order.due for order in orders] == [1080, 1080, 1080, 510]


def test_dates_without_a_zone_are_local_across_a_change_of_the_clocks():
    assert read(column("due", "2027-04-01 06:00"))[0].due == minutes(2027, 4, 1, 6) - 60
    assert read(column("due (UTC)", "2027-03-01 06:00"))[0].due == 60
    assert read(column("due", "2027-03-01 08:00"), started=STARTED.replace(tzinfo=UTC))[0].due == 60


def test_a_past_release_is_0_and_a_past_due_date_stays_past():
    (order,) = read(column("release;due", "2027-02-28;2027-03-01 05:00"))
    assert (order.release, order.due) == (0, -60)


def test_the_offset_moves_plain_numbers_and_not_dates():
    orders = read(column("release;due", "5;1 h", "2027-03-02;2027-03-03", ";"), offset=100)
    assert [(order.release, order.due) for order in orders] == [(105, 160), (1080, 2520), (0, None)]


def test_without_a_start_dates_count_from_now():
    tomorrow = datetime.now(UTC) + timedelta(days=1)
    assert read(column("due", tomorrow.isoformat()), started=None, offset=100)[0].due == pytest.approx(
        1540, abs=5
    )


def test_a_unit_in_the_heading_is_converted():
    assert read(column("Due [h]", "2"))[0].due == 120


@pytest.mark.parametrize(
    ("content", "month_and_day"),
    [
        (column("due", "02/03/2027", "13/03/2027"), (3, 2)),
        (column("due", "02/03/2027", "03/13/2027"), (2, 3)),
        (column("due;release", "02/03/27;01/31/27"), (2, 3)),
        (column("due (dd/mm/yyyy)", "02/03/2027"), (3, 2)),
        (column("due", "03/03/2027"), (3, 3)),
    ],
)
def test_the_rest_of_the_file_settles_whether_the_day_goes_first(content, month_and_day):
    assert read(content)[0].due == minutes(2027, *month_and_day)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column("due", "1", "03/04/2027"), 'row 3, due: "03/04/2027" could be 2027-03-04 or 2027-04-03'),
        (column("due", "13/03/2027", "03/13/2027", "03/04/2027"), "row 4, due"),
        (column("due", "28/03/27"), "could be 2027-03-28 or 2028-03-27"),
        (column("due", "1.000"), 'row 2, due: "1.000" could be 1 or 1000. Write 1 or 1000.'),
        (column("due", "1,125"), "could be 1.125 or 1125. Write 1.1250 or 1125."),
        (column("due", "1,5", "2.5", "1.500"), "row 4, due"),
        (column("due", "46460"), "Write 2027-03-14 or 46460 min."),
        (column("due", "2027-10-31 02:30"), "when the clocks change"),
        (column("due", "2027-03-14 14:30 CST"), 'the zone "CST"'),
        (column("due", "31.02.2027"), "not a day of the calendar"),
        (column("due (weeks)", "2"), 'under "weeks"'),
        *[
            (column("due", text), "neither a number nor a whole date")
            for text in ("14 Mar", "3/4", "1 2 3", "soon")
        ],
        (column("due", "0" * 300 + "5"), "row 2, due: longer than the limit of 200 characters"),
        (column("release", "-5"), 'row 2, release: found "-5". Write at least 0.'),
        (column("priority", "high"), 'row 2, priority: found "high". Write a number.'),
        (column("priority", "0"), "row 2, priority: found 0"),
        (column("due", "#N/A"), 'row 2, due: the spreadsheet left "#N/A" here'),
        (column("priorty", "2"), 'row 1: is the column "priorty" the priority?'),
        (column("Quantity", "2"), '"quantity" and "Quantity" could both be the quantity'),
        (CLEAN.replace("quantity", "count"), 'row 1: no column is named "quantity"'),
        (CLEAN.replace("shaft", "shat"), 'row 2, product: no product named "shat". Did you mean "shaft"?'),
        (CLEAN.replace("1200", "2.5"), 'row 3, quantity: found "2.5". Write a whole number'),
        (CLEAN.replace("1200", "0"), "row 3, quantity: found 0. Write at least 1."),
        (CLEAN.replace("1200", ""), "row 3, quantity: is empty"),
        (CLEAN.replace("007", "M\u00fcller-1"), "is also in row 2"),
        (CLEAN.replace("007", "1.23E+11"), "row 3, id: a spreadsheet has rounded it"),
        (CLEAN.replace("90.5", "90,5"), "row 2: has more values than the header has columns"),
        (column("note", '"open', "lost"), "row 2: a quoted value runs on over other rows"),
        ("\n\n" + CLEAN + "Total,shat,1\n", "row 6, product"),
        ("", "found no header row"),
        (
            CLEAN.replace("Geh\u00e4use", "shaft").encode() + b"3,shaft,1\n# \xe9",
            "line 5: a character is not in",
        ),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\0\0", "neither text nor a workbook"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_refused_with_its_row_and_cause(content, message):
    assert message in refusal(content)


def test_several_wrong_rows_are_named_at_once():
    lines = refusal(column("due", *["x"] * 50)).splitlines()
    assert len(lines) == 6 and "row 6, due" in lines[4]


def test_in_a_cell_that_counts_seconds_a_large_number_is_a_time():
    cell = small_cell({"shaft": "M1"})
    assert read(column("due", "46460"), cell)[0].due == 46460
    assert "could be a date or a time" in refusal(column("due", "20270314"), cell=cell)


@pytest.mark.slow
def test_a_garbled_file_gives_orders_or_a_printable_input_error():
    rng, refused = Random(1), 0
    pieces = [*'0123456789/.-:,; T+e"\n\x1b', "99999", "Mar", "UTC", "pm", "h", "\u0663", "\u00b2", "1e99"]
    for _ in range(1500):
        text = list(column("release;due", "14/03/2027 14:30 +01:00;14 Mar 2027 2:30 pm", "1,5;20270314"))
        for _ in range(rng.randint(1, 3)):
            text[rng.randrange(30, len(text))] = rng.choice(pieces)
        try:
            CELL.check_orders(read("".join(text)))
        except InputError as error:
            assert str(error).replace("\n", "").isprintable()
            refused += 1
    assert 500 < refused < 1450


HEADER = ["id", "product", "quantity", "release", "due"]


def test_a_workbook_gives_its_numbers_and_dates_as_they_are_stored():
    rows = [
        ["Orders"],
        [],
        HEADER,
        [17, 4711, 3, 1.125, date(2027, 3, 2)],
        [],
        ["b", "shaft", "2", None, STARTED],
    ]
    assert read(workbook([["Notes"]], rows)) == [
        Order(id="17", product="4711", quantity=3, release=1.125, due=1080),
        Order(id="b", product="shaft", quantity=2, due=0),
    ]


def test_a_value_merged_over_rows_holds_for_each_and_hidden_sheets_are_ignored():
    def edit(book):
        book.worksheets()[0].merge_range("E2:E3", 90)
        book.worksheets()[1].hide()

    rows = [HEADER, ["a", "shaft", 1], ["b", "shaft", 1]]
    assert [order.due for order in read(workbook(rows, rows, edit=edit))] == [90, 90]
    assert '"Sheet1" and "Sheet2" both hold orders' in refusal(workbook(rows, rows))


@pytest.mark.parametrize(("value", "shown"), [("#REF!", "#REF!"), ("", "#UNCALCULATED!")])
def test_a_formula_that_failed_is_not_taken_for_an_empty_cell(value, shown):
    def edit(book):
        book.worksheets()[1].write_formula("E3", "=Z9", None, value)

    message = refusal(workbook([], [[], HEADER, ["a", "shaft", 1]], edit=edit))
    assert f'sheet "Sheet2", row 3, due: the spreadsheet left "{shown}"' in message


def test_a_damaged_workbook_is_named_as_one():
    for data in (workbook([HEADER])[:2000], b"\xd0\xcf\x11\xe0" + bytes(600)):
        assert "damaged or has a password" in refusal(data)


@pytest.mark.slow
def test_a_small_workbook_that_asks_for_gigabytes_is_refused():
    with pytest.raises(LimitError, match="memory"):
        read(workbook([HEADER], edit=lambda book: book.worksheets()[0].write("XFD1048576", 1)))
    bomb = io.BytesIO(workbook([HEADER]))
    with zipfile.ZipFile(bomb, "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("xl/padding.xml", bytes(limits.WORKBOOK_UNPACKED_BYTES))
    with pytest.raises(LimitError, match="unpacks to more than"):
        read(bomb.getvalue())


def test_too_many_bytes_rows_or_parts_are_refused():
    for content in (
        bytes(limits.ORDER_FILE_BYTES + 1),
        CLEAN + "\n" * limits.ORDER_FILE_ROWS,
        "id,product,quantity\na,shaft,60000\nb,shaft,60000\n",
    ):
        with pytest.raises(LimitError):
            read(content)


def test_the_libraries_for_reading_are_not_imported_until_a_file_is_read():
    code = "import sys, cell_model.orders.reader; print(*sys.modules)"
    modules = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert "cell_model.orders.reader" in modules
    assert not {"dateutil", "charset_normalizer", "python_calamine"} & set(modules)
