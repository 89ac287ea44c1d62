"""Finding the table of counts: in a file of its own, or in a GTFS-ride or TIDES data set."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from gtfs_utndp.errors import InputError, some

from ...common.archives import files_in
from ...common.build_log import BuildLog
from ..demand.grid import Grid, read_grid
from .choices import FLAG

STOP_VISITS = "stop_visits.csv"
TRIPS_PERFORMED = "trips_performed.csv"
RIDE_FEED_INFO = "ride_feed_info.txt"
# GTFS-ride's tables of counts, with the values of `ride_files` that declare each to be valid.
RIDE_TABLES = {"board_alight.txt": ("0", "3", "4", "6"), "ridership.txt": ("2", "4", "5", "6")}
# The most detailed comes first.
TABLES = (*RIDE_TABLES, STOP_VISITS, "station_activities.csv")


def open_counts(path: Path, sheet: str | None, decimal: str | None, log: BuildLog) -> Grid:
    """Read the cells of the counts, whatever kind of file or folder holds them."""
    if not (path.is_dir() or path.suffix.lower() == ".zip"):
        flag = f"{FLAG} sheet=NAME"
        return read_grid(path, log, decimal=decimal, sheet=sheet, least_columns=2, flag=flag)
    with files_in(path) as found:
        files = {name.name.lower(): file for name, file in found.items()}
        name = _choose_table(path, files, log)
        grid = read_grid(files[name], log, decimal=decimal)
        if name == STOP_VISITS and TRIPS_PERFORMED in files:
            grid = _with_scheduled_trips(grid, _read_named(files[TRIPS_PERFORMED], log))
    return replace(grid, path=path)


def _read_named(path: Path, log: BuildLog) -> pd.DataFrame:
    """Read a table whose first row names its columns."""
    cells = read_grid(path, log).cells
    return cells.iloc[1:].set_axis(cells.iloc[0].str.lower(), axis=1)


def _choose_table(path: Path, files: Mapping[str, Path], log: BuildLog) -> str:
    """Choose the most detailed table of counts that a data set declares to be valid."""
    names = [name for name in TABLES if name in files]
    if not names:
        raise InputError(
            f"{path} is no GTFS-ride feed or TIDES data set: it has none of {', '.join(TABLES)}."
        )
    if RIDE_FEED_INFO in files:
        declared = _read_named(files[RIDE_FEED_INFO], log).get("ride_files", pd.Series())
        if len(declared):
            code = declared.iloc[0]
            names = [name for name in names if code in RIDE_TABLES.get(name, ())]
            if not names:
                raise InputError(
                    f"{path}: ride_files is {code} in {RIDE_FEED_INFO}, which declares none of "
                    "its tables of counts to be valid. Name one of them with --counts."
                )
    log.note("read", f"{path.name}: the counts are those of {names[0]}.")
    return names[0]


def _with_scheduled_trips(visits: Grid, trips: pd.DataFrame) -> Grid:
    """Give each of TIDES's stop visits the route and the scheduled trip that it was made on."""
    keys = ["service_date", "trip_id_performed"]
    cells = visits.cells.set_axis(visits.cells.iloc[0].str.lower(), axis=1)
    if not all(key in table for key in keys for table in (cells, trips)):
        raise InputError(f"TIDES's {STOP_VISITS} and {TRIPS_PERFORMED} need {' and '.join(keys)}.")
    wanted = [name for name in ("route_id", "trip_id_scheduled") if name in trips]
    known = trips[[*keys, *wanted]].drop_duplicates(keys)
    joined = cells[keys].merge(known, on=keys, how="left").fillna("")
    if len(cells) > 1 and len(known) and cells[keys].merge(known, on=keys).empty:
        raise InputError(
            f"No row of {STOP_VISITS} has a trip in {TRIPS_PERFORMED}. They must write "
            f"{' and '.join(keys)} alike, but start with {some(cells[keys].iloc[1])} and "
            f"{some(known[keys].iloc[0])}."
        )
    extended = visits.cells.copy(deep=False)
    for name in wanted:
        extended[extended.shape[1]] = [name, *joined[name].iloc[1:]]
    return replace(visits, cells=extended)
