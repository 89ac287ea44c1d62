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
    tables = partridge.load_feed(str(feed))
    buses = tables.trips.trip_id[tables.trips.route_id.isin(tables.routes.route_id[tables.routes.route_type == 3])]
    times = (
        tables.stop_times[tables.stop_times.trip_id.isin(buses)].groupby("trip_id").departure_time.agg(["min", "max"])
    )
    seconds = 0
    for trip, (first, last) in times.iterrows():
        rows = tables.frequencies[tables.frequencies.trip_id == trip]
        starts = [
            t for row in rows.itertuples() for t in range(int(row.start_time), int(row.end_time), int(row.headway_secs))
        ]
        seconds += (last - first) * sum(window[0] <= start < window[1] for start in starts or [first])
    return seconds / 3600
