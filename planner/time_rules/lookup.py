"""The time rules for the kernels: forwards to the earliest end, and backwards to the latest beginning."""

from planner.compiled import inlined, inner, signed, unsigned
from planner.network import Records
from planner.time_rules.tables import TimeTables


@inlined
def _period_at(periods: Records, calendar: int, time: int) -> int:
    """The first that ends no earlier."""
    low, high = 0, periods.shape[1] - 1
    while low < high:
        middle = low + high >> 1
        if periods[calendar, unsigned(middle)].ends < time:
            low = middle + 1
        else:
            high = middle
    return low


@inner
def _earliest_end(periods: Records, calendar: int, ready: int, lasts: int) -> int:
    for k in range(_period_at(periods, calendar, ready + lasts), periods.shape[1]):
        period = periods[calendar, unsigned(k)]
        end: int = max(ready, period.begins) + lasts
        if end <= period.ends:
            return end
    return ready + lasts


@inner
def _latest_beginning(periods: Records, calendar: int, deadline: int, lasts: int) -> int:
    """Before time 0 if the work cannot end by the deadline."""
    for k in range(_period_at(periods, calendar, deadline), -1, -1):
        period = periods[calendar, unsigned(k)]
        beginning: int = min(deadline, period.ends) - lasts
        if beginning >= period.begins:
            return beginning
    return min(deadline, -1) - lasts


@inlined
def stay_ends(tables: TimeTables, edge: int, arrival: int, stay: int) -> int:
    """Of the stay that an edge begins. `stay` is what it takes where nothing is closed."""
    own = tables.stays[edge]
    if not own.calendar:
        return arrival + stay
    for work in range(own.work, own.work_end):
        arrival = _earliest_end(tables.periods, signed(own.calendar), arrival, tables.works[work])
    return arrival


@inlined
def latest_arrival(tables: TimeTables, edge: int, deadline: int, stay: int) -> int:
    own = tables.stays[edge]
    if not own.calendar:
        return deadline - stay
    for work in range(signed(own.work_end) - 1, signed(own.work) - 1, -1):
        deadline = _latest_beginning(tables.periods, signed(own.calendar), deadline, tables.works[work])
    return deadline


@inlined
def setup_time(tables: TimeTables, before: int, after: int) -> int:
    if not after or before == after:
        return 0
    return signed(tables.setups[unsigned(before if before < len(tables.setups) else 0), after].time)


@inlined
def set_up_by(tables: TimeTables, before: int, after: int, emptied: int) -> int:
    """When a slot of one family can take a part of another."""
    if not after or before == after:
        return emptied
    time, calendar = setup_time(tables, before, after), tables.setups[0, after].calendar
    return _earliest_end(tables.periods, calendar, emptied, time) if calendar else emptied + time


@inlined
def latest_emptying(tables: TimeTables, before: int, after: int, deadline: int) -> int:
    if not after or before == after:
        return deadline
    time, calendar = setup_time(tables, before, after), tables.setups[0, after].calendar
    return _latest_beginning(tables.periods, calendar, deadline, time) if calendar else deadline - time
