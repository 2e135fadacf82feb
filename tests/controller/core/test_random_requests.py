"""Any request at any moment, in random real cells: nothing raises, the books add up, and the work ends."""

from collections import Counter
from random import Random

import pytest

from cell_model.cell.random_cells import random_real_tables
from controller.core import facts
from controller.replanning import Planner
from controller.reporting.report import full_report
from controller.reporting.why import why
from tests.controller.desk import BEAT, Desk
from unjam.soak.random_plans import random_legs

ON_PARTS = ["here"] * 6 + ["done", "retry"] * 2 + ["scrap", "lift", "hold", "unhold"]
OTHERS = ["pause", "resume", "resume", "drain", "cancel", "disable", "enable", "enable", "refill", "empty"]


class Session:
    def __init__(self, seed):
        self.rng, self.tasks = Random(seed), []
        planner = Planner(self.tasks.append, 1, once=seed % 3 == 1) if seed % 3 else None
        self.desk = Desk({}, planner=planner, **random_real_tables(self.rng) | {"name": "small"})
        self.cell = self.desk.cell
        self.places = [
            *self.cell.machine_of,
            *self.cell.places.inputs,
            *self.cell.places.outputs,
            "in",
            "out",
        ]
        self.nests = {
            (c.source if c.source in self.ledger.stock else c.target, c.position): c.part
            for device in self.busy()
            if (c := device.command).position
        }
        self.desk.controller.listeners.append(self.note_nests)

    @property
    def ledger(self):
        return self.desk.ledger

    def note_nests(self, _, news):
        for fact in news:
            if isinstance(fact, facts.Restocked):
                self.nests = {nest: part for nest, part in self.nests.items() if nest[0] != fact.place}
            elif isinstance(fact, facts.MoveSent) and fact.position:
                place = fact.source if fact.source in self.ledger.stock else fact.target
                assert self.nests.setdefault((place, fact.position), fact.part) == fact.part

    def busy(self):
        return [device for device in self.ledger.devices.values() if device.command]

    def open_parts(self):
        ledger = self.ledger
        return [*ledger.inside, *ledger.aside, *(p for each in ledger.orders.values() for p in each.waiting)]

    def report(self, device, phase, result):
        self.desk.say(device.name, command=device.command.id, phase=phase, result=result)

    def plan(self):
        legs = random_legs(self.cell, self.tasks.pop().situation, self.rng)
        self.desk.controller.planned(legs, self.desk.now)
        self.desk.step()

    def misbehave(self):
        device = self.rng.choice(list(self.ledger.devices.values()))
        state = self.desk.states[device.name]
        changes = [{"status": "fault"}, {"status": "offline"}, {"command": 0, "phase": None}]
        changes += [{"part": part} for part in (None, True, *self.open_parts()[-1:])]
        if device.withdrawn and not device.command:
            changes += [{"command": device.last_id, "phase": "done"}] * 4
        self.desk.once(device.name, **state | self.rng.choice(changes))

    def act(self):
        rng, desk, ledger, luck = self.rng, self.desk, self.ledger, self.rng.random()
        if self.tasks and rng.random() < 0.4:
            self.plan()
        elif luck < 0.55 and (busy := self.busy()):
            device = rng.choice(busy)
            phases = ["done"] * 6 + ["failed"] + ["picked"] * (device.command.action == "move")
            self.report(device, rng.choice(phases), rng.choice(["pass", "fail", "fail", None]))
        elif 0.55 < luck < 0.58:
            self.misbehave()
        elif luck < 0.62:
            desk.wait(rng.choice([1, BEAT + 1]))
        elif luck < 0.63:
            self.tasks.clear()
            desk.restart()
            desk.controller.listeners.append(self.note_nests)
            desk.beat()
        elif luck < 0.88 and (parts := self.open_parts()):
            doubted = [part for part, visit in ledger.inside.items() if visit.doubt]
            part = rng.choice([*parts, *ledger.discarded, *doubted * 6, *ledger.inside, *ledger.aside])
            visit = ledger.inside.get(part) or ledger.aside.get(part)
            desk.ask(
                rng.choice(ON_PARTS),
                part=part,
                place=rng.choice(self.places + ([visit.slot, visit.source] * 3 if visit else [])),
                step=rng.choice([None, None, rng.randint(1, 4)]),
                result=rng.choice([None, None, "pass", "fail"]),
                pallet=rng.choice([None] * 8 + list(self.cell.spec.pallets)),
            )
        else:
            desk.ask(
                rng.choice(OTHERS),
                order=rng.choice("ABCDEF"),
                device=rng.choice([*self.cell.machine_of, *self.cell.vehicles]),
                place=rng.choice([*ledger.stock, "in"]),
            )
        desk.published.clear()

    def check(self):
        ledger, core = self.ledger, self.desk.controller.core
        slots = {v.slot: part for part, v in ledger.inside.items() if not v.is_leaving}
        assert len(slots) == len(ledger.state()) and slots.items() <= ledger.holder.items()
        assert set(ledger.holder.values()) <= ledger.inside.keys()
        assert all(len(ledger.on_pallet(name)) <= each.count for name, each in self.cell.spec.pallets.items())
        by_order = Counter(part.rpartition("-")[0] for part in self.open_parts())
        for name, each in (ledger.orders | ledger.closed).items():
            ended = each.finished + each.rejected + each.scrapped + each.cancelled
            assert by_order[name] == each.open == each.order.quantity + each.replacements - ended
        for part in self.open_parts():
            text = " ".join(wait.text for _, wait in why(core, part))
            assert "None" not in text and "about to start" not in text
            assert not any(f"{v.name} is on its way" in text for v in core.context.vehicles if not v.command)
        full_report(core)

    def put_right(self):
        """What an operator would do about each alarm."""
        desk, ledger = self.desk, self.ledger
        for device in ledger.devices.values():
            if device.last_id and not device.command:
                desk.say(device.name, command=device.last_id, phase="failed")
        for part in [*ledger.aside, *ledger.jam[:1], *(p for p, v in ledger.inside.items() if v.doubt)]:
            desk.ask("here", part=part, place="in")
        for part in list(ledger.held):
            desk.do("unhold", part=part)
        for device in [device for device in ledger.all_devices() if device.disabled]:
            desk.do("enable", device=device.key)
        for place, stock in ledger.stock.items():
            if not stock.left:
                desk.do("refill" if stock.is_input else "empty", place=place)
        if ledger.mode != "running":
            desk.do("resume")

    def work(self):
        while self.tasks or self.busy():
            self.plan() if self.tasks else self.report(self.busy()[0], "done", "pass")
        self.desk.wait(BEAT + 1)


def play(seed):
    session = Session(seed)
    for _ in range(80):
        session.act()
        session.check()
    for _ in range(60):
        if session.ledger.is_done:
            return
        session.put_right()
        session.work()
    pytest.fail(str([why(session.desk.controller.core, part) for part in session.open_parts()]))


@pytest.mark.parametrize("seed", range(12))
def test_random_requests_break_nothing_and_the_work_still_ends(seed):
    play(seed)
