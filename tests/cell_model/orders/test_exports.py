"""Every row, column and sheet of an order file is used or named."""

import pickle
import re
from random import Random

import pytest

from cell_model.errors import InputError, InputWarning, LimitError
from cell_model.orders.reader import load_orders, read_order_file
from cell_model.orders.words import _WORDS, UnclearWordsError, key
from tests.cell_model.orders.test_order_files import CELL, HEADER, STARTED, column, minutes, workbook


def read(content, cell=CELL, **means):
    data = content.encode() if isinstance(content, str) else content
    return read_order_file(data, "orders", cell, started=STARTED, means=means)


def made(found):
    return {order.id: order.quantity for order in found.orders}


def question(content, **means):
    with pytest.raises(UnclearWordsError) as caught:
        read(content, **means)
    return pickle.loads(pickle.dumps(caught.value))


EXPORTS = [
    (
        "ascii",
        "ID;Item To Manufacture;Qty To Manufacture;Status;Expected Delivery Date",
        "Not Started",
        "Closed",
    ),
    ("ascii", "No.;Source No.;Quantity;Status;Due Date", "Firm Planned", "Finished"),
    ("ascii", "Reference;Product;Quantity To Produce;State;Deadline", "confirmed", "to_close"),
    ("ascii", "Order;Material;Order quantity (GMEIN);System Status;Basic finish date", "REL PRC", "REL TECO"),
    ("cp1252", "Auftrag;Material;Sollmenge;Systemstatus;Eckendtermin", "FREI VOKL", "FREI RÜCK GLFT"),
    ("cp850", "Auftragsnr.;Artikel;Menge;Status;Fälligkeitsdatum", "Bestätigt", "Gelöscht"),
    ("cp1252", "Référence;Produit;Quantité;État;Échéance", "Confirmé", "ANNULEE"),
    ("cp1252", "Orden;Artículo;Cantidad;Estado;Fecha de entrega", "Liberada", "Cancelada"),
    ("cp1252", "Ordine;Articolo;Quantità;Stato;Data di consegna", "Rilasciato", "Annullato"),
    ("cp1252", "Order;Artikel;Aantal;Status;Leverdatum", "Vrijgegeven", "Geannuleerd"),
    ("cp1252", "Ordem;Produto;Quantidade;Situação;Prazo", "Não iniciado", "Concluído"),
    ("cp1250", "Zlecenie;Produkt;Ilość;Stan;Termin", "Nierozpoczęte", "Zakończone"),
    ("cp1250", "Zakázka;Výrobek;Množství;Stav;Termín dodání", "Otevřeno", "Zrušeno"),
    ("cp949", "id;product;quantity;상태;납기일", "확정", "취소"),
    ("cp932", "指図;品目;数量;ステータス;納期", "未着手", "キャンセル"),
    ("gb18030", "id;product;quantity;状态;交货日期", "未开始", "已取消"),
    ("cp950", "id;product;quantity;狀態;交期", "已確認", "已關閉"),
]


@pytest.mark.parametrize(("encoding", "header", "wanted", "unwanted"), EXPORTS, ids=range(len(EXPORTS)))
def test_an_export_gives_its_open_orders_with_their_dates(encoding, header, wanted, unwanted):
    text = f"{header}\nA;shaft;2;{wanted};2027-03-09\nB;no longer sold;3;{unwanted};\n"
    for data in (text.encode(), text.encode(encoding)):
        found = read(data)
        assert [(order.id, order.due) for order in found.orders] == [("A", minutes(2027, 3, 9))]
        assert found.remarks[0] == f'orders: row 3 ("B"): left out, as the status is "{unwanted}".'


def test_no_word_has_two_meanings():
    columns = {name: ",".join(ranks) for name, ranks in _WORDS["columns"].items()}
    for table in (
        columns,
        _WORDS["statuses"],
        _WORDS["codes"],
        {name: _WORDS[name] for name in ("yes", "no")},
    ):
        seen = {}
        for meaning, words in table.items():
            for word in words.split(","):
                assert key(word) and seen.setdefault(key(word), meaning) == meaning, word


@pytest.mark.parametrize("status", ["Waiting", "40", "not cancelled", "REL XYZ", "PRC", "open?", "??", "*"])
def test_a_status_that_is_not_known_is_asked_about_and_then_obeyed(status):
    content = column("status", "open", status, status)
    asked = question(content)
    assert asked.choices == {status: ("make", "skip")}
    assert str(asked).count("row") == 1 and "row 3" in str(asked) and f'--means "{status}=skip"' in str(asked)
    assert list(made(read(content, **{status.upper(): "make"}))) == ["0", "1", "2"]
    assert list(made(read(content, **{status: "skip"}))) == ["0"]


def test_a_cancelled_order_is_made_when_asked_for():
    assert made(read(column("status", "Cancelled", "Draft"), cancelled="make")) == {"0": 1}


@pytest.mark.parametrize(
    ("heading", "values"), [("Phase", ("offen", "storniert")), ("Line status", ("open", "done"))]
)
def test_what_may_be_a_status_under_another_heading_is_asked_about(heading, values):
    content = column(heading, *values)
    assert question(content).choices == {heading: ("status", "ignore")}
    assert list(made(read(content, **{heading: "status"}))) == ["0"]
    found = read(content, **{heading: "ignore"})
    assert len(found.orders) == 2 and found.remarks == [f'orders: column "{heading}" is ignored.']


def test_a_note_that_contradicts_the_status_is_asked_about():
    content = column("status;note", "open;90", "open;Cancelled", "90;")
    assert list(question(content, **{"90": "skip"}).choices) == ["Cancelled"]
    assert list(made(read(content, cancelled="skip", **{"90": "skip"}))) == ["0"]


def test_a_column_of_yes_and_no_can_cancel_an_order():
    assert list(made(read(column("Storniert", "", "X", "nein", "0", "TRUE")))) == ["0", "2", "3"]
    assert "neither yes nor no" in str(question(column("Completed", "0", "7")))


@pytest.mark.parametrize(
    ("heading", "values"), [("Gutmenge", "0 4 10 12"), ("Remaining Quantity", "10 6 0 0")]
)
def test_parts_that_are_made_are_not_made_again(heading, values):
    found = read(column(heading, *values.split()).replace(";1;", ";10;"))
    assert made(found) == {"0": 10, "1": 6}
    assert found.remarks == [
        'orders: row 3 ("1"): taken without the parts that are made.',
        'orders: rows 4, 5 ("2", "3"): left out, as all parts are made.',
    ]


def test_an_order_that_is_begun_or_has_no_status_is_taken_and_named():
    found = read(column("status", "In Process", ""))
    assert len(found.orders) == 2
    assert "begun, but taken in full" in found.remarks[0] and "with no status" in found.remarks[1]


def test_an_id_that_is_both_open_and_cancelled_is_refused():
    with pytest.raises(InputError, match='row 2, id: "A" is also in row 3'):
        read("id,product,quantity,status\nA,shaft,1,open\nA,shaft,1,cancelled\n")


def test_a_heading_can_be_given_a_meaning_and_a_wrong_meaning_is_named():
    found = read(
        "Job;What;qty;Ship;due\nA;[shaft] Drive shaft;2;90;5\n",
        Job="id",
        what="product",
        Ship="due",
        X="make",
    )
    assert (found.orders[0].id, found.orders[0].due) == ("A", 90)
    assert 'column "due" is ignored' in found.remarks[0] and 'given for "X"' in found.remarks[1]
    with pytest.raises(InputError, match='Did you mean "due"'):
        read(column("Ship", "1"), Ship="dues")


def test_every_row_is_an_order_or_is_named():
    rng = Random(3)
    orders = [",{},shaft,1,open", "# urgent,{},shaft,1,open", "#7,{},shaft,1,open"]
    others = ["# checked, by Kim, today", "#,{},shaft,1,open", ",# {},shaft,1,open", "Summe,,,9", "see below"]
    others += [",{},shaft,1,done", "note,id,product,quantity,status", "--,--,--"]
    for _ in range(100):
        lines = dict(enumerate(rng.choices(orders + others, k=rng.randint(1, 30)), 3))
        body = "\n".join(line.format(row) for row, line in lines.items())
        found = read(f"Week 9\nnote,id,product,quantity,status\n{body}")
        named = set()
        for remark in found.remarks:
            if rows := re.match(r"orders: rows? ([\d, to]+) \(.*: left out", remark):
                for first, _, last in (part.partition(" to ") for part in rows[1].split(", ")):
                    named.update(range(int(first), int(last or first) + 1))
        assert list(made(found)) == [str(row) for row, line in lines.items() if line in orders]
        assert named == {1, *(row for row, line in lines.items() if line in others)}


def test_other_sheets_hidden_rows_and_columns_without_a_heading_are_named():
    def edit(book):
        book.worksheets()[0].set_row(2, options={"hidden": True})
        book.worksheets()[2].hide()

    rows = [HEADER, ["a", "shaft", 1, None, None, "rush"], ["b", "shaft", 1]]
    assert read(workbook(rows, [["Notes"]], rows, [], edit=edit)).remarks == [
        'orders: sheet "Sheet1", row 3 ("b"): hidden or filtered out, but read like any other row.',
        "orders: column 6 (no heading) is ignored.",
        'orders: sheet "Sheet2" is ignored: it lacks the column id, product or quantity.',
        'orders: sheet "Sheet3" is ignored: it is hidden.',
    ]


def test_an_id_whose_code_page_is_in_doubt_is_named():
    found = read("id,product,quantity\nPřevod,shaft,1\n".encode("cp1250"))
    assert re.match("orders: row 2 .* not in UTF-8", found.remarks[0])
    with pytest.raises(InputError, match=r"row 2, id: could be .*UTF-8"):
        read("id,product,quantity\nSoučást,shaft,1\nHřídelů,shaft,1\n".encode("cp1250"))


def test_a_clean_file_has_no_remarks_and_python_gets_the_others_as_warnings(tmp_path):
    (tmp_path / "a.csv").write_text(column("colour", "red"))
    assert read(column("due;status", "5;open")).remarks == []
    with pytest.warns(InputWarning, match='a.csv: column "colour" is ignored'):
        assert len(load_orders(tmp_path / "a.csv", CELL)) == 1


def test_only_parts_to_be_made_count_towards_the_limit():
    content = "id,product,quantity,status\na,shaft,60000,open\nb,shaft,60000,{}\n"
    assert made(read(content.format("done"))) == {"a": 60000}
    with pytest.raises(LimitError, match=r"row 3: past the limit of 100,000 parts\."):
        read(content.format("open"))
