"""How often some buses pass one place, and the classes in which a map draws that."""

from __future__ import annotations

from math import inf
from typing import NamedTuple

import numpy as np

from gtfs_utndp.arrays import Flags, Floats

# Trips must spread over this share of a period for their gaps to be its headway.
LEAST_SPREAD_SHARE = 0.5
# A gap is long if it is over the first of these; or if it is over the second, and so many times
# the gaps beside it.
LONGEST_HEADWAY_MINUTES = 125
SHORTEST_LONG_GAP_MINUTES = 45
LONG_GAP_RATIO = 2.5
# A headway may exceed its class by this share, as a period's trips seldom fill it exactly.
CLASS_SLACK = 0.1


class FrequencyClass(NamedTuple):
    """How a map draws the lines that run at least so often. Width repeats what colour says."""

    longest_minutes: float
    label: str
    colour: str
    width: float


FREQUENCY_CLASSES = (
    FrequencyClass(10, "Every 10 minutes or better", "#6b0018", 5.0),
    FrequencyClass(15, "Every 15 minutes", "#e0301e", 4.2),
    FrequencyClass(20, "Every 20 minutes", "#8e44ad", 3.4),
    FrequencyClass(30, "Every 30 minutes", "#17549c", 2.6),
    FrequencyClass(60, "Every 60 minutes", "#3fa9c9", 1.8),
    FrequencyClass(inf, "Less than hourly", "#b99a5b", 1.2),
)


class Frequency(NamedTuple):
    """How often one line's buses pass one place, in one direction and one period."""

    trips: int
    headway_minutes: float
    fills_period: bool
    """If they do not, the headway is only the period's length over the trips."""

    @property
    def class_number(self) -> int:
        """The index of its class in `FREQUENCY_CLASSES`."""
        limits = (one.longest_minutes * (1 + CLASS_SLACK) for one in FREQUENCY_CLASSES)
        return sum(limit < self.headway_minutes for limit in limits)


def are_long(gaps_minutes: Floats) -> Flags:
    """Flag, among the gaps between some trips in turn, those that are breaks in the service."""
    padded = np.concatenate([[0.0], gaps_minutes, [0.0]])
    beside = np.maximum(padded[:-2], padded[2:])
    stands_out = (beside > 0) & (gaps_minutes > LONG_GAP_RATIO * beside)
    is_odd = stands_out & (gaps_minutes > SHORTEST_LONG_GAP_MINUTES)
    return np.asarray(is_odd | (gaps_minutes > LONGEST_HEADWAY_MINUTES))


def frequency_of(passing_seconds: Floats, period_minutes: float) -> Frequency:
    """Find the headway that some trips keep for at least half of the time, outside any long gaps.

    Each two gaps in a row are averaged first, so that gaps of 10 and 20 minutes in turn are 15.
    """
    count = len(passing_seconds)
    gaps = np.diff(np.sort(passing_seconds)) / 60
    gaps = gaps[~are_long(gaps)]
    if not len(gaps) or count * gaps.mean() < LEAST_SPREAD_SHARE * period_minutes:
        return Frequency(count, period_minutes / count, fills_period=False)
    means = (gaps[:-1] + gaps[1:]) / 2 if len(gaps) > 1 else gaps
    usual = np.quantile(means, 0.5, weights=means, method="inverted_cdf")
    return Frequency(count, float(usual), fills_period=True)
