"""Where a bus goes on as another trip, and its passengers may stay aboard."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...city.timetable import (
    IN_SEAT,
    LONGEST_DWELL_SECONDS,
    NOT_IN_SEAT,
    SAME_PLACE_METRES,
    Timetable,
)
from ...common.geometry import rough_metres
from .patterns import FeedPattern


def through_runs(
    timetable: Timetable, patterns: Sequence[FeedPattern]
) -> dict[int, tuple[int, float]]:
    """Give, for each pattern, the one that most of its buses go on as, and the minutes between.

    That is another route, by block_id or transfers.txt, or the same circle again. Turning back is
    no through run.
    """
    trips = timetable.trips
    departures = timetable.departures
    stops = timetable.stops
    position = dict(zip(stops.stop_id, np.column_stack([stops.lon, stops.lat]), strict=True))
    number = {
        (one.route_id, one.stop_ids): index for index, one in reversed(list(enumerate(patterns)))
    }
    keys = zip(
        trips.route_id,
        (tuple(timetable.timings[timing].stop_ids) for timing in trips.timing),
        strict=True,
    )
    departing = (
        trips.frame("trip_id", "block_id")
        .assign(pattern=[number.get(key, -1) for key in keys])
        .iloc[departures.trip]
    )
    departing = departing.assign(
        start=departures.seconds, end=departures.seconds + timetable.run_seconds
    ).reset_index(drop=True)
    # The trips of frequencies.txt share one block_id among many buses.
    departing["block_id"] = departing.block_id.where(departures.headway == 0, "")
    departing = departing.join(_next_trips(departing, timetable))
    found = {}
    for index, own in departing[departing.pattern >= 0].groupby("pattern"):
        pattern = patterns[index]
        own = own[
            own.start.between(pattern.departure_seconds[0] - 1, pattern.departure_seconds[-1] + 1)
        ]
        joined = own[own.dwell.between(0, LONGEST_DWELL_SECONDS) & (own.after >= 0)]
        after = int(joined.after.mode().min()) if len(joined) else -1
        if after >= 0 and 2 * (joined.after == after).sum() >= len(own):
            other = patterns[after]
            meet = (
                rough_metres(position[pattern.stop_ids[-1]], position[other.stop_ids[0]])
                <= SAME_PLACE_METRES
            )
            if meet and (after == index or other.route_id != pattern.route_id):
                found[index] = after, float(joined.dwell[joined.after == after].mean()) / 60
    return found


def _next_trips(departing: pd.DataFrame, timetable: Timetable) -> pd.DataFrame:
    """Give the pattern that each departure's bus runs `after` it, and the `dwell` between."""
    following = timetable.next_in_block.copy()
    transfers = timetable.transfers
    # With no block to go by, a circle's bus is taken to run the next departure.
    for rows in (
        departing[departing.block_id == ""].sort_values("start").groupby("pattern").groups.values()
    ):
        following[rows] = np.append(rows, -1)[
            np.searchsorted(departing.start[rows], departing.end[rows])
        ]
    row_of = dict(zip(departing.trip_id, departing.index, strict=True))
    for before, after, kind in zip(
        transfers.from_trip_id, transfers.to_trip_id, transfers.transfer_type, strict=True
    ):
        if before in row_of and after in row_of:
            if kind == IN_SEAT:
                following[row_of[before]] = row_of[after]
            elif kind == NOT_IN_SEAT and following[row_of[before]] == row_of[after]:
                following[row_of[before]] = -1
    after = np.where(following >= 0, departing.pattern.to_numpy()[following], -1)
    return pd.DataFrame(
        {"after": after, "dwell": departing.start.to_numpy()[following] - departing.end}
    )
