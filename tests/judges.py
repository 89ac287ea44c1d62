"""Outside judges of an exported feed, and counts taken from a feed alone."""

import json
import subprocess
import sys
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory

import gtfs_guru
import partridge


def notices(feed):
    """The codes of all errors and warnings, from both validators."""
    result = gtfs_guru.validate(str(feed), date=date.today().isoformat())
    found = {notice.code for notice in [*result.errors(), *result.warnings()]}
    with TemporaryDirectory() as folder:
        subprocess.run(
            [Path(sys.executable).with_name("gtfs-validator"), "-i", feed, "-o", folder],
            check=True,
            capture_output=True,
        )
        report = json.loads(Path(folder, "report.json").read_text("utf-8"))
    return found | {notice["code"] for notice in report["notices"] if notice["severity"] != "INFO"}


def bus_hours(feed, window=(7 * 3600, 9 * 3600)):
    """Of the bus trips that leave in the window, in a feed with one service."""
    routes, runs = partridge.load_feed(str(feed)).routes, departures_of(feed)
    runs = runs[runs.route_id.isin(routes.route_id[routes.route_type == 3]) & runs.start.between(*window, "left")]
    return float((runs.end - runs.start).sum()) / 3600


def departures_of(feed):
    """Every run of every trip, with frequencies.txt expanded: its trip's row, and `start` and `end`."""
    tables = partridge.load_feed(str(feed))
    times = tables.stop_times.groupby("trip_id").departure_time.agg(["min", "max"])
    starts = {trip: [first] for trip, first in times["min"].items()}
    for trip, rows in tables.frequencies.groupby("trip_id"):
        starts[trip] = [
            t for row in rows.itertuples() for t in range(int(row.start_time), int(row.end_time), int(row.headway_secs))
        ]
    runs = tables.trips.assign(start=tables.trips.trip_id.map(starts)).explode("start").astype({"start": int})
    return runs.assign(end=runs.start + runs.trip_id.map(times["max"] - times["min"]))


def stops_of(feed, plane):
    """In metres: all the stops called at, and those with four boardings an hour from 07:00 to 09:00."""
    tables, runs = partridge.load_feed(str(feed)), departures_of(feed)
    calls = tables.stop_times.astype({"stop_sequence": int}).sort_values("stop_sequence")
    boarding = calls[calls.duplicated("trip_id", keep="last")].merge(
        runs[runs.start.between(7 * 3600, 9 * 3600 - 1)], on="trip_id"
    )
    often = boarding.stop_id.value_counts().loc[lambda count: count >= 8].index
    stops = tables.stops.set_index("stop_id")[["stop_lon", "stop_lat"]]
    return [plane.metres(stops.loc[ids].to_numpy(float)) for ids in (calls.stop_id.unique(), often)]
