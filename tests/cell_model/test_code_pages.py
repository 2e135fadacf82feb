"""A cell file that is not in Unicode."""

import warnings

import pytest

from cell_model.cell.loading import load_cell
from cell_model.errors import InputError, InputWarning
from cell_model.files import read_text


@pytest.fixture
def load(tmp_path):
    def load(name, encoding, comment=""):
        route = 'route = [{ machine = "M", time = 1 }]'
        text = f'name = "cell"  # {comment}\n[machines.M]\n[products."{name}"]\n{route}\n'
        (tmp_path / "cell.toml").write_bytes(text.encode(encoding))
        return list(load_cell(tmp_path / "cell.toml").products)

    return load


FOREIGN = {
    "cp1251": "Вал Шестерня ось",
    "cp1253": "Γρανάζι",
    "cp1250": "Wałek Łożysko Stół Těleso Součást Hřídelů",
    "cp1255": "גלגל",
    "cp874": "เพลา",
    "cp949": "기어 축 샤프트A",
    "cp932": "歯車 シャフト 軸 旋盤",
    "gb18030": "齿轮 轴 车床1",
    "cp950": "齒輪",
    "cp850": "Stück Größe",
}


@pytest.mark.parametrize("encoding", FOREIGN)
def test_a_garbled_name_is_refused_with_its_line_and_the_remedy(load, encoding):
    for name in FOREIGN[encoding].split():
        with pytest.raises(InputError, match=r"line 3: .*code page.*Save it as UTF-8"):
            load(name, encoding)


@pytest.mark.filterwarnings("ignore::cell_model.errors.InputWarning")
def test_western_names_load(load):
    names = (
        "Gehäuse Größe äöü ÄÖÜß Pièce bœuf Piñón Fundição Unità Søm Åäö þráður Ø12 Ø20±1 5µm 90° m³/h Rohr¾"
    )
    for name in [*names.split(), "„Maß“", "Welle™", "20 €", "nº 3", "d\u2019été", "à côté", "Öl\u2013Kühler"]:
        assert load(name, "cp1252") == [name]


def test_a_name_that_may_be_garbled_is_warned_of(load):
    with pytest.warns(InputWarning, match='line 3: .*"Pøevod".*save it as UTF-8'):
        load("Převod", "cp1250")


def test_plain_german_a_foreign_comment_and_a_password_pass_without_a_word(load, tmp_path):
    (tmp_path / "password").write_bytes('a="Вал"\n'.encode("cp1251"))
    with warnings.catch_warnings(action="error"):
        assert load("Gehäuse", "cp1252") == ["Gehäuse"]
        assert load("shaft", "cp1251", comment='"Вал"') == ["shaft"]
        assert read_text(tmp_path / "password", 100) == 'a="Âàë"\n'
