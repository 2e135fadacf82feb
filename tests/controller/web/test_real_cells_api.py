"""The JSON API of cells with buffers, grippers, pallets, stock and rejects."""

from tests.controller.core.test_real_cells import POOL, ROBOT, desk_of, gauged, in_a_pool, step, until_gauging
from tests.controller.web.served import served


def picked(found, *keys):
    return tuple(found[key] for key in keys)


async def test_a_pool_has_no_input_or_output_and_its_chart_has_only_devices():
    route = [step("A"), step("rack", 5), step("B")]
    plan = "rack.1>P-1:A P-1:rack.1 P-1:B P-1:rack.1"
    cart = {"handler": {"start": "rack"}}
    desk = desk_of(route, product={"pallet": "p1"}, vehicles=cart, plan=plan, **POOL)
    async with served(desk) as site:
        desk.finish("handler", "A", "handler")
        cell, state, outlook = [await site.get(f"api/{view}") for view in ("cell", "state", "outlook")]
        part = await site.get("api/part", id="P-1")
    assert [machine["name"] for machine in cell["machines"]] == ["A", "B"]
    assert cell["places"][2:] == [{"name": "rack", "kind": "buffer", "slots": ["rack.1", "rack.2"]}]
    assert picked(state["slots"][0], "activity", "pallet", "ready") == ("working", "p1", 5)
    assert [each["machine"] for each in part["route"]] == ["A", "rack", "B"]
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
