"""A city's kept feeds, as one set of tables with every column that they were published with."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from gtfs_utndp.errors import InputError

from ...city.kept_feed import KeptFeed
from ...common.clock import WEEKDAYS, format_seconds, parse_seconds
from ...common.text import ids_apart, unused_id
from ...readers.gtfs.kept_tables import HEADER_COLUMNS, kept_table, table_name
from ...readers.gtfs.tables import USED_COLUMNS, stripped_cells
from .fares import with_fares_confined
from .ids import (
    DEFINED_IN,
    Tables,
    defined_ids,
    ids_in,
    joined,
    kind_of,
    renamed,
    without_references,
)
from .locations import Locations, locations_file, take_locations

_GTFS_TABLES = USED_COLUMNS.keys() | HEADER_COLUMNS.keys()
# What pandas calls a column that has no heading.
_NO_HEADING = re.compile(r"Unnamed: \d+")


class WholeFeed(NamedTuple):
    """All that a feed holds."""

    tables: Tables
    attachments: dict[str, bytes]
    """By file name: whatever refers to nothing in the tables, such as the terms of use."""


def _as_time(text: str) -> str:
    seconds = parse_seconds(text)
    is_valid = re.fullmatch(r"\d+:[0-5]\d:[0-5]\d", text)
    return text if is_valid or seconds is None else format_seconds(seconds)


def _as_number(text: str) -> str:
    return text.replace("−", "-").replace(",", ".")


def _as_amount(text: str) -> str:
    """Mend a decimal comma. One before three digits may mark thousands, so it stays."""
    return re.sub(r"^(-?\d+),(\d\d?)$", r"\1.\2", text)


def _as_whole_number(text: str) -> str:
    return re.sub(r"(?<=\d)[.,]0+$", "", text)


def _as_date(text: str) -> str:
    return re.sub(r"^(\d{4})[-/](\d\d)[-/](\d\d)$", r"\1\2\3", _as_whole_number(text))


# How each column is put back into the form that GTFS asks for, after a spreadsheet has saved it.
_MENDS: dict[Callable[[str], str], Sequence[str]] = {
    _as_time: ("arrival_time", "departure_time", "start_time", "end_time"),
    _as_number: ("stop_lat", "stop_lon", "shape_pt_lat", "shape_pt_lon", "shape_dist_traveled"),
    _as_amount: ("price", "amount", "length", "max_slope", "min_width", "level_index"),
    _as_date: ("date", "start_date", "end_date"),
    _as_whole_number: (
        *WEEKDAYS,
        *("exception_type", "route_type", "direction_id", "location_type", "shape_pt_sequence"),
        *("stop_sequence", "pickup_type", "drop_off_type", "timepoint", "headway_secs"),
        *("exact_times", "transfer_type", "min_transfer_time"),
        *("payment_method", "transfers", "transfer_duration"),
    ),
}
_MEND_OF_COLUMN = {column: mend for mend, columns in _MENDS.items() for column in columns}


def _mended(name: str, table: pd.DataFrame) -> pd.DataFrame:
    """Undo what the way of saving a table has done to it, and change nothing else."""
    standard = {column for column in table if kind_of(name, column)}
    standard |= {column for column in table if column.lower() in USED_COLUMNS.get(name, ())}
    if any(column != column.lower() for column in standard):
        table = table.rename(columns=str.lower)
    columns = {}
    for column in table:
        # A name keeps any tab that it was published with. An id must be as the model has it.
        cells = stripped_cells(table[column], keeps_tabs=not kind_of(name, column))
        values = cells.categories.tolist()
        if name in _GTFS_TABLES and column in _MEND_OF_COLUMN:
            values = [_MEND_OF_COLUMN[column](text) for text in values]
        if any(values) or not _NO_HEADING.fullmatch(column.capitalize()):
            columns[column] = np.array(values, object)[cells.codes]
    table = pd.DataFrame(columns, dtype=object)
    table = table[(table != "").any(axis=1)]
    if name in ("stops", "routes", "trips", "stop_times", "frequencies"):
        # The model counts these once, and so must whoever reads the export.
        table = table.drop_duplicates([one for one in USED_COLUMNS[name] if one in table])
    return table.reset_index(drop=True)


def _table_in(feed: KeptFeed, file_name: str) -> pd.DataFrame | None:
    """Read a file as a table, unless it is none or no change to the feed could concern it."""
    name = table_name(file_name)
    if name is None:
        return None
    try:
        table = kept_table(feed, file_name)
    except InputError:
        if name in USED_COLUMNS and name not in HEADER_COLUMNS:
            raise
        return None
    if name in _GTFS_TABLES or any(kind_of(name, column) for column in table):
        return _mended(name, table) if len(table.columns) else None
    return None


def _unpacked(feed: KeptFeed) -> WholeFeed:
    whole = WholeFeed({}, {})
    for file_name in feed.files:
        table = _table_in(feed, file_name)
        if table is None:
            whole.attachments[file_name] = feed.content(file_name)
        else:
            whole.tables[file_name.lower().removesuffix(".txt")] = table
    return whole


def with_agency_ids(tables: Tables, agency_id: str) -> Tables:
    """Name a lone agency wherever a feed with several must do so."""
    if len(tables.get("agency", ())) != 1:
        return tables
    [agency_id] = ids_in(tables, "agency", "agency_id") or [agency_id]
    names = [name for name in ("agency", "routes", "fare_attributes") if name in tables]
    return tables | {name: tables[name].assign(agency_id=agency_id) for name in names}


def whole_feed(feeds: Sequence[KeptFeed]) -> WholeFeed:
    """Unpack some feeds, and join them under the ids that their city uses."""
    if len(feeds) == 1:
        return _unpacked(feeds[0])
    taken = {
        kind: {new for feed in feeds for new in feed.city_ids.get(kind, {}).values()}
        for kind in DEFINED_IN
    }
    unpacked = [_unpacked(feed) for feed in feeds]
    table_files = {f"{name}.txt" for whole in unpacked for name in whole.tables}
    parts = []
    attachments: dict[str, bytes] = {}
    locations_by_feed = []
    for number, feed in enumerate(feeds, start=1):
        tables, own_attachments = unpacked[number - 1]
        tables = with_agency_ids(tables, "agency")
        tables = with_fares_confined(tables, f"{number}:")
        locations_by_feed.append(take_locations(own_attachments, feed.name))
        tables = without_references(tables, {"trip_id": set(feed.repeated_trip_ids)})
        new_ids = {}
        for kind in DEFINED_IN:
            city_ids = feed.city_ids.get(kind, {})
            others = defined_ids(tables, kind) - city_ids.keys()
            new_ids[kind] = ids_apart(others, taken[kind], f"{number}:") | dict(city_ids)
            taken[kind] |= {new_ids[kind].get(old, old) for old in others}
        parts.append(renamed(tables, new_ids))
        for name, content in own_attachments.items():
            is_clash = name.lower() in table_files or attachments.get(name, content) != content
            attachments[f"{number}_{name}" if is_clash else name] = content
    # GTFS gives stops, locations and groups of locations one set of ids.
    locations = _joined_locations(
        parts, locations_by_feed, taken["stop_id"] | taken["location_group_id"]
    )
    return WholeFeed(joined(*parts), attachments | locations_file(locations))


def _joined_locations(
    parts: Sequence[Tables], by_feed: Sequence[Locations], taken: set[str]
) -> Locations:
    """Gather some feeds' locations under ids that are free, and put those in their stop times."""
    locations: Locations = {}
    for number, (tables, own) in enumerate(zip(parts, by_feed, strict=True), start=1):
        new_ids = {old: unused_id(old, taken, f"{number}:") for old in own}
        locations |= {new_ids[old]: feature for old, feature in own.items()}
        stop_times = tables["stop_times"]
        if "location_id" in stop_times:
            stop_times["location_id"] = stop_times.location_id.replace(new_ids)
    return locations
