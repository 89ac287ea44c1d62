"""Random numbers inside kernels.

The state is an array, so threads share nothing and a seed repeats a run.
"""

from __future__ import annotations

import numpy as np

from ...._jit.decorators import helper, inline
from ....arrays import Floats, Ints


def make_rng(seed: int) -> Ints:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)


@inline
def uniform(rng: Ints) -> float:
    """Draw from [0, 1), by SplitMix64 (Steele, Lea and Flood 2014)."""
    rng[0] += np.uint64(0x9E3779B97F4A7C15)
    mixed = rng[0]
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return float((mixed ^ (mixed >> np.uint64(31))) >> np.uint64(11)) / (1 << 53)


@helper
def below(rng: Ints, count: int) -> int:
    """Draw a whole number from 0 to `count` - 1."""
    return int(uniform(rng) * count)


@helper
def few(rng: Ints, most: int) -> int:
    """Draw from 1 to `most`, with each order of magnitude as likely as the next."""
    return int((most + 1.0) ** uniform(rng))


@helper
def weighted(rng: Ints, cumulative: Floats) -> int:
    """Draw an index, with odds that are the steps of a running total."""
    target = uniform(rng) * cumulative[-1]
    low = 0
    high = len(cumulative) - 1
    while low < high:
        middle = (low + high) // 2
        if cumulative[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low
