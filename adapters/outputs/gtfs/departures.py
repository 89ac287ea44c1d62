"""Setting a plan's departures beside those of today's feed."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...city.timetable import Timetable
from ...common.clock import DAY_SECONDS
from ...readers.gtfs.departures import SERVICE_DAYS, Schedule


def departures_of(timetable: Timetable) -> pd.DataFrame:
    """List a timetable's departures, each with its trip's ids."""
    departures = timetable.departures.frame()
    trips = timetable.trips.frame("trip_id", "route_id", "direction_id", "block_id")
    first_stop_ids = [timetable.timings[number].stop_ids[0] for number in timetable.trips.timing]
    return departures.join(_with_directions(trips, first_stop_ids), on="trip")


def _with_directions(trips: pd.DataFrame, first_stop_ids: Sequence[str]) -> pd.DataFrame:
    """Add each trip's `direction`, which is its direction_id or else the stop where it starts."""
    direction_ids = trips.direction_id.astype(object)
    directions = direction_ids.where(direction_ids != "", np.array(first_stop_ids, object))
    return trips.assign(direction=directions).astype(object)


def departures_in_feed(schedule: Schedule) -> pd.DataFrame:
    """List the departures of all a feed's services, each with its trip's ids."""
    trips = schedule.trips.reset_index()[["trip_id", "route_id", "direction_id"]]
    first_stop_ids = schedule.stop_times.groupby("trip").stop_id.first().astype(object)
    trips = _with_directions(trips, first_stop_ids.reindex(trips.index).tolist())
    departures = schedule.starts.join(trips, on="trip").reset_index(drop=True)
    return departures.astype(dict.fromkeys(("seconds", "headway", "until", "exact_times"), int))


def nearest_rows(departures: pd.DataFrame, others: pd.DataFrame, by: list[str]) -> pd.Series:
    """Give each departure the index of the nearest in time among the others of its group, or -1."""
    types = dict.fromkeys(by, object) | {"seconds": float}
    own = departures[list(types)].astype(types).sort_values("seconds", kind="stable")
    theirs = others[list(types)].astype(types).drop_duplicates()
    theirs = theirs.assign(row=theirs.index).sort_values("seconds", kind="stable")
    rows = pd.merge_asof(own, theirs, on="seconds", by=by, direction="nearest").row
    return rows.fillna(-1).astype(int).set_axis(own.index).reindex(departures.index)


def with_feed_clock(today: pd.DataFrame, in_feed: pd.DataFrame) -> pd.DataFrame:
    """Add `to_feed_seconds`, which turns each time of the planned day into the feed's own.

    They differ by a day for a trip that the feed lists on a neighbouring service day, as it may
    list one at 02:00 as the day before's at 26:00.
    """
    in_feed = in_feed[in_feed.trip_id.isin(today.trip_id)]
    on_every_day = pd.concat(
        [
            in_feed.assign(listed=in_feed.seconds, seconds=in_feed.seconds + days * DAY_SECONDS)
            for days in SERVICE_DAYS
        ],
        ignore_index=True,
    )
    listed = on_every_day.listed.reindex(nearest_rows(today, on_every_day, ["trip_id"]))
    return today.assign(
        to_feed_seconds=np.nan_to_num(listed.to_numpy() - today.seconds).astype(int)
    )


def with_sources(planned: pd.DataFrame, today: pd.DataFrame) -> pd.DataFrame:
    """Say where each of a plan's departures comes from, and put it on the feed's clock.

    `source_id` is today's trip that it runs, or is blank for a new one. `is_as_today` says that the
    plan runs all of that trip's departures, at their own times.
    """
    known = set(today.trip_id)
    # A run of a trip in frequencies.txt has its time after an @.
    repeating_ids = planned.trip_id.map(lambda trip_id: trip_id.rpartition("@")[0])
    source_ids = planned.trip_id.where(planned.trip_id.isin(known), repeating_ids)
    source_ids = source_ids.where(source_ids.isin(known), "").astype(object)
    times_today = today.groupby("trip_id").seconds.agg(sorted).to_dict()
    times_planned = planned.groupby(source_ids).seconds.agg(sorted).items()
    as_today = {one for one, times in times_planned if times == times_today.get(one)}

    def to_feed_seconds(like: pd.DataFrame, key: str) -> pd.Series:
        rows = nearest_rows(like, today, [key])
        return today.to_feed_seconds.reindex(rows).set_axis(planned.index)

    of_source = to_feed_seconds(planned.assign(trip_id=source_ids), "trip_id")
    of_route = (to_feed_seconds(planned, "route_id") / DAY_SECONDS).round() * DAY_SECONDS
    shifts = of_source.fillna(of_route).fillna(0).astype(int)
    # A row of frequencies.txt moves as one.
    shifts = shifts.groupby([planned.trip_id, planned.until]).transform("first")
    return planned.assign(
        source_id=source_ids,
        is_as_today=source_ids.isin(as_today),
        seconds=planned.seconds + shifts,
        until=planned.until + shifts,
    )
