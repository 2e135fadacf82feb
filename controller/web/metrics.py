"""Prometheus metrics. No label holds a part or an order, so the number of series is fixed by the cell."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from controller.core.alarms import NO_BROKER, RIVAL
from controller.node import Controller
from controller.presence import STARTING
from controller.reporting.report import activity, holdings, state_of
from controller.web.device_use import DeviceUse
from controller.web.people import waits_until

STATES = ("starting", "waiting", "running", "paused", "draining", "drained", "idle", "finished")


def failing(controller: Controller) -> str | None:
    """Why the controller cannot command the cell at all. A device's trouble is an alarm instead."""
    return controller.ledger.standby if controller.ledger.standby in (STARTING, NO_BROKER, RIVAL) else None


class _Reading(Collector):
    """The controller's numbers at one moment."""

    def __init__(self, controller: Controller, record: DeviceUse) -> None:
        ledger, publisher, now = controller.ledger, controller.publisher, controller.core.context.now
        self.cell, self.state = controller.cell.name, state_of(controller.core)
        tasks, context = ledger.tasks(), controller.core.context
        self.gauges = {
            "healthy": ("1 unless /healthz fails.", failing(controller) is None),
            "follows_plan": ("1 while moves follow a plan, 0 while they go by priority.", bool(ledger.plan)),
            "standstill": (
                "1 while it has work, is not paused, and nothing is under way.",
                bool(publisher.standstill),
            ),
            "slots_off_shift": (
                "Slots whose work waits for a calendar to open.",
                sum(bool(waits_until(context, slot)) for slot in ledger.all_devices()),
            ),
            "orders_open": ("Orders with parts left.", len(ledger.orders)),
            "tasks_open": ("Steps and set-ups that wait for a person.", len(tasks)),
            "tasks_overdue": (
                "Those that are overdue in working hours.",
                sum(task.overrun for task in tasks),
            ),
            "seconds_since_progress": (
                "Since work last began, ended or became possible.",
                now - ledger.stirred,
            ),
        }
        self.counters = {
            "parts_finished": ("Parts out in this run.", ledger.finished),
            "parts_scrapped": ("Parts scrapped in this run.", ledger.scrapped),
            "parts_rejected": ("Parts that have failed a step and left, in this run.", ledger.rejected),
            "moves": ("Moves that have ended.", record.moves),
            "plans_adopted": ("New plans.", record.plans),
            "refusals": ("Moves that the gate refused.", publisher.refused),
            "messages_ignored": ("Messages that could not be used.", controller.ignored.count),
        }
        self.parts = {
            "waiting": ledger.waiting,
            "in_cell": len(ledger.inside),
            "aside": len(ledger.aside),
            "held": len(ledger.held),
        }
        self.orders, self.time = list(ledger.orders.values()), now / ledger.scale
        self.alarms, self.raised = (
            Counter(alarm.name for alarm in publisher.alarms.values()),
            dict(publisher.raised),
        )
        self.spent = record.spent(now)
        self.down = {key: activity(ledger, ledger.device(key))[0] == "down" for key in self.spent}
        self.holdings, self.scale = holdings(context), ledger.scale

    def collect(self) -> Iterator[Metric]:
        overdue = sum(self.time > (math.inf if j.order.due is None else j.order.due) for j in self.orders)
        for name, (text, value) in (self.gauges | {"orders_overdue": ("Open past due.", overdue)}).items():
            yield self._family(GaugeMetricFamily, name, text, (), {(): value})
        for name, (text, value) in self.counters.items():
            yield self._family(CounterMetricFamily, name, text, (), {(): value})
        for name, text, label, values in (
            ("state", "1 for the controller's state.", "state", {s: s == self.state for s in STATES}),
            ("parts", "Parts that have not left.", "where", self.parts),
            ("alarms", "Active alarms.", "name", {name: self.alarms[name] for name in self.raised}),
        ):
            yield self._family(GaugeMetricFamily, name, text, (label,), {(k,): v for k, v in values.items()})
        raised = {(name,): count for name, count in self.raised.items()}
        yield self._family(CounterMetricFamily, "alarms_raised", "Alarms raised.", ("name",), raised)
        down = {tuple(key.split("/")): value for key, value in self.down.items()}
        yield self._family(GaugeMetricFamily, "device_down", "1 while it is down.", ("kind", "device"), down)
        spent = {(*key.split("/"), use): s for key, uses in self.spent.items() for use, s in uses.items()}
        yield self._family(
            CounterMetricFamily, "device_seconds", "Time in each use.", ("kind", "device", "use"), spent
        )
        yield from self._stock_and_pallets()

    def _stock_and_pallets(self) -> Iterator[Metric]:
        stock = {(row["kind"], row["place"]): row for row in self.holdings["stock"]}
        ends = {key: math.inf if row["runs_out"] is None else row["runs_out"] for key, row in stock.items()}
        for name, text, values in (
            ("stock_nests", "Nests of an input or output.", {k: row["capacity"] for k, row in stock.items()}),
            ("stock_nests_left", "Nests not used yet.", {k: row["left"] for k, row in stock.items()}),
            (
                "stock_left_seconds",
                "Until it is empty or full. +Inf if it lasts for the open orders.",
                {key: (end - self.time) * self.scale for key, end in ends.items()},
            ),
        ):
            yield self._family(GaugeMetricFamily, name, text, ("kind", "place"), values)
        pallets = {(row["name"],): row for row in self.holdings["pallets"]}
        for name, text, counts in (
            ("pallets", "Pallets of this name.", {k: row["count"] for k, row in pallets.items()}),
            ("pallets_in_use", "Those with a part.", {k: len(row["parts"]) for k, row in pallets.items()}),
        ):
            yield self._family(GaugeMetricFamily, name, text, ("pallet",), counts)

    def _family(
        self,
        kind: type[GaugeMetricFamily | CounterMetricFamily],
        name: str,
        text: str,
        labels: tuple[str, ...],
        values: Mapping[Any, float],
    ) -> Metric:
        family = kind(f"unjam_{name}", text, labels=("cell", *labels))
        for names, value in values.items():
            family.add_metric((self.cell, *names), value)
        return family


def metrics_view(controller: Controller, record: DeviceUse) -> Callable[[], bytes]:
    """Copies the numbers on the loop. The function that it returns is for a thread."""
    reading = _Reading(controller, record)

    def finish() -> bytes:
        registry = CollectorRegistry()
        registry.register(reading)
        ProcessCollector(registry=registry)
        return generate_latest(registry)

    return finish
