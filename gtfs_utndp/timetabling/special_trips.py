"""Today's special trips, such as the one that goes on to a school at the bell.

A change of headway or of route leaves these trips as they are.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial import cKDTree

from ..arrays import Flags
from ..problem.day import Day, Trips

# A stop is rarely served if a line stops there at most this often on a day.
MOST_RARE_VISITS = 3
# Such a stop needs its own trips if it is this far from every stop that the line usually serves.
APART_METRES = 200.0


def special_trips(day: Day, trips: Trips) -> Flags:
    """Flag those of one line's trips that serve a rare stop, away from the line's usual stops."""
    today = day.today
    is_special = np.zeros(len(trips), bool)
    timings = today.timing[trips.source]
    day_numbers = day.day_of(trips.start)
    for day_number in set(day_numbers.tolist()):
        on_day = day_numbers == day_number
        indexes, counts = np.unique(timings[on_day], return_counts=True)
        visits: dict[str, int] = {}
        for index, count in zip(indexes.tolist(), counts.tolist(), strict=True):
            for stop_id in set(today.timings[index].stop_ids):
                visits[stop_id] = visits.get(stop_id, 0) + count
        usual = [stop_id for stop_id, count in visits.items() if count > MOST_RARE_VISITS]
        rare = [stop_id for stop_id, count in visits.items() if count <= MOST_RARE_VISITS]
        # A line that has more rare stops than usual stops has no usual trip to tell others from.
        if not 0 < len(rare) < len(usual):
            continue
        metres = cKDTree(today.positions_m(usual)).query(today.positions_m(rare))[0]
        apart = {stop_id for stop_id, gap in zip(rare, metres, strict=True) if gap > APART_METRES}
        going = [one for one in indexes if not apart.isdisjoint(today.timings[one].stop_ids)]
        is_special |= on_day & np.isin(timings, going)
    return is_special
