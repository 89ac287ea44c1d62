"""How much of each row of counts falls in a window, and how much more the uncounted trips add."""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd

from gtfs_utndp.arrays import Floats, Ints

from ...city.timetable import Timetable
from ...common.build_log import BuildLog
from ...common.clock import Window
from .table import NO_TRIP

# Trips that the feed does not name are taken to be all of a line's if their number is within this
# factor of its departures.
ALL_TRIPS_FACTOR = 1.25


def _departures(day: Timetable, window: Window) -> pd.DataFrame:
    """List each departure's trip and route, and say whether it leaves in the window."""
    starts = day.departures.seconds
    return pd.DataFrame(
        {
            "trip": day.trips.trip_id[day.departures.trip],
            "route_id": day.route_of_departure,
            "timing": day.trips.timing[day.departures.trip],
            "in_window": (window[0] <= starts) & (starts < window[1]),
        }
    )


def window_shares(rows: pd.DataFrame, day: Timetable, window: Window) -> Floats:
    """Give, for each row, the share of the departures that it covers which leave in the window."""
    departures = _departures(day, window)
    starts_of = defaultdict[tuple[str, str], list[Ints]](list)
    for (route_id, timing), indexes in departures.groupby(["route_id", "timing"]).indices.items():
        starts = day.departures.seconds[indexes]
        starts_of[route_id, ""].append(starts)
        for stop_id in set(day.timings[timing].stop_ids):
            starts_of["", stop_id].append(starts)

    @cache
    def share(route_id: str, stop_id: str, first: float, last: float) -> float:
        own = np.concatenate(starts_of[route_id, stop_id])
        own = own[(first <= own) & (own < last)]
        return float(np.mean((window[0] <= own) & (own < window[1]))) if len(own) else 0.0

    first = rows.start.fillna(-np.inf).to_numpy()
    last = rows.end.fillna(np.inf).to_numpy()
    is_inside = (window[0] <= first) & (last <= window[1])
    is_outside = (last <= window[0]) | (window[1] <= first)
    shares = np.where(is_inside, 1.0, np.where(is_outside, 0.0, np.nan))
    # A trip of the feed's belongs to the window in which it sets out, as its bus's hours do.
    by_trip = rows.trip.map(departures.groupby("trip").in_window.mean()).to_numpy(float)
    leaves_once = rows.trip.map(departures.trip.value_counts()).to_numpy(float) == 1
    shares = np.where(
        leaves_once | np.isnan(shares), np.where(np.isnan(by_trip), shares, by_trip), shares
    )
    route_ids = rows.route_id.to_numpy()
    stop_ids = np.where(route_ids == "", rows.stop_id, "")
    for row in np.flatnonzero(np.isnan(shares)):
        shares[row] = share(route_ids[row], stop_ids[row], first[row], last[row])
    return shares


def for_all_trips(
    rows: pd.DataFrame, shares: Floats, path: Path, day: Timetable, window: Window, log: BuildLog
) -> Floats:
    """Scale the shares of counts by trip, so that they stand for all of each line's trips.

    A line's trips that were not counted are taken to be like those that were: in the window, or
    else in the day.
    """
    departures = _departures(day, window)
    shares = shares.copy()
    is_by_trip = ((rows.trip_number != NO_TRIP) & (rows.trip != "")).to_numpy()
    positions = np.flatnonzero(is_by_trip)
    counted_in_all = 0
    scheduled_in_all = 0
    for route_id, indexes in rows[is_by_trip].groupby("route_id").indices.items():
        own = positions[indexes]
        scheduled = departures[departures.route_id == route_id]
        is_in_feed = rows.trip.iloc[own].isin(scheduled.trip).to_numpy()
        if is_in_feed.all():
            counted = scheduled[scheduled.trip.isin(rows.trip.iloc[own])]
            counted_count = len(counted)
            if counted.in_window.any():
                shares[own] *= scheduled.in_window.sum() / counted.in_window.sum()
            else:
                shares[own] = scheduled.in_window.sum() / counted_count
        else:
            counted_count = rows.trip_number.iloc[own].nunique()
            factor = len(scheduled) / counted_count
            if 1 / ALL_TRIPS_FACTOR <= factor <= ALL_TRIPS_FACTOR:
                counted_count = len(scheduled)
            else:
                shares[own] *= factor
        counted_in_all += counted_count
        scheduled_in_all += len(scheduled)
    if counted_in_all != scheduled_in_all:
        log.note(
            "warning",
            f"{path.name}: the counts are of {counted_in_all:,} trips, where their lines run "
            f"{scheduled_in_all:,}. They are taken as a sample, and each line's mean trip stands "
            "for all of its trips. --counts-scale replaces that.",
        )
    return shares
