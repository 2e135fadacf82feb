"""The simulated devices of a real cell, commanded by hand: the referee must object to each wrong command."""

import json

import pytest

from cell_link.node import Message
from cell_model.cell.build import build_cell
from cell_model.errors import InputError
from sim_cell.scenario import build_scenario
from sim_cell.simulation import Simulation

CELL = build_cell(
    {
        "name": "real",
        "machines": {"lathe": {"pick": 3, "drop": 5}, "gauge": {}},
        "buffers": {"rack": {"capacity": 3}, "cooler": {"park": False}},
        "inputs": {"drawer": {"capacity": 2}, "belt": {}},
        "outputs": {"tray": {"capacity": 2}, "box": {}, "bin": {}},
        "pallets": {"vise": {}, "p1": {"home": "rack.1"}},
        "vehicles": {"agv": {}, "arm": {"reach": ["drawer", "rack"]}, "robot": {"capacity": 2}},
        "transport": {"pick": 1, "drop": 1},
        "products": {
            "bush": {
                "from": "drawer",
                "to": "tray",
                "parameters": {"program": "O1"},
                "route": [
                    {"machine": "lathe", "time": 9},
                    {"machine": "gauge", "time": 2, "every": 2, "reject": "bin"},
                ],
            },
            "hot": {"from": "belt", "pallet": "vise", "route": [{"machine": "cooler", "time": 30}]},
            "pool": {
                "pallet": "p1",
                "route": [{"machine": "lathe", "time": 1}, {"machine": "gauge", "time": 1}],
            },
        },
        "orders": [{"id": "known", "product": "bush", "quantity": 2, "parameters": {"feed": 2}}],
    }
)


class Hands:
    """Gives each command, and waits until it has ended."""

    def __init__(self, **scenario):
        self.simulation = Simulation(CELL, now=0, scenario=build_scenario(scenario, CELL))
        self.simulation.nodes[len(CELL.heartbeats)].step(0)
        self.referee, self.now, self._id = self.simulation.referee, 0, 0

    def command(self, device, **fields):
        self._id += 1
        interface = self.simulation.links[device].interface
        interface.receive(Message("", json.dumps({"id": self._id, **fields}).encode()), self.now)
        while interface.equipment.busy:
            self.now = interface.equipment.due
            interface.equipment.advance(self.now)
        return json.loads(interface.step(self.now)[0].payload)

    def move(self, part, source, target, by="agv", **more):
        return self.command(
            f"vehicle/{by}", action="move", part=part, **{"from": source, "to": target}, **more
        )

    def start(self, part, slot, step, product="bush", **more):
        return self.command(f"machine/{slot}", action="start", part=part, product=product, step=step, **more)

    def turn(self, part, nest=1):
        self.move(part, "drawer", "lathe", position=nest)
        self.start(part, "lathe", 1)
        return self

    def gauge(self, part):
        self.turn(part).move(part, "lathe", "gauge")
        return self.start(part, "gauge", 2)

    def wait(self, time):
        self.now += time


def test_a_robot_swaps_two_parts_in_the_places_own_handling_times():
    hands = Hands().turn("X-2")
    began = hands.now
    assert hands.move("X-4", "drawer", "robot.1", "robot", position=2)["part"] == "X-4"
    hands.move("X-2", "lathe", "robot.2", "robot")
    assert hands.move("X-4", "robot.1", "lathe", "robot")["part"] == "X-2"
    assert hands.move("X-2", "robot.2", "tray", "robot", position=1)["part"] is None
    assert (hands.now - began, hands.referee.finished, hands.referee.violations) == (10, {"X-2"}, [])


def test_a_pallet_parks_at_home_and_its_part_is_out_when_it_comes_home_last():
    hands = Hands()
    referee = hands.referee
    for slot, step in (("lathe", 1), ("gauge", 2)):
        assert not referee.finished
        hands.move("X-1", "rack.1", slot, pallet="p1")
        hands.start("X-1", slot, step, "pool", pallet="p1")
        hands.move("X-1", slot, "rack.1", pallet="p1")
    hands.move("X-2", "rack.1", "lathe", pallet="p1")
    hands.simulation.world.carry_by_hand("X-2", None, hands.now)
    assert (referee.finished, referee.scrapped, referee.at) == ({"X-1"}, set(), {"lathe": "X-2"})
    hands.move("X-2", "lathe", "rack.1", pallet="p1")
    assert (referee.scrapped, referee.at, referee.violations) == ({"X-2"}, {}, [])


def fault(kind):
    return {"faults": [{"at": 0, "kind": kind, "device": "gauge"}]}


@pytest.mark.parametrize(
    ("scenario", "result", "output"),
    [({}, "pass", "tray"), (fault("reject"), "fail", "bin"), (fault("no_result"), None, "tray")],
)
def test_a_gauge_gives_the_result_that_the_scenario_asks_for(scenario, result, output):
    hands = Hands(**scenario)
    state = hands.gauge("X-1")
    hands.move("X-1", "gauge", output, position=1)
    assert (state["phase"], state.get("result"), hands.referee.violations) == ("done", result, [])
    assert hands.referee.rejected == ({"X-1"} if result == "fail" else set())


def test_about_the_stated_share_of_parts_fail():
    results = [Hands(rejects=0.3).gauge(f"X-{n}")["result"] for n in range(1, 200, 2)]
    assert 15 < results.count("fail") < 45


def test_only_a_gauge_can_have_a_gauges_fault():
    with pytest.raises(InputError, match='no slot with a reject step named "lathe"'):
        build_scenario({"faults": [{"at": 0, "kind": "reject", "device": "lathe"}]}, CELL)


def through(hands, part, drawer, tray):
    hands.turn(part, drawer).move(part, "lathe", "tray", position=tray)


def test_nest_1_is_always_possible_and_begins_a_new_round():
    hands = Hands()
    for n, nest in enumerate([1, 2, 1, 1, 2], 1):
        through(hands, f"X-{2 * n}", nest, nest)
    assert (len(hands.referee.finished), hands.referee.violations) == (5, [])


def cool(hands, part="X-1"):
    hands.move(part, "belt", "cooler", pallet="vise")


WRONGS = {
    "while it still carried X-1": lambda h: [
        h.move(f"X-{n}", "drawer", "robot.1", "robot", position=n) for n in (1, 2)
    ],
    "past its grippers": lambda h: h.move("X-1", "drawer", "lathe", "robot", position=1),
    "where it is not": lambda h: h.move("X-1", "robot.1", "lathe", "robot"),
    "arm was sent to robot.1, which is out": lambda h: h.move("X-1", "drawer", "robot.1", "arm", position=1),
    "arm was sent to lathe, which is out": lambda h: h.command("vehicle/arm", action="goto", to="lathe"),
    "two parts in rack.2": lambda h: [h.turn(f"X-{n}", n).move(f"X-{n}", "lathe", "rack.2") for n in (1, 2)],
    "rack.3, though that is not next": lambda h: [
        h.turn("X-1").move("X-1", "lathe", "rack.2"),
        h.move("X-1", "rack.2", "rack.3"),
    ],
    "before its work there": lambda h: [cool(h), h.wait(29), h.move("X-1", "cooler", "box", pallet="vise")],
    "which is in use for X-1": lambda h: [cool(h), cool(h, "X-2")],
    "the home of another pallet": lambda h: h.turn("X-1").move("X-1", "lathe", "rack.1"),
    "from belt on no pallet": lambda h: h.move("X-1", "belt", "cooler"),
    "named no pallet": lambda h: [cool(h), h.wait(30), h.move("X-1", "cooler", "box")],
    "named the pallet vise": lambda h: [
        h.move("X-1", "rack.1", "lathe", pallet="p1"),
        h.start("X-1", "lathe", 1, "pool", pallet="vise"),
    ],
    "nest 2 of drawer was used twice": lambda h: [through(h, "X-2", 2, 1), h.turn("X-4", 2)],
    "nest 3 of tray": lambda h: through(h, "X-2", 1, 3),
    "no nest of drawer": lambda h: h.move("X-1", "drawer", "lathe"),
    "steps skipped": lambda h: through(h, "X-1", 1, 1),
    "gauge, though that is not next": lambda h: h.turn("X-2").move("X-2", "lathe", "gauge"),
    "X-2 is good, and was taken to bin": lambda h: h.turn("X-2").move("X-2", "lathe", "bin"),
    "failed step 2, and was taken to box": lambda h: [h.gauge("X-1"), h.move("X-1", "gauge", "box")],
    "rack.2, though it has failed": lambda h: [h.gauge("X-1"), h.move("X-1", "gauge", "rack.2")],
    "needs {'program': 'O1', 'feed': 2}": lambda h: [
        h.move("known-1", "drawer", "lathe", position=1),
        h.start("known-1", "lathe", 1, parameters={"program": "O1"}),
    ],
}


@pytest.mark.parametrize("words", WRONGS)
def test_each_wrong_command_is_a_violation(words):
    hands = Hands(**fault("reject"))
    WRONGS[words](hands)
    (violation,) = hands.referee.violations
    assert words in violation
