"""What a simulated vehicle does with orders and instant actions, by the rules of the standard."""

import math
from collections import Counter
from typing import Any

from sim_cell.devices.vda5050.messages import Action, Dialect, Edge, Node, Order
from sim_cell.devices.vda5050.vehicle import TrackVehicle
from sim_cell.world import Attempt, Load, Work

_ENDED = ("FINISHED", "FAILED")
_KEPT = 30
_OWN_TOLERANCE_M = 0.1


class OrderHandler:
    """The vehicle's whole memory, so a reboot makes a new one."""

    def __init__(self, vehicle: TrackVehicle, dialect: Dialect, troubles: Counter[str]) -> None:
        """`troubles` counts the faults and deviations that are in force, by their names in a scenario."""
        self.order_id, self.update = "", 0
        self.last_node, self.last_sequence = "", 0
        self.nodes: list[Node] = []
        self.edges: list[Edge] = []
        self.actions: dict[str, str] = {}
        self.instants: dict[str, str] = {}
        self.warnings: list[dict[str, Any]] = []
        self._vehicle, self._dialect = vehicle, dialect
        self._troubles = troubles
        self._cancelled = False
        self._last_order: Order | None = None
        self._redo: list[Action] = []
        self.critical = False
        """It stands until the error ends, or it gets a new order."""

    def warn(self, error_type: str, **references: object) -> None:
        self.warnings = [*self.warnings[-_KEPT:], self._dialect.warning(error_type, **references)]

    def take_order(self, order: Order, now: float, *, automatic: bool) -> None:
        is_update, last = order.order_id == self.order_id, self._last_order
        # It knows a repeat even if it has blanked the id: no controller could rule out a late one.
        if last and (order.order_id, order.order_update_id) == (last.order_id, last.order_update_id):
            if (order.nodes, order.edges) != (last.nodes, last.edges):
                self.warn("SAME_ORDER_UPDATE_ID", orderId=last.order_id, orderUpdateId=last.order_update_id)
            return
        refusal = self._refuse_update(order) if is_update else self._refuse_new(order)
        if refusal := self._refuse_any(order, automatic) or refusal:
            self.warn(refusal, orderId=order.order_id, orderUpdateId=order.order_update_id)
            return
        if is_update:
            for node in self.nodes:
                for action in node.actions if not node.released else ():
                    del self.actions[action.action_id]
            if self._troubles["repeats_stitched_action"]:
                self._redo = list(order.nodes[0].actions)
        else:
            self.actions, self._cancelled, self.critical, self._redo = {}, False, False, []
            if not self._dialect.is_3:
                self._forget_instants()
        added = order.nodes[is_update:]
        self.nodes = [node for node in self.nodes if node.released] + added
        self.edges = [edge for edge in self.edges if edge.released] + order.edges
        self.actions |= {action.action_id: "WAITING" for node in added for action in node.actions}
        self.order_id, self.update, self.warnings = order.order_id, order.order_update_id, []
        self._last_order, self._vehicle.docked = order, False
        self._tell_referee()
        self.go_on(now)

    def go_on(self, now: float) -> None:
        if not self._vehicle.busy:
            self._vehicle.begin(self._work(), "accepted", now)

    def _refuse_any(self, order: Order, automatic: bool) -> str | None:
        if not order.is_well_formed or (self._troubles["no_horizon"] and not order.nodes[-1].released):
            return "VALIDATION_FAILURE"
        if self._troubles["no_optional_fields"] and order.has_optional_fields:
            return "UNSUPPORTED_PARAMETER"
        if not automatic or self._vehicle.charging:
            return "MOBILE_ROBOT_NOT_AVAILABLE"
        known = all(node.node_id in self._vehicle.layout.nodes for node in order.nodes)
        return None if known else "NO_ROUTE_TO_TARGET"

    def _refuse_update(self, order: Order) -> str | None:
        if self._cancelled or not self._last_order:
            return "ORDER_UPDATE_FOLLOWING_CANCEL"
        if order.order_update_id < self.update:
            return "OUTDATED_ORDER_UPDATE"
        base = [node for node in self._last_order.nodes if node.released]
        return None if order.nodes[0] == base[-1] else "VALIDATION_FAILURE"

    def _refuse_new(self, order: Order) -> str | None:
        if self.nodes or self._vehicle.busy:
            return "OTHER_ORDER_ACTIVE"
        if order.order_update_id or order.nodes[0].sequence_id:
            return "OUTDATED_ORDER_UPDATE"
        at = order.nodes[0].node_position
        allowed = at.deviation.get("a", 0) if isinstance(at.deviation, dict) else at.deviation
        is_near = math.dist(self._vehicle.point, (at.x, at.y)) <= max(allowed, _OWN_TOLERANCE_M)
        return None if is_near else "START_NODE_OUT_OF_RANGE"

    def take_instant(self, action: Action, now: float) -> None:
        vehicle, status = self._vehicle, "FINISHED"
        if action.action_id in self.instants:
            return
        if action.action_type == "cancelOrder":
            status = self._cancel(action)
        elif action.action_type == "stopCharging" and vehicle.charging:
            vehicle.stop(now)
        elif action.action_type == "clearInstantActions" and self._dialect.is_3:
            self._forget_instants()
        elif action.action_type not in ("stateRequest", "stopCharging"):
            status = "FAILED"
        self.instants[action.action_id] = status

    def _forget_instants(self) -> None:
        self.instants = {key: was for key, was in self.instants.items() if was not in _ENDED}

    def blank_order_id(self) -> None:
        if self._troubles["blanks_order_id"] and not self.nodes and not self._vehicle.busy:
            self.order_id, self.update = "", 0

    def _cancel(self, action: Action) -> str:
        """It is line-guided, so it ends the edge or the action that it has begun."""
        working = self._vehicle.busy and not self._vehicle.charging
        if not self.nodes and not working:
            self.warn("NO_ORDER_TO_CANCEL", actionId=action.action_id)
            return "FAILED"
        self._cancelled = True
        if not working:
            self.clear()
        return "RUNNING" if working else "FINISHED"

    def clear(self) -> None:
        self.nodes, self.edges, self._cancelled = [], [], True
        self.actions = {key: was if was in _ENDED else "FAILED" for key, was in self.actions.items()}
        self.instants = {key: was if was in _ENDED else "FINISHED" for key, was in self.instants.items()}
        self._tell_referee()

    def _tell_referee(self) -> None:
        self._vehicle.track.allow(self._vehicle.name, (node.node_id for node in self.nodes if node.released))

    def _work(self) -> Work:
        """It drives on after a failed action, as some real vehicles do."""
        vehicle = self._vehicle
        while self.nodes and self.nodes[0].released and not (self._cancelled or self.critical):
            node = self.nodes[0]
            while self._redo:
                yield from self._act(self._redo.pop(0))
            if node.sequence_id:
                if node.node_id != self.last_node:
                    yield from vehicle.drive_to(node.node_id)
                del self.edges[0]
            elif (
                math.dist(vehicle.point, vehicle.layout.nodes[node.node_id]) <= vehicle.layout.spec.tolerance
            ):
                vehicle.stand_on(node.node_id)
            del self.nodes[0]
            self.last_node, self.last_sequence = node.node_id, node.sequence_id
            self._tell_referee()
            for action in node.actions:
                if not self._cancelled:
                    self.actions[action.action_id] = "RUNNING"
                    succeeded = yield from self._act(action)
                    self.actions[action.action_id] = "FINISHED" if succeeded else "FAILED"
        if self._cancelled:
            self.clear()
        yield from vehicle.take_charge()

    def _act(self, action: Action) -> Attempt:
        vehicle = self._vehicle
        if action.action_type == "startCharging":
            vehicle.charging = vehicle.node in vehicle.layout.spec.chargers
            vehicle.docked = vehicle.charging
            return vehicle.charging
        handle = {"pick": vehicle.pick, "drop": vehicle.drop}.get(action.action_type)
        nest = action.text("position")
        pallet = action.text("pallet") if vehicle.world.cell.spec.pallets else None
        load = Load(action.text("loadId"), pallet or None, int(nest[:9]) if nest.isdecimal() else None)
        return (yield from handle(load, action.text("stationName"))) if handle else False
