"""Outside judges of an exported feed, and counts taken from a feed alone."""

import json
import subprocess
import sys
from datetime import date
from itertools import pairwise
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import partridge


def _tables(feed, day=None):
    view = day and {"trips.txt": {"service_id": partridge.read_service_ids_by_date(str(feed))[day]}}
    return partridge.load_feed(str(feed), view)


def notices(feed, *, errors_only=False):
    """The codes of all errors and warnings, from both validators."""
    import gtfs_guru  # Here, since the quick tests run without it.

    mild = ("INFO", "WARNING") if errors_only else ("INFO",)
    result = gtfs_guru.validate(str(feed), date=date.today().isoformat())
    found = {
        notice.code for notice in [*result.errors(), *([] if errors_only else result.warnings())]
    }
    with TemporaryDirectory() as folder:
        subprocess.run(
            [Path(sys.executable).with_name("gtfs-validator"), "-i", feed, "-o", folder],
            check=True,
            capture_output=True,
        )
        report = json.loads(Path(folder, "report.json").read_text("utf-8"))
    return found | {
        notice["code"] for notice in report["notices"] if notice["severity"] not in mild
    }


def bus_hours(feed, window=(7 * 3600, 9 * 3600)):
    """Of the bus trips that leave in the window, in a feed with one service."""
    routes = partridge.load_feed(str(feed)).routes
    runs = departures_of(feed)
    runs = runs[
        runs.route_id.isin(routes.route_id[routes.route_type == 3])
        & runs.start.between(*window, "left")
    ]
    return float((runs.end - runs.start).sum()) / 3600


def departures_of(feed, day=None):
    """Every run of every trip, with frequencies.txt expanded: its trip's row, and `start` and
    `end`.
    """
    tables = _tables(feed, day)
    times = tables.stop_times.groupby("trip_id").departure_time.agg(["min", "max"])
    starts = {trip: [first] for trip, first in times["min"].items()}
    for trip, rows in tables.frequencies.groupby("trip_id"):
        starts[trip] = [
            t
            for row in rows.itertuples()
            for t in range(int(row.start_time), int(row.end_time), int(row.headway_secs))
        ]
    runs = (
        tables.trips.assign(start=tables.trips.trip_id.map(starts))
        .explode("start")
        .astype({"start": int})
    )
    return runs.assign(end=runs.start + runs.trip_id.map(times["max"] - times["min"]))


def stops_of(feed, plane):
    """In metres: all the stops called at, and those with four boardings an hour from 07:00 to
    09:00.
    """
    tables = partridge.load_feed(str(feed))
    runs = departures_of(feed)
    calls = tables.stop_times.astype({"stop_sequence": int}).sort_values("stop_sequence")
    boarding = calls[calls.duplicated("trip_id", keep="last")].merge(
        runs[runs.start.between(7 * 3600, 9 * 3600 - 1)], on="trip_id"
    )
    often = boarding.stop_id.value_counts().loc[lambda count: count >= 8].index
    stops = tables.stops.set_index("stop_id")[["stop_lon", "stop_lat"]]
    return [plane.metres(stops.loc[ids].to_numpy(float)) for ids in (calls.stop_id.unique(), often)]


def day_counts(feed, day=None):
    """Of the bus trips: their running hours, and the most that are under way at once."""
    routes = _tables(feed, day).routes
    runs = departures_of(feed, day)
    runs = runs[runs.route_id.isin(routes.route_id[routes.route_type == 3])]
    starts = runs.start.to_numpy()
    ends = runs.end.to_numpy()
    return float((ends - starts).sum()) / 3600, max(
        int(((starts <= at) & (at < ends)).sum()) for at in starts
    )


def bus_blocks(feed, day=None):
    """How many there are; and each pair of trips in one that overlap, or need over 72 km/h to get
    between.
    """
    tables = _tables(feed, day)
    runs = departures_of(feed, day)
    runs = runs[
        runs.route_id.isin(tables.routes.route_id[tables.routes.route_type == 3])
    ].sort_values("start")
    calls = (
        tables.stop_times.astype({"stop_sequence": int})
        .sort_values("stop_sequence")
        .groupby("trip_id")
        .stop_id
    )
    stops = np.radians(tables.stops.set_index("stop_id")[["stop_lon", "stop_lat"]].astype(float))
    first = calls.first()
    last = calls.last()
    faults = []
    assert runs.block_id.notna().all()
    for _, block in runs.groupby("block_id"):
        for before, after in pairwise(block.itertuples()):
            (east, north), (east_after, north_after) = stops.loc[
                [last[before.trip_id], first[after.trip_id]]
            ].to_numpy()
            metres = 6_371_000 * np.hypot((east_after - east) * np.cos(north), north_after - north)
            if after.start < before.end or metres > 101 + 20.1 * (after.start - before.end):
                faults.append((before.trip_id, after.trip_id))
    return runs.block_id.nunique(), faults
