"""A simulated vehicle that speaks VDA 5050."""

import time
from collections import Counter
from datetime import UTC, datetime
from random import Random
from typing import Any

from pydantic_core import to_json

from cell_link.messages import parse
from cell_link.node import Message
from cell_model.errors import InputError
from sim_cell.devices.interface import Interface
from sim_cell.devices.vda5050.messages import Dialect, Header, InstantActions, Order
from sim_cell.devices.vda5050.orders import OrderHandler
from sim_cell.devices.vda5050.vehicle import TrackVehicle

LOW_CHARGE = 10
_GOOD_CHARGE = 25
_NEAREST_IN_2 = {"intervened": "manual", "startup": "manual", "critical_error": "fault"}
_ORDER_BYTES = 4 << 20


class Vda5050Interface(Interface):
    def __init__(self, vehicle: TrackVehicle, rng: Random) -> None:
        super().__init__(vehicle, rng)
        world = vehicle.world
        spec = world.cell.spec.vehicles[vehicle.name].vda5050
        assert spec
        self.vehicle, self._spec, self._dialect = vehicle, spec, Dialect(spec.version)
        self.troubles = Counter(
            no_horizon=int(not spec.horizon),
            no_optional_fields=int(not spec.optional_fields),
            no_load_sensor=int(not spec.load_sensor),
        )
        """The faults and deviations that are in force."""
        self.orders = OrderHandler(vehicle, self._dialect, self.troubles)
        self.orders.last_node = vehicle.node
        self._topic = spec.topic(vehicle.name)
        self._epoch = int(time.time()) - world.origin
        self._headers: Counter[str] = Counter()
        self.subscriptions = [f"{self._topic}/order", f"{self._topic}/instantActions"]
        self.will = self._connection(self._dialect.word("CONNECTIONBROKEN"), world.origin)
        self._newest = ""
        self._newest_ids: dict[str, int] = {}
        self._sent: dict[str, Any] = {}

    def reboot(self, now: float) -> None:
        self.vehicle.stop(now)
        self.orders.clear()
        self.orders, self._beat_at = OrderHandler(self.vehicle, self._dialect, self.troubles), now
        self.vehicle.docked = False
        self._headers.clear()

    def set_fault(self, kind: str, begins: bool, now: float) -> None:
        vehicle = self.vehicle
        if not self._dialect.is_3:
            kind = _NEAREST_IN_2.get(kind, kind)
        if kind == "startup" and begins:
            self.reboot(now)
        elif kind == "manual":
            vehicle.stop(now)
            vehicle.docked = False
            self.orders.clear()
        elif kind in ("safety_field", "intervened", "fault"):
            (vehicle.break_down if begins else vehicle.repair)(now)
        elif kind == "critical_error":
            self.orders.critical = begins
            self.orders.go_on(now)
        elif kind == "low_battery" and begins:
            vehicle.charge = min(vehicle.charge, LOW_CHARGE)
            vehicle.docked &= vehicle.charging
        self.troubles[kind] += 1 if begins else -1
        self.poke()

    @property
    def _mode(self) -> str:
        return next((m.upper() for m in ("startup", "manual", "intervened") if self.troubles[m]), "AUTOMATIC")

    def receive(self, message: Message, now: float) -> None:
        self.vehicle.advance(now)
        kind = Order if message.topic.endswith("/order") else InstantActions
        try:
            read: Header = parse(kind, message.payload, _ORDER_BYTES)
        except InputError:
            self.orders.warn("VALIDATION_FAILURE", topic=message.topic.rpartition("/")[2])
            return
        if message.retain or self._is_overtaken(message.topic, read):
            return
        self._beat_at = now
        if isinstance(read, Order):
            self.orders.take_order(read, now, automatic=self._mode in ("AUTOMATIC", "INTERVENED"))
        elif isinstance(read, InstantActions):
            for action in read.actions:
                if self._mode == "AUTOMATIC" or (self._mode, action.action_type) == (
                    "INTERVENED",
                    "cancelOrder",
                ):
                    self.orders.take_instant(action, now)

    def _is_overtaken(self, topic: str, header: Header) -> bool:
        """A broker keeps one sender's messages in order, so one that the link has held back is lost."""
        if (header.timestamp, header.header_id) < (self._newest, self._newest_ids.get(topic, 0)):
            return True
        self._newest, self._newest_ids[topic] = header.timestamp, header.header_id
        return False

    def step(self, now: float) -> list[Message]:
        self.vehicle.advance(now)
        messages = [self._connection("ONLINE", now)] if self._must_announce else []
        self._must_announce = False
        messages += self._report(now)
        if self.troubles["blanks_order_id"]:
            self.orders.blank_order_id()
            messages += self._report(now)
        self.wake_at = min(self._beat_at, self.vehicle.due)
        return messages

    def _report(self, now: float) -> list[Message]:
        state = self._state()
        if state == self._sent and now < self._beat_at:
            return []
        self._sent, self._beat_at = state, now + self._heartbeat_s
        return [Message(f"{self._topic}/state", self._payload("state", state, now), qos=0)]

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
        vehicle, orders, word = self.vehicle, self.orders, self._dialect.word
        troubles, is_starting = self.troubles, self._mode == "STARTUP"
        x, y = (0, 0) if is_starting else vehicle.point
        theta = vehicle.layout.spec.nodes[vehicle.node].theta or 0
        position = {"x": x, "y": y, "theta": theta, "mapId": vehicle.layout.map_of(vehicle.node)}
        actions, instants = (
            [{"actionId": key, "actionStatus": status} for key, status in each.items()]
            for each in (orders.actions, orders.instants)
        )
        if troubles["endless_action"]:
            instants.append({"actionId": "beacon", "actionStatus": "RUNNING"})
        is_broken = vehicle.faults > troubles["safety_field"] + troubles["intervened"]
        errors = [{"errorType": "breakdown", "errorLevel": "FATAL"}] * is_broken
        errors += [{"errorType": "pathLost", "errorLevel": "CRITICAL"}] * orders.critical
        has_load = vehicle.holds and not troubles["no_load_sensor"] and not is_starting
        charge = 0 if is_starting else vehicle.charge
        if troubles["good_or_bad_battery"]:
            charge = 80 if charge > _GOOD_CHARGE else 20
        charging = vehicle.charging or bool(vehicle.docked and troubles["charges_while_docked"])
        state = {
            "orderId": orders.order_id,
            "orderUpdateId": orders.update,
            "lastNodeId": orders.last_node,
            "lastNodeSequenceId": orders.last_sequence,
            "nodeStates": [
                {"nodeId": n.node_id, "sequenceId": n.sequence_id, "released": n.released}
                for n in orders.nodes
            ],
            "edgeStates": [
                {"edgeId": e.edge_id, "sequenceId": e.sequence_id, "released": e.released}
                for e in orders.edges
            ],
            "driving": bool(vehicle.busy and vehicle.bound_for and not vehicle.faults),
            "operatingMode": self._mode,
            "loads": [{"loadId": vehicle.holds}] if has_load else [],
            "errors": orders.warnings + errors,
            "safetyState": {word("eStop"): "NONE", "fieldViolation": troubles["safety_field"] > 0},
            word("agvPosition"): position | {word("positionInitialized"): True},
            word("batteryState"): {word("batteryCharge"): charge, "charging": charging},
        }
        if self._dialect.is_3:
            return state | {"actionStates": actions, "instantActionStates": instants}
        return state | {"actionStates": actions + instants}
