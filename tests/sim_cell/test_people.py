"""Shifts, set-ups and tasks, with the controller played by hand: each of the referee's checks can fail."""

import json

import pytest

from cell_link.node import NEVER, Message
from cell_model.calendars.moments import parse_moment
from cell_model.cell.build import build_cell
from cell_model.errors import InputError
from sim_cell.scenario import build_scenario
from sim_cell.simulation import Simulation

CELL = build_cell(
    {
        "name": "c",
        "time_unit": "min",
        "timezone": "Europe/Berlin",
        "calendars": {"day": {"open": ["Mon-Fri 06:00-14:00"]}},
        "machines": {
            "bench": {"manual": True, "calendar": "day"},
            "mill": {"setup": {"time": 6, "between": {"A": {"B": 15}}, "calendar": "day"}},
            "lathe": {"setup": {"time": 40, "manual": True, "calendar": "day"}},
            "oven": {"calendar": "day"},
        },
        "outputs": {"out": {}, "bin": {}},
        "products": {
            "A": {"route": [{"machine": ["mill", "lathe", "oven"], "time": 60}]},
            "B": {"route": [{"machine": ["mill", "lathe"], "time": 10}]},
            "C": {"route": [{"machine": "bench", "time": 30, "reject": "bin"}]},
        },
        "orders": [{"product": name, "quantity": 2} for name in "ABC"],
    }
)
STEP = {
    "id": 1,
    "slot": "bench",
    "action": "start",
    "part": "C-1",
    "product": "C",
    "step": 1,
    "needs_result": True,
}
SETUP = {"id": 2, "slot": "lathe", "action": "setup", "family": "A"}


class Hands:
    """A second of its clock is a minute. It begins on a Friday."""

    def __init__(self, at="06:00", scenario=None, **options):
        date, scenario = parse_moment(f"2027-01-08T{at}", CELL.zone), build_scenario(scenario or {}, CELL)
        self.simulation = Simulation(CELL, now=0, speed=60, starts_at=date, scenario=scenario, **options)
        self.injector = self.simulation.nodes[len(CELL.heartbeats)]
        self.injector.step(0)
        self.referee, self.person, self.now, self._id = self.simulation.referee, self.simulation.person, 0, 0

    def command(self, device, wait=True, **fields):
        self._id += 1
        interface = self.simulation.links[device].interface
        interface.receive(Message("", json.dumps({"id": self._id, **fields}).encode()), self.now)
        while wait and interface.equipment.busy:
            self.now = interface.equipment.due
            interface.equipment.advance(self.now)
        return self

    def move(self, part, source, target):
        return self.command("vehicle/handler", action="move", part=part, **{"from": source, "to": target})

    def start(self, part, slot):
        return self.command(f"machine/{slot}", action="start", part=part, product=part[0], step=1)

    def set_up(self, slot, family, wait=True):
        return self.command(f"machine/{slot}", wait, action="setup", family=family)

    def reboot(self, slot):
        self.simulation.links[f"machine/{slot}"].interface.reboot(self.now)
        return self

    def tell(self, topic, **fields):
        self.person.receive(Message(f"unjam/c/{topic}", json.dumps(fields).encode()), self.now)
        return self

    def list(self, *tasks):
        return self.tell("status", state="running", tasks=tasks)

    def next_request(self, answered=True):
        while self.injector.step(self.now) or not (sent := self.person.step(self.now)):
            self.now = min(self.person.wake_at, self.injector.wake_at)
            assert self.now < NEVER
        request = json.loads(sent[0].payload)
        if answered:
            self.tell("answer", id=request.pop("id"), ok=True, text="")
        return request

    def work(self):
        self.next_request()
        return self

    def loaded(self):
        return self.move("C-1", "in", "bench").list(STEP)


@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        (lambda h: h.move("A-1", "in", "mill"), "A-1 was moved into mill, which is not set up"),
        (lambda h: h.set_up("mill", "B").move("A-1", "in", "mill"), "is set up for B, and it needs A"),
        (lambda h: h.set_up("mill", "A", wait=False).move("A-1", "in", "mill"), "during a set-up"),
        (
            lambda h: (
                h.set_up("mill", "A").set_up("mill", "B", False).reboot("mill").move("A-1", "in", "mill")
            ),
            "which is not set up",
        ),
        (lambda h: h.list(SETUP).move("A-1", "in", "lathe"), "which is not set up"),
        (lambda h: h.set_up("mill", "A").move("A-1", "in", "mill").set_up("mill", "B"), "while it held A-1"),
        (
            lambda h: (
                h.list(SETUP).work().move("A-1", "in", "lathe").list(SETUP | {"id": 3}).person.step(h.now)
            ),
            "held A-1",
        ),
        (lambda h: h.set_up("oven", "A"), "takes no set-up"),
        (lambda h: h.set_up("lathe", "A"), "its set-ups are a person's"),
        (lambda h: h.loaded().move("C-1", "bench", "out"), "before its work there was finished"),
        (lambda h: h.loaded().list(), "task 1, step 1 of C-1 on bench, has vanished"),
        (lambda h: h.list(SETUP).tell("request", id="r", action="confirm", task=9).list(), "has vanished"),
        (lambda h: h.loaded().work().list().list(SETUP | {"id": 1}), "the task id 1 was used again"),
        (lambda h: h.list(SETUP).list(SETUP | {"family": "B"}), "the task id 2 was used again"),
        (lambda h: h.loaded().work().list(STEP | {"id": 2}).person.step(h.now), "was done twice"),
        (lambda h: h.list(SETUP, SETUP | {"id": 3}), "where another is still open"),
        (lambda h: h.list(SETUP | {"slot": "mill"}), "where no person does such work"),
    ],
)
def test_the_referee_objects(wrong, words):
    wrong(hands := Hands())
    (violation,) = hands.referee.violations
    assert words in violation


def test_a_part_that_was_put_in_by_hand_is_not_worked_on_in_the_wrong_family():
    hands = Hands().set_up("mill", "B").move("A-1", "in", "oven")
    hands.simulation.world.carry_by_hand("A-1", "in", 0)
    hands.simulation.world.pick("vehicle/handler", "A-1", "in", 0)
    hands.simulation.world.carry_by_hand("A-1", "mill", 0)
    assert not hands.referee.violations
    assert hands.start("A-1", "mill").referee.violations == [
        "A-1 was worked on in mill, which is set up for B, and it needs A"
    ]


@pytest.mark.parametrize(
    ("at", "step_is_wrong", "setup_is_wrong"),
    [("05:59", 1, 1), ("06:00", 0, 0), ("13:00", 0, 0), ("13:01", 1, 0), ("13:55", 1, 1), ("22:00", 1, 1)],
)
def test_a_device_is_started_only_when_its_work_fits_a_period(at, step_is_wrong, setup_is_wrong):
    step, setup = Hands(at).move("A-1", "in", "oven").start("A-1", "oven"), Hands(at).set_up("mill", "A")
    for hands, is_wrong in ((step, step_is_wrong), (setup, setup_is_wrong)):
        assert [("outside its calendar" in text) for text in hands.referee.violations] == [True] * is_wrong


def test_a_set_up_takes_the_time_between_its_families():
    hands = Hands()
    assert [hands.set_up("mill", family).now for family in "ABA"] == [6, 21, 27]
    assert not hands.move("A-1", "in", "mill").start("A-1", "mill").referee.violations


TO_MONDAY = 64 * 60
"""From 14:00 on Friday."""


@pytest.mark.parametrize(
    ("at", "options", "confirmed"),
    [
        ("13:30:00", {}, 30),
        ("13:30:06", {}, 29.9 + TO_MONDAY + 30),
        ("13:30:06", {"over_broker": True}, 30),
        ("13:31:00", {"over_broker": True}, 29 + TO_MONDAY + 30),
        ("22:00", {"scenario": {"faults": [{"at": 0, "kind": "outside_hours"}]}}, 30),
        ("06:00", {"scenario": {"faults": [{"at": 0, "kind": "late", "lasts": 45}]}}, 75),
        ("06:00", {"scenario": {"faults": [{"at": 0, "kind": "late", "device": "lathe"}]}}, 30),
    ],
)
def test_the_person_begins_when_the_work_fits_the_shift(at, options, confirmed):
    hands = Hands(at, **options).loaded()
    assert hands.next_request() == {"action": "confirm", "task": 1, "result": "pass"}
    assert hands.now == pytest.approx(confirmed)
    assert not hands.list().move("C-1", "bench", "out").referee.violations


def test_a_confirm_is_repeated_until_it_is_answered_and_a_second_one_is_a_new_request():
    hands = Hands(scenario={"faults": [{"at": 0, "kind": "confirms_twice", "lasts": 9}]}).list(SETUP)
    first, repeat = hands.next_request(answered=False), hands.next_request(answered=False)
    assert (first, hands.now) == (repeat, 41)
    second = hands.work().next_request(answered=False)
    assert (second["task"], hands.now) == (2, 49)
    assert second["id"] != first["id"]


def test_someone_elses_confirm_counts_with_its_result():
    hands = Hands("22:00").loaded().tell("request", id="r", action="confirm", task=1, result="fail")
    assert not hands.move("C-1", "bench", "bin").list().referee.violations
    assert hands.referee.rejected == {"C-1"}


@pytest.mark.parametrize("output", ["out", "bin"])
def test_work_that_is_left_to_a_real_person_is_never_confirmed_and_may_have_either_result(output):
    hands = Hands(person=False).loaded()
    assert (hands.person.step(0), hands.person.wake_at) == ([], NEVER)
    assert not hands.simulation.stands_still(1e6)
    assert not hands.move("C-1", "bench", output).list().referee.violations
    assert hands.referee.left_at == {"C-1": output}


def test_waiting_for_a_shift_is_no_standstill_but_missing_it_is():
    simulation = Hands("14:00").move("A-1", "in", "oven").simulation
    assert [simulation.stands_still(at) for at in (TO_MONDAY - 1, TO_MONDAY + 60, TO_MONDAY + 240)] == [
        False,
        False,
        True,
    ]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ({"kind": "late", "device": "mill"}, 'no slot with manual work named "mill"'),
        ({"kind": "reboot", "device": "bench"}, '"bench"'),
    ],
)
def test_a_fault_must_suit_its_slot(fault, words):
    with pytest.raises(InputError, match=words):
        build_scenario({"faults": [fault | {"at": 0}]}, CELL)
