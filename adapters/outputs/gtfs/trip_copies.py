"""Copies of today's trips that leave at other times, with all their columns."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...common.clock import format_seconds, parse_seconds
from ...readers.gtfs.departures import Schedule
from .ids import Tables, ids_in, joined, rows_for_copies
from .rows import frequency_rows

TIME_COLUMNS = (
    *("arrival_time", "departure_time"),
    *("start_pickup_drop_off_window", "end_pickup_drop_off_window"),
)


def shift_seconds(departures: pd.DataFrame, schedule: Schedule) -> pd.Series:
    """Give each copy, by trip_id, the seconds by which its stop times follow its source's."""
    first_times = schedule.stop_times.groupby("trip").departure.first()
    first_times = first_times.set_axis(schedule.trips.index[first_times.index])
    starts = departures.groupby("trip_id").agg({"seconds": "min", "source_id": "first"})
    return (starts.seconds - starts.source_id.map(first_times)).astype(int)


def copied_trips(today: Tables, departures: pd.DataFrame, schedule: Schedule) -> Tables:
    """Make the rows of every table for trips that repeat today's `source_id` at other times."""
    trips = departures.drop_duplicates("trip_id")
    copies = trips.groupby("source_id").trip_id.agg(list).to_dict()
    tables = {name: table for name, table in today.items() if name != "frequencies"}
    copied = rows_for_copies(tables, "trip_id", copies)
    if ids_in(copied, "attributions", "attribution_id"):
        copied = _with_own_attribution_ids(copied, today)
    stop_times = copied["stop_times"]
    shift_of_trip = shift_seconds(departures, schedule)
    shifts = stop_times.trip_id.map(shift_of_trip)
    if "trip_short_name" in copied["trips"]:
        # A trip's number tells it from the day's other trips, so several copies cannot share it.
        several = trips.trip_id[trips.source_id.duplicated(keep=False)]
        is_moved = copied["trips"].trip_id.isin(several[several.map(shift_of_trip) != 0])
        names = copied["trips"].trip_short_name.mask(is_moved, "")
        copied["trips"] = copied["trips"].assign(trip_short_name=names)
    columns = [column for column in TIME_COLUMNS if column in stop_times]
    times = {column: _later(stop_times[column], shifts) for column in columns}
    copied["stop_times"] = stop_times.assign(**times).sort_values("trip_id", kind="stable")
    # frequencies.txt counts from a trip's very first stop, even one that is closed to riders.
    leads = schedule.lead_seconds.set_axis(schedule.trips.index[schedule.lead_seconds.index])
    lead_seconds = departures.source_id.map(leads).astype(float).fillna(0).astype(int)
    from_first_stop = departures.assign(
        seconds=departures.seconds - lead_seconds, until=departures.until - lead_seconds
    )
    if len(frequencies := frequency_rows(from_first_stop)):
        copied["frequencies"] = frequencies
    return copied


def _with_own_attribution_ids(copied: Tables, today: Tables) -> Tables:
    """Give each copied attribution a pending id, and the translations of its source."""
    rows = copied["attributions"]
    source_ids = rows.attribution_id
    # A copied trip's id is pending, and so marks these too.
    own_ids = (source_ids + rows.trip_id).where(source_ids != "", "")
    copies = own_ids[source_ids != ""].groupby(source_ids).agg(list).to_dict()
    translations = {name: table for name, table in today.items() if name == "translations"}
    return joined(
        copied | {"attributions": rows.assign(attribution_id=own_ids)},
        rows_for_copies(translations, "attribution_id", copies),
    )


def _later(times: pd.Series, shifts: pd.Series) -> pd.Series:
    """Move some times of day. Blanks stay, as do those that are not moved."""
    seconds = times.map({text: parse_seconds(text) for text in times.unique()}).astype(float)
    moved = np.maximum(seconds + shifts, 0)[seconds.notna() & (shifts != 0)]
    texts = moved.map({one: format_seconds(int(one)) for one in moved.unique()})
    return texts.astype(object).reindex(times.index).where(lambda new: new.notna(), times)
