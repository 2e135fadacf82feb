"""The controller on a desk: a test plays every device by hand, and owns the clock."""

import json
from itertools import count

import structlog
from structlog.testing import LogCapture

from cell_link.node import Message
from cell_model.plans.plan import Move, Plan
from cell_model.policies import make_policy
from controller.node import Controller, Delays
from controller.storage.journal import Journal
from controller.storage.run_clock import Uptime
from controller.storage.runs import RunInput, open_run
from tests.helpers import small_cell

BEAT = 5


def plan_of(text, policy="exact"):
    """From "drawer>P-1:A P-1:out@agv2". The controller reads only the order."""
    at, moves = {}, []
    for word in text.split():
        source, _, word = word.rpartition(">")
        part, _, rest = word.partition(":")
        target, _, vehicle = rest.partition("@")
        moves.append(Move(part, at.get(part, source or "in"), target, vehicle or "handler", 0))
        at[part] = target
    return Plan(policy=policy, makespan=0.0, moves=moves)


class Desk:
    def __init__(self, routes, quantity=1, *, plan=None, awake=True, planner=None, **tables):
        self.cell = small_cell(routes, quantity, **tables)
        self.work = RunInput(self.cell, plan and plan_of(plan))
        self.planner = planner
        self.now = 0.0
        self.published = []
        self.states = {}
        """What each device repeats at every heartbeat."""
        self.logs = LogCapture()
        self.id, self.boot, self.wall_error = "m", None, 0
        self.journal = Journal.in_memory(lambda: self.now + self.wall_error)
        self._ids = count()
        self.restart()
        for key in self.cell.heartbeats if awake else ():
            self.say(key.partition("/")[2], command=0)

    def restart(self, retained=(), **options):
        """As after kill -9. `retained` is what the broker hands over."""
        self.journal = Journal(self.journal.db, "journal", self.journal.wall)
        self.journal.uptime = lambda: self.boot and Uptime(self.boot, self.now)
        self.ledger, clock, self.resumed = open_run(self.journal, self.work, **options)
        log = structlog.wrap_logger(structlog.ReturnLogger(), [self.logs])
        self.controller = Controller(
            make_policy(self.work.cell),
            self.journal,
            self.ledger,
            controller_id=self.id,
            now=self.now,
            clock=clock,
            log=log,
            planner=self.planner,
            delays=Delays(0, 0, 0),
        )
        self.controller.link(self.now, True)
        for message in retained:
            self.controller.receive(message, self.now)
        self.step()

    def step(self):
        self.published += self.controller.step(self.now)
        while self.controller.wake_at <= self.now:
            self.published += self.controller.step(self.now)

    def send(self, topic, payload, retain=False):
        data = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.controller.receive(Message(f"unjam/small/{topic}", data, retain), self.now)
        self.step()

    def key(self, name):
        return f"vehicle/{name}" if name in self.cell.vehicles else f"machine/{name}"

    def once(self, name, retain=False, **state):
        self.send(f"{self.key(name)}/state", {"status": "ok"} | state, retain)

    def say(self, name, **state):
        """The device's new state, which it then repeats."""
        self.states[name] = state
        self.once(name, **state)

    def beat(self):
        for name, state in list(self.states.items()):
            self.once(name, **state)

    def wait(self, seconds):
        """Devices in `states` go on reporting."""
        end = self.now + seconds
        while self.now < end:
            stop = min(self.now + 1, end)
            while self.controller.wake_at <= stop:
                self.now = self.controller.wake_at
                self.step()
            self.now = stop
            self.beat()

    def on(self, topic):
        return [json.loads(m.payload) for m in self.published if m.topic == f"unjam/small/{topic}"]

    def sent(self, name):
        """Its commands, repeats included."""
        return self.on(f"{self.key(name)}/command")

    def commands(self, name):
        return list({command["id"]: command for command in self.sent(name)}.values())

    def moves(self):
        commands = [json.loads(m.payload) for m in self.published if m.topic.endswith("/command")]
        return list(dict.fromkeys(f"{c['part']}:{c['to']}" for c in commands if c["action"] == "move"))

    def reach(self, name, phase, **state):
        """The device reports a phase of its last command."""
        self.say(name, command=self.sent(name)[-1]["id"], phase=phase, **state)

    def finish(self, *names):
        for name in names:
            self.reach(name, "done")

    def run_out(self, *, but=()):
        """Devices complete whatever they are told, until they are told nothing."""
        for _ in range(2):
            while busy := [d.name for d in self.ledger.devices.values() if d.command and d.name not in but]:
                self.finish(busy[0])
            self.wait(BEAT + 1)
        if any(device.command and device.name not in but for device in self.ledger.devices.values()):
            self.run_out(but=but)

    def ask(self, action, **fields):
        request = {"id": f"r{next(self._ids)}", "action": action} | fields
        self.send("request", request)
        return [answer for answer in self.on("answer") if answer["id"] == request["id"]][-1]

    def do(self, action, **fields):
        answer = self.ask(action, **fields)
        assert answer["ok"], answer
        return answer["text"]

    @property
    def alarms(self):
        return sorted(alarm["name"] for alarm in self.on("status")[-1]["alarms"])

    def logged(self, event):
        return [entry for entry in self.logs.entries if entry["event"] == event]
