"""Trips through the day, for a matrix that is of one window.

The profile is an assumption, and no survey's.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from gtfs_utndp.arrays import Floats

from ..common.clock import Window

# From midnight: per cent of the day's trips, and the share of them that are the morning's trips
# coming back.
TRIPS_BY_HOUR = (
    *(0.3, 0.1, 0.1, 0.1, 0.4, 2, 5.5, 9, 7.5, 5, 5, 5),
    *(5.5, 5.5, 6.5, 8, 8.5, 8, 5.5, 4, 3, 2.5, 2, 1),
)
RETURNS_BY_HOUR = np.interp(
    range(24), (2, 4, 8, 12, 13, 17, 19, 22), (1, 0, 0, 0.5, 0.5, 0.9, 0.8, 1)
)


def _share_and_returns(window: Window) -> tuple[float, float]:
    """Give a window's per cent of the day's trips, and the share of them that are coming back."""
    hours = np.arange(window[0], window[1], 60) // 3600 % 24
    trips = np.array(TRIPS_BY_HOUR)[hours]
    return float(trips.sum() / 60), float(np.average(RETURNS_BY_HOUR[hours], weights=trips))


def through_the_day(
    trips: Floats, window: Window, periods: Sequence[Window], shares: Sequence[float]
) -> list[Floats]:
    """Make a matrix for each period from that of one window.

    Any `shares` replace the profile's own.
    """
    own_share, own_returns = _share_and_returns(window)
    usual, returns = np.array([_share_and_returns(period) for period in periods]).T
    scales = usual / own_share
    if len(shares):
        # Within a period, the window takes the part that the profile gives it.
        overlaps = [(max(window[0], start), min(window[1], end)) for start, end in periods]
        parts = np.array(
            [_share_and_returns(one)[0] if one[0] < one[1] else 0.0 for one in overlaps]
        )
        if parts.any():
            in_window = float(np.dot(shares, parts / usual)) * own_share / parts.sum()
        else:
            in_window = sum(shares) / scales.sum()
        scales = np.divide(shares, in_window)
    # A matrix of the afternoon holds the trips back.
    mirrored = 1 - returns if own_returns > 0.5 else returns
    return [
        scale * ((1 - back) * trips + back * trips.T)
        for scale, back in zip(scales, mirrored, strict=True)
    ]
