"""The controller on a desk, with a PLC that the test plays by hand."""

from cell_link.connections.exchange import Answer, Changes, Lost, news_message, read_request
from cell_link.node import CONNECTIONS
from tests.controller.desk import Desk

CONNECTION = {"url": "opc.tcp://127.0.0.1"}
MOMENT_S = 0.55
"""The default settling time, and one poll."""


def at(name):
    return f"s={name}"


def pulse(name):
    return {"write": at(name), "value": True, "then": False}


def signals(*names):
    return {name: at(name) for name in names}


BITS = {
    "connection": "plc",
    "signals": signals("busy", "ended", "alarm"),
    "fault": [{"alarm": True}],
    "working": [{"busy": True}],
    "done": [{"ended": True}],
    "idle": [{"busy": False, "ended": False}],
    "reset": [pulse("Ack")],
}
LATHE = BITS | {
    "start": [{"write": at("Program"), "value": "{program}"}, pulse("Start")],
    "programs": {"P": 7},
}
ECHO = BITS | {
    "signals": signals("busy", "ended", "alarm", "job"),
    "echo": "job",
    "start": [{"write": at("Id"), "value": "{id}"}, pulse("Start")],
}


class PlcDesk(Desk):
    """The machine M, and a native vehicle, unless `tables` say otherwise. Writes are confirmed at once."""

    def __init__(self, mapping, route="M:100", quantity=1, *, first=(), types=(), connection=(), **tables):
        self.writes, self.mishaps, self._seen = [], {}, 0
        """`mishaps` has, by name, what becomes of its next write: "refused", "lost" or "held"."""
        self.types = {at(name): kind for name, kind in dict(types).items()}
        tables = {"machines": {"M": {"mapping": mapping}}} | tables
        super().__init__(
            {"P": route}, quantity, awake=False, connections={"plc": CONNECTION | dict(connection)}, **tables
        )
        self.values = dict.fromkeys(self.cell.connections["plc"].reads, 0) | {
            at(k): v for k, v in dict(first).items()
        }
        for key in self.cell.heartbeats.keys() - self.cell.mapped_devices.keys():
            self.say(key.partition("/")[2], command=0)
        self.connect()
        self.at_first = self.take_writes()

    def tell(self, news):
        self.controller.receive(news_message("plc", news), self.now)
        self.step()

    def connect(self):
        self.tell(Changes(self.values, {}, self.types))

    def disconnect(self):
        self.tell(Lost("it does not answer"))

    def come_back(self):
        self.restart()
        self.beat()
        self.connect()

    def shows(self, **values):
        """In one piece."""
        changes = {at(name): value for name, value in values.items()}
        self.values |= changes
        self.tell(Changes(changes))

    def step(self):
        super().step()
        while self._seen < len(self.published):
            message, self._seen = self.published[self._seen], self._seen + 1
            if message.topic.startswith(CONNECTIONS):
                self._carry_out(read_request(message))

    def _carry_out(self, request):
        for count, write in enumerate(request.writes):
            name = write.address.removeprefix("s=")
            if mishap := self.mishaps.pop(name, None):
                self.held = Answer(request.number, count, f"{name} was {mishap}", mishap == "refused")
                return None if mishap == "held" else self.tell(self.held)
            self.writes.append((name, write.value))
        return self.tell(Answer(request.number, len(request.writes)))

    def take_writes(self):
        writes, self.writes = self.writes, []
        return writes

    @property
    def stage(self):
        visit = self.ledger.inside["P-1"]
        return "doubt" if visit.doubt else "finished" if visit.slot != "M" else visit.stage

    @property
    def doubt(self):
        return self.ledger.inside["P-1"].doubt


def delivered(*arguments, **options):
    desk = PlcDesk(*arguments, **options)
    desk.finish("handler")
    return desk


def working(*arguments, **options):
    desk = delivered(*arguments, **options)
    desk.shows(busy=True, **({"job": 1} if at("job") in desk.values else {}))
    desk.take_writes()
    return desk
