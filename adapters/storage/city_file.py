"""`city.gpkg`: a built city as one GeoPackage.

What a planner may want to see or edit is a layer or a table. The matrix, and the parts that nobody
edits, are compressed. Every earlier format still opens.
"""

from __future__ import annotations

import json
import sqlite3
import zlib
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any, get_type_hints

import numpy as np
import pandas as pd
import pyogrio
from pyogrio.errors import DataLayerError, DataSourceError

from gtfs_utndp.errors import InputError, some
from gtfs_utndp.problem.garages import Garage

from ..analysis.styling import lanes
from ..city.city import City
from ..city.city_tables import About
from ..city.service_days import ServiceDay
from ..city.tables import Columns, Landmarks, Table, ZonePoints
from ..common.build_log import BuildLog
from ..common.clock import MONDAY_TO_FRIDAY
from ..common.gdal_paths import plain_copy
from ..common.geometry import as_layer
from ..common.staging import staged
from ..common.text import StrPath, existing
from ..readers.benchmarks import BUILT_IN, load_built_in, load_folder
from .feed_files import read_feeds, write_feeds
from .geopackage.desire_lines import desire_lines
from .geopackage.write import write_layers
from .packed import pack, unpack
from .today_tables import LineRows, PatternRows, rows_of_today, today_from_rows
from .versions import check_version

FORMAT_VERSION = 6
FIRST_FORMAT_WITH_FEEDS = 5
# The fields of a `City` that are stored as they are, each as the table of its name.
_TABLES: dict[str, type[Columns]] = {
    name: kind
    for name, kind in get_type_hints(City).items()
    if isinstance(kind, type) and issubclass(kind, Columns) and kind not in (ZonePoints, Landmarks)
}
_SINCE_FORMAT_2 = ("places", "place_access", "place_walks", "counts", "line_fit", "node_fit")
# Format 1 has no turning loops and no likely stops, and formats 1 to 5 have no times for deadheads.
_ADDED_FIELDS: dict[str, dict[str, object]] = {
    "links": {"turn_minutes": 0.0, "stops": ""},
    "streets": {"deadhead_minutes": np.nan},
}
_REBUILD = (
    "This city was built by an earlier release, and keeps that release's model and rules. "
    "Building it again would add the door-to-door model, the rules that protect today's riders, "
    "today's own trips in the exported feed, and the timetable-based evaluation."
)


def write_city(city: City, path: StrPath) -> None:
    """Save a built city as one GeoPackage.

    Args:
        city: From `build_city` or `load_city`.
        path: Ends in `.gpkg`. Folders are made as needed.

    Raises:
        InputError: The city is a benchmark, or the path holds a file that this program did not
            write.
    """
    with staged([Path(path)], city.inputs) as (draft,):
        draft_city(city, draft)


def draft_city(city: City, path: Path) -> None:
    """Write a city straight to a path, with no staging."""
    if city.benchmark:
        raise InputError(f"{city.about.name} is a benchmark, and needs no city file.")
    values = {"format_version": FORMAT_VERSION, **asdict(city.about), "account": city.log.entries}
    about = pd.DataFrame(
        {
            "key": list(values),
            "value": [json.dumps(value, ensure_ascii=False) for value in values.values()],
        }
    )
    lines, patterns = rows_of_today(city)
    layers = {name: getattr(city, name).frame() for name in _TABLES} | {
        "lines_today": lines.frame().assign(lane=lanes(city.instance.lines_today)),
        "patterns_today": patterns.frame(),
    }
    layers = {
        name: as_layer(table, city.about.crs) if "geometry" in table else table
        for name, table in layers.items()
    }
    write_layers(path, layers | {"desire_lines": desire_lines(city), "about": about})
    # A row a pair would be millions of rows, so each origin's trips are one compressed value.
    rows = [
        (zone_id, place, zlib.compress(trips.astype("<f8").tobytes(), 1))
        for place, (zone_id, trips) in enumerate(
            zip(city.zones.zone_id, city.zone_trips, strict=True)
        )
    ]
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(
            "CREATE TABLE zone_trips (zone_id TEXT, place INTEGER PRIMARY KEY, trips BLOB)"
        )
        database.executemany("INSERT INTO zone_trips VALUES (?, ?, ?)", rows)
        database.execute("CREATE TABLE packed (name TEXT PRIMARY KEY, content BLOB)")
        database.executemany("INSERT INTO packed VALUES (?, ?)", pack(city).items())
        write_feeds(database, city.feeds)


def load_city(source: StrPath) -> City:
    """Open a city or a benchmark.

    Args:
        source: `mandl`, `rivera`, a folder in the benchmark collection's format, or a file from
            `write_city`.

    Returns:
        The city, with any edits made to its file.

    Raises:
        InputError: It is missing, damaged, or from a later release.
    """
    if isinstance(source, str) and source.lower() in BUILT_IN:
        return load_built_in(source.lower())
    path = existing(source, "city file or benchmark folder (mandl and rivera are built in)")
    if path.is_dir():
        return load_folder(path)
    try:
        with plain_copy(path) as readable:
            return _read_city(path, readable)
    except (
        sqlite3.Error,
        zlib.error,
        DataSourceError,
        DataLayerError,
        json.JSONDecodeError,
        KeyError,
    ) as error:
        raise InputError(
            f"{path} is not a whole city file from `gtfs-utndp build`: {error}."
        ) from error


def _read_city(path: Path, readable: Path) -> City:
    """Read a city of any format. `readable` is the file itself, or a copy with a plain name."""
    with closing(sqlite3.connect(readable)) as database:
        # A read-only URI would do as well, but SQLite takes none for a network share.
        database.execute("PRAGMA query_only = ON")
        values = {
            key: json.loads(value)
            for key, value in database.execute("SELECT key, value FROM about")
        }
        check_version(path, values["format_version"], FORMAT_VERSION)
        stored = database.execute("SELECT zone_id, trips FROM zone_trips ORDER BY place").fetchall()
        is_first_format = values["format_version"] == 1
        if is_first_format:
            packed = {}
        else:
            packed = unpack(dict(database.execute("SELECT name, content FROM packed")))
        if values["format_version"] >= FIRST_FORMAT_WITH_FEEDS:
            packed["feeds"] = read_feeds(database)
    values["window"] = tuple(values["window"])
    values["days"] = tuple(
        ServiceDay(number, name, date, tuple(window), tuple(weekdays), days_a_year)
        for number, name, date, window, weekdays, days_a_year in values.get("days", ())
    )
    values["garages"] = tuple(Garage(*garage) for garage in values.get("garages", ()))
    values["working_days"] = tuple(values.get("working_days", MONDAY_TO_FRIDAY))
    about = About(**{key: values[key] for key in About.__annotations__ if key in values})
    tables: dict[str, Any] = {
        name: _read_table(path, readable, name, kind)
        for name, kind in _TABLES.items()
        if not (is_first_format and name in _SINCE_FORMAT_2)
    }
    if tables["zones"].zone_id.tolist() != [zone_id for zone_id, _ in stored]:
        raise InputError(
            f"{path}: zones have been added, removed or renamed. Change the inputs and build "
            "again instead."
        )
    origin_rows = [np.frombuffer(zlib.decompress(row), "<f8") for _, row in stored]
    trips = np.array(origin_rows).reshape(len(stored), len(stored))
    lines = _read_table(path, readable, "lines_today", LineRows)
    patterns = _read_table(path, readable, "patterns_today", PatternRows)
    log = BuildLog([(kind, text) for kind, text in values["account"]])
    if is_first_format:
        log.note("warning", _REBUILD)
    return City(
        about=about,
        lines_today=today_from_rows(
            lines, patterns, tables["nodes"], has_trips=bool(packed.get("timetable"))
        ),
        zone_trips=trips,
        log=log,
        inputs=(str(path),),
        saved_at=str(path),
        **tables,
        **packed,
    )


def _read_table(path: Path, readable: Path, name: str, kind: type[Table]) -> Table:
    """Read one layer, and refuse edits that would break what refers to its rows."""
    table = pyogrio.read_dataframe(readable, layer=name)
    absent = _ADDED_FIELDS.get(name, {})
    table = table.assign(
        **{column: value for column, value in absent.items() if column not in table}
    )
    if missing := [column for column in kind.names() if column not in table]:
        raise InputError(f"{path}: the layer {name} has lost its field {some(missing)}.")
    if name == "nodes":
        table["terminal"] = table.terminal.fillna(False)
    for column in ("street", "kerb"):
        if name == f"{column}s" and table[column].tolist() != list(range(len(table))):
            raise InputError(
                f"{path}: rows of {name} have been added or deleted. To close a street, delete "
                "its links."
            )
    return kind.of(table)
