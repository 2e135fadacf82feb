"""A simulated vehicle that speaks VDA 5050."""

import time
from collections import Counter
from datetime import UTC, datetime
from random import Random
from typing import Any

from pydantic_core import to_json

from cell_model.errors import InputError
from cell_model.messages import parse
from cell_model.node import Message
from sim_cell.native import Voice
from sim_cell.vda5050.body import TrackVehicle
from sim_cell.vda5050.dialect import Dialect, Header, InstantActions, Order
from sim_cell.vda5050.orders import OrderBook

LOW_CHARGE = 10
_ORDER_BYTES = 4 << 20


class Vda5050Voice(Voice):
    def __init__(self, vehicle: TrackVehicle, rng: Random) -> None:
        super().__init__(vehicle, rng)
        world = vehicle.world
        spec = world.cell.spec.vehicles[vehicle.name].vda5050
        assert spec
        self.vehicle, self._spec, self._dialect = vehicle, spec, Dialect(spec.version)
        self.book = OrderBook(vehicle, self._dialect)
        self.book.last_node = vehicle.node
        self.manual = 0
        self._topic = spec.topic(vehicle.name)
        self._epoch = int(time.time()) - world.origin
        self._headers: Counter[str] = Counter()
        self.subscriptions = [f"{self._topic}/order", f"{self._topic}/instantActions"]
        self.will = self._connection(self._dialect.word("CONNECTIONBROKEN"), world.origin)
        self.keepalive_s = self._heartbeat_s = world.cell.heartbeats[vehicle.key]
        self._newest = ""
        self._newest_ids: dict[str, int] = {}
        self._said: dict[str, Any] = {}
        self._beat_at = 0.0
        self._greet = False

    def reboot(self, now: float) -> None:
        self.vehicle.stop(now)
        self.book.clear()
        self.book, self._beat_at = OrderBook(self.vehicle, self._dialect), now
        self._headers.clear()

    def suffer(self, kind: str, begins: bool, now: float) -> None:
        if kind == "manual":
            self.manual += 1 if begins else -1
            self.vehicle.stop(now)
            self.book.clear()
        elif begins:
            self.vehicle.charge = min(self.vehicle.charge, LOW_CHARGE)
        self.poke()

    def link(self, now: float, up: bool) -> None:
        self._beat_at, self._greet = now, up

    def receive(self, message: Message, now: float) -> None:
        self.vehicle.advance(now)
        kind = Order if message.topic.endswith("/order") else InstantActions
        try:
            read: Header = parse(kind, message.payload, _ORDER_BYTES)
        except InputError:
            self.book.warn("VALIDATION_FAILURE", topic=message.topic.rpartition("/")[2])
            return
        if message.retain or self._is_overtaken(message.topic, read):
            return
        self._beat_at = now
        if isinstance(read, Order):
            self.book.take_order(read, now, automatic=not self.manual)
        elif isinstance(read, InstantActions):
            for action in read.actions:
                self.book.take_instant(action, now)

    def _is_overtaken(self, topic: str, header: Header) -> bool:
        """A broker keeps one sender's messages in order, so one that the line has held back is lost."""
        if (header.timestamp, header.header_id) < (self._newest, self._newest_ids.get(topic, 0)):
            return True
        self._newest, self._newest_ids[topic] = header.timestamp, header.header_id
        return False

    def step(self, now: float) -> list[Message]:
        self.vehicle.advance(now)
        messages = [self._connection("ONLINE", now)] if self._greet else []
        self._greet, state = False, self._state()
        if state != self._said or now >= self._beat_at:
            self._said, self._beat_at = state, now + self._heartbeat_s
            messages.append(Message(f"{self._topic}/state", self._payload("state", state, now), qos=0))
        self.wake_at = min(self._beat_at, self.vehicle.due)
        return messages

    def _connection(self, state: str, now: float) -> Message:
        payload = self._payload("connection", {"connectionState": state}, now)
        return Message(f"{self._topic}/connection", payload, retain=True)

    def _payload(self, topic: str, fields: dict[str, Any], now: float) -> bytes:
        self._headers[topic] += 1
        stamp = datetime.fromtimestamp(self._epoch + now, UTC).isoformat(timespec="milliseconds")
        header = {
            "headerId": self._headers[topic],
            "timestamp": stamp.replace("+00:00", "Z"),
            "version": f"{self._spec.version}.0",
            "manufacturer": self._spec.manufacturer,
            "serialNumber": self._spec.serial or self.vehicle.name,
        }
        return to_json(header | fields)

    def _state(self) -> dict[str, Any]:
        vehicle, book, word = self.vehicle, self.book, self._dialect.word
        x, y = vehicle.point
        position = {"x": x, "y": y, "theta": 0, "mapId": vehicle.layout.map_of(vehicle.node)}
        actions, instants = (
            [{"actionId": key, "actionStatus": status} for key, status in each.items()]
            for each in (book.actions, book.instants)
        )
        fatal = [{"errorType": "breakdown", "errorLevel": "FATAL"}] if vehicle.faults else []
        state = {
            "orderId": book.order_id,
            "orderUpdateId": book.update,
            "lastNodeId": book.last_node,
            "lastNodeSequenceId": book.last_sequence,
            "nodeStates": [
                {"nodeId": n.node_id, "sequenceId": n.sequence_id, "released": n.released} for n in book.nodes
            ],
            "edgeStates": [
                {"edgeId": e.edge_id, "sequenceId": e.sequence_id, "released": e.released} for e in book.edges
            ],
            "driving": bool(vehicle.busy and vehicle.bound_for and not vehicle.faults),
            "operatingMode": "MANUAL" if self.manual else "AUTOMATIC",
            "loads": [{"loadId": vehicle.holds}] if vehicle.holds else [],
            "errors": book.warnings + fatal,
            "safetyState": {word("eStop"): "NONE", "fieldViolation": False},
            word("agvPosition"): position | {word("positionInitialized"): True},
            word("batteryState"): {word("batteryCharge"): vehicle.charge, "charging": vehicle.charging},
        }
        if self._dialect.is_3:
            return state | {"actionStates": actions, "instantActionStates": instants}
        return state | {"actionStates": actions + instants}
