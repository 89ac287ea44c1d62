"""The times of a new headway, chosen so that as many of a line's trips as possible stay.

All times are the reference times of one direction, in seconds and in order.
"""

from __future__ import annotations

from itertools import pairwise
from math import ceil

import numpy as np

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.timetabling.reference_stops import ODD_SHARE, ROUNDING_SECONDS

from ...common.clock import Window

# The present trips are kept, with new ones between them, if this share of the gaps then miss the
# headway by no more than a minute or this share of it.
EVEN_GAPS_SHARE = 0.75
GAP_ERROR_SHARE = 0.15


def _rounded(seconds: Floats, headway: float) -> Ints:
    """Round down to the minute, so that a headway of 7.5 is 7 and 8 in turn."""
    step = ROUNDING_SECONDS if headway >= 2 * ROUNDING_SECONDS else 1
    return np.asarray((seconds + 1e-6) // step * step, int)


def _on_phase(phase: int, window: Window, headway: float) -> Ints:
    """List the times in a window that are whole headways from one time."""
    steps = np.arange((window[0] - phase) // headway, (window[1] - phase) // headway + 2)
    times = phase + _rounded(steps * headway, headway)
    return np.asarray(times[(times >= window[0]) & (times < window[1])])


def _between_present(inside: Ints, window: Window, headway: float) -> Ints | None:
    """Keep the present trips, or every so many of them, and divide the gaps between them evenly.

    That suits a headway that is half or double the present one, on a line whose minutes drift
    through the day. It gives None if the gaps would not be the headway.
    """
    if len(inside) < 2:
        return None
    kept = inside[:: max(round(headway / np.median(np.diff(inside))), 1)].tolist()
    parts = [_on_phase(kept[0], (window[0], kept[0]), headway)]
    for before, after in pairwise(kept):
        count = max(ceil((after - before) / headway - ODD_SHARE), 1)
        parts.append(before + _rounded(np.arange(count) * (after - before) / count, headway))
    times = np.concatenate([*parts, _on_phase(kept[-1], (kept[-1], window[1]), headway)])
    errors = np.diff(times) - headway
    is_even = np.abs(errors) <= max(ROUNDING_SECONDS, GAP_ERROR_SHARE * headway)
    fits = len(errors) and is_even.mean() >= EVEN_GAPS_SHARE
    return times if fits and abs(np.median(errors)) <= ROUNDING_SECONDS / 2 else None


def even_times(present: Ints, window: Window, headway: float) -> Ints:
    """List the times of a headway within a window, given the present times of the whole day."""
    inside = present[(present >= window[0]) & (present < window[1])]
    if (times := _between_present(inside, window, headway)) is not None:
        return times
    phases = [*inside, *present[present < window[0]][-1:], *present[present >= window[1]][:1]]
    choices = [_on_phase(phase, window, headway) for phase in (*phases, window[0])]
    return max(choices, key=lambda times: (len(times) > 0, np.isin(inside, times).sum()))


def through_span(present: Ints, headway: float) -> Ints:
    """List the times of a headway from the first of some trips to the last, both of which stay."""
    first, last = int(present[0]), int(present[-1])
    times = _between_present(present, (first, last + 1), headway)
    if times is None:
        times = _on_phase(first, (first, last + 1), headway)
    is_clear = (times == first) | (times < last - ODD_SHARE * headway)
    return np.union1d(times[is_clear], [last])
