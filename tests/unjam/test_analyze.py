import json
import os

from tests.helpers import CONFIG, unjam

CELL = CONFIG / "9j8m.toml"


def test_it_tells_where_the_cell_jams_and_why_a_policy_is_refused(tmp_path):
    result = unjam("analyze", CELL, "--states", "--draw", tmp_path / "routes.PNG")
    assert result.returncode == 0
    for words in ("w1-1 holds m8 and needs m3", "m3 -> m4 -> m8 -> m3", "rp3: refused", "3,686 reachable"):
        assert words in result.stdout
    assert (tmp_path / "routes.PNG").read_bytes().startswith(b"\x89PNG")


def test_json_has_the_cycles_and_the_counts_in_a_stable_order():
    first, second = (
        unjam(
            "analyze", CELL, "--states", "--json", fresh=True, env=os.environ | {"PYTHONHASHSEED": seed}
        ).stdout
        for seed in "12"
    )
    assert first == second
    document = json.loads(first)
    assert (len(document["cycles"]), len(document["second_level_cycles"])) == (3, 1)
    states = document["states"]
    assert (states["reachable"], states["safe"]) == (3686, 3254)
    assert [states["admitted"].get(name) for name in ("rp1", "rp1+loem", "rp3", "exact")] == [
        125,
        309,
        None,
        3254,
    ]


def test_a_job_shop_instance_is_a_cell(tmp_path):
    (tmp_path / "shop.txt").write_text("2 2\n0 3 1 4\n1 5 0 6\n")
    document = json.loads(unjam("analyze", tmp_path / "shop.txt", "--json").stdout)
    assert document["cycles"] == [{"machines": ["M0", "M1"], "capacity": 2, "products": ["J1", "J2"]}]
    assert {stuck["part"] for stuck in document["example"]["stuck"]} == {"J1-1", "J2-1"}
    assert "states" not in document


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    (tmp_path / "cell.toml").write_text('name = "\\u00fc [bold]"')
    result = unjam(
        "analyze", tmp_path / "cell.toml", fresh=True, env=os.environ | {"PYTHONIOENCODING": "ascii"}
    )
    assert result.stdout.startswith("\\xfc [bold]: 0 machines")


def test_bad_input_ends_with_status_2_and_nothing_on_standard_output(tmp_path):
    result = unjam("analyze", tmp_path / "none.toml", "--json")
    assert (result.returncode, result.stdout) == (2, "")
    assert "none.toml: cannot read it" in result.stderr
