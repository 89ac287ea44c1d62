"""A timetable's stop times and transfers, on the numbered stops that the routers take."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats, Ints
from gtfs_utndp.problem.study_area import StopTimes, StopWalks

from .timetable import NOT_AT_ALL, Timetable, TripTimes

# GTFS's transfer_type for a transfer that needs a least time, and for one that is not possible.
LEAST_TIME_TRANSFER = 2
NO_TRANSFER = 3


def stop_times_of(timing: TripTimes, numbers: Mapping[str, int], positions_m: Floats) -> StopTimes:
    """Give a timing on numbered stops, with its blank times filled in."""
    stops = np.array([numbers[stop_id] for stop_id in timing.stop_ids])
    arrivals, departures = timing.filled_in(positions_m[stops])
    seconds = np.maximum.accumulate(np.append(departures[:-1], arrivals[-1]))
    return StopTimes(
        stops=stops,
        time_shares=np.maximum(seconds, 0) / max(timing.run_seconds, 1.0),
        boards=np.array(timing.pickup) != NOT_AT_ALL,
        alights=np.array(timing.drop_off) != NOT_AT_ALL,
    )


def transfer_walks(
    timetable: Timetable, number: Mapping[str, int], starts: Ints, ends: Ints, minutes: Floats
) -> StopWalks:
    """Give the walks between stops.

    A feed's rule for a pair replaces the walk, unless it is for single routes or trips.
    """
    rules = timetable.transfers.frame()
    general = (rules[["from_route_id", "to_route_id", "from_trip_id", "to_trip_id"]] == "").all(
        axis=1
    )
    seconds = rules.min_transfer_time.where(rules.transfer_type == LEAST_TIME_TRANSFER).mask(
        rules.transfer_type == NO_TRANSFER, np.inf
    )
    own = pd.DataFrame(
        {
            "start": rules.from_stop_id.map(number),
            "end": rules.to_stop_id.map(number),
            "seconds": seconds,
        }
    )
    walks = pd.DataFrame({"start": starts, "end": ends, "seconds": 60 * minutes})
    if len(own):
        table = pd.concat([own[general].dropna().astype(float), walks]).drop_duplicates(
            ["start", "end"]
        )
    else:
        table = walks
    table = table[np.isfinite(table.seconds)]
    return StopWalks(table.start.to_numpy(int), table.end.to_numpy(int), table.seconds.to_numpy())
