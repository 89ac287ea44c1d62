"""A plain reader of feeds, by which an export is set beside the feed that it came from."""

import csv
import io
import zipfile
from collections import Counter, defaultdict
from datetime import date, timedelta
from pathlib import Path, PurePosixPath

WEEK = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")


def files_of(feed):
    """Each file's bytes, by name, from a folder or from a zip at any depth."""
    if Path(feed).is_dir():
        return {path.name: path.read_bytes() for path in Path(feed).iterdir()}
    with zipfile.ZipFile(feed) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        names = [name for name in names if "__MACOSX" not in name and "/." not in name]
        return {PurePosixPath(name).name: archive.read(name) for name in names}


def tables_of(feed):
    """Each table's rows, as dictionaries of stripped text."""
    tables = {}
    for name, content in files_of(feed).items():
        if name.endswith(".txt"):
            try:
                text = content.decode("utf-8-sig")
            except UnicodeDecodeError:
                text = content.decode("cp1252")
            rows = csv.DictReader(io.StringIO(text, newline=None), skipinitialspace=True)
            tables[name.removesuffix(".txt")] = [
                {key.strip(): (value or "").strip() for key, value in row.items() if key}
                for row in rows
            ]
    return tables


def differences(original, exported, leaving_out=("feed_info",)):
    """Name the tables whose columns or rows differ, in whatever order they stand."""
    first, second = tables_of(original), tables_of(exported)

    def content(tables, name):
        return name in tables, Counter(tuple(sorted(row.items())) for row in tables.get(name, ()))

    names = (first.keys() | second.keys()).difference(leaving_out)
    return sorted(name for name in names if content(first, name) != content(second, name))


def services_by_date(tables):
    services = defaultdict(set)
    for row in tables.get("calendar", ()):
        day, end = (date.fromisoformat(row[key]) for key in ("start_date", "end_date"))
        while day <= end:
            if row[WEEK[day.weekday()]] == "1":
                services[day].add(row["service_id"])
            day += timedelta(1)
    for row in tables.get("calendar_dates", ()):
        running = services[date.fromisoformat(row["date"])]
        (running.add if row["exception_type"] == "1" else running.discard)(row["service_id"])
    return services


def trips_on(tables, day, route_id=None):
    """The trips of a service day, each as its row with the `start` of its stop times."""
    services = services_by_date(tables)[date.fromisoformat(day)]
    starts = {}
    for row in sorted(tables["stop_times"], key=lambda row: -int(row["stop_sequence"])):
        starts[row["trip_id"]] = row.get("departure_time", "")
    trips = [
        row | {"start": starts[row["trip_id"]]}
        for row in tables["trips"]
        if row["service_id"] in services and route_id in (None, row["route_id"])
    ]
    return sorted(trips, key=lambda row: (row["start"], row["trip_id"]))


def write_tables(folder, tables):
    """Write tables whose rows are dictionaries. A column that a row lacks is blank there."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        with (folder / f"{name}.txt").open("w", newline="", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list({key: None for row in rows for key in row}))
            writer.writeheader()
            writer.writerows(rows)
    return folder
