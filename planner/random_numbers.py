"""Random numbers for kernels (SplitMix64). The state is an array, so each chain has its own."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from planner.compiled import inlined

RandomState: TypeAlias = NDArray[np.uint64]


def new_dice(*seeds: int) -> RandomState:
    # Padded to a cache line or two, which threads must not share.
    return (
        np.random.SeedSequence([seed % 2**64 for seed in seeds]).generate_state(16, np.uint64).view(np.uint64)
    )


@inlined
def uniform(dice: RandomState) -> float:
    """From 0 up to, but never, 1."""
    dice[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = dice[0]
    bits = (bits ^ bits >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ bits >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    return float(np.int64(bits >> np.uint64(11))) * 2.0**-53


@inlined
def below(dice: RandomState, count: int) -> int:
    return int(uniform(dice) * count)


@inlined
def spread(dice: RandomState, width: int) -> int:
    """From -width / 2 to width / 2, in 1024 steps. Cruder and quicker than `uniform`."""
    dice[1] = dice[1] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return int((np.int64(dice[1]) >> 54) * width >> 10)
