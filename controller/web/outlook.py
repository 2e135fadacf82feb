"""The past and the expected future, for the JSON API: orders, the Gantt chart, use and throughput."""

import math
from bisect import bisect_left
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from itertools import chain, islice

from cell_model.plans.timetable import Timetable
from controller.core.backlog import urgency
from controller.core.context import Context
from controller.core.ledger import OrderProgress
from controller.node import Controller
from controller.reporting.report import LISTED, finish_estimate, order_row
from controller.reporting.timings import compare
from controller.web.device_use import FINISHES_KEPT, DeviceUse
from controller.web.people import closed_hours
from controller.web.planned_bars import Bar, PlanHistory, Stretch, planned_bars
from controller.web.views import Json

BARS = 1_500
"""The most planned bars on either side of now, and the most expected ones."""
ENDED_LISTED = 20
TIMINGS_CHECKED = 2_000
CLOSED_DAYS = 60
"""How far closed hours are given on either side of now."""
_BINS = 24
_BIN_WIDTHS_S = (1, 2, 5, 10, 20, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 14_400, 43_200, 86_400)


def outlook_view(controller: Controller, record: DeviceUse, plans: PlanHistory) -> Callable[[], Json]:
    """Copies what it needs on the loop. The function that it returns is for a thread."""
    context, ledger = controller.core.context, controller.ledger
    scale, now_s = ledger.scale, context.now
    ahead, estimate, stretches = Stretch(context), finish_estimate(context), tuple(plans.stretches)
    spans, spent = [*record.spans, *record.open_spans(now_s)], record.spent(now_s)
    finishes, open_orders = list(record.finishes), len(ledger.orders)
    listed = [*_most_urgent(context), *islice(reversed(ledger.closed.values()), ENDED_LISTED)]
    orders = [order_row(progress, ledger, None) for progress in listed]
    timetable = Timetable(controller.cell, ledger.began)  # The loop's own must not be shared with a thread.
    measured = list(islice(ledger.timings, TIMINGS_CHECKED))

    def product_of(order: str) -> str | None:
        progress = ledger.orders.get(order) or ledger.closed.get(order)  # An order's product never changes.
        return progress.order.product if progress else None

    def finish() -> Json:
        forecast = ahead.forecast()
        now, ends = now_s / scale, estimate(forecast)
        for order in orders:
            order["expected"] = now + ends[order["id"]] if order["id"] in ends else None
        planned = planned_bars(stretches)
        middle = bisect_left(planned, now, key=lambda bar: bar.start)
        past = [
            (span.device, span.part, _short(span.start / scale), _short(span.end / scale), span.use)
            for span in spans
            if span.use not in ("idle", "starved")
        ]
        bars = {
            "planned": planned[max(middle - BARS, 0) : middle + BARS],
            "expected": sorted(chain(*ahead.bars_of(forecast)), key=lambda bar: bar.start)[:BARS],
        }
        chart: Json = {kind: _rows(bar for bar in own if not bar.family) for kind, own in bars.items()}
        setups: Json = {kind: _rows(bar for bar in own if bar.family) for kind, own in bars.items()}
        chart["actual"] = [row for row in past if row[4] != "setup"]
        setups["actual"] = [row[:4] for row in past if row[4] == "setup"]
        reach = CLOSED_DAYS * 86_400 / controller.cell.unit_s
        closed = {
            name: closed_hours(timetable, name, max(now - reach, 0), now + reach)
            for name in controller.cell.calendars
        }
        drawn = {row[1].rpartition("-")[0] for rows in chart.values() for row in rows if row[1]}
        products = {order: product_of(order) for order in drawn}
        timings = (compare(ledger, what) for what in measured)
        return {
            "time": now,
            "since": record.since / scale,
            "open_orders": open_orders,
            "expected_end": now + max(ends.values()) if ends and len(ends) == open_orders else None,
            "orders": orders,
            "chart": chart | {"products": products, "setups": setups, "closed": closed},
            "use": {key: {use: _short(s / scale) for use, s in uses.items()} for key, uses in spent.items()},
            "throughput": _throughput(
                [time / scale for time in finishes], record.since / scale, now, controller.cell.unit_s
            ),
            "timings": [t._asdict() for t in islice((t for t in timings if t.differs), LISTED)],
        }

    return finish


def _most_urgent(context: Context) -> list[OrderProgress]:
    """In an order that does not change as parts move, so that no row slips from under a finger."""
    ledger = context.ledger
    if len(ledger.orders) <= LISTED:
        return list(ledger.orders.values())
    begun = (ledger.orders[visit.order] for visit in ledger.inside.values())
    waiting = (progress for progress in context.backlog.by_urgency if progress.waiting)
    orders = {progress.order.name: progress for progress in islice(chain(begun, waiting), LISTED)}
    return sorted(orders.values(), key=lambda progress: (urgency(progress), progress.order.name))


def _rows(bars: Iterable[Bar]) -> list[tuple[str, str, float, float]]:
    drawn = (bar for bar in bars if bar.end > bar.start)
    return [(bar.device, bar.family or bar.part, _short(bar.start), _short(bar.end)) for bar in drawn]


def _short(time: float) -> float:
    return round(time, 4)


def _throughput(finishes: Sequence[float], since: float, now: float, unit_s: int) -> Json:
    """Over the whole record, or the last `_BINS` days of it."""
    if len(finishes) == FINISHES_KEPT:
        since, finishes = finishes[0], finishes[1:]
    fitting = (width for width in _BIN_WIDTHS_S if width * (_BINS - 1) >= (now - since) * unit_s)
    width = next(fitting, _BIN_WIDTHS_S[-1]) / unit_s
    last = math.floor(now / width)
    first = max(math.floor(since / width), last - _BINS + 1)
    bins = Counter(math.floor(time / width) for time in finishes)
    parts = [bins[index] for index in range(first, last + 1)]
    hours = (now - max(since, first * width)) * unit_s / 3600
    return {
        "start": first * width,
        "width": width,
        "parts": parts,
        "per_hour": sum(parts) / hours if hours else 0,
    }
