"""Measured step and travel times beside the cell file's."""

import math
from typing import NamedTuple

from controller.core.ledger import Ledger, Timing

LEAST_COUNT = 3
LEAST_SHARE = 0.1
LEAST_S = 0.1
"""Below this, a difference may be the network's."""


class Comparison(NamedTuple):
    what: str
    stated: float
    measured: float
    """The mean, in the cell's unit."""
    samples: int
    differs: bool
    """By more than a tenth, and by more than chance would explain."""


def compare(ledger: Ledger, what: str) -> Comparison:
    timing = ledger.timings[what]
    mean = timing.total / timing.count
    return Comparison(
        what, timing.expected_s / ledger.scale, mean / ledger.scale, timing.count, _differs(timing)
    )


def _differs(timing: Timing) -> bool:
    if timing.count < LEAST_COUNT:
        return False
    mean = timing.total / timing.count
    error = math.sqrt(max(timing.squares / timing.count - mean**2, 0) / (timing.count - 1))
    # Three standard errors, widened for few samples much as Student's t is.
    chance = error * (3 + 60 / (timing.count - 1) ** 2)
    return abs(mean - timing.expected_s) > max(LEAST_SHARE * timing.expected_s, chance, LEAST_S)


def pace(ledger: Ledger) -> float:
    """Measured time over stated time, over all work so far."""
    stated = sum(timing.expected_s * timing.count for timing in ledger.timings.values())
    return sum(timing.total for timing in ledger.timings.values()) / stated if stated else 1
