"""How much time has passed in a run while no controller was running.

Within one boot of the computer, its uptime tells. Across boots only the wall clock does, and that can
be wrong. So the run keeps the wall time of its beginning, and works its clock out from that at each
start. A jump that a wrong wall clock has caused is then taken back by the next start under a right one.
"""

import json
from collections.abc import MutableMapping
from pathlib import Path
from typing import NamedTuple

_NOTE = "clock"
_TOLERANCE_S = 60
_ORIGINS_KEPT = 4


class Uptime(NamedTuple):
    boot: str
    seconds: float


class Resumption(NamedTuple):
    clock: float
    unproved_s: float = 0
    """How far the clock has been put forward on the wall clock's word alone."""
    wall_error_s: float = 0
    """How far the wall clock is ahead of what the run would have it be."""


class _Memo(NamedTuple):
    """Kept in the journal: a new field goes last, with a default."""

    origins: list[float]
    """The wall times at which the run may have begun. More than one, after the wall clock has been set."""
    bridged_s: float = 0
    """The part of the run's clock that rests on the wall clock."""
    boot: str | None = None
    uptime_origin: float = 0
    bridged_in_boot: bool = False


def read_uptime() -> Uptime | None:
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return Uptime(boot, float(Path("/proc/uptime").read_text().split()[0]))
    except (OSError, ValueError, IndexError):
        return None


def begin(notes: MutableMapping[str, str], wall: float, uptime: Uptime | None) -> None:
    notes[_NOTE] = json.dumps(_Memo([wall], 0, *(uptime or ())))


def resume(
    notes: MutableMapping[str, str], last: float, last_wall: float, wall: float, uptime: Uptime | None
) -> Resumption:
    """`last` and `last_wall` are the two times of the journal's latest entry."""
    memo = _Memo(*json.loads(notes.get(_NOTE, "[[]]")))
    origins = _with(memo.origins, last_wall - last)
    by_uptime = uptime.seconds - memo.uptime_origin if uptime and uptime.boot == memo.boot else -1
    # If this boot began on the wall clock's word, and that clock has been set since, ask it again.
    is_revoked = memo.bridged_in_boot and not _is_among(wall - by_uptime, memo.origins[-1:])
    if by_uptime >= max(last - _TOLERANCE_S, 0) and not is_revoked:
        clock, unproved_s, bridged = max(by_uptime, last), 0.0, memo.bridged_in_boot
    else:
        # The earliest time that is possible: a late release does less harm than an early one.
        proved = last - memo.bridged_s - _TOLERANCE_S
        clock = min((wall - origin for origin in origins if wall - origin >= proved), default=last)
        clock = max(clock, last if clock > last - _TOLERANCE_S else 0)
        unproved_s, bridged = clock - last, True
    origin = wall - clock
    is_confirmed = _is_among(origin, origins)
    boot, seconds = uptime or (None, 0)
    kept = [origin] if is_confirmed else [*origins, origin][-_ORIGINS_KEPT:]
    notes[_NOTE] = json.dumps(
        _Memo(kept, max(memo.bridged_s + unproved_s, 0), boot, seconds - clock, bridged)
    )
    return Resumption(clock, max(unproved_s, 0), 0 if is_confirmed else origin - origins[-1])


def _is_among(origin: float, origins: list[float]) -> bool:
    return any(abs(origin - other) <= _TOLERANCE_S for other in origins)


def _with(origins: list[float], origin: float) -> list[float]:
    return origins if _is_among(origin, origins) else [*origins, origin]
