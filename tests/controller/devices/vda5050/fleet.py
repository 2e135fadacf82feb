"""A small cell with VDA 5050 vehicles in virtual time, whose messages a test can read, drop and change."""

import json
from collections import defaultdict

from cell_link.requests import Request
from cell_model.cell.build import build_cell
from controller.storage.runs import RunInput
from sim_cell.scenario import Fault, build_scenario
from tests.controller.devices.vda5050.tracks import on_track
from tests.helpers import small_tables
from unjam.dry_runs.session import DryRunSetup
from unjam.dry_runs.virtual_time import VirtualRun

VERSIONS = ("2.0", "2.1", "3.0")


def fleet_tables(version="2.1", vehicles=1, quantity=1, routes=None, **layout):
    tables = small_tables(
        routes or {"P": "A:20 B:10"},
        quantity,
        heartbeat=2,
        vehicles={f"agv{n + 1}": {} for n in range(vehicles)},
        transport={"pick": 4, "drop": 4},
    )
    tables = on_track(tables, version)
    tables["layout"] |= layout
    return tables


def with_settings(tables, **settings):
    for vehicle in tables["vehicles"].values():
        vehicle["vda5050"] |= settings
    return tables


class Fleet:
    def __init__(self, tables=None, **scenario):
        self.cell = cell = build_cell(tables or fleet_tables())
        self.run = VirtualRun(DryRunSetup(RunInput(cell, None), 0, 0, build_scenario(scenario, cell)))
        self.network, self.simulation = self.run.network, self.run.session.simulation
        self.referee, self.vehicles = self.simulation.referee, self.simulation.world.vehicles
        self.messages = []
        self.sent = defaultdict(list)
        """The payloads on each kind of topic, with the moment of each under "at"."""
        self.drops = lambda kind, payload: False
        self.changes = lambda state: None
        self.changes_order = lambda order: None
        publish = self.network.publish
        self.network.publish = lambda message: (passed := self._pass(message)) and publish(passed)

    def _pass(self, message):
        if "/acme/" not in message.topic:
            return message
        kind, payload = message.topic.rpartition("/")[2], json.loads(message.payload)
        if kind == "state":
            self.changes(payload)
        elif kind == "order":
            self.changes_order(payload)
        self.messages.append(message := message._replace(payload=json.dumps(payload).encode()))
        self.sent[kind].append(payload | {"at": self.network.now})
        return None if self.drops(kind, payload) else message

    @property
    def ledger(self):
        return self.run.session.controller.ledger

    @property
    def alarms(self):
        return {alarm.name: alarm.text for alarm in self.run.session.controller.publisher.alarms.values()}

    @property
    def adapter(self):
        return self.run.session.controller.adapters[0]

    @property
    def raised(self):
        """The names of all alarms so far."""
        return set(self.run.session.outcome(self.network.now).alarms)

    def why(self, part="P-1"):
        return self.ask("why", part=part).text

    def set_fault(self, kind, begins=True, name="agv1"):
        self.interface(name).set_fault(kind, begins, self.network.now)

    def interface(self, name="agv1"):
        return self.simulation.links[f"vehicle/{name}"].interface

    def instants(self, kind):
        return [sent for sent in self.sent["instantActions"] if sent["actions"][0]["actionType"] == kind]

    def order_ids(self):
        return list(dict.fromkeys(order["orderId"] for order in self.sent["order"]))

    def until(self, condition, limit_s=2000):
        self.network.run(lambda: condition() or self.referee.violations, self.network.now + limit_s)
        assert not self.referee.violations
        assert condition(), self.alarms

    def wait(self, seconds):
        self.network.run(lambda: False, self.network.now + seconds)
        assert not self.referee.violations

    def until_loaded(self, name="agv1"):
        """It has set off with a part."""
        self.until(lambda: self.vehicles[name].holds and self.vehicles[name].bound_for)

    def ask(self, action, **fields):
        request = Request(id=f"{action}-{len(self.ledger.answers)}", action=action, **fields)
        answer = self.run.session.controller.ask(request, self.network.now)
        self.run.session.controller.poke()
        self.wait(0)
        return answer

    def rule(self, part, place):
        """An operator puts the part somewhere, and says so."""
        if part in self.referee.parts:
            self.simulation.world.carry_by_hand(part, place, self.network.now)
        assert self.ask("here", part=part, place=place).ok

    def crash(self):
        self.run._inject(Fault(at=0, kind="crash", lasts=1))

    def finish(self):
        self.until(lambda: self.ledger.is_done, 20_000)
        assert self.referee.finished == {part.id for part in self.cell.parts}


def is_cancel(kind, payload):
    return kind == "instantActions" and payload["actions"][0]["actionType"] == "cancelOrder"
