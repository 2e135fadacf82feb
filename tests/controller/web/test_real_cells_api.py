"""The JSON API of cells with buffers, grippers, pallets, stock and rejects."""

from tests.controller.core.test_real_cells import POOL, ROBOT, desk_of, gauged, in_a_pool, step, until_gauging
from tests.controller.web.served import served


def picked(found, *keys):
    return tuple(found[key] for key in keys)


async def test_a_pool_has_no_input_or_output_and_its_homes_are_slots_of_their_buffer():
    desk = desk_of([step("A")], product={"pallet": "p1"}, vehicles={"cart": {"start": "rack"}}, **POOL)
    async with served(desk) as site:
        cell, state = await site.get("api/cell"), await site.get("api/state")
    assert cell["machines"] == [{"name": "A", "slots": ["A"]}]
    assert cell["places"][1:] == [{"name": "rack", "kind": "buffer", "slots": ["rack.1", "rack.2"]}]
    assert picked(state["devices"][-1], "part", "pallet") == ("P-1", "p1")


async def test_a_step_in_a_buffer_has_a_time_but_no_row_in_the_chart():
    plan = "P-1:A P-1:cooler P-1:B P-1:out"
    desk = desk_of([step("A"), step("cooler", 5), step("B")], buffers={"cooler": {}}, plan=plan)
    async with served(desk) as site:
        desk.finish("handler", "A", "handler")
        state, outlook = await site.get("api/state"), await site.get("api/outlook")
    assert picked(state["slots"][0], "activity", "ready") == ("working", 5)
    drawn = {bar[0] for kind in ("planned", "expected", "actual") for bar in outlook["chart"][kind]}
    assert "machine/B" in drawn and drawn <= outlook["use"].keys()


async def test_the_empty_pallet_of_a_scrapped_part_is_at_no_step():
    desk = desk_of([step("A"), step("B")], product={"pallet": "p1"}, **POOL, **ROBOT)
    desk.finish("robot", "robot")
    desk.reach("A", "failed")
    desk.do("scrap", part="P-1")
    async with served(desk) as site:
        part = await site.get("api/part", id="P-1")
    assert picked(part, "place", "fate", "step", "after_step") == ("robot.1", "scrapped", None, None)


async def test_a_failed_part_in_a_gripper_is_rejected_and_its_vehicle_carries():
    desk = gauged(**ROBOT)
    async with served(desk) as site:
        until_gauging(desk)
        desk.do("cancel", order="P")
        desk.reach("G", "done", result="fail")
        part, cell = await site.get("api/part", id="P-1"), await site.get("api/cell")
        desk.wait(1)
        desk.finish("robot")
        desk.wait(2)
        use = (await site.get("api/outlook"))["use"]["vehicle/robot"]
    assert picked(part, "step_kind", "fate", "step", "after_step") == ("gripped", "rejected", None, 1)
    assert [place.get("counts") for place in cell["places"]] == [
        "waiting",
        None,
        None,
        "finished",
        "rejected",
    ]
    assert picked(use, "driving", "carrying") == (1, 2)


async def test_a_waiting_part_is_at_its_own_input_and_its_route_says_what_it_skips():
    desk = desk_of([step("A"), step("B", every=2)], 2, inputs={"drawer": {}})
    async with served(desk) as site:
        part = await site.get("api/part", id="P-2")
    assert (part["place"], [each["skipped"] for each in part["route"]]) == ("drawer", [False, True])


async def test_a_scrapped_part_is_described_only_on_request():
    desk = in_a_pool(3)
    desk.do("scrap", part="P-3")
    async with served(desk) as site:
        listed, part = await site.get("api/parts"), await site.get("api/part", id="P-3", scrapped=1)
        assert (await site.call("GET", "api/part?id=P-3"))[0] == 404
    assert [[each["id"] for each in listed[key]] for key in ("parts", "scrapped")] == [
        ["P-1", "P-2"],
        ["P-3"],
    ]
    assert picked(part, "stage", "place", "pallets") == ("scrapped", None, ["p1", "p2"])
