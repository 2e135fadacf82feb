import codecs
import tomllib
import unicodedata
from random import Random

import pytest

from cell_model import limits
from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from cell_model.errors import InputError, LimitError
from tests.cell_model.mutations import mutations
from tests.helpers import CONFIG, ROOT, shared

GEARBOX = """\
name = "gearbox"  # Getriebegeh\u00e4use
time_unit = "min"

[machines]
lathe = {}
mill = { capacity = 2 }
"w\u00e4sche" = {}

[vehicles]
agv1 = { start = "in" }

[transport]
pick = 0.5
places = ["in", "lathe", "mill", "w\u00e4sche", "out"]
travel = [[0, 1, 2, 3, 4], [9, 0, 1, 2, 3], [2, 1, 0, 1, 2], [3, 2, 1, 0, 1], [4, 3, 2, 1, 0]]

[products.shaft]
route = [
  { machine = "lathe", time = 12 },
  { one_of = [
    [{ machine = "mill", time = 20 }],
    [{ machine = "w\u00e4sche", time = 2 }, { machine = "lathe", time = 25 }],
  ] },
  { machine = "mill", time = 4.5 },
]

[[orders]]
id = "PO-17"
product = "shaft"
quantity = 3
"""


@pytest.fixture
def load(tmp_path):
    def load(content, name="gearbox.toml", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return load_cell(tmp_path / name, **options)

    return load


def test_a_cell_file_gives_slots_steps_travel_times_and_parts(load):
    cell = load(GEARBOX)
    assert cell.slots["mill"] == ("mill.1", "mill.2") and cell.slots["lathe"] == ("lathe",)
    assert [part.id for part in cell.parts] == ["PO-17-1", "PO-17-2", "PO-17-3"]
    assert (cell.travel("in", "lathe"), cell.travel("lathe", "in"), cell.carry("mill.2", "out")) == (
        1,
        9,
        2.5,
    )
    assert [(step.number, step.stay, step.onward) for step in cell.steps] == [
        (1, 12, (1, 2)),
        (2, 24.5, ()),
        (3, 2, (3,)),
        (4, 25, (4,)),
        (5, 4.5, ()),
    ]


def test_only_the_name_is_required(load):
    cell = load('name = "bare"')
    assert (cell.vehicles, cell.spec.policy, cell.unit_s, cell.parts) == ({"handler": "in"}, "exact", 1, ())


@pytest.mark.parametrize(
    "saved",
    [
        GEARBOX.encode("utf-8-sig"),
        GEARBOX.encode("utf-16"),
        codecs.BOM_UTF16_BE + GEARBOX.encode("utf-16-be"),
        GEARBOX.encode("utf-16-le"),
        GEARBOX.encode("utf-16-be"),
        GEARBOX.encode("utf-32"),
        GEARBOX.encode("cp1252"),
        GEARBOX.replace("\n", "\r\n").encode("cp1252") + b"\x1a",
        GEARBOX.replace("\n", "\r").encode(),
        unicodedata.normalize("NFD", GEARBOX).encode(),
    ],
    ids=range(10),
)
def test_files_saved_by_any_editor_give_the_same_cell(load, saved):
    assert load(saved).spec == load(GEARBOX).spec


@pytest.mark.parametrize(
    ("right", "wrong", "message"),
    [
        ('name = "gearbox"', "", 'the key "name" is missing. Add it.'),
        ('"gearbox"', '"gear/box"', 'name: the name "gear/box" goes into MQTT topics'),
        ('"gearbox"', '"gear\\u001bbox"', "has an invisible character. Remove it."),
        ('"gearbox"', "\u201cgearbox\u201d", "line 1, column 8: not valid TOML"),
        ('"min"', "\u2018min\u2019", "Use straight quotes"),
        ("pick = 0.5", "pick =\u00a00.5", "the invisible character U+00A0"),
        ("time = 4.5", "time = 4,5", "Write decimals with a point."),
        ("time_unit", "timeunit", 'unknown key "timeunit". Did you mean "time_unit"?'),
        ('"min"', '"minutes"', "time_unit: found \"minutes\". Write 's', 'min' or 'h'."),
        ("capacity = 2", "capacty = 2", 'machines.mill: unknown key "capacty". Did you mean "capacity"?'),
        ("capacity = 2", "capacity = 0", "machines.mill.capacity: found 0. Write at least 1."),
        ("capacity = 2", "capacity = 1.5", "found 1.5. Write a whole number."),
        ("lathe = {}", "lathe = {}\nout = {}", 'machines.out: every cell has a place named "out"'),
        ("lathe = {}", 'lathe = {}\n"mill.1" = {}', '"mill.1" is also a slot of "mill"'),
        (
            'start = "in"',
            'start = "lath"',
            'vehicles.agv1.start: no place named "lath". Did you mean "lathe"?',
        ),
        ('agv1 = { start = "in" }', "", "vehicles: needs at least 1 entry"),
        ('"in", "lathe", ', '"in", ', 'transport.places: "lathe" is missing'),
        ("[9, 0, 1, 2, 3]", "[9, 0, 1, 2]", "transport.travel, row 2 (lathe): 4 times for 5 places"),
        ("[9, 0, 1, 2, 3], ", "", "transport.travel: 4 rows for 5 places"),
        ("[9, 0,", "[-9, 0,", "transport.travel, entry 2, entry 1: found -9. Write at least 0."),
        (
            '"mill", time = 20',
            '"mil", time = 20',
            'route, step 2: no machine named "mil". Did you mean "mill"?',
        ),
        ("time = 25", 'time = "25"', 'products.shaft.route, step 4, time: found "25". Write a number.'),
        ("time = 4.5", "time = nan", "route, step 5, time: found NaN"),
        ("time = 4.5", "tme = 4.5", 'route, step 5: unknown key "tme". Did you mean "time"?'),
        (", time = 4.5", "", 'route, step 5: the key "time" is missing'),
        ('"mill", time = 20', '"lathe", time = 20', "the machine of the step before the choice"),
        ('"w\u00e4sche", time = 2', '"mill", time = 2', 'step 3: this branch begins on "mill"'),
        ('[{ machine = "mill", time = 20 }]', "[]", "step 2: needs at least 1 entry"),
        ('product = "shaft"', 'product = "Shaft"', 'orders, entry 1: no product named "Shaft". Did you mean'),
        ("quantity = 3", "qantity = 3", 'unknown key "qantity". Did you mean "quantity"?'),
        (
            "quantity = 3",
            '[[orders]]\nid = "PO-17"\nproduct = "shaft"',
            'entry 2: a second order named "PO-17"',
        ),
        ("quantity = 3", "quantity = 100001", "quantity: found 100001. Write at most the limit of 100,000."),
    ],
)
def test_a_mistake_is_named_with_its_place_cause_and_remedy(load, right, wrong, message):
    assert right in GEARBOX
    with pytest.raises(InputError, match=r"gearbox\.toml: ") as caught:
        load(GEARBOX.replace(right, wrong))
    assert message in str(caught.value)


def test_a_stray_byte_in_utf8_is_named_and_does_not_garble_the_other_names(load):
    with pytest.raises(InputError, match="line 2: a character is not in UTF-8"):
        load(GEARBOX.encode().replace(b'"min"', b'"min"  # \xfc'))


def test_any_wrong_value_anywhere_loads_or_is_an_input_error():
    refused = 0
    for tables in mutations(tomllib.loads(GEARBOX)):
        try:
            assert build_cell(tables).fingerprint
        except InputError as error:
            assert len(str(error)) < 1500 and str(error).replace("\n", "").isprintable()
            refused += 1
    assert refused > 500


def test_a_file_cut_short_or_garbled_loads_or_is_an_input_error(load):
    rng, refused = Random(1), 0
    for data, name in ((GEARBOX.encode(), "a.toml"), (b"2 2\n0 3 1 4\n1 5 0 6\n", "a.txt")):
        for at in rng.choices(range(len(data)), k=100):
            for damaged in (data[:at], data[:at] + rng.randbytes(2) + data[at + 1 :]):
                try:
                    load(damaged, name)
                except InputError:
                    refused += 1
    assert refused > 300


def nested_choice(depth):
    step = '{ machine = "M", time = 1 }'
    return (
        f'name = "a"\nmachines.M = {{}}\nproducts.A.route = [{"{ one_of = [[" * depth}{step}{"]] }" * depth}]'
    )


@pytest.mark.parametrize(
    "text",
    [
        "#" * (limits.CELL_FILE_BYTES + 1),
        "a = " + "[" * 100_000,
        "a" + ".a" * 100_000 + " = 1",
        nested_choice(limits.CHOICE_DEPTH + 1),
        'name = "a"\nmachines = { a = { capacity = 600 }, b = { capacity = 600 } }',
        nested_choice(0).replace("[", "[" + '{ machine = "M", time = 1 }, ' * limits.ROUTE_STEPS),
        GEARBOX + '[[orders]]\nproduct = "shaft"\nquantity = 100000',
    ],
    ids=["size", "lists", "dots", "choices", "slots", "steps", "parts"],
)
def test_input_past_a_limit_is_refused(load, text):
    with pytest.raises(LimitError):
        load(text)


def test_choices_may_nest_up_to_the_limit(load):
    assert len(load(nested_choice(limits.CHOICE_DEPTH)).steps) == 1


@pytest.mark.parametrize("depth", [50, 300, 450])
def test_lists_nested_where_steps_belong_are_an_input_error(load, depth):
    with pytest.raises(InputError):
        load(f'name = "a"\nproducts.A.route = [{"[" * depth}{"]" * depth}, 5]')


def test_what_is_not_a_readable_text_file_is_named(load, tmp_path):
    with pytest.raises(InputError, match="cannot read it: Is a directory"):
        load_cell(tmp_path)
    with pytest.raises(InputError, match="Save it as UTF-8"):
        load(b"PK\x03\x04\x00\x00")
    with pytest.raises(InputError, match="neither a cell file nor a job shop instance"):
        load('{"format": 1}', "plan.json")


def test_or_library_and_taillard_text_give_the_same_shop_in_their_own_numbers(load):
    library = load("# a comment\ninstance two\n2 2\n0 3  1 4\n1 5  0 6\n", "two.txt")
    taillard = load(
        "Nb of jobs, Nb of Machines, Time seed\n 2 2 840612802\nTimes\n3 4\n5 6\nMachines\n1 2\n2 1\n",
        "two.txt",
    )
    assert [(s.product, s.machine, s.time) for s in library.steps] == [
        ("J1", "M0", 3),
        ("J1", "M1", 4),
        ("J2", "M1", 5),
        ("J2", "M0", 6),
    ]
    assert [(s.machine, s.time) for s in taillard.steps] == [("M1", 3), ("M2", 4), ("M2", 5), ("M1", 6)]
    assert [part.id for part in taillard.parts] == ["J1-1", "J2-1"]


@pytest.mark.parametrize(
    "text",
    [
        "2 3\n1 4\n2 5 1 6 3 7 2 8\n",
        "2 3\n1 4 -1 -1 -1 -1\n2 5 1 6 3 7 2 8 -1 -1\n",
        "2 3\nTimes\n4\n5 6 7 8\nMachines\n1\n2 1 3 2\n",
    ],
)
def test_a_job_may_have_fewer_or_more_steps_than_there_are_machines(load, text):
    steps = [f"{s.product} {s.machine} {s.time:g}" for s in load(text, "shop.txt").steps]
    assert steps == ["J1 M1 4", "J2 M2 5", "J2 M1 6", "J2 M3 7", "J2 M2 8"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1 3\n4 5\n1 2 3\n", "line 3: 3 machines, for the 2 times of line 2"),
        ("3 2\n0 3 1 4\n", "line 1: announces 3 jobs, but 1 rows follow"),
        ("1 2\n0 3 1\n", "line 2: 3 numbers. Give 2 pairs"),
        ("1 2\n0 3 7 4\n", "line 2: found 7"),
        ("1 2\n0 3 1 -4\n", "line 2: the time -4 is negative"),
        ("1 2\n0 3 1 4x\n", 'line 2: "4x" is not a number'),
        ("1 2\n0 3 2 4\n", "Count from 0 or from 1"),
    ],
)
def test_a_mistake_in_an_instance_is_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text, "shop.txt")


def test_an_instance_is_refused_where_devices_are_involved(load):
    with pytest.raises(InputError, match="names no devices"):
        load("1 1\n0 3\n", "shop.txt", instances=False)


@pytest.mark.parametrize("folder", ["cells", "instances"])
def test_every_reference_file_loads(folder):
    files = [path for path in shared(folder).rglob("*") if path.is_file()]
    assert len(files) >= 40 and all(load_cell(path).parts for path in files)


def test_the_papers_cells_have_the_parts_and_machines_of_their_names():
    cells = [load_cell(CONFIG / f"{name}.toml") for name in ("9j8m", "12j11m", "12j6m")]
    assert [f"{len(cell.parts)}j{len(cell.slots)}m" for cell in cells] == [cell.name for cell in cells]


def test_the_manuals_example_loads(load):
    manual = (ROOT / "docs" / "cell-file.md").read_text()
    assert len(load(manual.split("```toml\n")[1].split("```")[0]).steps) == 5
