"""Buffers, grippers, reach, pallets, stock and rejects, with every device played by hand."""

import pytest

from controller.storage.history import replay
from tests.controller.desk import BEAT, Desk

ROBOT = {"vehicles": {"robot": {"capacity": 2}}}
PORTS = {"inputs": {"drawer": {"capacity": 2}}, "outputs": {"tray": {"capacity": 2}, "bin": {}}}
POOL = {"buffers": {"rack": {"capacity": 2}}, "pallets": {"p1": {"home": "rack.1"}, "p2": {"home": "rack.2"}}}


def step(machine, time=1, **keys):
    return {"machine": machine, "time": time, **keys}


def desk_of(route, quantity=1, *, product=None, plan=None, **tables):
    names = [each["machine"] for each in route if each["machine"] not in tables.get("buffers", ())]
    products = {"P": {"route": route, **(product or {})}} | tables.pop("products", {})
    return Desk({"P": " ".join(names)}, quantity, plan=plan, products=products, **tables)


def gauged(quantity=1, **tables):
    return desk_of([step("G", reject="bin"), step("B")], quantity, outputs={"tray": {}, "bin": {}}, **tables)


def until_gauging(desk):
    while not desk.ledger.machine("G").command:
        desk.finish(next(device.name for device in desk.ledger.devices.values() if device.command))


def why(desk, part):
    return desk.ask("why", part=part)["text"]


def parts(desk):
    return desk.on("status")[-1]["parts"]


def assert_replays(desk):
    desk.journal.commit()
    assert desk.journal.restore()[0] == desk.ledger
    assert all(entry.facts == again for entry, again in replay(desk.journal))


def test_a_robot_with_two_grippers_swaps_parts_at_a_machine():
    desk = desk_of([step("A")], 3, **ROBOT)
    for name in ["robot"] * 3 + ["A"] + ["robot"] * 3:
        desk.finish(name)
    assert desk.moves()[2:6] == ["P-2:robot.1", "P-1:robot.2", "P-1:out", "P-2:A"]
    desk.run_out()
    assert (parts(desk)["finished"], desk.alarms) == (3, [])
    assert_replays(desk)


def test_a_robot_may_report_a_part_in_its_gripper_and_no_other():
    desk = desk_of([step("A")], **ROBOT)
    desk.reach("robot", "done", part="Z-1")
    assert desk.moves() == ["P-1:robot.1"]
    desk.reach("robot", "done", part="P-1")
    assert desk.moves() == ["P-1:robot.1", "P-1:A"]


def test_two_arms_hand_a_part_over_on_a_table_and_each_keeps_to_its_reach():
    arms = {"left": {"reach": ["in", "A", "table"]}, "right": {"reach": ["table", "B", "out"]}}
    desk = desk_of([step("A"), step("B")], buffers={"table": {}}, vehicles=arms)
    desk.run_out()
    assert [[c["to"] for c in desk.commands(arm)] for arm in arms] == [["A", "table"], ["B", "out"]]


def test_a_buffer_step_needs_no_device_and_its_time_outlasts_a_restart():
    desk = desk_of([step("A"), step("cooler", 100), step("B")], buffers={"cooler": {"park": False}})
    desk.finish("handler", "A", "handler")
    desk.wait(50)
    desk.restart()
    desk.wait(49)
    assert ("over in 1 s" in why(desk, "P-1"), desk.moves()[-1], desk.alarms) == (True, "P-1:cooler", [])
    assert "standstill" not in desk.on("status")[-1]
    desk.wait(2)
    assert desk.moves()[-1] == "P-1:B"


def test_parameters_are_merged_into_the_start_and_only_sampled_parts_take_a_step():
    route = [step("A", parameters={"program": "O1", "feed": 2}), step("B", every=2)]
    orders = [{"product": "P", "quantity": 3, "parameters": {"feed": 3}}]
    desk = desk_of(route, product={"parameters": {"program": "O0", "wet": True}}, orders=orders)
    desk.run_out()
    assert desk.commands("A")[0]["parameters"] == {"program": "O1", "wet": True, "feed": 3}
    assert [command["part"] for command in desk.commands("B")] == ["P-1", "P-3"]


def positions(desk, place):
    return [c["position"] for c in desk.commands("handler") if place in (c.get("from"), c["to"])]


def test_a_drawer_and_a_tray_warn_stop_the_cell_and_begin_again_at_nest_1():
    desk = desk_of([step("A", 60)], 3, product={"to": "tray"}, **PORTS)
    assert "runs out in about" in desk.on("alarm")[-1]["text"]
    desk.run_out()
    assert (desk.alarms, "drawer is empty" in why(desk, "P-3")) == (["input_empty", "output_full"], True)
    desk.restart()
    desk.do("refill", place="drawer")
    desk.run_out()
    assert "tray is full" in why(desk, "P-3")
    desk.do("empty", place="tray")
    desk.run_out()
    assert (positions(desk, "drawer"), positions(desk, "tray"), desk.alarms) == ([1, 2, 1], [1, 2, 1], [])
    assert [
        desk.ask(action, place=place)["ok"] for action, place in (("empty", "bin"), ("refill", "tray"))
    ] == [True, False]
    assert_replays(desk)


def test_stock_that_is_just_enough_raises_no_alarm():
    desk = desk_of([step("A")], 2, product={"to": "tray"}, **PORTS)
    desk.run_out()
    assert not desk.logged("alarm")


@pytest.mark.parametrize(("moves", "place", "nests"), [(2, "drawer", [1, 2, 2]), (3, "tray", [1, 2, 2])])
def test_a_retry_uses_the_same_nest_even_if_it_was_the_last(moves, place, nests):
    desk = desk_of([step("A")], 2, product={"to": "tray"}, **PORTS)
    while len(desk.commands("handler")) <= moves:
        desk.finish(next(device.name for device in desk.ledger.devices.values() if device.command))
    desk.reach("handler", "failed")
    desk.do("retry", part="P-2")
    desk.run_out()
    assert (positions(desk, place), parts(desk)["finished"]) == (nests, 2)


def test_a_retry_goes_back_to_its_nest_though_another_input_or_output_is_as_near():
    ports = {"inputs": {"belt": {"capacity": 1}, "drawer": {"capacity": 2}}}
    ports["outputs"] = {"box": {"capacity": 1}, "tray": {"capacity": 2}}
    desk = desk_of([step("A")], 2, **ports)
    desk.finish("handler", "A", "handler")
    for action, place in (("refill", "belt"), ("empty", "box")):
        desk.reach("handler", "failed")
        desk.do(action, place=place)
        desk.do("retry", part="P-2")
        desk.finish("handler", "A")
    assert (positions(desk, "drawer"), positions(desk, "tray")) == ([1, 1], [1, 1])


@pytest.mark.parametrize(("place", "nests"), [("A", [1, 1, 2]), ("tray", [1, 2])])
def test_a_part_that_was_lifted_out_has_no_claim_on_a_nest_once_the_tray_is_emptied(place, nests):
    desk = desk_of([step("A")], 2, outputs={"tray": {"capacity": 3}})
    desk.finish("handler", "A")
    desk.do("hold", part="P-2")
    desk.reach("handler", "failed")
    desk.do("lift", part="P-1")
    desk.do("empty", place="tray")
    desk.do("here", part="P-1", place=place)
    desk.do("unhold", part="P-2")
    desk.run_out()
    assert positions(desk, "tray") == nests


def test_a_part_that_is_kept_out_names_the_full_tray_beside_whatever_else_is_down():
    desk = desk_of(
        [step("A")],
        product={"to": "tray"},
        products={"Q": {"route": [step("B", 100), step("A")], "to": "bin"}},
        machines={"B": {}, "C": {}},
        outputs={"tray": {"capacity": 1}, "bin": {}},
        orders=[{"product": "Q"}, {"product": "P", "quantity": 2}],
    )
    desk.do("disable", device="C")
    desk.run_out(but=["B"])
    assert "only block other parts, while tray is full and C is out of service" in why(desk, "P-2")


def test_while_a_drawer_is_empty_other_parts_go_on_out_of_the_plan():
    products = {"Q": {"route": [step("A")], "from": "belt"}}
    desk = desk_of(
        [step("A")],
        product={"from": "drawer"},
        products=products,
        inputs={"drawer": {"capacity": 1}, "belt": {}},
        orders=[{"product": "P", "quantity": 2}, {"product": "Q"}],
        plan="drawer>P-1:A P-1:out drawer>P-2:A P-2:out belt>Q-1:A Q-1:out",
    )
    desk.run_out()
    assert desk.moves()[-1] == "Q-1:out"


@pytest.mark.parametrize("robot", [{}, ROBOT])
def test_a_failed_part_goes_straight_to_its_output_and_is_made_again(robot):
    desk = gauged(**robot)
    until_gauging(desk)
    desk.reach("G", "done", result="fail")
    until_gauging(desk)
    desk.reach("G", "done", result="pass")
    desk.run_out()
    assert {"P-1:bin", "P-2:tray"} <= {*desk.moves()} and [c["part"] for c in desk.commands("B")] == ["P-2"]
    assert parts(desk) == {"waiting": 0, "in_cell": 0, "finished": 1, "rejected": 1}
    assert_replays(desk)


def test_a_reject_keeps_the_plan_and_a_cancelled_order_gets_no_new_part():
    desk = gauged(plan="P-1:G P-1:B P-1:tray")
    until_gauging(desk)
    desk.do("cancel", order="P")
    desk.reach("G", "done", result="fail")
    desk.run_out()
    assert (desk.moves(), desk.logged("alarm"), desk.ledger.is_done) == (["P-1:G", "P-1:bin"], [], True)


@pytest.mark.parametrize("said", [{}, {"result": "ok"}, {"result": True}])
def test_a_gauge_that_gives_no_result_leaves_the_step_in_doubt_until_a_ruling_has_one(said):
    desk = gauged()
    until_gauging(desk)
    desk.reach("G", "done", **said)
    assert (desk.alarms, desk.ask("done", part="P-1")["ok"]) == (["step_in_doubt"], False)
    desk.do("done", part="P-1", result="fail")
    assert desk.moves()[-1] == "P-1:bin"


def test_three_failures_in_a_row_stop_the_slot_and_the_product_until_enable():
    desk = gauged(2)
    for result in ("fail", "fail", "pass", "fail", "fail", "fail"):
        assert not desk.alarms
        until_gauging(desk)
        desk.reach("G", "done", result=result)
    desk.restart()
    desk.wait(BEAT)
    desk.run_out()
    assert (desk.alarms, "no P is released" in why(desk, "P-7")) == (["repeated_rejects"], True)
    desk.do("enable", device="G")
    assert (desk.alarms, desk.moves()[-1]) == ([], "P-7:G")


def with_a_vise(**keys):
    return desk_of([step("A"), step("B")], 2, product={"pallet": "vise"}, pallets={"vise": {}}, **keys)


def test_a_part_waits_for_a_free_pallet_and_every_command_names_it():
    desk = with_a_vise()
    desk.finish("handler", "A", "handler")
    assert "the pallet vise is in use for P-1" in why(desk, "P-2")
    desk.run_out()
    assert {c["pallet"] for name in ("handler", "A", "B") for c in desk.commands(name)} == {"vise"}
    assert desk.moves().index("P-1:out") < desk.moves().index("P-2:A")


@pytest.mark.parametrize(
    ("ruling", "frees_it"),
    [({"action": "scrap"}, True), ({"action": "here", "place": "in"}, True), ({"action": "lift"}, False)],
)
def test_scrap_and_a_new_beginning_free_the_pallet_and_lift_does_not(ruling, frees_it):
    desk = with_a_vise()
    desk.do("hold", part="P-1")
    desk.finish("handler")
    desk.do(part="P-1", **ruling)
    assert ("P-2:A" in desk.moves()) == frees_it


def in_a_pool(quantity=1):
    return desk_of([step("A"), step("B")], quantity, product={"pallet": ["p1", "p2"]}, **POOL)


def test_a_pool_s_pallet_begins_parks_and_ends_at_its_own_home():
    desk = in_a_pool(3)
    desk.run_out(but=["B"])
    desk.run_out()
    home = {"p1": "rack.1", "p2": "rack.2"}
    for move in desk.commands("handler"):
        assert {move["from"], move["to"]} - {"A", "B"} <= {home[move["pallet"]]}
    assert (len(desk.commands("handler")) > 3 * 3, parts(desk)["finished"]) == (True, 3)
    assert_replays(desk)


@pytest.mark.parametrize("sensor", [{}, {"part": None}, {"part": True}])
def test_the_pallet_of_a_scrapped_part_skips_its_steps_and_is_carried_home(sensor):
    desk = in_a_pool()
    desk.finish("handler")
    desk.reach("A", "failed", **sensor)
    assert "carried home" in desk.do("scrap", part="P-1")
    assert desk.moves()[-1] == "P-1:rack.1"
    desk.reach("A", "failed")
    desk.run_out()
    assert (desk.moves(), desk.commands("B")) == (["P-1:A", "P-1:rack.1"], [])
    assert parts(desk) == {"waiting": 0, "in_cell": 0, "finished": 0, "scrapped": 1}


def test_a_scrap_ends_an_operator_s_hold_so_the_pallet_goes_home():
    desk = in_a_pool()
    desk.do("hold", part="P-1")
    desk.finish("handler")
    desk.do("scrap", part="P-1")
    assert desk.moves() == ["P-1:A", "P-1:rack.1"]


@pytest.mark.parametrize("is_home", [False, True])
def test_a_mistaken_scrap_in_a_pool_is_undone_before_or_after_the_pallet_is_home(is_home):
    desk = in_a_pool()
    desk.finish("handler")
    desk.do("pause")
    desk.finish("A")
    desk.do("scrap", part="P-1")
    if is_home:
        desk.do("resume")
        desk.run_out()
    desk.do("here", part="P-1", **({"place": "rack.1", "step": 2} if is_home else {"place": "A", "step": 1}))
    desk.do("resume")
    desk.run_out()
    assert (parts(desk), len(desk.commands("B"))) == ({"waiting": 0, "in_cell": 0, "finished": 1}, 1)


def test_a_waiting_part_that_is_found_in_the_cell_must_be_given_its_pallet():
    desk = in_a_pool(4)
    desk.do("pause")
    desk.do("disable", device="handler")
    desk.do("retry", part="P-1")
    assert "--pallet p1 or p2" in desk.ask("here", part="P-3", place="B", step=2)["text"]
    desk.do("here", part="P-3", place="B", step=2, pallet="p2")
    assert "never passes" in desk.ask("here", part="P-3", place="rack.1")["text"]
    assert desk.ask("status")["data"]["pallets"][1]["parts"] == ["P-3"]


@pytest.mark.parametrize("action", ["done", "retry"])
@pytest.mark.parametrize("tables", [ROBOT, POOL, POOL | ROBOT], ids=["robot", "pool", "both"])
def test_any_move_can_be_ruled_done_or_undone(tables, action):
    """Each step is then still done exactly once."""
    vehicle = next(iter(tables.get("vehicles", ["handler"])))
    product = {"pallet": ["p1", "p2"]} if "pallets" in tables else {}
    for failing in range(1, 7):
        desk = desk_of([step("A"), step("B")], 2, product=product, **tables)
        while (move := desk.ledger.vehicle(vehicle).command) is None or move.id < failing:
            desk.finish(next(d.name for d in desk.ledger.devices.values() if d.command))
        desk.reach(vehicle, "failed")
        desk.do(action, part=move.part)
        desk.run_out()
        assert [len(desk.commands(name)) for name in "AB"] == [2, 2]
        assert (parts(desk)["finished"], desk.alarms) == (2, [])


def test_a_buffer_slot_can_be_taken_out_of_service():
    desk = desk_of([step("A"), step("rack"), step("B")], buffers={"rack": {"capacity": 2}})
    desk.do("disable", device="rack.1")
    desk.run_out()
    assert "P-1:rack.2" in desk.moves()
