import json
from itertools import permutations
from random import Random
from xml.etree import ElementTree

import pytest

from cell_model.analysis.jams import JamFinder
from cell_model.analysis.report import analyze
from cell_model.analysis.route_drawing import draw_routes
from cell_model.analysis.text import describe
from cell_model.cell.build import build_cell
from cell_model.cell.loading import load_cell
from cell_model.cell.model import IN, OUTSIDE
from cell_model.cell.random_cells import random_cell
from cell_model.errors import InputError
from tests.cell_model.oracle import emptiable, possible_moves, reached
from tests.helpers import CONFIG, small_cell, small_tables


def replay(cell, jam):
    """Follow the example by its names alone, as an engineer would, and return the state."""
    products = {part.id: part.product for part in cell.parts}
    at = {}
    for move in jam.moves:
        place, step = at.get(move.part, (IN, OUTSIDE))
        assert place == move.source and all(slot != move.target for slot, _ in at.values())
        product = products[move.part] if jam.within_orders else move.part.rpartition("-")[0]
        at[move.part] = move.target, cell.step_into(product, step, move.target)
    assert {(stuck.part, stuck.slot) for stuck in jam.stuck} == {(p, slot) for p, (slot, _) in at.items()}
    return tuple(sorted(step for _, step in at.values()))


def can_move(cell, state):
    return any(source != OUTSIDE for source, _ in possible_moves(cell, state))


def test_it_shows_a_real_jam_exactly_when_the_cell_has_one():
    jams = traps = 0
    for seed in range(150):
        cell = random_cell(Random(seed), plain=seed % 2 == 0, machines=4)
        analysis, can_empty = analyze(cell), emptiable(cell)
        assert analysis.can_jam == (not all(map(can_empty, reached(cell)))), seed
        assert ("can jam" in describe(analysis)) == analysis.can_jam
        if analysis.example:
            assert not can_move(cell, replay(cell, analysis.example))
            assert all(report.refused or report.stops_example for report in analysis.policies)
            jams += 1
        if analysis.second_level_example:
            state = replay(cell, analysis.second_level_example)
            assert can_move(cell, state) and not can_empty(state)
            traps += 1
    assert 50 < jams < 140 and traps > 5


def test_with_no_cycle_to_start_from_the_search_of_states_finds_the_same_answer():
    for seed in range(40):
        cell = random_cell(Random(seed), machines=4)
        jam = JamFinder(cell).circular_wait([])
        assert (jam is not None) == analyze(cell).can_jam
        assert jam is None or not can_move(cell, replay(cell, jam))


def test_a_jam_at_the_end_of_a_long_line_is_found():
    cell = small_cell({"A": " ".join(f"M{n}" for n in [*range(100), 98])}, quantity=2)
    assert [stuck.slot for stuck in analyze(cell).example.stuck] == ["M99", "M98"]


def test_the_example_keeps_to_the_orders_where_it_can_and_says_so_where_not():
    assert analyze(small_cell({"A": "M1 M2 M1", "B": "M3 M4", "C": "M4 M3"})).example.within_orders
    assert "orders do not have these parts" in describe(analyze(small_cell({"A": "M1 M2 M1"})))


def test_a_cycle_that_a_branch_always_escapes_is_no_jam():
    tables = small_tables({"A": "M1 M2 M3", "B": "M2 M1"})
    first, *options = tables["products"]["A"]["route"]
    tables["products"]["A"]["route"] = [first, {"one_of": [[step] for step in options]}]
    analysis = analyze(build_cell(tables))
    assert analysis.cycles and analysis.can_jam is False
    assert "its routes have cycles" in describe(analysis)


def test_past_the_cycle_limit_it_still_shows_a_jam_and_says_what_is_left_out():
    analysis = analyze(small_cell({f"P{a}-{b}": f"M{a} M{b}" for a, b in permutations(range(10), 2)}))
    document = json.loads(json.dumps(analysis.to_dict()))
    assert len(document["example"]["moves"]) == 2 and document["cycles"] and not document["all_cycles"]
    assert [name for name, policy in document["policies"].items() if not policy["refused"]] == ["exact"]
    assert "Too many cycles" in describe(analysis)


def test_a_cell_with_only_a_name_can_be_analyzed_and_drawn(tmp_path):
    analysis = analyze(build_cell({"name": "bare"}), states=True)
    assert (analysis.can_jam, analysis.states.reachable) == (False, 1)
    assert "cannot jam" in describe(analysis)
    draw_routes(analysis, tmp_path / "bare.png")
    assert (tmp_path / "bare.png").read_bytes().startswith(b"\x89PNG")


def svg_texts(analysis, path):
    draw_routes(analysis, path)
    return [element.text for element in ElementTree.parse(path).iterfind(".//{*}text")]


def test_the_drawing_has_a_panel_for_each_cycle(tmp_path):
    texts = svg_texts(analyze(load_cell(CONFIG / "9j8m.toml")), tmp_path / "routes.svg")
    assert [text for text in texts if "cycle of" in text] == ["cycle of 3", "cycle of 4", "cycle of 4"]
    assert "second-level, at m8" in texts and (texts.count("m8"), texts.count("m5")) == (5, 1)


def test_names_stay_text_in_the_drawing(tmp_path):
    names = ["<script>&", r"$\nope{$", "\uc120\ubc18"]
    analysis = analyze(small_cell({"A": " ".join([*names, names[0]])}, name="$a$ <b>"))
    texts = svg_texts(analysis, tmp_path / "routes.svg")
    assert set(names) <= set(texts) and any(text.startswith("$a$ <b>") for text in texts)


def test_a_graph_too_large_to_read_is_not_drawn(tmp_path):
    with pytest.raises(InputError, match="limit of 100 machines"):
        draw_routes(analyze(small_cell({"A": " ".join(f"M{n}" for n in range(101))})), tmp_path / "a.svg")


def test_an_unknown_kind_of_picture_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"End the name in \.svg"):
        draw_routes(analyze(small_cell({"A": "M1"})), tmp_path / "routes.dot")
