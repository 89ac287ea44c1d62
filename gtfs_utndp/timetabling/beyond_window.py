"""How a line that was planned for one window runs in the rest of the day."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..arrays import Ints
from ..problem.day import OUTSIDE, Trips, Window
from ..problem.network import Service


def shifted_all_day(today: Trips, service: Service) -> Trips:
    """Move all of today's trips as those of their direction have moved in the window.

    The day's first trip leaves no later than it does today, and its last no earlier.
    """
    if not service.shifts_seconds:
        return today
    shifts = np.zeros(len(today), int)
    inside = today.period != OUTSIDE
    shifts[inside] = service.shifts_seconds
    for direction in np.unique(today.direction[inside]).tolist():
        rows = np.flatnonzero(today.direction == direction)
        usual = np.sort(shifts[rows[inside[rows]]])
        shifts[rows[~inside[rows]]] = usual[len(usual) // 2]
        first = rows[today.start[rows].argmin()]
        last = rows[today.start[rows].argmax()]
        shifts[first] = min(shifts[first], 0)
        shifts[last] = max(shifts[last], 0)
    return replace(today, start=np.maximum(today.start + shifts, 0))


def following_todays_profile(inside: Ints, today: Ints, window: Window) -> Ints:
    """List the departures before and after a window, in its proportion to today's.

    `inside` are the window's own departures, and `today` those of the whole day, both in order. So
    the service rises and falls as it does today, and has today's first and last trips.
    """
    inside_today = int(np.count_nonzero((today >= window[0]) & (today < window[1])))
    step = max(inside_today, 1) / len(inside)
    ranks = np.arange(len(today))
    first_rank, last_rank = np.interp(inside[[0, -1]], today, ranks)
    earlier = np.arange(first_rank - step, step / 2, -step)
    later = np.arange(last_rank + step, ranks[-1] - step / 2, step)
    starts = np.interp(np.concatenate([earlier, later]), ranks, today).astype(int) // 60 * 60
    starts = np.unique([today[0], *starts, today[-1]])
    return np.asarray(starts[(starts < inside[0]) | (starts > inside[-1])])
